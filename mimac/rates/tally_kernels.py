"""Compiled tallies. All times are ticks.

`columns` holds the episodes' birth, entered, start, stop, origin, stratum and weight. The stratum
is negative for an episode that is left out, and `weight` is empty if there are no weights.
"""

from typing import Any

import numpy as np

from mimac.core.jit import inline, kernel, unsigned

_BLOCK = 256
"""Episodes whose differences are computed in one vectorised loop, before a second adds them up."""


@inline
def _per_tick(edges: Any) -> Any:
    """The mean number of bands in a tick."""
    return (len(edges) - 1) / (edges[-1] - edges[0])


@inline
def _band(edges: Any, bands_per_tick: Any, time: Any) -> Any:
    """The band [lower, upper) that holds `time`; the last upper edge goes with the last band."""
    last = len(edges) - 2
    # The guess is right for even bands, and the loops correct it for any others.
    band = min(int((time - edges[0]) * bands_per_tick), last)
    while time < edges[unsigned(band)]:
        band -= 1
    while band < last and time >= edges[unsigned(band + 1)]:
        band += 1
    return band


@kernel
def count_events(
    rows: Any,
    destination: Any,
    columns: Any,
    periods: Any,
    ages: Any,
    durations: Any,
    right: int,
    counts: Any,
    weighted: Any,
    moves: Any,
) -> int:
    """Add the events of `rows` to `counts` [stratum, period, age, duration, from, to].

    With weights, their sums and sums of squares go to `weighted` [..., 2]. `moves` [from, to]
    counts every event, in the grid or not. Returns the number of events past its last age.
    """
    birth, entered, start, stop, origin, stratum, weight = columns
    per_period, per_age, per_duration = _per_tick(periods), _per_tick(ages), _per_tick(durations)
    (first, last), (youngest, oldest) = (periods[0], periods[-1]), (ages[0], ages[-1])
    shortest, longest, states = durations[0], durations[-1], len(moves)
    flat, sums, pairs, older = counts.ravel(), weighted.ravel(), moves.ravel(), 0
    for row in rows:
        move, cell = origin[row] * states + destination[row], np.int64(stratum[row])
        pairs[unsigned(move)] += 1
        # The event of a zero-length episode follows its entry, whatever the boundary.
        time = max(stop[row] - right, start[row])
        age, duration = time - birth[row], time - entered[row]
        if cell < 0 or not (first <= time < last and shortest <= duration < longest):
            continue
        if not youngest <= age < oldest:
            older += age >= oldest
            continue
        if len(periods) > 2:
            cell = cell * (len(periods) - 1) + _band(periods, per_period, time)
        cell = cell * (len(ages) - 1) + _band(ages, per_age, age)
        if len(durations) > 2:
            cell = cell * (len(durations) - 1) + _band(durations, per_duration, duration)
        cell = cell * states * states + move
        flat[unsigned(cell)] += 1
        if len(weight):
            sums[2 * cell] += weight[row]
            sums[2 * cell + 1] += weight[row] ** 2
    return older


@kernel
def walk_exposure(
    columns: Any, periods: Any, ages: Any, durations: Any, exposure: Any, weighted: Any
) -> None:
    """Add time to `exposure` [stratum, period, age, duration, from], from edge to edge.

    With weights, time by weight and by squared weight goes to `weighted` [..., 2].
    """
    birth, entered, start, stop, origin, stratum, weight = columns
    per_period, per_age, per_duration = _per_tick(periods), _per_tick(ages), _per_tick(durations)
    for row in range(len(stop)):
        if stratum[row] < 0:
            continue
        born, since, group, state = birth[row], entered[row], stratum[row], origin[row]
        time = max(max(start[row], periods[0]), max(born + ages[0], since + durations[0]))
        end = min(min(stop[row], periods[-1]), min(born + ages[-1], since + durations[-1]))
        if time >= end:
            continue
        p = _band(periods, per_period, time)
        a = _band(ages, per_age, time - born)
        d = _band(durations, per_duration, time - since)
        while time < end:
            new_period, birthday = periods[p + 1], born + ages[a + 1]
            anniversary = since + durations[d + 1]
            edge = min(min(end, new_period), min(birthday, anniversary))
            exposure[group, p, a, d, state] += edge - time
            if len(weight):
                weighted[group, p, a, d, state, 0] += (edge - time) * weight[row]
                weighted[group, p, a, d, state, 1] += (edge - time) * weight[row] ** 2
            p += edge == new_period
            a += edge == birthday
            d += edge == anniversary
            time = edge


@inline
def _whole_steps(offset: Any, per_step: Any) -> Any:
    """The whole steps in `offset`. The half tick keeps rounding from crossing an edge."""
    return np.int64((offset + 0.5) * per_step)


@kernel
def age_differences(columns: Any, youngest: int, width: int, differences: Any) -> None:
    """Add each episode's two ends to `differences` [stratum, from, age + 1, 2], for even bands.

    The last axis holds the sum of the ends' ages above `youngest`, and their number. Both are
    positive for a stop and negative for a start.
    """
    birth, _, start, stop, origin, stratum, _ = columns
    _, states, bands, _ = differences.shape
    flat, per_step, span = differences.ravel(), 1 / width, (bands - 1) * width
    buffer = np.empty(4 * _BLOCK, np.int64)
    for first in range(0, len(stop), _BLOCK):
        size = min(_BLOCK, len(stop) - first)
        for item in range(size):
            row = unsigned(first) + unsigned(item)
            zero, counted = birth[row] + youngest, stratum[row] >= 0
            base = (max(stratum[row], 0) * states + origin[row]) * bands
            # An episode that is left out starts and stops at the same age.
            older = min(max(stop[row] - zero, 0), span * counted)
            younger = min(max(start[row] - zero, 0), span * counted)
            buffer[item] = 2 * (base + _whole_steps(younger, per_step))
            buffer[item + _BLOCK] = younger
            buffer[item + 2 * _BLOCK] = 2 * (base + _whole_steps(older, per_step))
            buffer[item + 3 * _BLOCK] = older
        for item in range(size):
            for end, sign in ((item, -1), (item + 2 * _BLOCK, 1)):
                cell, age = unsigned(buffer[unsigned(end)]), buffer[unsigned(end + _BLOCK)]
                total, count = flat[cell], flat[cell + unsigned(1)]
                flat[cell], flat[cell + unsigned(1)] = total + sign * age, count + sign


@kernel
def lexis_differences(columns: Any, corner: tuple[int, int], width: int, differences: Any) -> None:
    """Add each episode to `differences` [stratum, from, period + 2, age + 2], for square cells.

    A lifeline repeats itself from one square to the next on the diagonal, so an episode is an
    endless lifeline from its start minus one from its stop. Summing the differences along the
    diagonals gives the exposure. `corner` is the first period and age.
    """
    birth, _, start, stop, origin, stratum, _ = columns
    _, states, periods, ages = differences.shape
    flat, per_step = differences.ravel(), 1 / width
    (opens, youngest), buffer = corner, np.empty(4 * _BLOCK, np.int64)
    closes, span = opens + (periods - 2) * width, (ages - 2) * width
    for first in range(0, len(stop), _BLOCK):
        size = min(_BLOCK, len(stop) - first)
        for times, sign in ((start, 1), (stop, -1)):
            for item in range(size):
                row = unsigned(first) + unsigned(item)
                zero = birth[row] + youngest
                lower, upper = max(opens, zero), min(closes, zero + span)
                time = min(max(times[row], lower), upper)
                # Both ends of an episode that is left out, or outside the grid, go to one place.
                counted = (stratum[row] >= 0) & (lower < upper)
                period, age = (time - opens) * counted, (time - zero) * counted
                p, a = _whole_steps(period, per_step), _whole_steps(age, per_step)
                to_period, to_birthday = (p + 1) * width - period, (a + 1) * width - age
                cell = ((max(stratum[row], 0) * states + origin[row]) * periods + p) * ages + a
                buffer[item] = cell
                buffer[item + _BLOCK] = cell + (ages if to_period < to_birthday else 1)
                buffer[item + 2 * _BLOCK] = sign * min(to_period, to_birthday)
                buffer[item + 3 * _BLOCK] = sign * max(to_period, to_birthday)
            for item in range(size):
                cell, beside = unsigned(buffer[item]), unsigned(buffer[item + _BLOCK])
                near, far = buffer[item + 2 * _BLOCK], buffer[item + 3 * _BLOCK]
                flat[cell] += near
                flat[beside] += far - near
                flat[cell + unsigned(ages + 1)] += sign * width - far
