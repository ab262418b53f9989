"""The actuarial life table's arithmetic, on plain arrays with age as the last axis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mimac.rates.intervals import divide

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Schedule:
    """What happens in each interval to somebody who is there at its start."""

    widths: np.ndarray
    probability: np.ndarray
    variance: np.ndarray
    """Of the probability."""
    a: np.ndarray
    open_rate: tuple[np.ndarray, np.ndarray] | None
    """The rate that holds for ever in an open last interval, and its variance."""


def from_rates(
    rate: np.ndarray, variance: np.ndarray, widths: np.ndarray, a: np.ndarray | None, is_open: bool
) -> Schedule:
    """The linear form where `a` is given, and the exponential form where it is None."""
    hazard = rate * np.where(np.isinf(widths), 1.0, widths)
    spread = variance * np.where(np.isinf(widths), 1.0, widths) ** 2
    if a is None:
        chance, a = -np.expm1(-hazard), _exponential_a(hazard)
        spread = spread * (1 - chance) ** 2
    else:
        # Past a rate of 1 / (a h) everybody leaves, and sooner than `a` says.
        a = np.where(a * hazard > 1, divide(np.ones(()), hazard), a)
        slope = 1 / (1 + (1 - a) * hazard)
        chance = np.minimum(hazard * slope, 1)
        spread = spread * slope**2 * (1 - chance)
    return Schedule(
        widths, chance, spread, a, (rate[..., -1], variance[..., -1]) if is_open else None
    )


def from_probabilities(
    chance: np.ndarray,
    variance: np.ndarray,
    widths: np.ndarray,
    a: np.ndarray | None,
    is_open: bool,
) -> Schedule:
    """An open last interval goes on at the rate that its probability implies."""
    if a is None:
        a = np.where(chance < 1, _exponential_a(-np.log1p(-np.where(chance < 1, chance, 0))), 0.5)
        lived = 1 - (1 - a) * chance
        slope = np.where(chance < 1, divide(np.ones(()), 1 - chance), 0.0)
    else:
        lived = 1 - (1 - a) * chance
        slope = 1 / lived**2
    last = (chance / lived / widths)[..., -1], (variance * (slope / widths) ** 2)[..., -1]
    return Schedule(
        widths, chance, variance, np.broadcast_to(a, chance.shape), last if is_open else None
    )


def _exponential_a(hazard: np.ndarray) -> np.ndarray:
    safe = np.clip(hazard, 1e-4, None)
    return np.where(
        hazard < 1e-4, 0.5 - hazard / 12, 1 / safe - 1 / np.expm1(np.minimum(safe, 700))
    )


def life_columns(schedule: Schedule) -> Columns:
    """The columns for a radix of 1. Survivors and their variance have one more age."""
    chance, variance = _closed_off(schedule)
    widths = np.where(np.isinf(schedule.widths), 1.0, schedule.widths)
    a, unlived = schedule.a.copy(), widths * (1 - schedule.a)
    lived, open_variance = widths - unlived * chance, np.zeros(chance.shape)
    if schedule.open_rate is not None:
        rate, rate_variance = schedule.open_rate
        lived[..., -1], a[..., -1] = divide(np.ones(()), rate), np.nan
        open_variance[..., -1] = divide(rate_variance, rate**4)
    survivors, survivor_variance = _forward(chance, variance)
    expectancy = _backward(lived, 1 - chance)
    chiang = _backward((unlived + _next(expectancy, chance)) ** 2 * variance, (1 - chance) ** 2)
    alive = survivors[..., :-1]
    return {
        "rate": divide(chance, lived),
        "probability": chance,
        "a": a,
        "survivors": survivors,
        "survivors_se": np.sqrt(survivor_variance),
        "exits": _times(alive, chance),
        "years": _times(alive, lived),
        "years_ahead": _times(alive, expectancy),
        "expectancy": expectancy,
        "se": np.sqrt(chiang + _backward(open_variance, (1 - chance) ** 2)),
        "chiang_se": np.sqrt(chiang),
    }


def shares(by_cause: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cause's share [cause, ...] of independent Poisson counts, and its variance."""
    total, others = by_cause.sum(axis=0), variance.sum(axis=0) - variance
    share = divide(by_cause, total)
    return share, divide((1 - share) ** 2 * variance + share**2 * others, total**2)


def decrement_columns(schedule: Schedule, share: np.ndarray, share_variance: np.ndarray) -> Columns:
    """For causes [cause, ..., age]: the chance of each in the interval, and ever after."""
    chance, variance = _closed_off(schedule)
    own = _times(chance, share)
    eventual = _backward(own, 1 - chance)
    spread = _times(variance, (share - _next(eventual, chance)) ** 2) + _times(
        chance**2, share_variance
    )
    return {
        "probability": own,
        "exits": _times(_forward(chance, variance)[0][..., :-1], own),
        "eventual": eventual,
        "se": np.sqrt(_backward(spread, (1 - chance) ** 2)),
    }


def without_cause(
    schedule: Schedule, share: np.ndarray, share_variance: np.ndarray, exponential: bool
) -> Schedule:
    """Chiang's schedule with a cause deleted: the others keep their share of the hazard."""
    rest, survival = 1 - share, 1 - schedule.probability
    kept = np.where(survival == 1, 1.0, survival**rest)
    hazard = -np.log(np.where(survival > 0, survival, 1))
    variance = _times(kept**2, divide(_times(schedule.variance, rest**2), survival**2))
    variance = variance + _times((kept * hazard) ** 2, share_variance)
    a = _exponential_a(_times(hazard, rest)) if exponential else schedule.a
    last = None
    if schedule.open_rate is not None:
        rate, spread = schedule.open_rate
        last = rate * rest[..., -1], spread * rest[..., -1] ** 2 + rate**2 * share_variance[..., -1]
    a = np.broadcast_to(np.where(survival > 0, a, schedule.a), kept.shape)
    return Schedule(schedule.widths, 1 - kept, variance, a, last)


def abridge(
    columns: Columns, kept: np.ndarray, widths: np.ndarray, survivors: np.ndarray
) -> Columns:
    """Merge intervals into those that begin at the indices `kept`, and are `widths` wide."""
    short = {}
    for name, values in columns.items():
        if name in ("exits", "years", "events", "exposure", "entered", "censored"):
            short[name] = np.add.reduceat(values, kept, axis=-1)
        elif name != "at_risk":
            short[name] = values[..., np.append(kept, -1) if "survivors" in name else kept]
    short["probability"] = divide(short["exits"], survivors[..., kept])
    if "years" in short:
        short["rate"] = divide(short["exits"], short["years"])
        width = np.where(np.isinf(widths), np.nan, widths)
        short["a"] = divide(short["years"] / width - short["survivors"][..., 1:], short["exits"])
    return short


def _closed_off(schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """Everybody leaves an open interval."""
    chance, variance = schedule.probability.copy(), schedule.variance.copy()
    if schedule.open_rate is not None:
        chance[..., -1], variance[..., -1] = 1.0, np.where(np.isnan(variance[..., -1]), np.nan, 0)
    return chance, variance


def _times(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A product in which a factor of zero hides a missing value."""
    return np.where(factor == 0, 0.0, factor * values)


def _next(values: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """The next age's values, and zero where nobody gets there."""
    shifted = np.concatenate([values[..., 1:], np.zeros_like(values[..., :1])], axis=-1)
    return np.where(chance == 1, 0.0, shifted)


def _forward(chance: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Survivors and Greenwood's variance, in a form that holds where the probability is 1."""
    survivors, spread = [np.ones(chance.shape[:-1])], [np.zeros(chance.shape[:-1])]
    for band in range(chance.shape[-1]):
        stay = 1 - chance[..., band]
        spread.append(_times(spread[-1], stay**2) + _times(survivors[-1] ** 2, variance[..., band]))
        survivors.append(_times(survivors[-1], stay))
    return np.stack(survivors, axis=-1), np.stack(spread, axis=-1)


def _backward(own: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """x[i] = own[i] + carried[i] x[i + 1]."""
    total = own.copy()
    for band in range(own.shape[-1] - 2, -1, -1):
        total[..., band] += _times(carried[..., band], total[..., band + 1])
    return total
