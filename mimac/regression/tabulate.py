"""One process's episodes as cells, and as persons' rows. Each works on one partition.

Sums have the columns: exposure or trials; the events into each of the plan's destinations; and
for each destination again, the trials that its events add by completing their last step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from mimac.core import ticks
from mimac.core.arrays import Floats
from mimac.core.parts import Additive
from mimac.core.ticks import Ticks
from mimac.histories.adjacent_rows import follows_on, run_starts
from mimac.histories.episodes import CENSORED, Episodes
from mimac.rates.grid import MAX_TICK
from mimac.rates.tally import tally
from mimac.regression.cells import RESPONSE, Cells, Index, Rows
from mimac.regression.cox import ENTRY, EXIT
from mimac.regression.discrete_time import cut_into_steps, partial_steps
from mimac.regression.episode_pieces import Pieces, clock_zero, cut, uncut
from mimac.regression.plan import ORIGIN, Plan, clocks_read
from mimac.study.regression import DISCRETE

_EPISODES_PER_BATCH = 50_000
_MAX_DENSE_CELLS = 4_000_000


@dataclass(frozen=True)
class Tabulated(Additive):
    """What a process needs of some partitions. These add up with `+`."""

    cells: Cells
    moves: np.ndarray
    """All events by origin and destination, in the model or not."""
    left_out: int
    """Episodes at risk that lack a covariate or their duration."""
    partial: Floats
    """In discrete time, what `partial_steps` gives."""


def tabulate(episodes: Episodes, plan: Plan) -> Tabulated:
    """Collapse over persons. Age stays a key even if the model ignores it, for observed rates."""
    wanted = plan.clocks if plan.numbers else (*plan.clocks, "age")
    clocks = [clock for clock in plan.grid.banded if clock in wanted]
    at_risk, known = _at_risk(episodes, plan), _known(episodes, plan)
    states, left_out = len(plan.states), int((at_risk & ~known).sum())
    partial = np.zeros(2)
    if plan.process.family in DISCRETE:
        counted = uncut(episodes, np.flatnonzero(at_risk & known))
        partial = partial_steps(counted, episodes, plan.process.step)
    if _suits_tally(plan, clocks):
        return Tabulated(*_tallied(episodes, plan, clocks), left_out, partial)
    ends = episodes.destination != CENSORED
    pairs = episodes.origin[ends].astype(np.intp) * states + episodes.destination[ends]
    moves = np.bincount(pairs, minlength=states**2).reshape(states, states)
    count = batch_count(episodes)
    batch = episodes.person % np.uint64(count)
    parts = (person_rows(episodes, plan, clocks, batch == at).cells() for at in range(count))
    return Tabulated(reduce(add, parts), moves, left_out, partial)


def batch_count(episodes: Episodes) -> int:
    """Into how many batches of persons to cut a partition, so that its rows fit in memory."""
    return max(math.ceil(len(episodes) / _EPISODES_PER_BATCH), 1)


def person_rows(episodes: Episodes, plan: Plan, clocks: Sequence[str], among: np.ndarray) -> Rows:
    """A row for each band of `clocks` that each counted episode of `among` passes through."""
    pieces = uncut(episodes, _counted(episodes, plan, among))
    if plan.process.response is None:
        return _rows(episodes, plan, clocks, pieces, plan.edges(clocks))
    pieces = cut(replace(pieces, stop=pieces.start), episodes, plan.edges(clocks), right=False)
    rows = _as_rows(episodes, plan, clocks, pieces, np.ones((len(pieces.episode), 1)))
    rows.frame[RESPONSE] = episodes.numbers[plan.process.response][pieces.episode]
    return rows


def rows_before_entry(episodes: Episodes, plan: Plan, among: np.ndarray) -> Rows:
    """The time that persons survived in their first state before they came into the data."""
    first = window_ends(episodes, plan)[0]
    counted = among & _at_risk(episodes, plan) & _known(episodes, plan)
    first = first.take(counted[first.episode])
    clock = "duration" if "duration" in plan.clocks else "age"
    since = clock_zero(episodes, clock)[first.episode] + plan.grid.edges(clock)[0]
    before = replace(uncut(episodes, first.episode), start=since, stop=first.start)
    before = before.take(since < first.start)
    edges = plan.edges(plan.clocks)
    if "period" in edges:
        # Before the first period its rates are assumed to apply.
        edges["period"] = np.append(-MAX_TICK, edges["period"][1:])
    eventless = replace(episodes, destination=np.full(len(episodes), CENSORED, np.int16))
    return _rows(eventless, plan, plan.clocks, before, edges)


def window_ends(episodes: Episodes, plan: Plan) -> tuple[Pieces, Pieces]:
    """Each person's first and last piece within the model's ages and periods."""
    edges = {clock: bounds for clock, bounds in plan.edges(()).items() if clock != "duration"}
    pieces = uncut(episodes, np.arange(len(episodes)))
    pieces = cut(pieces, episodes, edges, right=plan.grid.boundary == "right")
    first = run_starts(episodes.person[pieces.episode])
    return pieces.take(first), pieces.take(np.roll(first, -1))


def risk_rows(episodes: Episodes, plan: Plan) -> Rows:
    """Episodes with their ends on the clock of a Cox model, cut only where the formula needs."""
    clocks = clocks_read(plan.process, baseline=False)
    pieces = uncut(episodes, _counted(episodes, plan, np.ones(len(episodes), bool)))
    pieces = cut(pieces, episodes, plan.edges(clocks), right=True)
    zero = clock_zero(episodes, plan.process.clock)[pieces.episode]
    sums = _sums(episodes, plan, pieces, np.ones(len(zero)), 0)
    rows = _as_rows(episodes, plan, clocks, pieces, sums)
    rows.frame[ENTRY] = ticks.on_whole_days(pieces.start - zero)
    rows.frame[EXIT] = ticks.on_whole_days(pieces.stop - zero)
    return rows


def _at_risk(episodes: Episodes, plan: Plan) -> np.ndarray:
    at_risk = np.isin(np.arange(len(plan.states)), plan.origins)[episodes.origin]
    for name, chosen in plan.when.items():
        # A missing category stays in here, to be counted among those left out.
        at_risk &= np.append(chosen.to_numpy(), True)[episodes.attributes[name].codes]
    return at_risk


def _known(episodes: Episodes, plan: Plan) -> np.ndarray:
    known = np.ones(len(episodes), bool)
    for name in plan.attributes:
        known &= episodes.attributes[name].codes >= 0
    for name in plan.numbers:
        known &= np.isfinite(episodes.numbers[name])
    if episodes.entered is not None:
        known &= episodes.entered != ticks.MISSING
    return known


def _counted(episodes: Episodes, plan: Plan, among: np.ndarray) -> Index:
    counted = among & _at_risk(episodes, plan) & _known(episodes, plan)
    if plan.process.response is not None:
        values = episodes.numbers[plan.process.response]
        # A row that only continues an episode, with the same value, is no new measurement.
        continues = (episodes.destination[:-1] == CENSORED) & (values[1:] == values[:-1])
        continues &= follows_on(episodes)[1:]
        counted[1:] &= ~(continues & counted[:-1])
        counted &= np.isfinite(values)
    return np.flatnonzero(counted)


def _rows(
    episodes: Episodes, plan: Plan, clocks: Sequence[str], pieces: Pieces, edges: dict[str, Ticks]
) -> Rows:
    rest: Floats | int = 0
    if plan.process.family in DISCRETE:
        pieces, size, rest = cut_into_steps(pieces, episodes, edges, plan.process.step)
    else:
        pieces = cut(pieces, episodes, edges, right=plan.grid.boundary == "right")
        size = (pieces.stop - pieces.start) / ticks.YEAR
    return _as_rows(episodes, plan, clocks, pieces, _sums(episodes, plan, pieces, size, rest))


def _sums(
    episodes: Episodes, plan: Plan, pieces: Pieces, size: Floats, rest: Floats | int
) -> Floats:
    events = (episodes.destination[pieces.episode] == np.c_[plan.destinations]) & pieces.closes
    return np.vstack([size, events, events * rest]).T


def _as_rows(
    episodes: Episodes, plan: Plan, clocks: Sequence[str], pieces: Pieces, sums: Floats
) -> Rows:
    at = pieces.episode
    columns = {ORIGIN: pd.Categorical.from_codes(episodes.origin[at], plan.states)}
    columns |= {n: plan.covariate(n, episodes.attributes[n].codes[at]) for n in plan.levels}
    columns |= {name: episodes.numbers[name][at] for name in plan.numbers}
    frame = pd.DataFrame(columns | plan.clock_columns(pieces.bands, clocks))
    weight = None if episodes.weight is None else episodes.weight[at]
    return Rows(frame, sums, episodes.person[at], weight)


def _suits_tally(plan: Plan, clocks: Sequence[str]) -> bool:
    if plan.process.family not in ("poisson", "cox") or plan.numbers:
        return False
    labels = [len(values) for values in {**plan.levels, **plan.when}.values()]
    bands = [len(edges) - 1 for edges in plan.edges(clocks).values()]
    return math.prod([*labels, *bands, len(plan.states) ** 2]) <= _MAX_DENSE_CELLS


def _tallied(episodes: Episodes, plan: Plan, clocks: Sequence[str]) -> tuple[Cells, np.ndarray]:
    """The same cells from the compiled tally, which never cuts an episode."""
    # Placeholder names allow a covariate to have a name that a tally reserves, such as `rate`.
    names = {f"_{index}": name for index, name in enumerate(plan.attributes)}
    attributes = {new: episodes.attributes[name] for new, name in names.items()}
    renamed = replace(episodes, attributes=attributes)
    counted = tally(renamed, replace(plan.bands(clocks), by=tuple(names)))
    events, time = counted.weighted or (counted.counts[..., None], counted.time[..., None])
    events = np.moveaxis(events[..., plan.destinations, :], -1, -2)
    sums = np.concatenate([time[..., None] / ticks.YEAR, events], axis=-1)
    filled = np.nonzero(sums.any(axis=(-1, -2)))
    at = dict(zip([names.get(dim, dim) for dim in (*counted.dims, ORIGIN)], filled, strict=True))
    columns = {ORIGIN: pd.Categorical.from_codes(at[ORIGIN], plan.states)}
    columns |= {name: plan.covariate(name, at[name]) for name in plan.levels}
    frame = pd.DataFrame(columns | plan.clock_columns(at, clocks))
    masks = (chosen.to_numpy()[at[name]] for name, chosen in plan.when.items())
    kept = np.all([np.isin(at[ORIGIN], plan.origins), *masks], axis=0)
    padded = np.pad(sums[filled][kept], [(0, 0), (0, 0), (0, len(plan.destinations))])
    return Cells(frame[kept], padded.astype(np.float64)).collapsed(), counted.moves
