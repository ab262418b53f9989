"""Observation windows: keep the part of each life between two dates, ages or events."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.histories.adjacent_rows import first_rows
from mimac.histories.episodes import CENSORED, Episodes
from mimac.rates.grid import MAX_TICK, indices_of
from mimac.study.estimation import Window


def clip_to_window(episodes: Episodes, window: Window | None, boundary: str = "left") -> Episodes:
    """Clip episodes to the window. One that is cut short is censored, and no clock is reset."""
    if window is None:
        return episodes
    (first_date, last_date), (first_age, last_age) = _window_ends(window)
    opens = np.maximum(first_date, episodes.birth + first_age)
    closes = np.minimum(last_date, episodes.birth + last_age)
    start, stop = np.maximum(episodes.start, opens), np.minimum(episodes.stop, closes)
    instant = np.maximum(episodes.stop - (boundary == "right"), episodes.start)
    counted = (episodes.destination != CENSORED) & (opens <= instant) & (instant < closes)
    keep = (start < stop) | counted
    if window.after:
        keep &= _count_earlier(episodes, _moves_into(episodes, window.after, "window.after")) > 0
    if window.until or window.max_events:
        closing = counted & keep
        if window.until:
            closing &= _moves_into(episodes, window.until, "window.until")
        keep &= _count_earlier(episodes, closing) < (window.max_events or 1)
    destination = np.where(counted, episodes.destination, CENSORED).astype(np.int16)
    return replace(episodes, start=start, stop=stop, destination=destination).take(keep)


def _window_ends(window: Window) -> tuple[tuple[int, int], tuple[int, int]]:
    """The first and last date, and the first and last age, as ticks."""
    dates = _as_ticks(window.from_date, -MAX_TICK), _as_ticks(window.to_date, MAX_TICK)
    ages = _as_ticks(window.from_age, -MAX_TICK), _as_ticks(window.to_age, MAX_TICK)
    if dates[0] >= dates[1] or ages[0] >= ages[1]:
        raise InputError("The window closes before it opens", mend="Swap its ends", key="window")
    return dates, ages


def _as_ticks(time: date | float | None, default: int) -> int:
    if isinstance(time, date):
        return int(ticks.from_calendar(time.year, time.month, time.day))
    return default if time is None else int(ticks.from_years(time))


def _moves_into(episodes: Episodes, states: Sequence[str], key: str) -> np.ndarray:
    return np.isin(episodes.destination, indices_of(episodes.states, states, key))


def _count_earlier(episodes: Episodes, marked: np.ndarray) -> np.ndarray:
    """How many of the same person's earlier rows are marked."""
    before = np.cumsum(marked) - marked
    return before - np.maximum.accumulate(np.where(first_rows(episodes), before, 0))
