"""Event times known only to be in an interval, from a table of their own or from panel waves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mimac.core import ticks
from mimac.core.arrays import Mask
from mimac.estimators.grouped_sums import RowArrays, Sums, add_up, sum_by_columns, weight_powers
from mimac.estimators.strata import Strata
from mimac.histories.adjacent_rows import follows_on, run_starts
from mimac.histories.episodes import CodedColumn, Episodes
from mimac.rates.episode_source import weights_of
from mimac.rates.grid import MAX_TICK
from mimac.reading.block import Block
from mimac.reading.labels import merge_labels
from mimac.reading.table import Piece, Table, open_table
from mimac.study.estimators import Intervals

NO_ENTRY = -1


@dataclass(frozen=True)
class CensoredTimes(RowArrays):
    """Distinct observations in ticks: entry <= lower <= upper <= cutoff.

    `upper` is `MAX_TICK` when the event was not seen, and `cutoff` when there is none.
    """

    stratum: np.ndarray
    entry: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cutoff: np.ndarray
    sums: np.ndarray
    """For each: how many persons, their weight, and their squared weights."""


def times_from_episodes(
    episodes: Episodes, strata: Strata, masks: tuple[Mask, Mask, Mask], from_age: int, panel: bool
) -> Sums:
    """The ages that bracket the end of each person's first unbroken time at risk.

    `masks` marks the states at risk, those that the event leads to, and those dated exactly.
    """
    risk_states, ending, exact = masks
    start = ticks.on_whole_days(episodes.start - episodes.birth)
    stop = ticks.on_whole_days(episodes.stop - episodes.birth)
    at_risk = risk_states[episodes.origin] & (start >= from_age)
    continues = follows_on(episodes) & at_risk & np.roll(at_risk, 1)
    first = np.flatnonzero(at_risk & ~continues)
    last = np.flatnonzero(at_risk & ~np.roll(continues, -1))
    earliest = run_starts(episodes.person[first])
    first, last = first[earliest], last[earliest]
    destination = episodes.destination[last]
    ended = np.append(ending, False)[destination]
    # Someone seen at a wave in a state that is not at risk entered it at an unknown date.
    dated = ~np.bool_(panel) | (exact[destination] & ended)
    dated |= np.append(risk_states, False)[destination]
    lower, upper = np.where(dated, stop[last], start[last]), np.where(ended, stop[last], MAX_TICK)
    stratum = strata.codes(episodes.attributes, len(episodes))[first]
    columns = (stratum, start[first], lower, upper, np.full(len(first), MAX_TICK))
    return _distinct(columns, weights_of(episodes)[first])


def open_interval_table(source: Intervals, by: Sequence[str]) -> tuple[Table, list[str]]:
    """The table of intervals, and the columns to read from it."""
    table = open_table(source, key="turnbull.times")
    current_status = table.has("status") and not (table.has("lower") or table.has("upper"))
    columns = ["age", "status"] if current_status else ["lower", "upper"]
    columns += [name for name in ("entry", "cutoff") if table.has(name)]
    columns += [*by, *([source.weight] if source.weight else [])]
    table.require(columns)
    return table, columns


def read_times(
    piece: Piece, columns: list[str], source: Intervals, by: Sequence[str]
) -> tuple[Strata, Sums]:
    """One piece's observations, with strata from the categories that occur in it."""
    block = piece.read(columns)
    attributes = {name: CodedColumn(*block.categories(name, optional=True)) for name in by}
    strata = Strata({name: tuple(coded.labels) for name, coded in attributes.items()})
    weight = np.ones(len(block)) if source.weight is None else block.numbers(source.weight)
    _refuse(block, weight < 0, "The weight is negative", "Give weights of zero or more")
    times = (strata.codes(attributes, len(block)), *_bounds(block, columns))
    return strata, _distinct(times, weight)


def join_pieces(pieces: Sequence[tuple[Strata, Sums]]) -> tuple[Strata, CensoredTimes]:
    """Add up pieces, each of which numbers its strata differently."""
    by = list(pieces[0][0].labels)
    merged = {name: merge_labels([part.labels[name] for part, _ in pieces]) for name in by}
    strata, parts = Strata.from_labels(by, lambda name: tuple(merged[name][0])), []
    for index, (part, ((stratum, *times), sums)) in enumerate(pieces):
        known, stratum = stratum >= 0, stratum.copy()
        if by and known.any():
            positions = zip(by, np.unravel_index(stratum[known], part.shape), strict=True)
            codes = [merged[name][1][index][code] for name, code in positions]
            stratum[known] = np.ravel_multi_index(codes, strata.shape)
        parts.append(sum_by_columns([stratum, *times], sums))
    return strata, CensoredTimes.from_sums(add_up(parts))


def _distinct(columns: Sequence[np.ndarray], weight: np.ndarray) -> Sums:
    used = weight > 0
    return sum_by_columns([column[used] for column in columns], weight_powers(weight[used]))


def _bounds(block: Block, columns: list[str]) -> tuple[np.ndarray, ...]:
    def time(name: str, missing: np.ndarray | int) -> np.ndarray:
        if name not in columns:
            return np.broadcast_to(missing, len(block))
        tick = block.dates(name, optional=name != "age", default="age")
        given, mend = tick != ticks.MISSING, "Give a time of zero or more, or leave the cell empty"
        _refuse(block, given & (tick < 0), f"`{name}` is negative", mend)
        return np.where(given, tick, missing)

    entry, cutoff = time("entry", NO_ENTRY), time("cutoff", MAX_TICK)
    if columns[0] == "age":
        age, status = time("age", 0), block.numbers("status")
        mend = "Write 1 where the event has happened, and 0 where it has not"
        _refuse(block, (status != 0) & (status != 1), "`status` is neither 0 nor 1", mend)
        lower, upper = np.where(status == 1, entry, age), np.where(status == 1, age, cutoff)
    else:
        lower, upper = time("lower", entry), time("upper", cutoff)
    disordered = (entry > lower) | (lower > upper) | (upper > cutoff)
    mend = "Make sure that entry <= lower <= upper <= cutoff"
    _refuse(block, disordered, "The times are out of order", mend)
    return entry, lower, upper, cutoff


def _refuse(block: Block, bad: np.ndarray, problem: str, mend: str) -> None:
    block.flag(bad, kind="interval", problem=problem, mend=mend)
