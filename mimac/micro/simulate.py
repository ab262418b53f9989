"""Run shards through all the years."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from mimac.core.arrays import Floats
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.micro_tally import MicroTables, MicroTally, TallyCoder, add_tallies
from mimac.micro.one_year import YearOutcome, run_year, survivors
from mimac.micro.persons import Arrivals, Persons
from mimac.micro.shards import PeoplePiece, Shard, batches, make_shard, split
from mimac.model.model import Model


def run_shard(
    shard: Shard,
    compiled: CompiledModel,
    coder: TallyCoder,
    multipliers: Mapping[int, Floats] | None = None,
    observe: Callable[[YearOutcome], None] | None = None,
) -> MicroTally:
    """Tally a new shard over the whole projection. Multipliers are by year."""

    def tallies(residents: Persons, immigrants: Arrivals) -> Iterator[MicroTally]:
        yield coder.census(residents, compiled.model.start)
        for year in range(compiled.model.start, compiled.model.stop):
            factors = multipliers.get(year) if multipliers else None
            outcome = run_year(compiled, year, residents, immigrants.during(year), factors)
            if observe is not None:
                observe(outcome)
            yield coder.events(outcome)
            residents = survivors(outcome)
            yield coder.census(residents, year + 1)

    return add_tallies(add_tallies(tallies(*batch)) for batch in batches(shard, growth=0.25))


def simulate(
    model: Model,
    pieces: Sequence[PeoplePiece],
    *,
    scale: float,
    seed: int,
    by: Sequence[str],
    replicate: int = 0,
    shard_size: int | None = None,
) -> MicroTables:
    """Simulate `scale` persons for each real one in this process, with tables by `by`."""
    compiled, coder = CompiledModel(model, seed=seed, replicate=replicate), TallyCoder(model, by)
    specs = split(pieces, scale, shard_size)
    tallies = (run_shard(make_shard(spec, compiled), compiled, coder) for spec in specs)
    return coder.tables(add_tallies(tallies), scale)
