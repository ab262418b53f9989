"""Coefficients, covariances and tests of a fit, as tidy tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.rates.rate_intervals import normal_quantile
from mimac.regression.fit import Fit, qualified

LEVEL = 0.95
NORMAL_975 = normal_quantile(LEVEL)


class Test(NamedTuple):
    """A chi-squared statistic, its degrees of freedom, and its p-value."""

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
        separate, positions = self.fit.separate[index], self.fit.layout.parameters[index]
        predictor, equation = separate.predictor, separate.predictor.response.equation
        unit = np.eye(len(self.fit.solution.parameters))[positions]
        hidden = ["1"] * bool(equation.curve)
        hidden += ["1", f"C({equation.clock})"] * (equation.family == "cox")
        for outcome, label in enumerate(predictor.response.labels):
            self.names += [qualified(label, name) for name in predictor.curve_names]
            self._rows += list(unit[: len(predictor.curve_names)])
            rows = predictor.basis[outcome] @ unit[predictor.linear]
            rows[separate.unknown[outcome]] = np.nan
            for term, columns in predictor.design.terms.items():
                if term in hidden:
                    continue
                if (outcome, term) in separate.freedom:
                    self.splines[qualified(label, term)] = separate.freedom[outcome, term]
                elif term != "1":
                    first = len(self.names)
                    self.terms[qualified(label, term)] = list(range(first, first + len(columns)))
                self.names += [qualified(label, predictor.design.names[at]) for at in columns]
                self._rows += list(rows[columns])

    def wald(self, names: Sequence[str]) -> Test:
        """Whether these terms or coefficients are all zero."""
        known = {name: [at] for at, name in enumerate(self.names)} | self.terms
        for name in names:
            if name not in known:
                mend = f"Its terms are {', '.join(self.terms)}; a coefficient's name works too"
                raise InputError(f"The model has no term {name!r}", mend=mend)
        named = {at for name in names for at in known[name]}
        chosen = sorted(at for at in named if np.isfinite(self.estimate[at]))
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
    estimate, margin = coefficients.estimate, NORMAL_975 * errors
    columns = (coefficients.names, estimate, errors, estimate - margin, estimate + margin)
    rows = list(zip(*columns, strict=True))
    for predictor, positions in zip(fit.layout.predictors, fit.layout.parameters, strict=True):
        if predictor.normal:
            last = positions.stop - 1
            sd = np.exp(fit.solution.parameters[last])
            name = qualified(predictor.response.name, "sd(residual)")
            rows.append(_log_scale_row(name, sd, sd * fit.solution.covariance[last, last] ** 0.5))
    figures = ["estimate", "se", "lower", "upper"]
    table = pd.DataFrame(rows + _effect_rows(fit), columns=["term", *figures])
    if not fit.solution.converged:
        table[figures] = np.nan
    return table


class Moments(NamedTuple):
    """Matrices over the random effects."""

    covariance: Floats
    correlation: Floats
    covariance_se: Floats
    correlation_se: Floats


def effect_moments(fit: Fit) -> Moments:
    """The effects' covariance and correlation, and their standard errors."""
    zero = fit.zero_variance[:, None] | fit.zero_variance
    if not fit.solution.converged:
        return Moments(*np.full((4, *zero.shape), np.nan))

    def moments(parameters: Floats) -> Floats:
        covariance = np.where(zero, 0.0, fit.layout.covariance(parameters))
        sd = np.sqrt(np.diag(covariance))
        with np.errstate(all="ignore"):
            correlation = np.clip(covariance / np.outer(sd, sd), -1, 1)
        np.fill_diagonal(correlation, 1)
        return np.array([covariance, correlation])

    errors = np.sqrt((fit.slopes(moments) ** 2).sum(axis=0))
    return Moments(*moments(fit.solution.parameters), *np.where(zero, np.nan, errors))


def covariance_table(fit: Fit) -> pd.DataFrame:
    """`effect, other, covariance, se, correlation`: the whole matrices, row by row."""
    covariance, correlation, errors, _ = effect_moments(fit)
    pairs = pd.MultiIndex.from_product([fit.effect_names] * 2, names=["effect", "other"])
    columns = {"covariance": covariance, "se": errors, "correlation": correlation}
    return pd.DataFrame({name: columns[name].ravel() for name in columns}, pairs).reset_index()


def _effect_rows(fit: Fit) -> list[tuple]:
    names = fit.effect_names
    if not names:
        return []
    covariance, correlation, covariance_se, correlation_se = effect_moments(fit)
    rows = []
    for at, name in enumerate(names):
        sd = np.sqrt(covariance[at, at])
        rows.append(_log_scale_row(f"sd({name})", sd, covariance_se[at, at] / (2 * sd or np.nan)))
    for second, first in zip(*np.nonzero(np.tril(fit.layout.free, -1)), strict=True):
        value, error = correlation[second, first], correlation_se[second, first]
        error = error if abs(value) < 1 - 1e-6 else np.nan
        with np.errstate(all="ignore"):
            margin = NORMAL_975 * error / (1 - value**2)
            ends = np.tanh(np.arctanh(value) + np.array([-margin, margin]))
        rows.append((f"cor({names[first]}, {names[second]})", value, error, *ends))
    return rows


def _log_scale_row(name: str, value: float, error: float) -> tuple:
    """A row whose interval is symmetric on the log scale."""
    factor = np.exp(min(NORMAL_975 * error / value, 300)) if value else np.nan
    return name, value, error, value / factor, value * factor


def tests_table(fit: Fit) -> pd.DataFrame:
    """`test, term, statistic, df, p_value`: each term, each spline, and the random effects."""
    coefficients = Coefficients(fit)
    rows = [("wald", term, *coefficients.wald([term])) for term in coefficients.terms]
    rows += [("spline", term, np.nan, df, np.nan) for term, df in coefficients.splines.items()]
    if fit.effect_names and _why_no_ratio_test(fit) is None:
        gain = fit.solution.log_likelihood - sum(each.log_likelihood for each in fit.separate)
        test = _ratio_test(gain, fit.layout.free.sum(), on_boundary=True)
        rows.append(("likelihood_ratio", "random effects", *test))
    return pd.DataFrame(rows, columns=["test", "term", *Test._fields])


def likelihood_ratio(larger: Fit, smaller: Fit) -> Test:
    """Test `smaller`, which must be nested in `larger` and fitted to the same data."""
    df = len(larger.solution.parameters) - len(smaller.solution.parameters)
    gain = larger.solution.log_likelihood - smaller.solution.log_likelihood
    problem = _why_no_ratio_test(larger) or _why_no_ratio_test(smaller)
    same_responses = _response_signature(larger) == _response_signature(smaller)
    if not problem and not (same_responses and np.allclose(larger.totals, smaller.totals)):
        problem = "the two models differ in family, baseline, events or exposure"
    if not problem and (df < 1 or gain < -1e-4):
        problem = "the other model is not a special case of this one"
    if problem:
        mend = "Compare with a nested model of the same data, or use the Wald tests"
        problem = f"There is no likelihood-ratio test: {problem}"
        raise InputError(problem, mend=mend, key="test_against")
    return _ratio_test(gain, df, len(larger.effect_names) > len(smaller.effect_names))


def _response_signature(fit: Fit) -> list[tuple]:
    """What two fits must share to be compared. Cox's baseline is not part of its likelihood."""
    shared = []
    for predictor in fit.layout.predictors:
        equation, design = predictor.response.equation, predictor.design
        baseline = design.terms[f"C({equation.clock})"] if equation.family == "cox" else None
        bands = None if baseline is None else (equation.clock, len(baseline))
        shared.append((equation.family, predictor.response.outcomes, bands))
    return shared


def _why_no_ratio_test(fit: Fit) -> str | None:
    if not fit.solution.converged:
        return "a model did not converge"
    if fit.weighted:
        return "survey weights give no true likelihood"
    return "splines are penalised" if any(each.freedom for each in fit.separate) else None


def _ratio_test(gain: float, df: int, on_boundary: bool) -> Test:
    statistic = max(2 * gain, 0.0)
    p_value = special.chdtrc(df, statistic)
    if on_boundary:
        # A variance cannot be negative. Exact for one more effect, and conservative for several.
        p_value = (p_value + (special.chdtrc(df - 1, statistic) if df > 1 else statistic == 0)) / 2
    return Test(statistic, int(df), float(p_value))
