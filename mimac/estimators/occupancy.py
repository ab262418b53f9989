"""State occupancy by age, as observed: who is where at each birthday, and for how long."""

from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from mimac.estimators.interval_columns import share_interval
from mimac.estimators.strata import Columns, Strata, StratumWarnings, labelled
from mimac.histories.episodes import Episodes
from mimac.rates.episode_source import EpisodeSource, weights_of
from mimac.rates.grid import Grid, integers_if_whole
from mimac.rates.tally import tally
from mimac.study.estimators import Sequences


def state_occupancy(source: EpisodeSource, section: Sequences) -> pd.DataFrame:
    """By age and state, over the ages at which anybody in any stratum is seen."""
    strata = Strata.from_labels(section.by, source.labels)
    sums = reduce(add, source.map(_count, strata, Grid(ages=section.ages, by=section.by)))
    sums[1:3, sums[0] == 0] = 0
    bands = np.flatnonzero(sums.any(axis=(0, 1, 3)))
    bands = np.arange(bands[0], bands[-1] + 1) if len(bands) else np.arange(1)
    states = np.flatnonzero(sums.any(axis=(0, 1, 2)) | ~sums.any())
    warnings, parts = StratumWarnings("State occupancy", strata), []
    for stratum in range(len(strata)):
        _, persons, squares, years = sums[:, stratum, bands][..., states]
        if not persons.any():
            warnings.add(stratum, "nobody is seen at the ages, so the shares are missing")
        total = persons.sum(axis=1, keepdims=True)
        shares = share_interval(persons, total, squares.sum(axis=1, keepdims=True), section.level)
        columns: Columns = {
            "age": np.repeat(integers_if_whole(np.array(section.ages))[bands], len(states)),
            "state": labelled(np.tile(states, len(bands)), source.states),
            "persons": persons.ravel(),
            **{name: values.ravel() for name, values in shares.items()},
            "exposure": years.ravel(),
        }
        parts.append((stratum, columns))
    warnings.emit()
    return strata.table(parts)


def _count(episodes: Episodes, strata: Strata, grid: Grid) -> np.ndarray:
    """By [stratum, band, state]: the count, weight and squares at the lower edge, and years."""
    edges, states = grid.edges("age"), len(episodes.states)
    years = tally(episodes, grid).exposure.reshape(len(strata), -1, states)
    stratum = strata.codes(episodes.attributes, len(episodes))
    used, shape = stratum >= 0, (len(strata), len(edges), states)
    weight, changes = weights_of(episodes)[used], np.zeros((3, np.prod(shape)))
    for time, sign in ((episodes.start, 1), (episodes.stop, -1)):
        edge = np.searchsorted(edges[:-1], (time - episodes.birth)[used])
        cell = np.ravel_multi_index((stratum[used], edge, episodes.origin[used]), shape)
        for power in range(3):
            changes[power] += sign * np.bincount(cell, weight**power, changes.shape[1])
    return np.concatenate([changes.reshape(3, *shape).cumsum(axis=2)[:, :, :-1], years[None]])
