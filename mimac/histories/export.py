"""Episodes in the layouts of R's survival, msm, mstate and etm."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mimac.core import ticks
from mimac.core.arrays import Mask
from mimac.core.errors import InputError
from mimac.histories.adjacent_rows import first_rows, follows_on
from mimac.histories.episodes import Episodes
from mimac.reading.labels import quoted_list

LAYOUTS = ("survival", "msm", "mstate", "etm")
_CENSORED = {"survival": "censor", "etm": "cens"}
_MIN_LENGTH = ticks.YEAR // 100_000
"""R refuses an episode of no length, and its survival package ties ages a minute apart."""
Move = tuple[int, int]


def moves_in(episodes: Episodes) -> set[Move]:
    """The origins and destinations that occur together."""
    moved = episodes.destination >= 0
    pairs = np.unique(np.stack([episodes.origin[moved], episodes.destination[moved]]), axis=1)
    return {(int(origin), int(destination)) for origin, destination in pairs.T}


def require_layout(layout: str, states: Sequence[str], *, panel: bool) -> None:
    """Refuse a layout that does not exist, or cannot hold these histories."""
    if layout not in LAYOUTS:
        raise InputError(
            f"There is no layout {layout!r}", mend=f"Use one of {quoted_list(LAYOUTS)}"
        )
    if panel and layout != "msm":
        raise InputError("Panel waves do not date the moves", mend="Export them for msm")
    if _CENSORED.get(layout) in states:
        problem = f"{layout} keeps the name {_CENSORED[layout]!r} for censoring"
        raise InputError(problem, mend="Rename that state with `recode`")


def _ages(episodes: Episodes, first: Mask) -> tuple[Any, Any]:
    """Ages at entry and exit. A short episode is lengthened, which may delay the next one."""
    steps = np.arange(len(episodes)) * _MIN_LENGTH
    earliest_stop = pd.Series(np.maximum(episodes.stop, episodes.start + _MIN_LENGTH) - steps)
    stop = earliest_stop.groupby(np.cumsum(first)).cummax().to_numpy() + steps
    start = np.where(first, episodes.start, np.maximum(episodes.start, np.roll(stop, 1)))
    return ticks.to_years(start - episodes.birth), ticks.to_years(stop - episodes.birth)


def to_layout(
    episodes: Episodes,
    layout: str,
    moves: Sequence[Move],
    *,
    taken: tuple[int, int] = (0, 0),
    panel: bool = False,
) -> pd.DataFrame:
    """The episodes in one of the layouts, with times as ages in years.

    `id` numbers unbroken stretches of observation and `person` their persons, since survival
    refuses a gap within an id and msm would read one as time survived. Both continue from the last
    numbers `taken`, so the register's own ids are never exported.
    """
    first = first_rows(episodes)
    entry, leave = _ages(episodes, first)
    opens = ~follows_on(episodes)
    stretch, person = taken[0] + np.cumsum(opens), taken[1] + np.cumsum(first)
    origin, destination = episodes.origin, episodes.destination
    names = np.array([*episodes.states, _CENSORED.get(layout, "")], dtype=object)
    rows: Any = np.arange(len(episodes))
    if layout == "survival":
        columns = {
            "tstart": entry,
            "tstop": leave,
            "istate": names[origin],
            "event": names[destination],
        }
    elif layout == "etm":
        columns = {"from": names[origin], "to": names[destination], "entry": entry, "exit": leave}
    elif layout == "mstate":
        sources, targets = np.array(moves, dtype=int).reshape(-1, 2).T
        rows, move = np.nonzero(origin[:, None] == sources)
        columns = {"from": sources[move] + 1, "to": targets[move] + 1, "trans": move + 1}
        columns |= {"Tstart": entry[rows], "Tstop": leave[rows], "time": (leave - entry)[rows]}
        columns["status"] = (destination[rows] == targets[move]).astype(int)
        columns |= {"from_label": names[sources[move]], "to_label": names[targets[move]]}
    else:
        rows, ends = np.nonzero(np.column_stack([opens, np.ones_like(opens)]))
        state = np.where(ends & (destination[rows] >= 0), destination[rows], origin[rows])
        # To msm, 1 is a state seen at a moment, and 2 a state held until an exact time.
        columns = {"time": np.where(ends, leave[rows], entry[rows]), "state": state + 1}
        columns |= {"label": names[state], "obstype": 1 + ends * (not panel)}
    frame = pd.DataFrame({"id": stretch[rows], **columns, "person": person[rows]})
    attributes = {
        name: np.array([*coded.labels, None])[coded.codes]
        for name, coded in episodes.attributes.items()
    }
    weight = {} if episodes.weight is None else {"weight": episodes.weight}
    for name, values in {**attributes, **episodes.numbers, **weight}.items():
        frame[f"{name}_" if name in frame else name] = values[rows]
    return frame
