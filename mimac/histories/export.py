"""Episodes in the layouts of R's survival, msm, mstate and etm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.histories.episodes import Episodes
from mimac.histories.frames import histories_from_frame
from mimac.reading.labels import listed

LAYOUTS = ("survival", "msm", "mstate", "etm")
_CENSORED = {"survival": "censor", "etm": "cens"}
Move = tuple[int, int]


def moves_in(episodes: Episodes) -> set[Move]:
    """The origins and destinations that occur together."""
    moved = episodes.destination >= 0
    pairs = np.unique(np.stack([episodes.origin[moved], episodes.destination[moved]]), axis=1)
    return {(int(origin), int(destination)) for origin, destination in pairs.T}


def require_layout(layout: str, states: Sequence[str], *, panel: bool) -> None:
    """Refuse a layout that does not exist, or cannot hold these histories."""
    if layout not in LAYOUTS:
        raise InputError(f"There is no layout {layout!r}", mend=f"Use one of {listed(LAYOUTS)}")
    if panel and layout != "msm":
        raise InputError("Panel waves do not date the moves", mend="Export them for msm")
    if _CENSORED.get(layout) in states:
        problem = f"{layout} keeps the name {_CENSORED[layout]!r} for censoring"
        raise InputError(problem, mend="Rename that state with `recode`")


def _ages(episodes: Episodes) -> tuple[Any, Any]:
    """Entry and exit. R refuses an episode of no length, so it and what follows move by a tick."""
    first = np.append(True, episodes.person[1:] != episodes.person[:-1])
    empty = episodes.start == episodes.stop
    # Each such episode delays the rest of its instant: the count restarts at every other start.
    restarts = first | ~np.roll(empty, 1) | (episodes.start != np.roll(episodes.stop, 1))
    before = np.cumsum(empty) - empty
    delay = before - np.maximum.accumulate(np.where(restarts, before, 0))
    start, stop = episodes.start + delay, episodes.stop + np.where(empty, delay + 1, 0)
    return ticks.to_years(start - episodes.birth), ticks.to_years(stop - episodes.birth)


def to_layout(
    episodes: Episodes,
    layout: str,
    moves: Sequence[Move],
    *,
    first_id: int = 1,
    panel: bool = False,
) -> pd.DataFrame:
    """Times are ages in years. Persons are numbered afresh, so no id leaves the register."""
    entry, leave = _ages(episodes)
    first = np.append(True, episodes.person[1:] != episodes.person[:-1])
    person, origin, destination = (
        first_id - 1 + np.cumsum(first),
        episodes.origin,
        episodes.destination,
    )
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
    else:
        opens = first | (episodes.start != np.roll(episodes.stop, 1))
        rows, ends = np.nonzero(np.column_stack([opens, np.ones_like(opens)]))
        state = np.where(ends & (destination[rows] >= 0), destination[rows], origin[rows])
        # To msm, 1 is a state seen at a moment, and 2 a state held until an exact time.
        columns = {"time": np.where(ends, leave[rows], entry[rows]), "state": state + 1}
        columns |= {"label": names[state], "obstype": 1 + ends * (not panel)}
    frame = pd.DataFrame({"id": person[rows], **columns})
    others = {
        name: np.array([*of.labels, None])[of.codes] for name, of in episodes.attributes.items()
    }
    weight = {} if episodes.weight is None else {"weight": episodes.weight}
    for name, values in {**others, **episodes.numbers, **weight}.items():
        frame[f"{name}_" if name in frame else name] = values[rows]
    return frame


def export_histories(
    frame: Any, *, to: str, variable: str | None = None, **keys: Any
) -> pd.DataFrame:
    """Histories as R's `survival`, `msm`, `mstate` or `etm` takes them, with their attributes.

    `frame` is a DataFrame or a file, and the other keywords are those of `[histories]`.
    """
    held = histories_from_frame(frame, **keys)
    catalogue = held.catalogue
    require_layout(to, catalogue.states(variable), panel=catalogue.panel)
    episodes = held.load(**catalogue.everything(variable))
    return to_layout(episodes, to, sorted(moves_in(episodes)), panel=catalogue.panel)
