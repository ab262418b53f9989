"""The actuarial life table's arithmetic, on plain arrays with age as the last axis.

`q` is the probability of leaving in an interval, and `a` the fraction of it lived by those who do.
"""

from dataclasses import dataclass

import numpy as np

from mimac.rates.rate_intervals import divide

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
    """The rate that holds without end in an open last interval, and its variance."""


def from_rates(
    rate: np.ndarray, variance: np.ndarray, widths: np.ndarray, a: np.ndarray | None, is_open: bool
) -> Schedule:
    """The linear form where `a` is given, and the exponential form where it is None."""
    hazard, q_variance = rate * _finite(widths), variance * _finite(widths) ** 2
    if a is None:
        q, a = -np.expm1(-hazard), _exponential_a(hazard)
        q_variance = q_variance * (1 - q) ** 2
    else:
        # Past a rate of 1 / (a h) everybody leaves, and sooner than `a` says.
        a = np.where(a * hazard > 1, divide(1.0, hazard), a)
        slope = 1 / (1 + (1 - a) * hazard)
        q = np.minimum(hazard * slope, 1)
        q_variance = q_variance * slope**2 * (1 - q)
    open_rate = (rate[..., -1], variance[..., -1]) if is_open else None
    return Schedule(widths, q, q_variance, a, open_rate)


def from_probabilities(
    q: np.ndarray, variance: np.ndarray, widths: np.ndarray, a: np.ndarray | None, is_open: bool
) -> Schedule:
    """An open last interval continues at the rate that its probability implies."""
    if a is None:
        a = np.where(q < 1, _exponential_a(-np.log1p(-np.where(q < 1, q, 0))), 0.5)
        slope = np.where(q < 1, divide(1.0, 1 - q), 0.0)
    else:
        slope = 1 / (1 - (1 - a) * q) ** 2
    rate = q / (1 - (1 - a) * q) / widths
    last = rate[..., -1], (variance * (slope / widths) ** 2)[..., -1]
    return Schedule(widths, q, variance, np.broadcast_to(a, q.shape), last if is_open else None)


def _finite(widths: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(widths), 1.0, widths)


def _exponential_a(hazard: np.ndarray) -> np.ndarray:
    safe = np.clip(hazard, 1e-4, None)
    exact = 1 / safe - 1 / np.expm1(np.minimum(safe, 700))
    return np.where(hazard < 1e-4, 0.5 - hazard / 12, exact)


def life_columns(schedule: Schedule) -> Columns:
    """The columns for a radix of 1. Survivors and their variance have one more age."""
    q, variance = _q_and_variance(schedule)
    widths = _finite(schedule.widths)
    a, unlived = schedule.a.copy(), widths * (1 - schedule.a)
    lived, open_variance = widths - unlived * q, np.zeros(q.shape)
    if schedule.open_rate is not None:
        rate, rate_variance = schedule.open_rate
        lived[..., -1], a[..., -1] = divide(1.0, rate), np.nan
        open_variance[..., -1] = divide(rate_variance, rate**4)
    survivors, survivor_variance = _survivors(q, variance)
    expectancy = _sum_backward(lived, 1 - q)
    chiang = _sum_backward((unlived + _at_next_age(expectancy, q)) ** 2 * variance, (1 - q) ** 2)
    alive = survivors[..., :-1]
    return {
        "rate": divide(q, lived),
        "probability": q,
        "a": a,
        "survivors": survivors,
        "survivors_se": np.sqrt(survivor_variance),
        "exits": _product(alive, q),
        "years": _product(alive, lived),
        "years_ahead": _product(alive, expectancy),
        "expectancy": expectancy,
        "se": np.sqrt(chiang + _sum_backward(open_variance, (1 - q) ** 2)),
        "chiang_se": np.sqrt(chiang),
    }


def cause_shares(by_cause: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cause's share [cause, ...] of independent Poisson counts, and its variance."""
    total, others = by_cause.sum(axis=0), variance.sum(axis=0) - variance
    share = divide(by_cause, total)
    return share, divide((1 - share) ** 2 * variance + share**2 * others, total**2)


def decrement_columns(schedule: Schedule, share: np.ndarray, share_variance: np.ndarray) -> Columns:
    """For causes [cause, ..., age]: the probability of each in the interval, and from then on."""
    q, variance = _q_and_variance(schedule)
    cause_q = _product(q, share)
    eventual = _sum_backward(cause_q, 1 - q)
    terms = _product(variance, (share - _at_next_age(eventual, q)) ** 2)
    terms = terms + _product(q**2, share_variance)
    return {
        "probability": cause_q,
        "exits": _product(_survivors(q, variance)[0][..., :-1], cause_q),
        "eventual": eventual,
        "se": np.sqrt(_sum_backward(terms, (1 - q) ** 2)),
    }


def without_cause(
    schedule: Schedule, share: np.ndarray, share_variance: np.ndarray, exponential: bool
) -> Schedule:
    """Chiang's schedule with a cause deleted: the others keep their share of the hazard."""
    rest, survival = 1 - share, 1 - schedule.probability
    kept = np.where(survival == 1, 1.0, survival**rest)
    hazard = -np.log(np.where(survival > 0, survival, 1))
    variance = _product(kept**2, divide(_product(schedule.variance, rest**2), survival**2))
    variance = variance + _product((kept * hazard) ** 2, share_variance)
    a = _exponential_a(_product(hazard, rest)) if exponential else schedule.a
    last = None
    if schedule.open_rate is not None:
        (rate, rate_variance), left = schedule.open_rate, rest[..., -1]
        last = rate * left, rate_variance * left**2 + rate**2 * share_variance[..., -1]
    a = np.broadcast_to(np.where(survival > 0, a, schedule.a), kept.shape)
    return Schedule(schedule.widths, 1 - kept, variance, a, last)


def abridge(
    columns: Columns, kept: np.ndarray, widths: np.ndarray, survivors: np.ndarray
) -> Columns:
    """Merge intervals into those that begin at the indices `kept`, and are `widths` wide."""
    merged = {}
    for name, values in columns.items():
        if name in ("exits", "years", "events", "exposure", "entered", "censored"):
            merged[name] = np.add.reduceat(values, kept, axis=-1)
        elif name != "at_risk":
            merged[name] = values[..., np.append(kept, -1) if "survivors" in name else kept]
    merged["probability"] = divide(merged["exits"], survivors[..., kept])
    if "years" in merged:
        merged["rate"] = divide(merged["exits"], merged["years"])
        width = np.where(np.isinf(widths), np.nan, widths)
        lived_by_exits = merged["years"] / width - merged["survivors"][..., 1:]
        merged["a"] = divide(lived_by_exits, merged["exits"])
    return merged


def _q_and_variance(schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """The schedule's probabilities and their variance, with q = 1 in an open interval."""
    q, variance = schedule.probability.copy(), schedule.variance.copy()
    if schedule.open_rate is not None:
        q[..., -1], variance[..., -1] = 1.0, np.where(np.isnan(variance[..., -1]), np.nan, 0)
    return q, variance


def _product(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A product that is zero where `factor` is, even if the value is NaN."""
    return np.where(factor == 0, 0.0, factor * values)


def _at_next_age(values: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The next age's values, and zero where nobody gets there."""
    shifted = np.concatenate([values[..., 1:], np.zeros_like(values[..., :1])], axis=-1)
    return np.where(q == 1, 0.0, shifted)


def _survivors(q: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Survivors and Greenwood's variance, in a form that holds where the probability is 1."""
    survivors, greenwood = [np.ones(q.shape[:-1])], [np.zeros(q.shape[:-1])]
    for band in range(q.shape[-1]):
        p, added = 1 - q[..., band], _product(survivors[-1] ** 2, variance[..., band])
        greenwood.append(_product(greenwood[-1], p**2) + added)
        survivors.append(_product(survivors[-1], p))
    return np.stack(survivors, axis=-1), np.stack(greenwood, axis=-1)


def _sum_backward(term: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Solve x[i] = term[i] + factor[i] x[i + 1], from the last age back."""
    total = term.copy()
    for band in range(term.shape[-1] - 2, -1, -1):
        total[..., band] += _product(factor[..., band], total[..., band + 1])
    return total
