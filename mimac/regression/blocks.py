"""A block of whole persons, ready on its worker for each step of a multilevel fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.regression import kernels
from mimac.regression.cells import Index, Rows, distinct, sum_by
from mimac.regression.design import Design
from mimac.regression.integrate import Terms, integrate
from mimac.regression.newton import normal_constant
from mimac.regression.predictor import Predictor, settle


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
        """Where each equation's parameters lie."""
        return _slices([predictor.count for predictor in self.predictors])

    @cached_property
    def effects(self) -> list[slice]:
        """Where each equation's effects lie."""
        pairs = zip(self.predictors, self.randoms, strict=True)
        return _slices([len(p.basis) * len(random.names) if random else 0 for p, random in pairs])

    @cached_property
    def free(self) -> np.ndarray:
        """Which entries of the factor are estimated."""
        free = np.full((self.effects[-1].stop,) * 2, self.correlated)
        for own in self.effects:
            free[own, own] = True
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
        for predictor, own, effects in zip(
            self.predictors, self.parameters, self.effects, strict=True
        ):
            if predictor.normal:
                factor[effects] *= np.exp(parameters[own][-1])
        return factor @ factor.T


def _slices(counts: list[int]) -> list[slice]:
    ends = np.cumsum(counts).tolist()
    return [slice(end - count, end) for count, end in zip(counts, ends, strict=True)]


class _Equation:
    """One equation's rows in a block, sorted by person, each pointing at its cell."""

    def __init__(self, layout: Layout, index: int, rows: Rows, person: Index, persons: int) -> None:
        self.predictor, random = layout.predictors[index], layout.randoms[index]
        self.parameters, self.effects = layout.parameters[index], layout.effects[index]
        self.family = kernels.CODES[self.predictor.response.equation.family]
        frame, cell = distinct(rows.frame)
        inputs = self.predictor.inputs(frame) if len(frame) else self._no_inputs()
        self.inputs = np.nan_to_num(inputs)
        self.offsets, counted = settle(self.predictor.limits(inputs))
        z = random.matrix(frame) if random and len(frame) else np.empty((len(frame), 0))
        z = np.nan_to_num(z).reshape(len(frame), len(random.names) if random else 0)
        patterns, pattern = distinct(pd.DataFrame(z))
        keys = pd.DataFrame({"person": person, "pattern": pattern[cell], "cell": cell})
        merged, place = distinct(keys)
        self.person, self.cell = merged["person"].to_numpy(), merged["cell"].to_numpy()
        sums = sum_by(place, rows.sums, len(merged)) * counted[self.cell, None]
        self.size, self.events = sums[:, 0].copy(), sums[:, 1:].copy()
        # Under a Poisson model, rows that the effects multiply alike need integrating only once.
        self.pool: Index | None = None
        if self.family == kernels.POISSON:
            merged, self.pool = distinct(merged[["person", "pattern"]])
            self.pooled_events = sum_by(self.pool, self.events, len(merged))
        self.starts = np.searchsorted(merged["person"].to_numpy(), np.arange(persons + 1))
        self.z = np.array(patterns.to_numpy(float)[merged["pattern"].to_numpy()], order="C")

    def _no_inputs(self) -> Floats:
        extra = 2 * bool(self.predictor.own) + self.predictor.normal
        return np.empty((0, self.predictor.basis.shape[1] + extra))

    def terms(self, parameters: Floats) -> tuple[Terms, Floats, Floats]:
        """The kernels' input, each row's share of its pool, and its log-likelihood beside them."""
        own = parameters[self.parameters]
        eta = np.ascontiguousarray(
            (self.predictor.value(self.inputs, own) + self.offsets)[self.cell]
        )
        if self.pool is None:
            terms = Terms(
                self.family, self.starts, eta, self.events, self.size, self.z, self.effects
            )
            return terms, self.size, self.size * normal_constant(self.predictor, own)
        expected = self.size * np.exp(np.minimum(eta[:, 0], 200))
        total = sum_by(self.pool, expected, len(self.z))
        columns = (np.zeros((len(total), 1)), self.pooled_events, total, self.z)
        share = expected / np.maximum(total, 1e-300)[self.pool]
        return (
            Terms(self.family, self.starts, *columns, self.effects),
            share,
            (self.events * eta)[:, 0],
        )

    def row_scores(self, scores: Floats, share: Floats) -> Floats:
        """The slopes in each row's predictors, from those in the kernels' rows."""
        if self.pool is None:
            return scores
        return self.events + (scores - self.pooled_events)[self.pool] * share[:, None]

    def gradient(self, parameters: Floats, scores: Floats, weight: Floats) -> Floats:
        """The slopes in this equation's parameters, summed over persons by `weight`."""
        by_cell = sum_by(self.cell, scores * weight[self.person, None], len(self.inputs))
        gradient = self.predictor.gradient(self.inputs, parameters[self.parameters], by_cell)
        if self.predictor.normal:
            gradient[-1] -= (self.size * weight[self.person]).sum()
        return gradient

    def person_scores(self, parameters: Floats, scores: Floats, persons: int) -> Floats:
        """The same slopes for each person, [person, parameter]."""
        slopes = self.predictor.jacobian(self.inputs, parameters[self.parameters])
        total, shape = np.zeros((persons, slopes.shape[2])), (persons, len(slopes))
        for outcome, column in enumerate(scores.T):
            total += (
                sparse.csr_array((column, (self.person, self.cell)), shape) @ slopes[:, outcome]
            )
        if self.predictor.normal:
            total[:, -1] -= sum_by(self.person, self.size, persons)
        return total


class Block:
    """Every equation's rows for some persons.

    `before` holds the rows that persons survived before they came under observation. The
    likelihood is conditional on them: they join each person's rows, and then also stand alone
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
        for index, own in enumerate(rows):
            person = np.searchsorted(keys, own.person)
            if before:
                earlier = before[index]
                alone = len(keys) + np.searchsorted(late, earlier.person)
                person = np.concatenate([person, np.searchsorted(keys, earlier.person), alone])
                frame = pd.concat([own.frame, earlier.frame, earlier.frame])
                own = Rows(frame, np.vstack([own.sums, earlier.sums, earlier.sums]), keys[:0])
            self.equations.append(_Equation(layout, index, own, person, len(self.owner)))

    def evaluate(self, parameters: Floats, points: int, *, squares: bool = False) -> Floats:
        """The log-likelihood, then its gradient, then on request persons' squared scores, flat."""
        prepared = [equation.terms(parameters) for equation in self.equations]
        integral = integrate([each[0] for each in prepared], self.layout.factor(parameters), points)
        value, gradients, by_person = (self.weight * integral.values).sum(), [], []
        for equation, (_, share, rest), slopes in zip(
            self.equations, prepared, integral.in_rows, strict=True
        ):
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
        whole = sum_by(self.owner, weighted, self.owner.max() + 1)
        return np.append(result, np.einsum("na,nb->ab", whole, whole))


def _weights(rows: Sequence[Rows], keys: np.ndarray) -> Floats:
    weights = np.ones(len(keys))
    given = [(np.searchsorted(keys, r.person), r.weight) for r in rows if r.weight is not None]
    for person, weight in given:
        weights[person] = weight
    if any((weights[person] != weight).any() for person, weight in given):
        mend = "Give each person one weight, or leave out `random`"
        raise InputError("The survey weight changes within a person or group", mend=mend)
    return weights
