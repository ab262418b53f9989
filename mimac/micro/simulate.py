"""Run shards through all the years."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

from mimac.core.arrays import Floats
from mimac.micro.hazards import Plan
from mimac.micro.persons import Arrivals, Persons
from mimac.micro.shards import InMemoryPiece, Piece, Shard, batches, make_shard, split
from mimac.micro.tally import Ledger, Simulated, Tally, total
from mimac.micro.year import YearOutcome, run_year, survivors
from mimac.model.model import Model
from mimac.model.people import People


def run_shard(
    shard: Shard,
    plan: Plan,
    ledger: Ledger,
    multipliers: Mapping[int, Floats] | None = None,
    observe: Callable[[YearOutcome], None] | None = None,
) -> Tally:
    """Tally a new shard over the whole projection. Multipliers are by year."""

    def tallies(residents: Persons, immigrants: Arrivals) -> Iterator[Tally]:
        yield ledger.census(residents, plan.model.start)
        for year in range(plan.model.start, plan.model.stop):
            factors = multipliers.get(year) if multipliers else None
            outcome = run_year(plan, year, residents, immigrants.during(year), factors)
            if observe is not None:
                observe(outcome)
            yield ledger.events(outcome)
            residents = survivors(outcome)
            yield ledger.census(residents, year + 1)

    return total(total(tallies(*batch)) for batch in batches(shard, growth=0.25))


def simulate(
    model: Model,
    people: Sequence[People | Piece],
    *,
    scale: float,
    seed: int,
    by: Sequence[str],
    replicate: int = 0,
    shard_size: int | None = None,
) -> Simulated:
    """Simulate `scale` persons for each real one in this process, with tables by `by`."""
    plan, ledger = Plan(model, seed=seed, replicate=replicate), Ledger(model, by)
    pieces = [InMemoryPiece(part) if isinstance(part, People) else part for part in people]
    recipes = split(pieces, scale, shard_size)
    tallies = (run_shard(make_shard(recipe, plan), plan, ledger) for recipe in recipes)
    return ledger.tables(total(tallies), scale)
