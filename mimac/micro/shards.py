"""Split the simulated persons into shards, and generate each one on its worker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from mimac.micro.compiled_model import CompiledModel
from mimac.micro.person_generation import Quota, generate_persons, no_arrivals
from mimac.micro.persons import Arrivals, Persons, join_arrivals
from mimac.micro.workspace import SPARE_ROWS
from mimac.model.people import People

BATCH_SIZE = 1 << 18
MAX_SHARD_SIZE = 4_000_000


class PeoplePiece(Protocol):
    """Part of a file of people, which a worker can load."""

    @property
    def count(self) -> float: ...
    @property
    def immigrants(self) -> bool: ...
    def load(self) -> People: ...


class PieceRange(NamedTuple):
    """A range of a piece's simulated persons."""

    piece: PeoplePiece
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


def _quotas(pieces: Sequence[PeoplePiece], scale: float) -> Iterator[Quota]:
    """Round the running total of each file, so that its quotas add up to `scale` × its total."""
    running = {False: 0.0, True: 0.0}
    for piece in pieces:
        before = running[piece.immigrants]
        running[piece.immigrants] += piece.count * scale
        yield Quota(before, int(running[piece.immigrants] + 0.5) - int(before + 0.5))


def split(
    pieces: Sequence[PeoplePiece], scale: float, shard_size: int | None = None
) -> list[ShardSpec]:
    """Specify shards of at most `shard_size` persons. No result depends on the split."""
    quotas = list(_quotas(pieces, scale))
    persons = sum(quota.size for quota in quotas)
    # Enough shards to keep a few workers busy, but none so small that scheduling dominates.
    max_size = shard_size or min(max(-(-persons // 16), 100_000), MAX_SHARD_SIZE)
    shards: list[list[PieceRange]] = [[]]
    free_rows = max_size
    for piece, quota in zip(pieces, quotas, strict=True):
        first = 0
        while first < quota.size:
            if not free_rows:
                shards.append([])
                free_rows = max_size
            last = min(first + free_rows, quota.size)
            shards[-1].append(PieceRange(piece, quota, first, last))
            first, free_rows = last, free_rows - (last - first)
    return [ShardSpec(number, scale, tuple(slices)) for number, slices in enumerate(shards)]


def make_shard(spec: ShardSpec, compiled: CompiledModel) -> Shard:
    """The shard on the projection's first day."""
    generated: dict[bool, list[Arrivals]] = {False: [], True: []}
    for piece, quota, first, last in spec.slices:
        arrivals = generate_persons(compiled, piece.load(), spec.scale, quota, first, last)
        generated[piece.immigrants].append(arrivals)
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
        free_rows = int(growth * (rows.stop - rows.start)) + new.stop - new.start + SPARE_ROWS
        yield Shard(residents.copy(rows, free_rows), Arrivals(immigrants.copy(new), times[new]))
