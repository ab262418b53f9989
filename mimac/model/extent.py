"""The years and ages of a projection, and whether a table's bands cover them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mimac.core.arrays import Floats
from mimac.reading.block import Block
from mimac.reading.long_table import ClockBands

CLOCKS = ("period", "age", "duration")
MAX_AGE = 130
"""Nobody enters a projection older than this."""


@dataclass(frozen=True)
class Extent:
    """The years of a projection, and the least and greatest age that anybody has in it."""

    start: int
    stop: int
    youngest: float = 0.0
    oldest: float = np.inf


def covering_bands(
    clock: ClockBands, extent: Extent, rule: str | None, block: Block
) -> tuple[Floats, NDArray[np.intp]]:
    """Lower edges from 0 with the last band open, and each one's band in the table, or -1 for zero.

    Without a rule, the table must cover all the ages or years that occur.
    """
    edges, top = clock.edges, clock.uppers[-1]
    bands = np.arange(len(edges))
    if rule == "zero":
        if np.isnan(clock.top) and len(edges) > 1:
            top = 2 * edges[-1] - edges[-2]
        if top < np.inf:
            edges, bands = np.r_[edges, top], np.r_[bands, -1]
        if edges[0] > 0:
            edges, bands = np.r_[0, edges], np.r_[-1, bands]
    elif rule is None:
        _require_coverage(clock, extent, block)
    return np.r_[0.0, edges[1:]], bands


def _require_coverage(clock: ClockBands, extent: Extent, block: Block) -> None:
    spans = {"period": (extent.start, extent.stop), "age": (extent.youngest, extent.oldest)}
    first, last = spans.get(clock.column, (0.0, np.inf))
    if clock.edges[0] > first:
        problem, band = f"begin at {clock.edges[0]:g}, but {first:g} is needed", 0
    elif clock.uppers[-1] < last:
        problem, band = f"end at {clock.top:g}, but later ones are needed", len(clock.edges) - 1
    else:
        return
    rule = {"age": "outside", "period": "outside_periods"}.get(clock.column)
    other = f', or say `{rule} = "zero"` or `"carry"` beside its `file`' if rule else ""
    raise block.error(
        int(np.argmax(clock.band == band)),
        f"There is a gap: the table's {clock.column}s {problem}",
        mend=f"Add rows for the other {clock.column}s{other}",
    )
