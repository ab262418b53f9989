"""Cox regression with late entry, through statsmodels, and a baseline that gives it rates."""

import numpy as np

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.regression.cells import Cells, Index, Response, Rows, distinct, sum_by
from mimac.regression.design import Design
from mimac.regression.diagnostics import collinear_warnings, column_names, require_events
from mimac.regression.fixed import EquationFit
from mimac.regression.predictor import DIVERGING_STEP, Predictor, Span

ENTRY, EXIT = "_entry", "_exit"
"""The columns of a frame that hold an episode's ends on the model's clock, in ticks."""
MAX_EPISODES = 5_000_000


def fit_cox(response: Response, episodes: Rows, cells: Cells, *, iterations: int) -> EquationFit:
    """Maximise Efron's partial likelihood, then give each band of the clock its baseline rate.

    The baseline is the band's events over its exposure weighted by relative risk. It enters the
    design as the term `C(clock)`, so that predictions work as for any other model.
    """
    require_events(response, cells)
    clock, exposed = response.equation.clock, cells.size > 0
    frame, size, events = cells.frame[exposed], cells.size[exposed], cells.events[exposed, 0]
    design = Design(f"C({clock}) + {response.equation.formula}", frame)
    if design.smooths:
        raise InputError("Cox regression takes no s()", mend="Use bs() or cr()", key="formula")
    matrix, (bands, band) = design.checked_matrix(frame), distinct(frame[[clock]])
    counts = sum_by(band, events, len(bands))
    has_events = counts[band] > 0
    whole, span = Span.from_matrix(matrix), Span.from_matrix(matrix[has_events])
    escape = np.linalg.lstsq(matrix, -1.0 * ~has_events)[0]
    predictor = Predictor(response, design, span.basis[None], whole, (span,), escape[None])
    # The basis is triangular, so its first columns span the baseline and no more.
    baseline, covariates = np.hsplit(matrix[has_events] @ span.basis, [(counts > 0).sum()])
    if not covariates.size:
        raise InputError("Cox regression needs a covariate", mend="Name one", key="formula")
    # Where the formula does not read the clock, any band will do: the baseline's columns drop out.
    any_band = {} if clock in episodes.frame else {clock: frame[clock].to_numpy()[has_events][0]}
    basis = span.basis[:, baseline.shape[1] :]
    exog = np.nan_to_num(design.matrix(episodes.frame.assign(**any_band))) @ basis
    estimate, covariance, maximum, step = _partial_likelihood(episodes, exog, iterations)
    parameters, covariance = _with_baseline(
        estimate, covariance, baseline, covariates, band[has_events], size[has_events], counts
    )
    warnings, unknown = collinear_warnings(design, whole), np.zeros((1, len(design.names)), bool)
    unknown[0, span.held] = True
    converged = bool(np.abs(exog @ step).max() < DIVERGING_STEP)
    if not converged:
        warnings.append(_failure_warning(design, basis @ step, matrix, clock))
    zeros = np.zeros(covariance.shape)
    return EquationFit(
        predictor, parameters, covariance, zeros, zeros, maximum, converged, warnings, unknown
    )


def _partial_likelihood(
    episodes: Rows, exog: Floats, iterations: int
) -> tuple[Floats, Floats, float, Floats]:
    """The estimate, its covariance, the maximum log-likelihood, and the Newton step left."""
    from scipy.optimize import minimize
    from statsmodels.duration.hazard_regression import PHReg

    entry, leaving = episodes.frame[[ENTRY, EXIT]].to_numpy().T - episodes.frame[ENTRY].min()
    # statsmodels counts a person as at risk at the instant of entry, so entry moves just past it,
    # and the event of a zero-length episode just past that.
    times = 4.0 * leaving + 2 * (leaving == entry)
    model = PHReg(times, exog, episodes.sums[:, 1], entry=4.0 * entry + 1, ties="efron")
    with np.errstate(all="ignore"):
        # statsmodels' own Newton steps are not damped, and overshoot where an effect is large.
        result = minimize(
            lambda at: (-model.loglike(at), -model.score(at)),
            np.zeros(exog.shape[1]),
            jac=True,
            hess=lambda at: -model.hessian(at),
            method="trust-exact",
            options={"gtol": 1e-6, "maxiter": iterations},
        )
    singular = np.linalg.eigvalsh(result.hess)[0] < 1e-10
    covariance = np.full(result.hess.shape, np.nan) if singular else np.linalg.inv(result.hess)
    return result.x, covariance, -float(result.fun), -covariance @ result.jac


def _with_baseline(
    estimate: Floats,
    covariance: Floats,
    baseline: Floats,
    covariates: Floats,
    band: Index,
    size: Floats,
    counts: Floats,
) -> tuple[Floats, Floats]:
    """All parameters and their covariance, the baseline's first."""
    counts, (_, example, band) = counts[counts > 0], np.unique(band, True, True)
    risk = size * np.exp(np.clip(covariates @ estimate, -300, 300))
    total = sum_by(band, risk, len(counts))
    means = sum_by(band, risk[:, None] * covariates, len(counts)) / total[:, None]
    inverse = np.linalg.inv(baseline[example])
    # A log baseline has the variance of its own count, and also varies with the coefficients.
    jacobian = np.vstack([-inverse @ means, np.eye(len(estimate))])
    joint = jacobian @ covariance @ jacobian.T
    joint[: len(counts), : len(counts)] += inverse / counts @ inverse.T
    return np.append(inverse @ np.log(counts / total), estimate), joint


def _failure_warning(design: Design, step: Floats, matrix: Floats, clock: str) -> str:
    diverging = set(np.flatnonzero(np.abs(step) * np.ptp(matrix, axis=0) > DIVERGING_STEP))
    if diverging := diverging - set(design.terms[f"C({clock})"]):
        return (
            "The fit did not converge. Separation is the likely cause: "
            f"{column_names(design, diverging)} grows without limit. "
            "Merge levels that have no events with others"
        )
    return "The fit did not converge: the risk sets do not identify the terms. Use fewer terms"
