"""Fit one equation without random effects, and name what the data cannot estimate."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.regression.cells import Cells, Response
from mimac.regression.curves import CURVES, Curve, fit_curve
from mimac.regression.design import Design
from mimac.regression.newton import Likelihood, Maximum, Penalties, maximise, solve
from mimac.regression.predictor import RUNNING, Predictor, Span, stack_bases


@dataclass(frozen=True)
class Estimate:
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


def fit_fixed(response: Response, cells: Cells, *, iterations: int) -> Estimate:
    """Maximise the likelihood of `cells`, penalised where the formula has splines."""
    require_events(response, cells)
    design = Design(response.equation.formula, cells.frame[cells.size > 0])
    matrix = design.checked_matrix(cells.frame[cells.size > 0])
    whole = Span.of(_with_penalties(design, matrix))
    notes = collinear_notes(design, whole)
    outcomes = len(response.outcomes)
    straight = replace(response, equation=response.equation.model_copy(update={"curve": None}))
    spans, escape = (whole,) * outcomes, np.zeros((outcomes, len(design.names)))
    predictor = Predictor(straight, design, stack_bases(spans), whole, spans, escape)
    inputs = predictor.inputs(cells.frame)
    notes += _stranded_notes(cells, predictor.limits(inputs))
    likelihood, penalties, maximum = _climb(predictor, inputs, cells, iterations)
    unknown = np.zeros(escape.shape, bool)
    if (drift := _drift(likelihood, maximum)).any() and maximum.reached:
        predictor, unknown, note = _set_aside(likelihood, maximum, drift, matrix, cells)
        notes.append(note)
        likelihood, penalties, maximum = _climb(predictor, inputs, cells, iterations)
    unknown[:, whole.held] = True
    if response.equation.curve:
        likelihood, maximum = _bend(response, likelihood, cells, iterations)
        penalties = Penalties(likelihood.predictor)
        notes += [
            f"The curve's {name[4:-1]} is held at its bound of {np.exp(value).round(9):g}"
            for name, value in zip(
                CURVES[response.equation.curve].parameters, likelihood.predictor.held, strict=True
            )
            if not np.isnan(value)
        ]
    maximum = penalties.choose(likelihood, maximum, iterations)
    return _estimate(likelihood, penalties, maximum, unknown, notes)


def require_events(response: Response, cells: Cells) -> None:
    """Refuse an equation that has nothing to explain."""
    if not cells.size.any():
        mend = "Check `from`, `when`, the bands and the covariates' missing values"
        raise InputError(f"Nobody is at risk in {response.name or 'the model'}", mend=mend)
    for outcome, count in zip(response.outcomes, cells.events.sum(axis=0), strict=True):
        if not count and response.equation.family != "normal":
            problem = f"There are no events of {outcome!r} in {response.name or 'the model'}"
            raise InputError(problem, mend="Check `from`, `to` and the bands")


def collinear_notes(design: Design, whole: Span) -> list[str]:
    """Name the terms that others add up to."""
    if not whole.held:
        return []
    others = set(np.flatnonzero(whole.null.any(axis=1))) - set(whole.held)
    cause = f"they follow from {named(design, others)}" if others else "they are always zero"
    return [f"Collinear terms have no estimate: {named(design, whole.held)}. In these data {cause}"]


def named(design: Design, columns: Iterable[int | np.integer]) -> str:
    """The names of a few of the columns."""
    names = [design.names[column] for column in sorted(columns)]
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _with_penalties(design: Design, matrix: Floats) -> Floats:
    """A penalty settles a spline where there are no data, just as more rows would."""
    rows = [matrix]
    for smooth in design.smooths:
        vectors = linalg.eigh(sum(smooth.penalties))[1][:, -smooth.rank :]
        rows.append(np.zeros((smooth.rank, len(design.names))))
        rows[-1][:, design.terms[smooth.name]] = vectors.T
    return np.vstack(rows)


def _stranded_notes(cells: Cells, limits: Floats) -> list[str]:
    if not cells.events[np.isnan(limits)].any():
        return []
    return ["Events in a band or category that has no exposure at all are left out"]


def _climb(
    predictor: Predictor, inputs: Floats, cells: Cells, iterations: int
) -> tuple[Likelihood, Penalties, Maximum]:
    likelihood = Likelihood(predictor, inputs, cells)
    penalties = Penalties(predictor)
    return (
        likelihood,
        penalties,
        maximise(likelihood, _start(likelihood), penalties.total, iterations),
    )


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


def _drift(likelihood: Likelihood, maximum: Maximum) -> Floats:
    """How far the last step moved each predictor that has not come to rest."""
    at, predictor = maximum.parameters, likelihood.predictor
    change = likelihood.eta(at) - likelihood.eta(at - maximum.step)
    moving = (np.abs(change) > RUNNING) & (likelihood.size > 0)[:, None] & (not predictor.normal)
    return np.where(moving, change, 0.0)


def _set_aside(
    likelihood: Likelihood, maximum: Maximum, drift: Floats, matrix: Floats, cells: Cells
) -> tuple[Predictor, np.ndarray, str]:
    """Put separated cells at their limit, and keep the parameters that the others settle."""
    predictor, design = likelihood.predictor, likelihood.predictor.design
    escape = predictor.basis @ maximum.step
    note = "Separation: the terms predict " + " and ".join(
        f"{what} in {count:,} of {len(cells):,} cells"
        for what, sign in (("no event at all", -1), ("an event for certain", 1))
        if (count := (np.sign(drift) == sign).any(axis=1).sum())
    )
    # Holding the earliest level at zero makes it the reference, when the usual one is separated.
    first = [design.names.index("Intercept")] if "Intercept" in design.names else []
    free = [c for c in reversed(range(len(design.names))) if c not in predictor.whole.held]
    order = first + [column for column in free if column not in first]
    spans, unknown, references = [], np.zeros(escape.shape, bool), set()
    for outcome, moving in enumerate(drift[cells.size > 0].T):
        span = Span.of(_with_penalties(design, matrix[moving == 0]), order)
        spans.append(span)
        for column, null in zip(span.held, span.null.T, strict=True):
            if column in free:
                level = _is_level(design, matrix, column, null)
                unknown[outcome, [column] if level else null != 0] = True
                references |= {column} if level else set()
    if endless := set(np.flatnonzero(unknown.any(axis=0))) - references:
        note += f". There is no finite estimate of {named(design, endless)}"
    if references:
        note += f". A reference level is among them, so {named(design, references)} takes its place"
    note += ". Merge these levels or bands with others, or use s()"
    if len(escape) > 1 and (drift > 0).any():
        # Where every trial ends in some event, the outcomes' shares have no reference left.
        return predictor, unknown, note
    narrowed = replace(
        predictor, basis=stack_bases(tuple(spans)), spans=tuple(spans), escape=escape
    )
    return narrowed, unknown, note


def _is_level(design: Design, matrix: Floats, column: int, null: Floats) -> bool:
    """Whether holding a column at zero only makes it the reference among its term's levels."""
    term = next(columns for columns in design.terms.values() if column in columns)
    moved = set(np.flatnonzero(null)) - {column}
    within = moved and moved <= {*term, *design.terms.get("1", ())}
    return bool(within and len(term) > 1 and np.isin(matrix[:, term], (0, 1)).all())


def _bend(
    response: Response, straight: Likelihood, cells: Cells, iterations: int
) -> tuple[Likelihood, Maximum]:
    """Put the curve in the place of the intercept."""
    design = straight.predictor.design
    if design.smooths or design.names[0] != "Intercept":
        mend = "Leave out s() and `0 +`; the curve gives the level and the shape"
        raise InputError("A curve's formula holds only the terms that multiply it", mend=mend)
    basis = straight.predictor.basis[:, :, 1:].copy()
    basis[:, 0] = 0
    curve, clock = CURVES[str(response.equation.curve)], response.equation.clock
    if cells.frame[clock].min() > curve.from_age:
        mend = 'For adult ages alone, use curve = "makeham"'
        raise InputError("This curve needs data from infancy on", mend=mend, key="curve")
    free = np.full(len(curve.parameters), np.nan)
    predictor = replace(straight.predictor, response=response, basis=basis, held=free)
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
    top, held, at = likelihood.value(best), np.full(len(curve.parameters), np.nan), best.copy()
    for index, limits in enumerate(curve.limits.T):
        for limit in limits[np.isfinite(limits)]:
            trial = np.where(np.arange(len(at)) == index, limit, at)
            if likelihood.value(trial) > top - 1e-4:
                at, held[index] = trial, limit
                break
    return held


def _estimate(
    likelihood: Likelihood,
    penalties: Penalties,
    maximum: Maximum,
    unknown: np.ndarray,
    notes: list[str],
) -> Estimate:
    predictor, parameters, penalty = likelihood.predictor, maximum.parameters, penalties.total
    plain = likelihood.derivatives(parameters)[1]
    covariance = solve(plain + penalty, np.eye(len(parameters)))
    failure = _failure(likelihood, maximum, plain)
    freedom = {}
    for outcome, smooth in penalties.blocks:
        basis = np.zeros((len(predictor.design.names), predictor.count))
        basis[:, predictor.linear] = predictor.basis[outcome]
        shrinkage = np.diag(basis @ covariance @ plain @ np.linalg.pinv(basis))
        freedom[outcome, smooth.name] = float(shrinkage[predictor.design.terms[smooth.name]].sum())
    if likelihood.sums.shape[1] == 2:
        covariance = covariance @ (likelihood.score_variance(parameters) + penalty) @ covariance
    return Estimate(
        predictor,
        parameters,
        covariance,
        plain + penalty,
        penalty,
        likelihood.value(parameters),
        failure is None,
        notes + ([failure] if failure else []),
        unknown,
        freedom,
    )


def _failure(likelihood: Likelihood, maximum: Maximum, information: Floats) -> str | None:
    predictor = likelihood.predictor
    if predictor.own:
        values, vectors = linalg.eigh(information)
        # The parameters are logs and the like, so a standard error of 100 means none at all.
        flat = (np.abs(vectors[:, values < 1e-4]) > 0.2).any(axis=1)
        if names := [name for name, loose in zip(predictor.own, flat, strict=False) if loose]:
            return (
                f"The fit did not converge: the data do not settle the curve's {', '.join(names)}. "
                "Use a simpler curve, or s()"
            )
    if not predictor.count:
        return "The fit did not converge: the separation is complete, so nothing can be estimated"
    if not maximum.reached or _drift(likelihood, maximum).any():
        return "The fit did not converge. Use fewer terms, or raise `max_iterations`"
    return None
