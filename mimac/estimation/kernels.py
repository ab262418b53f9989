"""Compiled tallies. All times are ticks, and `stratum` is negative for episodes left out."""

from typing import Any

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
    """Add events to `counts` [stratum, period, age, duration, from, to].

    With weights, their sums and sums of squares go to `weighted` [..., 2]. `moves` [from, to]
    counts every event, in the grid or not. Returns the number that are too old for it.
    """
    per_period, per_age, per_duration = _density(periods), _density(ages), _density(durations)
    older = 0
    for row in range(len(stop)):
        if destination[row] < 0:
            continue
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


@kernel
def age_differences(
    birth: Any, start: Any, stop: Any, origin: Any, stratum: Any, ages: Any, marks: Any
) -> None:
    """Mark each episode's two ends in `marks` [stratum, from, age, 2], at a constant cost.

    The last axis holds the time from each end back to its band's lower edge, and exits less
    entries. Both are positive for a stop and negative for a start.
    """
    per_age = _density(ages)
    for row in range(len(stop)):
        first = max(start[row] - birth[row], ages[0])
        last = min(stop[row] - birth[row], ages[-1])
        if stratum[row] < 0 or first >= last:
            continue
        layer, state = stratum[row], origin[row]
        band = _band(ages, per_age, first)
        marks[layer, state, band, 0] -= first - ages[band]
        marks[layer, state, band, 1] -= 1
        band = _band(ages, per_age, last)
        marks[layer, state, band, 0] += last - ages[band]
        marks[layer, state, band, 1] += 1


@kernel
def lexis_differences(
    birth: Any,
    start: Any,
    stop: Any,
    origin: Any,
    stratum: Any,
    periods: Any,
    ages: Any,
    marks: Any,
) -> None:
    """Mark each episode in `marks` [stratum, from, period + 1, age + 1], for square cells.

    A lifeline repeats itself from one square to the next on the diagonal, so an episode is an
    endless lifeline from its start less one from its stop. Summing the marks along the
    diagonals gives the exposure.
    """
    width, per_band = ages[1] - ages[0], _density(ages)
    for row in range(len(stop)):
        born, layer, state = birth[row], stratum[row], origin[row]
        first = max(start[row], max(periods[0], born + ages[0]))
        last = min(stop[row], min(periods[-1], born + ages[-1]))
        if layer < 0 or first >= last:
            continue
        for time, sign in ((first, 1), (last, -1)):
            p, a = _band(periods, per_band, time), _band(ages, per_band, time - born)
            to_period, to_birthday = periods[p + 1] - time, born + ages[a + 1] - time
            near, far = min(to_period, to_birthday), max(to_period, to_birthday)
            older = int(to_birthday <= to_period)
            marks[layer, state, p, a] += sign * near
            marks[layer, state, p + 1 - older, a + older] += sign * (far - near)
            marks[layer, state, p + 1, a + 1] += sign * (width - far)
