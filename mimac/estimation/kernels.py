"""Compiled tallies. All times are ticks, and `stratum` is negative for episodes left out."""

from typing import Any

import numpy as np

from mimac.core.jit import inline, kernel


@inline
def _density(edges: Any) -> Any:
    return (len(edges) - 1) / (edges[-1] - edges[0])


@inline
def _band(edges: Any, density: Any, time: Any) -> Any:
    """The band [lower, upper) that holds `time`; the last upper edge goes with the last band."""
    last = len(edges) - 2
    # The guess is right for even bands, and the loops mend it for any others.
    band = min(int((time - edges[0]) * density), last)
    while time < edges[band]:
        band -= 1
    while band < last and time >= edges[band + 1]:
        band += 1
    return band


@kernel
def count_events(
    rows: Any,
    birth: Any,
    entered: Any,
    start: Any,
    stop: Any,
    origin: Any,
    destination: Any,
    stratum: Any,
    weight: Any,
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
    counts every event, in the grid or not. Returns the number that are too old for it.
    """
    per_period, per_age, per_duration = _density(periods), _density(ages), _density(durations)
    older = 0
    for row in rows:
        moves[origin[row], destination[row]] += 1
        if stratum[row] < 0:
            continue
        # The event of a zero-length episode follows its entry, whatever the boundary.
        time = max(stop[row] - right, start[row])
        age, duration = time - birth[row], time - entered[row]
        if not (periods[0] <= time < periods[-1] and durations[0] <= duration < durations[-1]):
            continue
        older += age >= ages[-1]
        if not ages[0] <= age < ages[-1]:
            continue
        p = _band(periods, per_period, time) if len(periods) > 2 else 0
        a = _band(ages, per_age, age)
        d = _band(durations, per_duration, duration) if len(durations) > 2 else 0
        counts[stratum[row], p, a, d, origin[row], destination[row]] += 1
        if len(weight):
            weighted[stratum[row], p, a, d, origin[row], destination[row], 0] += weight[row]
            weighted[stratum[row], p, a, d, origin[row], destination[row], 1] += weight[row] ** 2
    return older


@kernel
def walk_exposure(
    birth: Any,
    entered: Any,
    start: Any,
    stop: Any,
    origin: Any,
    stratum: Any,
    weight: Any,
    periods: Any,
    ages: Any,
    durations: Any,
    exposure: Any,
    weighted: Any,
) -> None:
    """Add time to `exposure` [stratum, period, age, duration, from], from edge to edge.

    With weights, time by weight and by squared weight goes to `weighted` [..., 2].
    """
    per_period, per_age, per_duration = _density(periods), _density(ages), _density(durations)
    for row in range(len(stop)):
        if stratum[row] < 0:
            continue
        born, since, layer, state = birth[row], entered[row], stratum[row], origin[row]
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
            exposure[layer, p, a, d, state] += edge - time
            if len(weight):
                weighted[layer, p, a, d, state, 0] += (edge - time) * weight[row]
                weighted[layer, p, a, d, state, 1] += (edge - time) * weight[row] ** 2
            p += edge == new_period
            a += edge == birthday
            d += edge == anniversary
            time = edge


@inline
def _step(offset: Any, per_step: Any) -> Any:
    """The whole steps in `offset`. The half tick keeps rounding from crossing an edge."""
    return np.int64((offset + 0.5) * per_step)


@kernel
def age_differences(
    birth: Any,
    start: Any,
    stop: Any,
    origin: Any,
    stratum: Any,
    youngest: int,
    width: int,
    marks: Any,
) -> None:
    """Mark each episode's two ends in `marks` [stratum, from, age + 1, 2], for even bands.

    The last axis holds the sum of the ends' ages above `youngest`, and their number. Both are
    positive for a stop and negative for a start.
    """
    _, states, bands, _ = marks.shape
    flat, per_step, span = marks.ravel(), 1 / width, (bands - 1) * width
    for row in range(len(stop)):
        if stratum[row] < 0:
            continue
        zero, base = birth[row] + youngest, (stratum[row] * states + origin[row]) * bands
        for time, sign in ((start[row], -1), (stop[row], 1)):
            age = min(max(time - zero, 0), span)
            cell = 2 * (base + _step(age, per_step))
            # Unsigned indices spare numba's test for negative ones.
            flat[np.uintp(cell)] += sign * age
            flat[np.uintp(cell + 1)] += sign


@kernel
def lexis_differences(
    birth: Any,
    start: Any,
    stop: Any,
    origin: Any,
    stratum: Any,
    corner: tuple[int, int],
    width: int,
    marks: Any,
) -> None:
    """Mark each episode in `marks` [stratum, from, period + 2, age + 2], for square cells.

    A lifeline repeats itself from one square to the next on the diagonal, so an episode is an
    endless lifeline from its start less one from its stop. Summing the marks along the
    diagonals gives the exposure. `corner` is the first period and age.
    """
    _, states, periods, ages = marks.shape
    flat, per_step = marks.ravel(), 1 / width
    for row in range(len(stop)):
        zero = birth[row] + corner[1]
        first = max(start[row], max(corner[0], zero))
        last = min(stop[row], min(corner[0] + (periods - 2) * width, zero + (ages - 2) * width))
        if stratum[row] < 0 or first >= last:
            continue
        base = (stratum[row] * states + origin[row]) * periods
        for time, sign in ((first, 1), (last, -1)):
            p, a = _step(time - corner[0], per_step), _step(time - zero, per_step)
            to_period, to_birthday = (
                corner[0] + (p + 1) * width - time,
                zero + (a + 1) * width - time,
            )
            near, far = min(to_period, to_birthday), max(to_period, to_birthday)
            cell = (base + p) * ages + a
            flat[np.uintp(cell)] += sign * near
            flat[np.uintp(cell + 1 + (ages - 1) * (to_period < to_birthday))] += sign * (far - near)
            flat[np.uintp(cell + ages + 1)] += sign * (width - far)
