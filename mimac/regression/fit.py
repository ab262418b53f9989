"""From equations and their data to a solution: first each alone, then all with their effects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.core.parts import Parts
from mimac.regression.blocks import Layout
from mimac.regression.cells import Cells, Response
from mimac.regression.design import Design
from mimac.regression.fixed import EquationFit, fit_fixed
from mimac.regression.multilevel import NEGLIGIBLE, Solution, fit_multilevel
from mimac.regression.predictor import Span
from mimac.study.formula import split_random
from mimac.study.regression import Fitting


@dataclass(frozen=True)
class Fit:
    """Everything that tests and predictions need. It holds no person's data."""

    layout: Layout
    separate: tuple[EquationFit, ...]
    """Each equation as fitted without random effects."""
    solution: Solution
    sizes: Floats
    """The root mean square of what each effect multiplies."""
    weighted: bool
    totals: Floats
    """The exposure and events of every equation, which show whether two fits share their data."""

    @property
    def effect_names(self) -> list[str]:
        """The random effects, in the order of their covariance matrix."""
        return [
            qualified(label, name)
            for predictor, random in zip(self.layout.predictors, self.layout.randoms, strict=True)
            for label in predictor.response.labels
            for name in (random.names if random else [])
        ]

    @property
    def zero_variance(self) -> np.ndarray:
        """Which effects have a variance of zero."""
        factor = self.layout.factor(self.solution.parameters)
        return np.linalg.norm(factor, axis=1) * self.sizes < NEGLIGIBLE

    @cached_property
    def axes(self) -> Floats:
        """Columns whose outer products add up to the parameters' covariance."""
        covariance = np.nan_to_num(self.solution.covariance)
        blocks = [slice(None)] if len(self.sizes) else self.layout.parameters
        spectra = (np.linalg.eigh(covariance[block, block]) for block in blocks)
        roots = (vectors * np.sqrt(np.maximum(values, 0)) for values, vectors in spectra)
        return linalg.block_diag(*roots)

    def each_slope(
        self, function: Callable[[Floats], Floats], equation: int | None = None
    ) -> Iterator[Floats]:
        """The slope of `function(parameters)` along each of `axes` that affects `equation`."""
        at, step = self.solution.parameters, 0.01
        alone = equation is not None and not len(self.sizes)
        columns = self.layout.parameters[equation or 0] if alone else slice(None)
        for axis in step * self.axes.T[columns]:
            with np.errstate(all="ignore"):
                slope = (function(at + axis) - function(at - axis)) / (2 * step)
            yield slope

    def slopes(self, function: Callable[[Floats], Floats]) -> Floats:
        """The same as one array, [axis, ...]."""
        return np.array(list(self.each_slope(function)))


def qualified(label: str, name: str) -> str:
    """A term's name within its equation."""
    return f"{label}: {name}" if label else name


def fit_equations(
    responses: Sequence[Response],
    cells: Sequence[Cells],
    fitting: Fitting,
    blocks: Callable[[Layout, float], Parts],
) -> Fit:
    """`blocks(layout, scale)` makes the persons' blocks, with their weights times `scale`."""
    weighted, scale = cells[0].weighted, 1.0
    if weighted and (sums := np.sum([each.sums[:, :, 0].sum(axis=0) for each in cells], axis=0))[1]:
        # Weights that add up to the effective sample keep penalties and tolerances meaningful.
        scale = float(sums[0] / sums[1])
        cells = [each.rescaled(scale) for each in cells]
    pairs = list(zip(responses, cells, strict=True))
    separate = [fit_fixed(*pair, iterations=fitting.max_iterations) for pair in pairs]
    designs, effect_sizes = zip(*(_random_design(*pair) for pair in pairs), strict=True)
    fit = join_equations(separate, cells)
    layout = Layout(fit.layout.predictors, designs, fitting.correlated)
    if not len(layout.free):
        return fit
    sizes = np.concatenate(effect_sizes)
    if not fit.solution.converged:
        return replace(fit, layout=layout, sizes=sizes, solution=_unfitted(fit.solution, layout))
    parts = blocks(layout, scale)
    solution = fit_multilevel(layout, parts, separate, sizes, fitting, weighted=weighted)
    joint = replace(fit, layout=layout, sizes=sizes, solution=solution)
    warnings = fit.solution.notes + solution.notes + _boundary_warnings(joint)
    return replace(joint, solution=replace(solution, notes=warnings))


def join_equations(separate: Sequence[EquationFit], cells: Sequence[Cells]) -> Fit:
    """Equations that share no parameter, as one model."""
    solution = Solution(
        np.concatenate([each.parameters for each in separate]),
        linalg.block_diag(*(each.covariance for each in separate)),
        sum(each.log_likelihood for each in separate),
        all(each.converged for each in separate),
        [qualified(each.predictor.response.name, text) for each in separate for text in each.notes],
    )
    layout = Layout(tuple(each.predictor for each in separate), (None,) * len(separate))
    totals = np.concatenate([each.sums[:, 0].sum(axis=0) for each in cells])
    return Fit(layout, tuple(separate), solution, np.empty(0), cells[0].weighted, totals)


def _unfitted(solution: Solution, layout: Layout) -> Solution:
    parameters = np.append(solution.parameters, np.full(layout.free.sum(), np.nan))
    covariance = np.full((len(parameters),) * 2, np.nan)
    return replace(solution, parameters=parameters, covariance=covariance)


def _random_design(response: Response, cells: Cells) -> tuple[Design | None, Floats]:
    if response.equation.random is None:
        return None, np.empty(0)
    frame, size = cells.frame[cells.size > 0], cells.size[cells.size > 0]
    design = Design(split_random(response.equation.random)[0], frame)
    matrix = design.checked_matrix(frame)
    if design.smooths or Span.from_matrix(matrix).held:
        problem = f"The random terms {design.formula!r} are collinear, or hold a spline"
        raise InputError(problem, mend="Give each random term a column of its own", key="random")
    sizes = np.sqrt(np.average(matrix**2, axis=0, weights=size))
    return design, np.tile(sizes, len(response.outcomes))


def _boundary_warnings(fit: Fit) -> list[str]:
    if not fit.solution.converged:
        return []
    names = np.array(fit.effect_names)
    warnings = [
        f"The variance of the random effect {name} is at zero: the data show no differences "
        "beyond chance. Leave the effect out"
        for name in names[fit.zero_variance]
    ]
    factor = fit.layout.factor(fit.solution.parameters)[~fit.zero_variance]
    unit = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    if len(unit) > 1 and np.linalg.svd(unit, compute_uv=False)[-1] < NEGLIGIBLE:
        warnings.append(
            "The random effects are perfectly correlated, so the variance of one combination of "
            "them is at zero. Use fewer effects"
        )
    return warnings
