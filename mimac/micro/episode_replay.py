"""Simulate observed persons over their own observation windows, on their estimated rates."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mimac.core import ticks
from mimac.core.arrays import Integers
from mimac.core.draws import derive
from mimac.core.jit import kernel
from mimac.histories.adjacent_rows import first_rows, follows_on
from mimac.histories.episodes import CENSORED, Episodes
from mimac.micro.compiled_model import CompiledModel
from mimac.micro.one_year import run_year, survivors
from mimac.micro.person_generation import no_arrivals
from mimac.micro.persons import Arrivals, Persons


def replay(
    episodes: Episodes, compiled: CompiledModel, copy: int, absorbing: NDArray[np.bool_], until: int
) -> Episodes:
    """One simulated history for each observed person.

    The model's first variable is the state, and the others are the episodes' attributes. Each
    unbroken window starts from the state observed then. One that ended in an `absorbing` state
    stays open to `until`, since the simulated person need not have ended there.
    """
    if not len(episodes):
        return episodes
    opens = ~follows_on(episodes)
    lasts = np.flatnonzero(np.append(opens[1:], True))
    ended = np.append(absorbing, False)[episodes.destination[lasts]]
    stop = np.where(ended, np.maximum(until, episodes.stop[lasts]), episodes.stop[lasts])
    windows = replace(episodes.take(np.flatnonzero(opens)), stop=stop)
    window, time, state = _moves(windows, compiled, copy)
    # A window is followed by its moves, each of which begins an episode.
    window_index = np.concatenate([np.arange(len(windows)), window])
    order = np.argsort(window_index, kind="stable")
    start = np.concatenate([windows.start, time])[order]
    origin = np.concatenate([windows.origin, state])[order]
    simulated = windows.take(window_index[order])
    continues = np.append(np.diff(window_index[order]) == 0, False)
    simulated = replace(
        simulated,
        start=start,
        stop=np.where(continues, np.roll(start, -1), simulated.stop),
        origin=origin,
        destination=np.where(continues, np.roll(origin, -1), CENSORED).astype(np.int16),
        entered=None,
    )
    person = np.cumsum(first_rows(simulated))
    absorbed = np.maximum.accumulate(np.where(absorbing[origin], person, -1)) == person
    keys = _keys(simulated.person, np.full(len(simulated), copy), np.uint64(0))
    return replace(simulated, person=keys).take(~absorbed)


def _moves(
    windows: Episodes, compiled: CompiledModel, copy: int
) -> tuple[Integers, Integers, NDArray[np.int16]]:
    """The window, time and destination of every move within the windows, in order of time."""
    keys = _keys(windows.person, windows.start, compiled.stream("replay", copy))
    start, stop = ticks.to_years(windows.start), ticks.to_years(windows.stop)
    by_key = np.argsort(keys)
    known = windows.start if windows.entered is None else windows.entered
    entered = ticks.to_years(np.where(known == ticks.MISSING, windows.start, known))
    attributes = [windows.attributes[name].codes for name in list(compiled.model.variables)[1:]]
    states = np.array([windows.origin, *attributes], np.int16)
    clocks = np.tile(entered, (len(compiled.model.clocks), 1))
    frailty = np.empty((0, len(keys)), np.float32)
    persons = Persons(len(keys), keys, ticks.to_years(windows.birth), states, clocks, frailty)
    everyone = Arrivals(persons, start)

    def window_of(key: NDArray[np.uint64]) -> Integers:
        return by_key[np.searchsorted(keys, key, sorter=by_key)]

    residents, moves = no_arrivals(compiled.model).persons, []
    for year in range(int(np.floor(start.min())), int(stop.max()) + 1):
        outcome = run_year(compiled, year, residents, everyone.during(year))
        records = outcome.log.records
        window, time = window_of(outcome.persons.key[records["row"]]), year + records["time"]
        inside = time < stop[window]
        destination = records["destination"][inside]
        moves.append((window[inside], ticks.from_years(time[inside]), destination))
        residents = survivors(outcome)
        if year % 10 == 0:
            still_open = stop[window_of(residents.key[: residents.size])] > year + 1
            residents = residents.take(np.flatnonzero(still_open))
    window, when, state = map(np.concatenate, zip(*moves, strict=True))
    return window, when, state


@kernel
def _keys(person: NDArray[np.uint64], counter: Integers, stream: np.uint64) -> NDArray[np.uint64]:
    keys = np.empty(len(person), np.uint64)
    for i in range(len(person)):
        keys[i] = derive(person[i] ^ stream, np.uint64(counter[i]))
    return keys
