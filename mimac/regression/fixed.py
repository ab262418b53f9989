"""Fit one equation without random effects."""

from dataclasses import dataclass, field, replace

import numpy as np

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.regression import diagnostics
from mimac.regression.cells import Cells, Response
from mimac.regression.curves import CURVES, Curve, fit_curve
from mimac.regression.design import Design
from mimac.regression.newton import Likelihood, Maximum, Penalties, maximise, solve
from mimac.regression.predictor import Predictor, Span, stack_bases


@dataclass(frozen=True)
class EquationFit:
    """An equation at its maximum, without random effects."""

    predictor: Predictor
    parameters: Floats
    covariance: Floats
    information: Floats
    """The penalty included."""
    penalty: Floats
    log_likelihood: float
    converged: bool
    notes: list[str]
    unknown: np.ndarray
    """[outcome, column]: the coefficients that have no finite estimate."""
    freedom: dict[tuple[int, str], float] = field(default_factory=dict)
    """The effective degrees of freedom of each outcome's splines."""


def fit_fixed(response: Response, cells: Cells, *, iterations: int) -> EquationFit:
    """Maximise the likelihood of `cells`, penalised where the formula has splines."""
    diagnostics.require_events(response, cells)
    design = Design(response.equation.formula, cells.frame[cells.size > 0])
    matrix = design.checked_matrix(cells.frame[cells.size > 0])
    whole = Span.from_matrix(diagnostics.with_penalties(design, matrix))
    warnings = diagnostics.collinear_warnings(design, whole)
    outcomes = len(response.outcomes)
    no_curve = replace(response, equation=response.equation.model_copy(update={"curve": None}))
    spans, escape = (whole,) * outcomes, np.zeros((outcomes, len(design.names)))
    predictor = Predictor(no_curve, design, stack_bases(spans), whole, spans, escape)
    inputs = predictor.inputs(cells.frame)
    warnings += diagnostics.no_exposure_warnings(cells, predictor.limits(inputs))
    likelihood, penalties, maximum = _fit_predictor(predictor, inputs, cells, iterations)
    unknown = np.zeros(escape.shape, bool)
    if (diverging := diagnostics.divergence(likelihood, maximum)).any() and maximum.reached:
        predictor, unknown, text = diagnostics.remove_separation(
            likelihood, maximum, diverging, matrix, cells
        )
        warnings.append(text)
        likelihood, penalties, maximum = _fit_predictor(predictor, inputs, cells, iterations)
    unknown[:, whole.held] = True
    if response.equation.curve:
        likelihood, maximum = _fit_with_curve(response, likelihood, cells, iterations)
        penalties = Penalties(likelihood.predictor)
        names = CURVES[response.equation.curve].parameters
        warnings += [
            f"The curve's {name[4:-1]} is held at its bound of {np.exp(value).round(9):g}"
            for name, value in zip(names, likelihood.predictor.held, strict=True)
            if not np.isnan(value)
        ]
    maximum = penalties.choose(likelihood, maximum, iterations)
    return _estimate(likelihood, penalties, maximum, unknown, warnings)


def _fit_predictor(
    predictor: Predictor, inputs: Floats, cells: Cells, iterations: int
) -> tuple[Likelihood, Penalties, Maximum]:
    likelihood = Likelihood(predictor, inputs, cells)
    penalties = Penalties(predictor)
    maximum = maximise(likelihood, _start(likelihood), penalties.total, iterations)
    return likelihood, penalties, maximum


def _start(likelihood: Likelihood) -> Floats:
    """The parameters that come nearest to giving every cell the overall level."""
    predictor, size = likelihood.predictor, likelihood.size
    counted = likelihood.inputs[size > 0, : predictor.basis.shape[1]]
    # The basis is orthogonal, so projecting a constant on it takes only the columns' means.
    means = np.einsum("p,rpk->rk", counted.sum(axis=0) / max(len(counted), 1), predictor.basis)
    if not predictor.normal:
        level = np.log((likelihood.events.sum(axis=0) + 0.5) / (size.sum() + 1))
        return level @ means
    values = likelihood.inputs[:, -1]
    mean = np.average(values, weights=size)
    variance = np.average((values - mean) ** 2, weights=size)
    if not variance:
        raise InputError("The continuous response never varies", mend="Check its column")
    return np.append(mean * means[0], np.log(variance) / 2)


def _fit_with_curve(
    response: Response, no_curve: Likelihood, cells: Cells, iterations: int
) -> tuple[Likelihood, Maximum]:
    """Fit again, with the curve in place of the intercept."""
    design = no_curve.predictor.design
    if design.smooths or design.names[0] != "Intercept":
        mend = "Leave out s() and `0 +`; the curve gives the level and the shape"
        raise InputError("A curve's formula holds only the terms that multiply it", mend=mend)
    basis = no_curve.predictor.basis[:, :, 1:].copy()
    basis[:, 0] = 0
    curve, clock = CURVES[str(response.equation.curve)], response.equation.clock
    if cells.frame[clock].min() > curve.from_age:
        mend = 'For adult ages alone, use curve = "makeham"'
        raise InputError("This curve needs data from infancy on", mend=mend, key="curve")
    free = np.full(len(curve.parameters), np.nan)
    predictor = replace(no_curve.predictor, response=response, basis=basis, held=free)
    likelihood = Likelihood(predictor, predictor.inputs(cells.frame), cells)
    inputs = likelihood.inputs
    data = (*inputs[:, -2:].T, likelihood.events[:, 0], likelihood.size)
    start = fit_curve(curve, *data, covariates=inputs[:, :-2] @ basis[0])
    held = _at_bounds(likelihood, start, curve)
    likelihood.predictor = replace(predictor, held=held)
    start = np.delete(start, np.flatnonzero(~np.isnan(held)))
    return likelihood, maximise(likelihood, start, np.zeros((len(start),) * 2), iterations)


def _at_bounds(likelihood: Likelihood, best: Floats, curve: Curve) -> Floats:
    """The bound of each curve parameter that fits as well there as at `best`, or else NaN."""
    maximum, held, at = likelihood.value(best), np.full(len(curve.parameters), np.nan), best.copy()
    for index, limits in enumerate(curve.limits.T):
        for limit in limits[np.isfinite(limits)]:
            trial = np.where(np.arange(len(at)) == index, limit, at)
            if likelihood.value(trial) > maximum - 1e-4:
                at, held[index] = trial, limit
                break
    return held


def _estimate(
    likelihood: Likelihood,
    penalties: Penalties,
    maximum: Maximum,
    unknown: np.ndarray,
    warnings: list[str],
) -> EquationFit:
    predictor, parameters, penalty = likelihood.predictor, maximum.parameters, penalties.total
    information = likelihood.derivatives(parameters)[1]
    covariance = solve(information + penalty, np.eye(len(parameters)))
    failure = diagnostics.failure_warning(likelihood, maximum, information)
    freedom = {}
    for outcome, smooth in penalties.blocks:
        basis = np.zeros((len(predictor.design.names), predictor.count))
        basis[:, predictor.linear] = predictor.basis[outcome]
        shrinkage = np.diag(basis @ covariance @ information @ np.linalg.pinv(basis))
        freedom[outcome, smooth.name] = float(shrinkage[predictor.design.terms[smooth.name]].sum())
    if likelihood.sums.shape[1] == 2:
        covariance = covariance @ (likelihood.score_variance(parameters) + penalty) @ covariance
    return EquationFit(
        predictor,
        parameters,
        covariance,
        information + penalty,
        penalty,
        likelihood.value(parameters),
        failure is None,
        warnings + ([failure] if failure else []),
        unknown,
        freedom,
    )
