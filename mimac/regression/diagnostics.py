"""Find and name what the data cannot estimate: collinear terms, separation, a failed fit."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import linalg

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.regression.cells import Cells, Response
from mimac.regression.design import Design
from mimac.regression.newton import Likelihood, Maximum
from mimac.regression.predictor import DIVERGING_STEP, Predictor, Span, stack_bases


def require_events(response: Response, cells: Cells) -> None:
    """Refuse an equation that has nothing to explain."""
    if not cells.size.any():
        mend = "Check `from`, `when`, the bands and the covariates' missing values"
        raise InputError(f"Nobody is at risk in {response.name or 'the model'}", mend=mend)
    for outcome, count in zip(response.outcomes, cells.events.sum(axis=0), strict=True):
        if not count and response.equation.family != "normal":
            problem = f"There are no events of {outcome!r} in {response.name or 'the model'}"
            raise InputError(problem, mend="Check `from`, `to` and the bands")


def collinear_warnings(design: Design, whole: Span) -> list[str]:
    """Name the terms that are linear combinations of others."""
    if not whole.held:
        return []
    others = set(np.flatnonzero(whole.null.any(axis=1))) - set(whole.held)
    cause = f"they follow from {column_names(design, others)}" if others else "they are always zero"
    collinear = column_names(design, whole.held)
    return [f"Collinear terms have no estimate: {collinear}. In these data {cause}"]


def column_names(design: Design, columns: Iterable[int | np.integer]) -> str:
    """The names of a few of the columns."""
    names = [design.names[column] for column in sorted(columns)]
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def with_penalties(design: Design, matrix: Floats) -> Floats:
    """`matrix` with rows for the penalties, which determine a spline where there are no data."""
    rows = [matrix]
    for smooth in design.smooths:
        vectors = linalg.eigh(sum(smooth.penalties))[1][:, -smooth.rank :]
        rows.append(np.zeros((smooth.rank, len(design.names))))
        rows[-1][:, design.terms[smooth.name]] = vectors.T
    return np.vstack(rows)


def no_exposure_warnings(cells: Cells, limits: Floats) -> list[str]:
    """A warning if some events are in cells whose rate cannot be estimated."""
    if not cells.events[np.isnan(limits)].any():
        return []
    return ["Events in a band or category that has no exposure at all are left out"]


def divergence(likelihood: Likelihood, maximum: Maximum) -> Floats:
    """How far the last step moved each predictor that has not converged."""
    at, predictor = maximum.parameters, likelihood.predictor
    change = likelihood.eta(at) - likelihood.eta(at - maximum.step)
    counted = (likelihood.size > 0)[:, None] & (not predictor.normal)
    return np.where(counted & (np.abs(change) > DIVERGING_STEP), change, 0.0)


def remove_separation(
    likelihood: Likelihood, maximum: Maximum, diverging: Floats, matrix: Floats, cells: Cells
) -> tuple[Predictor, np.ndarray, str]:
    """Put separated cells at their limit, and keep the parameters that the others determine."""
    predictor, design = likelihood.predictor, likelihood.predictor.design
    escape = predictor.basis @ maximum.step
    warning = "Separation: the terms predict " + " and ".join(
        f"{what} in {count:,} of {len(cells):,} cells"
        for what, sign in (("no event at all", -1), ("an event for certain", 1))
        if (count := (np.sign(diverging) == sign).any(axis=1).sum())
    )
    # Holding the earliest level at zero makes it the reference, when the usual one is separated.
    first = [design.names.index("Intercept")] if "Intercept" in design.names else []
    free = [c for c in reversed(range(len(design.names))) if c not in predictor.whole.held]
    order = first + [column for column in free if column not in first]
    spans, unknown, references = [], np.zeros(escape.shape, bool), set()
    for outcome, moving in enumerate(diverging[cells.size > 0].T):
        span = Span.from_matrix(with_penalties(design, matrix[moving == 0]), order)
        spans.append(span)
        for column, null in zip(span.held, span.null.T, strict=True):
            if column in free:
                level = _is_level(design, matrix, column, null)
                unknown[outcome, [column] if level else null != 0] = True
                references |= {column} if level else set()
    if infinite := set(np.flatnonzero(unknown.any(axis=0))) - references:
        warning += f". There is no finite estimate of {column_names(design, infinite)}"
    if references:
        names = column_names(design, references)
        warning += f". A reference level is among them, so {names} takes its place"
    warning += ". Merge these levels or bands with others, or use s()"
    if len(escape) > 1 and (diverging > 0).any():
        # Where every trial ends in some event, the outcomes' shares have no reference left.
        return predictor, unknown, warning
    basis = stack_bases(tuple(spans))
    return replace(predictor, basis=basis, spans=tuple(spans), escape=escape), unknown, warning


def _is_level(design: Design, matrix: Floats, column: int, null: Floats) -> bool:
    """Whether holding a column at zero only makes it the reference among its term's levels."""
    term = next(columns for columns in design.terms.values() if column in columns)
    moved = set(np.flatnonzero(null)) - {column}
    within = moved and moved <= {*term, *design.terms.get("1", ())}
    return bool(within and len(term) > 1 and np.isin(matrix[:, term], (0, 1)).all())


def failure_warning(likelihood: Likelihood, maximum: Maximum, information: Floats) -> str | None:
    """Why the fit is not a maximum, or None if it is one."""
    predictor = likelihood.predictor
    if predictor.curve_names:
        values, vectors = linalg.eigh(information)
        # The parameters are logs and the like, so a standard error of 100 means no information.
        flat = (np.abs(vectors[:, values < 1e-4]) > 0.2).any(axis=1)
        if names := ", ".join(compress(predictor.curve_names, flat)):
            return (
                f"The fit did not converge: the data do not determine the curve's {names}. "
                "Use a simpler curve, or s()"
            )
    if not predictor.count:
        return "The fit did not converge: the separation is complete, so nothing can be estimated"
    if not maximum.reached or divergence(likelihood, maximum).any():
        return "The fit did not converge. Use fewer terms, or raise `max_iterations`"
    return None
