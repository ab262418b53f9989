"""Parametric schedules of rates, fitted to events and exposure by Poisson likelihood.

A band's rate is the hazard's average over the band.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from mimac.core.arrays import Floats
from mimac.rates.gompertz import mean_hazard

_TINY = 1e-300


@dataclass(frozen=True)
class Curve:
    """`rate(parameters, lower, upper)`, and starting values from a typical time and rate."""

    parameters: tuple[str, ...]
    rate: Callable[[Floats, Floats, Floats], Floats]
    guesses: Callable[[float, float], list[list[float]]]
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """For some log parameters, the range of the constant itself."""
    from_age: float = np.inf
    """The age by which the data must have begun."""

    @property
    def limits(self) -> Floats:
        """The lowest and highest value [2, parameter], with `_TINY` in the place of zero."""
        logs = {name: np.log(np.maximum(bound, _TINY)) for name, bound in self.bounds.items()}
        return np.array([logs.get(name, (-np.inf, np.inf)) for name in self.parameters]).T

    def log_rate(self, parameters: Floats, lower: Floats, upper: Floats) -> Floats:
        """The log of each band's rate, finite even where the parameters are absurd."""
        with np.errstate(all="ignore"):
            rate = np.nan_to_num(self.rate(parameters, lower, upper), nan=1e30)
        return np.log(np.clip(rate, _TINY, 1e30))


def _gompertz_makeham(parameters: Floats, lower: Floats, upper: Floats) -> Floats:
    """With a third parameter, the log of Makeham's constant."""
    return mean_hazard(lower, upper, *parameters[:2], *np.exp(parameters[2:]))


def _weibull(parameters: Floats, lower: Floats, upper: Floats) -> Floats:
    scale, shape = np.exp(parameters)
    return ((upper / scale) ** shape - (lower / scale) ** shape) / (upper - lower)


def _log_normal(parameters: Floats, lower: Floats, upper: Floats) -> Floats:
    mean, spread = parameters[0], np.exp(parameters[1])
    before, after = special.log_ndtr((mean - np.log([lower, upper])) / spread)
    return (before - after) / (upper - lower)


def _heligman_pollard(parameters: Floats, lower: Floats, upper: Floats) -> Floats:
    # The law gives the odds of dying within a year of each age, so a wide band averages its years.
    a, b, c, d, e, f, g, h = np.exp(parameters)
    years = np.maximum(np.rint(upper - lower), 1)[:, None]
    year = np.arange(years.max(initial=1))
    age = lower[:, None] + year * (upper - lower)[:, None] / years
    odds = a ** ((age + b) ** c) + d * np.exp(-e * np.log(age / f) ** 2) + g * h**age
    return (np.where(year < years, np.log1p(odds), 0) / years).sum(axis=1)


def _coale_mcneil(parameters: Floats, lower: Floats, upper: Floats) -> Floats:
    mean, spread, ever = parameters[0], np.exp(parameters[1]), special.expit(parameters[2])
    before, after = np.exp(-1.896 * ((np.array([lower, upper]) - mean) / spread + 0.805))
    shape = 1.145 / 1.896
    # Each tail of the gamma function is taken where it is small, so no digits cancel.
    early = special.gammaincc(shape, after) - special.gammaincc(shape, before)
    late = special.gammainc(shape, before) - special.gammainc(shape, after)
    left = 1 - ever + ever * special.gammainc(shape, after)
    return np.log1p(ever * np.where(after > 1, early, late) / left) / (upper - lower)


def _heligman_pollard_guesses(time: float, rate: float) -> list[list[float]]:
    return [
        list(np.log([infant, 0.02, 0.1, hump, 10, 21, 3e-5, 1.1]))
        for infant, hump in ((5e-4, 5e-4), (1e-2, 2e-3), (5e-4, 1e-4))
    ]


CURVES = {
    "gompertz": Curve(("log(a)", "b"), _gompertz_makeham, lambda time, rate: [[np.log(rate), 0.0]]),
    "makeham": Curve(
        ("log(a)", "b", "log(c)"),
        _gompertz_makeham,
        lambda time, rate: [[np.log(rate) - b * time, b, np.log(rate / 10)] for b in (0.1, -0.1)],
        {"log(c)": (0, np.inf)},
    ),
    "weibull": Curve(
        ("log(scale)", "log(shape)"),
        _weibull,
        lambda time, rate: [[-np.log(rate), 0.0], [np.log(time), 1.5]],
    ),
    "log_normal": Curve(
        ("mu", "log(sigma)"),
        _log_normal,
        lambda time, rate: [[-np.log(rate), 0.0], [np.log(time), -1.0]],
    ),
    "heligman_pollard": Curve(
        tuple(f"log({letter})" for letter in "ABCDEFGH"),
        _heligman_pollard,
        _heligman_pollard_guesses,
        # Without bounds, the young adults' hump moves to old ages to improve the fit there.
        {
            "log(B)": (0, 1),
            "log(C)": (0.01, 1),
            "log(D)": (0, 1),
            "log(E)": (1, 100),
            "log(F)": (15, 40),
        },
        from_age=1,
    ),
    "coale_mcneil": Curve(
        ("mean", "log(sd)", "logit(ever)"),
        _coale_mcneil,
        lambda time, rate: [[time, 1.7, ever] for ever in (2.0, 0.0)],
    ),
}


def fit_curve(
    curve: Curve,
    lower: Floats,
    upper: Floats,
    events: Floats,
    exposure: Floats,
    *,
    covariates: Floats | None = None,
) -> Floats:
    """The curve's parameters, then the log rate ratios of `covariates` [cell, column].

    The cells must hold some events and some exposure.
    """
    from scipy.optimize import least_squares

    columns = np.empty((len(lower), 0)) if covariates is None else covariates
    count, exposed = len(curve.parameters), exposure > 0
    bands, band = np.unique([lower, upper], axis=1, return_inverse=True)

    def residuals(parameters: Floats) -> Floats:
        log_rate = curve.log_rate(parameters[:count], *bands)[band] + columns @ parameters[count:]
        expected = exposure[exposed] * np.exp(np.clip(log_rate[exposed], -600, 100))
        deviance = 2 * np.maximum(special.kl_div(events[exposed], expected), 0)
        return np.sign(events[exposed] - expected) * np.sqrt(deviance)

    time = max(float(np.average((lower + upper) / 2, weights=events)), 1e-3)
    fits = [
        least_squares(
            residuals,
            np.append(guess, np.zeros(columns.shape[1])),
            jac="3-point",
            bounds=np.hstack([curve.limits, np.outer([-1, 1], np.full(columns.shape[1], np.inf))]),
            x_scale="jac",
            ftol=1e-13,
            xtol=1e-13,
            max_nfev=400,
        )
        for guess in curve.guesses(time, events.sum() / exposure.sum())
    ]
    return min(fits, key=lambda fit: fit.cost).x
