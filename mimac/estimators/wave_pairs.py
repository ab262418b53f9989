"""Pairs of consecutive waves, with identical pairs summed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mimac.core.parts import Additive
from mimac.estimators.grouped_sums import RowArrays, sum_by_columns, weight_powers
from mimac.estimators.strata import Strata
from mimac.histories.adjacent_rows import first_rows
from mimac.histories.episodes import CENSORED, Episodes
from mimac.rates.episode_source import weights_of


@dataclass(frozen=True)
class WavePairs(RowArrays):
    """Distinct pairs in order of stratum, with ages in ticks.

    A destination of `CENSORED` says that the person was alive in an unknown state.
    """

    stratum: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    sums: np.ndarray
    """For each: how many pairs, their weight, and their squared weights."""

    def in_stratum(self, stratum: int) -> WavePairs:
        """One stratum's pairs."""
        return self.take(slice(*np.searchsorted(self.stratum, [stratum, stratum + 1])))


OUTSIDE_AGES, NO_STRATUM = -2, -1


def wave_pairs(
    episodes: Episodes, strata: Strata, edges: np.ndarray, known: np.ndarray
) -> WavePairs:
    """The informative pairs, with states numbered among the `known` ones.

    Pairs that are not to be used get the stratum `OUTSIDE_AGES` or `NO_STRATUM`.
    """
    # Being alive at one wave says nothing more once the state at a later one is known.
    first = np.flatnonzero(first_rows(episodes) | known[episodes.origin])
    last = np.append(first[1:], len(episodes))[: len(first)] - 1
    code = np.where(known, np.cumsum(known) - 1, CENSORED)
    origin, destination = code[episodes.origin[first]], code[episodes.destination[last]]
    start, stop = episodes.start[first], episodes.stop[last]
    start, stop = start - episodes.birth[first], stop - episodes.birth[first]
    stratum = strata.codes(episodes.attributes, len(episodes))[first].astype(np.int64)
    # Choosing by the later wave's age would keep early deaths and drop those who outlive them.
    stratum[(start < edges[0]) | (start >= edges[-1])] = OUTSIDE_AGES
    moved, weight = (destination != CENSORED) & (destination != origin), weights_of(episodes)[first]
    used = (origin != CENSORED) & (moved | (stop > start)) & (weight > 0)
    columns = [column[used] for column in (stratum, start, stop, origin, destination)]
    return WavePairs.from_sums(sum_by_columns(columns, weight_powers(weight[used])))


@dataclass(frozen=True)
class PairTotals(Additive):
    """Counts and totals of the pairs, before any fit. Pieces add up with `+`."""

    rows: int
    left_out: np.ndarray
    """Pairs outside the ages, and pairs that lack an attribute."""
    pairs: np.ndarray
    """[origin, destination] counts, used or not. The last destination is the unknown state."""
    instant: np.ndarray
    """The same for the used pairs with no time between their waves."""
    totals: np.ndarray
    """[stratum, (pairs, weight, squared weights, weighted ticks, weighted changes of state)]."""


def pair_totals(waves: WavePairs, strata: int, states: int) -> PairTotals:
    """The totals of one piece."""
    count, weight, used = waves.sums[:, 0], waves.sums[:, 1], waves.stratum >= 0
    pairs, instant = np.zeros((2, states, states + 1))
    np.add.at(pairs, (waves.origin, waves.destination), count)
    simultaneous = used & (waves.stop == waves.start)
    np.add.at(instant, (waves.origin, waves.destination), count * simultaneous)
    spans = (waves.stop - waves.start, waves.destination != waves.origin)
    totals = np.zeros((strata, 5))
    values = np.column_stack([waves.sums, *(weight * span for span in spans)])
    np.add.at(totals, waves.stratum[used], values[used])
    left_out = np.array([count[waves.stratum == code].sum() for code in (OUTSIDE_AGES, NO_STRATUM)])
    return PairTotals(len(count), left_out, pairs, instant, totals)
