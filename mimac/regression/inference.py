"""Coefficients, covariances and tests of a fit, as tidy tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.rates.intervals import normal_quantile
from mimac.regression.fit import Fit, qualified

NORMAL_975 = normal_quantile(0.95)


class Test(NamedTuple):
    """A chi-squared statistic, its degrees of freedom, and the chance of one as large."""

    statistic: float
    df: float
    p_value: float


class Coefficients:
    """The coefficients as linear functions of the free parameters."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.names: list[str] = []
        self.terms: dict[str, list[int]] = {}
        self.splines: dict[str, float] = {}
        self._rows: list[Floats] = []
        for index in range(len(fit.separate)):
            self._add_equation(index)
        self.matrix = np.array(self._rows).reshape(len(self.names), len(fit.solution.parameters))
        self.estimate = self.matrix @ fit.solution.parameters
        self.covariance = self.matrix @ fit.solution.covariance @ self.matrix.T

    def _add_equation(self, index: int) -> None:
        separate, own = self.fit.separate[index], self.fit.layout.parameters[index]
        predictor, equation = separate.predictor, separate.predictor.response.equation
        place = np.eye(len(self.fit.solution.parameters))[own]
        hidden = ["1"] * bool(equation.curve)
        hidden += ["1", f"C({equation.clock})"] * (equation.family == "cox")
        for outcome, label in enumerate(predictor.response.labels):
            self.names += [qualified(label, name) for name in predictor.own]
            self._rows += list(place[: len(predictor.own)])
            rows = predictor.basis[outcome] @ place[predictor.linear]
            rows[separate.unknown[outcome]] = np.nan
            for term, columns in predictor.design.terms.items():
                if term in hidden:
                    continue
                if (outcome, term) in separate.freedom:
                    self.splines[qualified(label, term)] = separate.freedom[outcome, term]
                elif term != "1":
                    self.terms[qualified(label, term)] = list(
                        len(self.names) + np.arange(len(columns))
                    )
                self.names += [qualified(label, predictor.design.names[at]) for at in columns]
                self._rows += list(rows[columns])

    def wald(self, names: Sequence[str]) -> Test:
        """Whether these terms or coefficients are all zero."""
        known = {name: [at] for at, name in enumerate(self.names)} | self.terms
        for name in names:
            if name not in known:
                mend = f"Its terms are {', '.join(self.terms)}; a coefficient's name also serves"
                raise InputError(f"The model has no term {name!r}", mend=mend)
        chosen = sorted(
            {at for name in names for at in known[name] if np.isfinite(self.estimate[at])}
        )
        if not chosen or not self.fit.solution.converged:
            return Test(np.nan, len(chosen), np.nan)
        covariance = self.covariance[np.ix_(chosen, chosen)]
        errors = np.sqrt(np.diag(covariance))
        ratios = self.estimate[chosen] / errors
        statistic = ratios @ np.linalg.pinv(covariance / np.outer(errors, errors)) @ ratios
        return Test(float(statistic), len(chosen), float(special.chdtrc(len(chosen), statistic)))


def coefficient_table(fit: Fit) -> pd.DataFrame:
    """`term, estimate, se, lower, upper`, ending with standard deviations and correlations."""
    coefficients = Coefficients(fit)
    errors = np.sqrt(np.maximum(np.diag(coefficients.covariance), 0))
    rows = [
        (name, value, error, value - NORMAL_975 * error, value + NORMAL_975 * error)
        for name, value, error in zip(
            coefficients.names, coefficients.estimate, errors, strict=True
        )
    ]
    for predictor, own in zip(fit.layout.predictors, fit.layout.parameters, strict=True):
        if predictor.normal:
            last = own.stop - 1
            spread = np.exp(fit.solution.parameters[last])
            name = qualified(predictor.response.name, "sd(residual)")
            rows.append(
                _positive(name, spread, spread * fit.solution.covariance[last, last] ** 0.5)
            )
    table = pd.DataFrame(
        rows + _effect_rows(fit), columns=["term", "estimate", "se", "lower", "upper"]
    )
    if not fit.solution.converged:
        table[["estimate", "se", "lower", "upper"]] = np.nan
    return table


class Moments(NamedTuple):
    """Matrices over the random effects."""

    covariance: Floats
    correlation: Floats
    covariance_se: Floats
    correlation_se: Floats


def effect_moments(fit: Fit) -> Moments:
    """The effects' covariance and correlation, and their standard errors."""
    gone = fit.vanished[:, None] | fit.vanished
    if not fit.solution.converged:
        return Moments(*np.full((4, *gone.shape), np.nan))

    def moments(parameters: Floats) -> Floats:
        covariance = np.where(gone, 0.0, fit.layout.covariance(parameters))
        spread = np.sqrt(np.diag(covariance))
        with np.errstate(all="ignore"):
            correlation = np.clip(covariance / np.outer(spread, spread), -1, 1)
        np.fill_diagonal(correlation, 1)
        return np.array([covariance, correlation])

    errors = np.sqrt((fit.slopes(moments) ** 2).sum(axis=0))
    return Moments(*moments(fit.solution.parameters), *np.where(gone, np.nan, errors))


def covariance_table(fit: Fit) -> pd.DataFrame:
    """`effect, other, covariance, se, correlation`: the whole matrices, row by row."""
    covariance, correlation, errors, _ = effect_moments(fit)
    pairs = pd.MultiIndex.from_product([fit.effect_names] * 2, names=["effect", "other"])
    columns = {"covariance": covariance, "se": errors, "correlation": correlation}
    return pd.DataFrame({name: of.ravel() for name, of in columns.items()}, pairs).reset_index()


def _effect_rows(fit: Fit) -> list[tuple]:
    names = fit.effect_names
    if not names:
        return []
    covariance, correlation, covariance_se, correlation_se = effect_moments(fit)
    rows = []
    for at, name in enumerate(names):
        spread = np.sqrt(covariance[at, at])
        rows.append(
            _positive(f"sd({name})", spread, covariance_se[at, at] / (2 * spread or np.nan))
        )
    for second, first in zip(*np.nonzero(np.tril(fit.layout.free, -1)), strict=True):
        value, error = correlation[second, first], correlation_se[second, first]
        error = error if abs(value) < 1 - 1e-6 else np.nan
        with np.errstate(all="ignore"):
            ends = np.tanh(
                np.arctanh(value) + np.array([-1, 1]) * NORMAL_975 * error / (1 - value**2)
            )
        rows.append((f"cor({names[first]}, {names[second]})", value, error, *ends))
    return rows


def _positive(name: str, value: float, error: float) -> tuple:
    """A row whose interval is symmetric on the log scale."""
    reach = np.exp(min(NORMAL_975 * error / value, 300)) if value else np.nan
    return name, value, error, value / reach, value * reach


def tests_table(fit: Fit) -> pd.DataFrame:
    """`test, term, statistic, df, p_value`: each term, each spline, and the random effects."""
    coefficients = Coefficients(fit)
    rows = [("wald", term, *coefficients.wald([term])) for term in coefficients.terms]
    rows += [("spline", term, np.nan, df, np.nan) for term, df in coefficients.splines.items()]
    if fit.effect_names and _no_ratio(fit) is None:
        gain = fit.solution.log_likelihood - sum(each.log_likelihood for each in fit.separate)
        rows.append(
            ("likelihood_ratio", "random effects", *_ratio(gain, fit.layout.free.sum(), True))
        )
    return pd.DataFrame(rows, columns=["test", "term", *Test._fields])


def likelihood_ratio(larger: Fit, smaller: Fit) -> Test:
    """Test `smaller`, which must be nested in `larger` and fitted to the same data."""
    df = len(larger.solution.parameters) - len(smaller.solution.parameters)
    gain = larger.solution.log_likelihood - smaller.solution.log_likelihood
    problem = _no_ratio(larger) or _no_ratio(smaller)
    if not problem and (
        _explained(larger) != _explained(smaller) or not np.allclose(larger.totals, smaller.totals)
    ):
        problem = "the two models differ in family, baseline, events or exposure"
    if not problem and (df < 1 or gain < -1e-4):
        problem = "the other model is not a special case of this one"
    if problem:
        mend = "Compare with a nested model of the same data, or use the Wald tests"
        raise InputError(
            f"There is no likelihood-ratio test: {problem}", mend=mend, key="test_against"
        )
    return _ratio(gain, df, len(larger.effect_names) > len(smaller.effect_names))


def _explained(fit: Fit) -> list[tuple]:
    """What two fits must share to be compared. Cox's baseline is no part of its likelihood."""
    shared = []
    for predictor in fit.layout.predictors:
        equation, design = predictor.response.equation, predictor.design
        baseline = design.terms[f"C({equation.clock})"] if equation.family == "cox" else None
        bands = None if baseline is None else (equation.clock, len(baseline))
        shared.append((equation.family, predictor.response.outcomes, bands))
    return shared


def _no_ratio(fit: Fit) -> str | None:
    if not fit.solution.converged:
        return "a model did not converge"
    if fit.weighted:
        return "survey weights give no true likelihood"
    return "splines are penalised" if any(each.freedom for each in fit.separate) else None


def _ratio(gain: float, df: int, on_boundary: bool) -> Test:
    statistic = max(2 * gain, 0.0)
    chance = special.chdtrc(df, statistic)
    if on_boundary:
        # A variance cannot be negative. Exact for one more effect, and cautious for several.
        chance = (chance + (special.chdtrc(df - 1, statistic) if df > 1 else statistic == 0)) / 2
    return Test(statistic, int(df), float(chance))
