"""Lifelines on a Lexis diagram. They show persons, so they are never part of the report."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from mimac.core.ticks import to_years
from mimac.histories.episodes import CENSORED, Episodes
from mimac.report import axes as scales
from mimac.report.chart import Chart, NothingToDraw, Style, Subplot, printable
from mimac.report.palette import Palette


def lifelines(episodes: Episodes, persons: int) -> Chart:
    """The lives of a sample of persons, each episode in the colour of its state."""
    if not episodes.birth.any():
        raise NothingToDraw("the histories hold ages or durations, and no dates")
    # The keys are hashed ids, so the lowest make a fair sample that is the same every time.
    keys = np.unique(episodes.person)
    shown = episodes.take(episodes.person <= keys[:persons][-1])
    origins = {episodes.states[origin] for origin in np.unique(episodes.origin)}
    palette = Palette({}, episodes.states, absorbing=set(episodes.states) - origins)
    styles = [palette.style("state", state) for state in episodes.states]
    legend = {
        printable(state): Style(style.colour)
        for state, style in zip(episodes.states, styles, strict=True)
    }
    draw = partial(_draw, shown, np.array([style.colour for style in styles]))
    sample = f", {persons:,} of {len(keys):,} persons" if persons < len(keys) else ""
    return Chart(f"Lifelines{sample}", "", [Subplot("", draw, 6.5, 5)], legend)


def _draw(episodes: Episodes, colours: np.ndarray, axes: Axes) -> None:
    start, stop = (
        np.column_stack([to_years(time), to_years(time - episodes.birth)])
        for time in (episodes.start, episodes.stop)
    )
    segments = list(np.stack([start, stop], axis=1))
    axes.add_collection(LineCollection(segments, colors=list(colours[episodes.origin]), lw=1))
    moved = episodes.destination != CENSORED
    axes.scatter(
        stop[moved, 0], stop[moved, 1], s=9, c=colours[episodes.destination[moved]], zorder=3
    )
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(True, axis="both")
    scales.time_axis(axes.xaxis, "Year")
    scales.time_axis(axes.yaxis, "Age (years)")
