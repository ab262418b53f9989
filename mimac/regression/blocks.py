"""A block of whole persons, kept on its worker for each iteration of a multilevel fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.regression import family_kernels
from mimac.regression.cells import Index, Rows, distinct, sum_by
from mimac.regression.design import Design
from mimac.regression.marginal_likelihood import KernelRows, integrate
from mimac.regression.newton import normal_constant
from mimac.regression.predictor import Predictor, separation_offsets


@dataclass(frozen=True)
class Layout:
    """A model's parameters: each equation's, then the free entries of the effects' factor.

    The effects' covariance is `factor @ factor.T`. A continuous response's effects are in units
    of its residual standard deviation.
    """

    predictors: tuple[Predictor, ...]
    randoms: tuple[Design | None, ...]
    correlated: bool = True

    @cached_property
    def parameters(self) -> list[slice]:
        """The positions of each equation's parameters."""
        return _slices([predictor.count for predictor in self.predictors])

    @cached_property
    def effects(self) -> list[slice]:
        """The positions of each equation's effects."""
        pairs = zip(self.predictors, self.randoms, strict=True)
        return _slices([len(p.basis) * len(random.names) if random else 0 for p, random in pairs])

    @cached_property
    def free(self) -> np.ndarray:
        """Which entries of the factor are estimated."""
        free = np.full((self.effects[-1].stop,) * 2, self.correlated)
        for block in self.effects:
            free[block, block] = True
        return np.tril(free)

    @property
    def fixed(self) -> int:
        """How many parameters come before the factor's."""
        return self.parameters[-1].stop

    def factor(self, parameters: Floats) -> Floats:
        """The lower triangular factor."""
        factor = np.zeros(self.free.shape)
        factor[self.free] = parameters[self.fixed :]
        return factor

    def covariance(self, parameters: Floats) -> Floats:
        """The effects' covariance, each on the scale of its own predictor."""
        factor = self.factor(parameters)
        for index, predictor in enumerate(self.predictors):
            if predictor.normal:
                factor[self.effects[index]] *= np.exp(parameters[self.parameters[index]][-1])
        return factor @ factor.T


def _slices(counts: list[int]) -> list[slice]:
    ends = np.cumsum(counts).tolist()
    return [slice(end - count, end) for count, end in zip(counts, ends, strict=True)]


class _BlockEquation:
    """One equation's rows in a block, sorted by person, each pointing at its cell."""

    def __init__(self, layout: Layout, index: int, rows: Rows, person: Index, persons: int) -> None:
        self.predictor, random = layout.predictors[index], layout.randoms[index]
        self.parameters, self.effects = layout.parameters[index], layout.effects[index]
        self.family = family_kernels.CODES[self.predictor.response.equation.family]
        frame, cell = distinct(rows.frame)
        inputs = self.predictor.inputs(frame) if len(frame) else self._no_inputs()
        self.inputs = np.nan_to_num(inputs)
        self.offsets, counted = separation_offsets(self.predictor.limits(inputs))
        z = random.matrix(frame) if random and len(frame) else np.empty((len(frame), 0))
        z = np.nan_to_num(z).reshape(len(frame), len(random.names) if random else 0)
        patterns, pattern = distinct(pd.DataFrame(z))
        keys = pd.DataFrame({"person": person, "pattern": pattern[cell], "cell": cell})
        merged, place = distinct(keys)
        self.person, self.cell = merged["person"].to_numpy(), merged["cell"].to_numpy()
        sums = sum_by(place, rows.sums, len(merged)) * counted[self.cell, None]
        self.size, self.events = sums[:, 0].copy(), sums[:, 1:].copy()
        # Under a Poisson model, rows with the same multiplier of the effects are pooled.
        self.pool: Index | None = None
        if self.family == family_kernels.POISSON:
            merged, self.pool = distinct(merged[["person", "pattern"]])
            self.pooled_events = sum_by(self.pool, self.events, len(merged))
        self.starts = np.searchsorted(merged["person"].to_numpy(), np.arange(persons + 1))
        self.z = np.array(patterns.to_numpy(float)[merged["pattern"].to_numpy()], order="C")

    def _no_inputs(self) -> Floats:
        extra = 2 * bool(self.predictor.curve_names) + self.predictor.normal
        return np.empty((0, self.predictor.basis.shape[1] + extra))

    def kernel_rows(self, parameters: Floats) -> tuple[KernelRows, Floats, Floats]:
        """The kernels' input, each row's share of its pool, and the rest of its log-likelihood."""
        coefficients = parameters[self.parameters]
        by_cell = self.predictor.value(self.inputs, coefficients) + self.offsets
        eta = np.ascontiguousarray(by_cell[self.cell])
        if self.pool is None:
            columns = (eta, self.events, self.size)
            share, constant = self.size, self.size * normal_constant(self.predictor, coefficients)
        else:
            expected = self.size * np.exp(np.minimum(eta[:, 0], 200))
            total = sum_by(self.pool, expected, len(self.z))
            columns = (np.zeros((len(total), 1)), self.pooled_events, total)
            share = expected / np.maximum(total, 1e-300)[self.pool]
            constant = (self.events * eta)[:, 0]
        return KernelRows(self.family, self.starts, *columns, self.z, self.effects), share, constant

    def row_scores(self, scores: Floats, share: Floats) -> Floats:
        """The scores of each row's predictors, from those of the kernels' pooled rows."""
        if self.pool is None:
            return scores
        return self.events + (scores - self.pooled_events)[self.pool] * share[:, None]

    def gradient(self, parameters: Floats, scores: Floats, weight: Floats) -> Floats:
        """The gradient in this equation's parameters, summed over persons by `weight`."""
        by_cell = sum_by(self.cell, scores * weight[self.person, None], len(self.inputs))
        gradient = self.predictor.gradient(self.inputs, parameters[self.parameters], by_cell)
        if self.predictor.normal:
            gradient[-1] -= (self.size * weight[self.person]).sum()
        return gradient

    def person_scores(self, parameters: Floats, scores: Floats, persons: int) -> Floats:
        """The same gradient for each person, [person, parameter]."""
        jacobian = self.predictor.jacobian(self.inputs, parameters[self.parameters])
        total, shape = np.zeros((persons, jacobian.shape[2])), (persons, len(jacobian))
        for outcome, column in enumerate(scores.T):
            by_cell = sparse.csr_array((column, (self.person, self.cell)), shape)
            total += by_cell @ jacobian[:, outcome]
        if self.predictor.normal:
            total[:, -1] -= sum_by(self.person, self.size, persons)
        return total


class PersonBlock:
    """Every equation's rows for some persons.

    `before` holds the rows that persons survived before they came under observation. The
    likelihood is conditional on them: they join each person's rows, and also enter separately
    as a second person whose weight is negative.
    """

    def __init__(
        self, layout: Layout, rows: Sequence[Rows], before: Sequence[Rows] = (), scale: float = 1.0
    ) -> None:
        self.layout = layout
        keys = np.unique(np.concatenate([each.person for each in rows]))
        before = [each.take(np.isin(each.person, keys)) for each in before]
        late = np.unique(np.concatenate([each.person for each in before] or [keys[:0]]))
        self.owner = np.append(np.arange(len(keys)), np.searchsorted(keys, late))
        self.weight = _weights(rows, keys)[self.owner] * scale
        self.weight[len(keys) :] *= -1
        self.equations = []
        for index, current in enumerate(rows):
            person = np.searchsorted(keys, current.person)
            if before:
                earlier = before[index]
                alone = len(keys) + np.searchsorted(late, earlier.person)
                person = np.concatenate([person, np.searchsorted(keys, earlier.person), alone])
                frame = pd.concat([current.frame, earlier.frame, earlier.frame])
                sums = np.vstack([current.sums, earlier.sums, earlier.sums])
                current = Rows(frame, sums, keys[:0])
            self.equations.append(_BlockEquation(layout, index, current, person, len(self.owner)))

    def evaluate(self, parameters: Floats, points: int, *, squares: bool = False) -> Floats:
        """The log-likelihood, then its gradient, then on request persons' squared scores, flat."""
        prepared = [equation.kernel_rows(parameters) for equation in self.equations]
        integral = integrate([each[0] for each in prepared], self.layout.factor(parameters), points)
        value, gradients, by_person = (self.weight * integral.values).sum(), [], []
        equations = zip(self.equations, prepared, integral.in_rows, strict=True)
        for equation, (_, share, rest), slopes in equations:
            value += (self.weight[equation.person] * rest).sum()
            scores = equation.row_scores(slopes, share)
            gradients.append(equation.gradient(parameters, scores, self.weight))
            if squares:
                by_person.append(equation.person_scores(parameters, scores, len(self.weight)))
        in_factor = integral.in_factor[:, self.layout.free]
        result = np.concatenate([[value], *gradients, np.einsum("n,nk->k", self.weight, in_factor)])
        if not squares:
            return result
        weighted = np.hstack([*by_person, in_factor]) * self.weight[:, None]
        by_owner = sum_by(self.owner, weighted, self.owner.max() + 1)
        return np.append(result, np.einsum("na,nb->ab", by_owner, by_owner))


def _weights(rows: Sequence[Rows], keys: np.ndarray) -> Floats:
    weights = np.ones(len(keys))
    given = [(np.searchsorted(keys, r.person), r.weight) for r in rows if r.weight is not None]
    for person, weight in given:
        weights[person] = weight
    if any((weights[person] != weight).any() for person, weight in given):
        mend = "Give each person one weight, or leave out `random`"
        raise InputError("The survey weight changes within a person or group", mend=mend)
    return weights
