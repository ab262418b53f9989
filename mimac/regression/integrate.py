"""The likelihood of a block of persons, with their random effects integrated out.

Effects are `factor @ u` for standard normal `u`. The integral over `u` is taken by Gauss-Hermite
quadrature about each person's mode; one node gives the Laplace approximation. The gradient is
that of the approximation itself, so it follows the mode and the curvature as they move.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mimac.core.arrays import Floats
from mimac.regression import kernels
from mimac.regression.cells import Index

_VALUES = 1_000_000


@dataclass(frozen=True)
class Terms:
    """One equation's rows as the kernels take them, and the place of its effects among all."""

    family: int
    starts: Index
    eta: Floats
    events: Floats
    size: Floats
    z: Floats
    effects: slice

    def of(self, first: int, last: int) -> Terms:
        """The rows of some adjacent persons."""
        rows = slice(self.starts[first], self.starts[last])
        columns = (self.eta[rows], self.events[rows], self.size[rows], self.z[rows])
        return Terms(
            self.family, self.starts[first : last + 1] - rows.start, *columns, self.effects
        )

    @cached_property
    def rows(self) -> kernels.Arrays:
        """What every kernel takes first."""
        odds = kernels.exponential(self.eta)
        return self.family, self.starts, self.eta, odds, self.events, self.size, self.z

    def own(self, values: Floats) -> Floats:
        """This equation's effects, from the last axis of `values`."""
        return np.ascontiguousarray(values[..., self.effects])


@dataclass(frozen=True)
class Integral:
    """Each person's log-likelihood, and its slopes."""

    values: Floats
    in_factor: Floats
    """[person, effect, effect]."""
    in_rows: list[Floats]
    """For each equation, in its predictors [row, outcome]."""


def integrate(equations: Sequence[Terms], factor: Floats, points: int) -> Integral:
    """Integrate over each person's effects, a few persons at a time so that memory is bounded."""
    nodes, log_weights = quadrature(len(factor), points)
    persons = len(equations[0].starts) - 1
    load = sum(terms.starts * terms.eta.shape[1] for terms in equations)
    load = (load + np.arange(persons + 1) * 3 * len(factor)) * max(len(nodes), 8) // _VALUES
    cuts = np.unique([0, *np.flatnonzero(np.diff(load)), persons])
    parts = [
        _integrate([terms.of(first, last) for terms in equations], factor, nodes, log_weights)
        for first, last in itertools.pairwise(cuts)
    ]
    return Integral(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.in_factor for part in parts]),
        [np.concatenate(rows) for rows in zip(*(part.in_rows for part in parts), strict=True)],
    )


@cache
def quadrature(dimensions: int, points: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes [node, dimension] for the standard normal, and their log weights."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.array(list(itertools.product(range(points), repeat=dimensions)), np.intp)
    return nodes[index], np.log(weights / weights.sum())[index].sum(axis=1)


def _integrate(
    equations: list[Terms], factor: Floats, nodes: Floats, log_weights: Floats
) -> Integral:
    mode, gradient, observed, expected = _modes(equations, factor)
    spread = kernels.inverse_factors(_precision(expected, factor))
    u = mode[:, None, :] + _times(nodes, spread.transpose(0, 2, 1))
    heights, pulls, slopes = _at_nodes(equations, _times(u, factor.T))
    heights += log_weights + ((nodes**2).sum(axis=1) - np.einsum("nkq,nkq->nk", u, u)) / 2
    top = heights.max(axis=1, keepdims=True)
    posterior = np.exp(heights - top)
    mass = posterior.sum(axis=1, keepdims=True)
    posterior /= mass
    values = (top + np.log(mass))[:, 0] + np.log(np.einsum("nqq->nq", spread)).sum(axis=1)

    # Backwards from the nodes, first to the curvature that spreads them and then to the mode.
    on_nodes = posterior[:, :, None] * (_times(pulls, factor) - u)
    on_spread = _times(spread.transpose(0, 2, 1), _times(on_nodes.transpose(0, 2, 1), nodes))
    on_spread += np.eye(len(factor))
    symmetric = (np.triu(on_spread) + np.triu(on_spread, 1).transpose(0, 2, 1)) / 2
    on_precision = -_times(_times(spread, symmetric), spread.transpose(0, 2, 1))
    on_information = _times(_times(factor, on_precision), factor.T)
    effects = _times(mode, factor.T)
    bent = _bends(equations, effects, on_information, np.zeros(mode.shape))[1]
    on_mode = _solve(_precision(observed, factor), on_nodes.sum(axis=1) + _times(bent, factor))
    in_rows, bent = _bends(equations, effects, on_information, _times(on_mode, factor.T))

    in_factor = _times((posterior[:, :, None] * pulls).transpose(0, 2, 1), u)
    in_factor += 2 * _times(_times(expected, factor), on_precision)
    in_factor += bent[:, :, None] * mode[:, None, :] + gradient[:, :, None] * on_mode[:, None, :]
    for terms, scores, at_nodes in zip(equations, in_rows, slopes, strict=True):
        scores += np.einsum("ik,ikr->ir", posterior.repeat(np.diff(terms.starts), axis=0), at_nodes)
    return Integral(values, in_factor, in_rows)


def _modes(equations: list[Terms], factor: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Each person's likeliest `u`, and the rows' gradient and two informations there."""
    shape = (len(equations[0].starts) - 1, len(factor))
    mode, gradient = np.zeros(shape), np.zeros(shape)
    observed, expected = np.zeros((2, *shape, len(factor)))
    curved = [terms for terms in equations if terms.family != kernels.NORMAL and terms.z.size]
    widest = [np.abs(terms.z).max(axis=0) for terms in curved]
    for _ in range(200):
        effects = _times(mode, factor.T)
        for terms in equations:
            own = terms.effects
            sums = kernels.curvature(terms.rows, terms.own(effects))
            gradient[:, own], observed[:, own, own], expected[:, own, own] = sums
        step = _solve(_precision(observed, factor), _times(gradient, factor) - mode)
        if not np.abs(step).max() > 1e-10:
            break
        moved, reach = np.abs(_times(step, factor.T)), np.full(len(mode), 1e-300)
        for terms, width in zip(curved, widest, strict=True):
            far = np.einsum("nq,q->n", terms.own(moved), np.tile(width, terms.eta.shape[1]))
            reach = np.maximum(reach, far)
        # The information changes at most e-fold with each unit of a predictor, so this share of
        # the step cannot overshoot, and no likelihood needs computing.
        mode = mode + step * (np.log1p(reach) / reach)[:, None]
    return mode, gradient, observed, expected


def _at_nodes(equations: list[Terms], effects: Floats) -> tuple[Floats, Floats, list[Floats]]:
    persons, nodes, _ = effects.shape
    heights, pulls, slopes = np.zeros((persons, nodes)), np.zeros(effects.shape), []
    for terms in equations:
        own = terms.own(effects)
        slopes.append(np.empty((len(terms.eta), nodes, terms.eta.shape[1])))
        flat = own.reshape(persons * nodes, own.shape[2])
        values, gradients = kernels.node_sums(terms.rows, flat, slopes[-1])
        heights += values
        pulls[..., terms.effects] = gradients.reshape(own.shape)
    return heights, pulls, slopes


def _bends(
    equations: list[Terms], effects: Floats, on_information: Floats, on_gradient: Floats
) -> tuple[list[Floats], Floats]:
    in_rows, in_effects = [], np.zeros(effects.shape)
    for terms in equations:
        weights = (terms.own(on_information[:, terms.effects]), terms.own(on_gradient))
        rows, in_effects[:, terms.effects] = kernels.bends(terms.rows, terms.own(effects), *weights)
        in_rows.append(rows)
    return in_rows, in_effects


def _times(left: Floats, right: Floats) -> Floats:
    """Matrix products. With one effect they are plain products, which numpy does far faster."""
    return left * right if left.shape[-1] == 1 else left @ right


def _precision(information: Floats, factor: Floats) -> Floats:
    return np.eye(len(factor)) + _times(_times(factor.T, information), factor)


def _solve(matrices: Floats, right: Floats) -> Floats:
    factors = kernels.inverse_factors(matrices)
    return np.einsum("nab,nb->na", factors, np.einsum("nba,nb->na", factors, right))
