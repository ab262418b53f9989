"""Random episodes with many ties, and the slow twin of the tally."""

from dataclasses import replace
from itertools import product

import numpy as np

from mimac.core import ticks
from mimac.histories.episodes import Coded, Episodes

QUARTER = ticks.YEAR // 4


def random_episodes(seed, count=60, *, weighted=False):
    """Times fall on quarters, so ends often lie on edges and some episodes have no length."""
    random = np.random.default_rng(seed)
    birth = random.integers(1990 * 4, 1996 * 4, count) * QUARTER
    start = birth + random.integers(0, 40, count) * QUARTER
    entered = np.maximum(start - random.integers(0, 6, count) * QUARTER, birth)
    return Episodes(
        person=random.integers(0, 2**63, count).astype(np.uint64),
        birth=birth,
        start=start,
        stop=start + random.integers(0, 24, count) * QUARTER,
        origin=random.integers(0, 2, count).astype(np.int16),
        destination=random.integers(-1, 3, count).astype(np.int16),
        states=("well", "ill", "dead"),
        entered=np.where(random.random(count) < 0.1, ticks.MISSING, entered),
        weight=random.uniform(0.2, 3, count) if weighted else None,
        attributes={"sex": Coded(random.integers(-1, 2, count).astype(np.int32), ("f", "m"))},
    )


def take(episodes, rows):
    names = ("person", "birth", "start", "stop", "origin", "destination", "entered", "weight")
    columns = {name: getattr(episodes, name) for name in names}
    return replace(
        episodes,
        **{name: column[rows] for name, column in columns.items() if column is not None},
        attributes={
            name: Coded(coded.codes[rows], coded.labels)
            for name, coded in episodes.attributes.items()
        },
    )


def slow_tally(episodes, grid):
    """Cut every episode against every cell."""
    clocks = [name for name in grid.banded if name != "cohort"]
    edges = {name: grid.edges(name).tolist() for name in grid.banded}
    shape = [len(episodes.attributes[name].labels) for name in grid.by]
    shape += [len(edges[name]) - 1 for name in grid.banded]
    events, exposure = np.zeros((*shape, 3, 3)), np.zeros((*shape, 3))
    for row in range(len(episodes)):
        birth, start, stop = episodes.birth[row], episodes.start[row], episodes.stop[row]
        zero = {"period": 0, "age": birth, "duration": episodes.entered[row]}
        stratum = [episodes.attributes[name].codes[row] for name in grid.by]
        if "cohort" in edges:
            inside = birth < edges["cohort"][-1]
            stratum.append(sum(edge <= birth for edge in edges["cohort"]) - 1 if inside else -1)
        if -1 in stratum or ("duration" in clocks and zero["duration"] == ticks.MISSING):
            continue
        weight = 1 if episodes.weight is None else episodes.weight[row]
        for bands in product(*(range(len(edges[name]) - 1) for name in clocks)):
            pairs = list(zip(clocks, bands, strict=True))
            opens = max((zero[name] + edges[name][band] for name, band in pairs), default=0)
            closes = min((zero[name] + edges[name][band + 1] for name, band in pairs), default=9e18)
            cell = (*stratum, *bands, episodes.origin[row])
            exposure[cell] += weight * max(min(stop, closes) - max(start, opens), 0) / ticks.YEAR
            right = grid.boundary == "right" and stop > start
            inside = opens < stop <= closes if right else opens <= stop < closes
            if inside and episodes.destination[row] >= 0:
                events[(*cell, episodes.destination[row])] += weight
    return events, exposure
