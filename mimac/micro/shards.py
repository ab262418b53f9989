"""Split the simulated persons into shards, and generate each one on its worker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from mimac.micro.compiled_model import CompiledModel
from mimac.micro.person_generation import Quota, generate_persons, no_arrivals, quotas
from mimac.micro.persons import Arrivals, Persons, join_arrivals
from mimac.micro.workspace import SPARE_ROWS
from mimac.model.people import People

BATCH_SIZE = 1 << 18
MAX_SHARD_SIZE = 4_000_000


class Piece(Protocol):
    """Part of a file of people, which a worker can load."""

    @property
    def count(self) -> float: ...
    @property
    def immigrants(self) -> bool: ...
    def load(self) -> People: ...


@dataclass(frozen=True)
class InMemoryPiece:
    """A piece that is in memory already."""

    people: People

    @property
    def count(self) -> float:
        return float(self.people.count.sum())

    @property
    def immigrants(self) -> bool:
        return self.people.immigrants

    def load(self) -> People:
        return self.people


class PieceRange(NamedTuple):
    """A range of a piece's simulated persons."""

    piece: Piece
    quota: Quota
    first: int
    last: int


@dataclass(frozen=True)
class ShardSpec:
    """Which persons one shard holds, so that a worker can generate them."""

    number: int
    scale: float
    slices: tuple[PieceRange, ...]

    @property
    def size(self) -> int:
        """Its residents and immigrants."""
        return sum(part.last - part.first for part in self.slices)


class Shard(NamedTuple):
    """Residents on a 1 January, and the immigrants of all years."""

    residents: Persons
    immigrants: Arrivals


def split(pieces: Sequence[Piece], scale: float, shard_size: int | None = None) -> list[ShardSpec]:
    """Specify shards of at most `shard_size` persons. No result depends on the split."""
    shares = quotas([p.count for p in pieces], [p.immigrants for p in pieces], scale)
    persons = sum(quota.size for quota in shares)
    # Enough shards to keep a few workers busy, but none so small that scheduling dominates.
    max_size = shard_size or min(max(-(-persons // 16), 100_000), MAX_SHARD_SIZE)
    shards: list[list[PieceRange]] = [[]]
    room = max_size
    for piece, quota in zip(pieces, shares, strict=True):
        first = 0
        while first < quota.size:
            if not room:
                shards.append([])
                room = max_size
            last = min(first + room, quota.size)
            shards[-1].append(PieceRange(piece, quota, first, last))
            first, room = last, room - (last - first)
    return [ShardSpec(number, scale, tuple(slices)) for number, slices in enumerate(shards)]


def make_shard(spec: ShardSpec, compiled: CompiledModel) -> Shard:
    """The shard on the projection's first day."""
    generated: dict[bool, list[Arrivals]] = {False: [], True: []}
    for piece, quota, first, last in spec.slices:
        people = piece.load()
        generated[piece.immigrants].append(
            generate_persons(compiled, people, spec.scale, quota, first, last)
        )
    residents, immigrants = (
        parts[0] if len(parts) == 1 else join_arrivals([no_arrivals(compiled.model), *parts])
        for parts in generated.values()
    )
    return Shard(residents.persons, immigrants)


def batches(shard: Shard, *, growth: float) -> Iterator[Shard]:
    """Copies of the shard's parts, each small enough to stay in the processor's cache.

    They have room for their immigrants, and for `growth` children per resident.
    """
    residents, (immigrants, times) = shard
    count = max(-(-(residents.size + immigrants.size) // BATCH_SIZE), 1)
    for batch in range(count):
        rows, new = (
            slice(persons.size * batch // count, persons.size * (batch + 1) // count)
            for persons in (residents, immigrants)
        )
        room = int(growth * (rows.stop - rows.start)) + new.stop - new.start + SPARE_ROWS
        yield Shard(residents.copy(rows, room), Arrivals(immigrants.copy(new), times[new]))
