"""Maximum likelihood for equations that share persons' random effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from mimac.core.arrays import Floats
from mimac.core.limits import require_within
from mimac.core.parts import Parts
from mimac.regression.blocks import Layout, PersonBlock
from mimac.regression.fixed import EquationFit
from mimac.study.regression import Fitting

MAX_NODES = 100_000
NEGLIGIBLE = 1e-3
"""A standard deviation on the predictor's scale below this counts as zero."""

_DEFAULT_POINTS = {1: 15, 2: 7, 3: 5, 4: 3, 5: 3}
_DIFFERENCE = 1e-4
_NOT_CONVERGED = "The fit did not converge. Use fewer effects or terms, or raise `max_iterations`"
_LAPLACE = "With this many effects the Laplace approximation is used; it understates variances"
_NOT_IDENTIFIED = (
    "The fit did not converge: the data cannot tell the variances apart from each other or from "
    "the terms. Use fewer random effects"
)


@dataclass(frozen=True)
class Solution:
    """All of a model's parameters, in the order of its `Layout`."""

    parameters: Floats
    covariance: Floats
    log_likelihood: float
    converged: bool
    notes: list[str]
    """The model's warnings. Released pickles fix this field's name."""
    points: int = 0


def evaluate_blocks(blocks: list[PersonBlock], at: Floats, points: int, squares: bool) -> Any:
    """One partition's sums at each row of `at`."""
    with np.errstate(all="ignore"):
        return sum(
            np.array([block.evaluate(parameters, points, squares=squares) for parameters in at])
            for block in blocks
        )


class _Objective:
    """The penalised log-likelihood. Partitions are added in their order, wherever they ran."""

    def __init__(self, blocks: Parts, penalty: Floats, points: int) -> None:
        self.blocks, self.penalty, self.points = blocks, penalty, points

    def at(self, rows: Floats, points: int | None = None) -> tuple[Floats, Floats]:
        """Values and gradients at several sets of parameters, in one round."""
        sums: Any = sum(self.blocks.map(evaluate_blocks, rows, points or self.points, False))
        shrinkage = rows @ self.penalty
        return sums[:, 0] - (shrinkage * rows).sum(axis=1) / 2, sums[:, 1:] - shrinkage

    def squares(self, parameters: Floats) -> Floats:
        """The sum over persons of their scores' outer products."""
        sums: Any = sum(self.blocks.map(evaluate_blocks, parameters[None], self.points, True))
        return sums[0, 1 + len(parameters) :].reshape(len(parameters), -1)

    def information(self, parameters: Floats, axes: Floats) -> tuple[Floats, Floats]:
        """The gradient and the observed information along the columns of `axes`."""
        steps = np.vstack([np.zeros(len(axes)), _DIFFERENCE * axes.T])
        gradients = self.at(parameters + steps)[1] @ axes
        slopes = (gradients[0] - gradients[1:]) / _DIFFERENCE
        return gradients[0], (slopes + slopes.T) / 2


def fit_multilevel(
    layout: Layout,
    blocks: Parts,
    starts: Sequence[EquationFit],
    sizes: Floats,
    fitting: Fitting,
    *,
    weighted: bool,
) -> Solution:
    """Fit from the equations' separate `starts`. `sizes` holds each effect's typical multiplier."""
    count = len(layout.free)
    points = fitting.points or _DEFAULT_POINTS.get(count, 1)
    mend = "Lower `points`; 1 is the Laplace approximation"
    require_within(points**count, MAX_NODES, "quadrature nodes", mend=mend)
    entries = sizes[np.nonzero(layout.free)[0]]
    penalty = linalg.block_diag(*(start.penalty for start in starts), np.zeros((len(entries),) * 2))
    objective = _Objective(blocks, penalty, points)
    factor = np.diag(0.6 / sizes)[layout.free]
    parameters = np.concatenate([*(start.parameters for start in starts), factor])
    # Squared scores are close to the information, and the rest keeps them of full rank.
    floor = linalg.block_diag(*(start.information / 50 for start in starts), np.diag(entries**2))
    axes = _axes(objective.squares(parameters) + penalty + floor)
    parameters, searched = _search(objective, parameters, axes, fitting.max_iterations)
    parameters, covariance, failure = _newton(objective, layout, parameters, axes, sizes, searched)
    value, gradient = (each[0] for each in objective.at(parameters[None]))
    warnings = [failure] if failure else []
    if not failure and fitting.points is None:
        warnings += _quadrature_warnings(objective, count, parameters, gradient, covariance)
    if weighted:
        covariance = covariance @ (objective.squares(parameters) + penalty) @ covariance
    value += parameters @ penalty @ parameters / 2
    return Solution(parameters, covariance, float(value), not failure, warnings, points)


def _axes(information: Floats) -> Floats:
    """Directions along which one unit is about one standard error."""
    return linalg.solve_triangular(linalg.cholesky(information), np.eye(len(information)))


def _search(
    objective: _Objective, start: Floats, axes: Floats, iterations: int
) -> tuple[Floats, bool]:
    from scipy.optimize import minimize

    def loss(position: Floats) -> tuple[float, Floats]:
        values, gradients = objective.at((start + axes @ position)[None])
        if not (np.isfinite(values[0]) and np.isfinite(gradients).all()):
            return np.inf, np.zeros(len(position))
        return -values[0], -gradients[0] @ axes

    options = {"gtol": 1e-3, "maxiter": iterations}
    result = minimize(loss, np.zeros(len(start)), jac=True, method="BFGS", options=options)
    return start + axes @ result.x, result.nit < iterations


def _newton(
    objective: _Objective,
    layout: Layout,
    parameters: Floats,
    axes: Floats,
    sizes: Floats,
    searched: bool,
) -> tuple[Floats, Floats, str | None]:
    """Newton steps with the observed information, which also prove that this is a maximum."""
    covariance = np.full((len(axes),) * 2, np.nan)
    for _ in range(4 if searched else 0):
        gradient, information = objective.information(parameters, axes)
        if not np.isfinite(information).all():
            break
        values, vectors = linalg.eigh(information)
        flat = values < 1e-4
        if flat.any() and not _rotates(layout, parameters, axes @ vectors[:, flat], values, sizes):
            return parameters, covariance, _NOT_IDENTIFIED
        root = vectors[:, ~flat] / np.sqrt(values[~flat])
        step = root.T @ gradient
        if np.linalg.norm(step) > 3:
            break
        parameters = parameters + axes @ root @ step
        if np.linalg.norm(step) < 1e-2:
            return parameters, axes @ root @ root.T @ axes.T, None
    return parameters, covariance, _NOT_CONVERGED


def _rotates(
    layout: Layout, parameters: Floats, directions: Floats, values: Floats, sizes: Floats
) -> bool:
    """Whether flat directions only rotate a singular covariance's factor, changing nothing."""
    singular = (np.abs(np.diag(layout.factor(parameters))) * sizes < 10 * NEGLIGIBLE).any()
    directions = directions / np.linalg.norm(directions, axis=0)
    return bool(singular and values[0] > -1e-2 and np.abs(directions[: layout.fixed]).max() < 1e-2)


def _quadrature_warnings(
    objective: _Objective, count: int, parameters: Floats, gradient: Floats, covariance: Floats
) -> list[str]:
    """A warning if a finer quadrature would move the estimates by much."""
    points = objective.points
    if points == 1:
        return [_LAPLACE]
    finer = points + (6 if count == 1 else 2 if count < 4 else 1)
    shift = covariance @ (objective.at(parameters[None], finer)[1][0] - gradient)
    errors = float(np.max(np.abs(shift) / np.sqrt(np.diag(covariance) + 1e-300)))
    if errors < 0.5:
        return []
    return [
        f"The quadrature is coarse: {finer} points in place of {points} would move an estimate "
        f"by {errors:.1f} standard errors. Raise `points`"
    ]
