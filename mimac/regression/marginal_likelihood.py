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
from mimac.regression import family_kernels
from mimac.regression.cells import Index

_VALUES_PER_CHUNK = 1_000_000


@dataclass(frozen=True)
class KernelRows:
    """One equation's rows as the kernels take them, and the positions of its effects among all."""

    family: int
    starts: Index
    eta: Floats
    events: Floats
    size: Floats
    z: Floats
    effects: slice

    def persons(self, first: int, last: int) -> KernelRows:
        """The rows of some adjacent persons."""
        at = slice(self.starts[first], self.starts[last])
        columns = (self.eta[at], self.events[at], self.size[at], self.z[at])
        starts = self.starts[first : last + 1] - at.start
        return KernelRows(self.family, starts, *columns, self.effects)

    @cached_property
    def arrays(self) -> family_kernels.Arrays:
        """What every kernel takes first."""
        odds = family_kernels.exponential(self.eta)
        return self.family, self.starts, self.eta, odds, self.events, self.size, self.z

    def select(self, values: Floats) -> Floats:
        """This equation's effects, from the last axis of `values`."""
        return np.ascontiguousarray(values[..., self.effects])


@dataclass(frozen=True)
class Integral:
    """Each person's log-likelihood, and its gradients."""

    values: Floats
    in_factor: Floats
    """[person, effect, effect]."""
    in_rows: list[Floats]
    """For each equation, in its predictors [row, outcome]."""


def integrate(equations: Sequence[KernelRows], factor: Floats, points: int) -> Integral:
    """Integrate over each person's effects, a few persons at a time so that memory is bounded."""
    nodes, log_weights = quadrature(len(factor), points)
    persons = len(equations[0].starts) - 1
    work = sum(rows.starts * rows.eta.shape[1] for rows in equations)
    work = (work + np.arange(persons + 1) * 3 * len(factor)) * max(len(nodes), 8)
    cuts = np.unique([0, *np.flatnonzero(np.diff(work // _VALUES_PER_CHUNK)), persons])
    parts = [
        _integrate([rows.persons(first, last) for rows in equations], factor, nodes, log_weights)
        for first, last in itertools.pairwise(cuts)
    ]
    return Integral(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.in_factor for part in parts]),
        [np.concatenate(scores) for scores in zip(*(part.in_rows for part in parts), strict=True)],
    )


@cache
def quadrature(dimensions: int, points: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes [node, dimension] for the standard normal, and their log weights."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.array(list(itertools.product(range(points), repeat=dimensions)), np.intp)
    return nodes[index], np.log(weights / weights.sum())[index].sum(axis=1)


def _integrate(
    equations: list[KernelRows], factor: Floats, nodes: Floats, log_weights: Floats
) -> Integral:
    mode, gradient, observed, expected = _modes(equations, factor)
    root = family_kernels.inverse_factors(_precision(expected, factor))
    u = mode[:, None, :] + _times(nodes, root.transpose(0, 2, 1))
    log_terms, gradients, slopes = _at_nodes(equations, _times(u, factor.T))
    log_terms += log_weights + ((nodes**2).sum(axis=1) - np.einsum("nkq,nkq->nk", u, u)) / 2
    largest = log_terms.max(axis=1, keepdims=True)
    posterior = np.exp(log_terms - largest)
    mass = posterior.sum(axis=1, keepdims=True)
    posterior /= mass
    values = (largest + np.log(mass))[:, 0] + np.log(np.einsum("nqq->nq", root)).sum(axis=1)

    # Reverse-mode differentiation, in which `d_x` is the derivative of the integral by x.
    d_nodes = posterior[:, :, None] * (_times(gradients, factor) - u)
    d_root = _times(root.transpose(0, 2, 1), _times(d_nodes.transpose(0, 2, 1), nodes))
    d_root += np.eye(len(factor))
    symmetric = (np.triu(d_root) + np.triu(d_root, 1).transpose(0, 2, 1)) / 2
    d_precision = -_times(_times(root, symmetric), root.transpose(0, 2, 1))
    d_information = _times(_times(factor, d_precision), factor.T)
    effects = _times(mode, factor.T)
    d_effects = _curvature_slopes(equations, effects, d_information, np.zeros(mode.shape))[1]
    d_mode = _solve(_precision(observed, factor), d_nodes.sum(axis=1) + _times(d_effects, factor))
    d_gradient = _times(d_mode, factor.T)
    in_rows, d_effects = _curvature_slopes(equations, effects, d_information, d_gradient)

    in_factor = _times((posterior[:, :, None] * gradients).transpose(0, 2, 1), u)
    in_factor += 2 * _times(_times(expected, factor), d_precision)
    in_factor += d_effects[..., None] * mode[:, None] + gradient[..., None] * d_mode[:, None]
    for rows, scores, at_nodes in zip(equations, in_rows, slopes, strict=True):
        scores += np.einsum("ik,ikr->ir", posterior.repeat(np.diff(rows.starts), axis=0), at_nodes)
    return Integral(values, in_factor, in_rows)


def _modes(equations: list[KernelRows], factor: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Each person's likeliest `u`, and there the gradient and observed and expected information."""
    shape = (len(equations[0].starts) - 1, len(factor))
    mode, gradient = np.zeros(shape), np.zeros(shape)
    observed, expected = np.zeros((2, *shape, len(factor)))
    nonlinear = [rows for rows in equations if rows.family != family_kernels.NORMAL and rows.z.size]
    widest = [np.abs(rows.z).max(axis=0) for rows in nonlinear]
    for _ in range(200):
        effects = _times(mode, factor.T)
        for rows in equations:
            block = rows.effects
            sums = family_kernels.curvature(rows.arrays, rows.select(effects))
            gradient[:, block], observed[:, block, block], expected[:, block, block] = sums
        step = _solve(_precision(observed, factor), _times(gradient, factor) - mode)
        if not np.abs(step).max() > 1e-10:
            break
        moved, largest = np.abs(_times(step, factor.T)), np.full(len(mode), 1e-300)
        for rows, width in zip(nonlinear, widest, strict=True):
            change = np.einsum("nq,q->n", rows.select(moved), np.tile(width, rows.eta.shape[1]))
            largest = np.maximum(largest, change)
        # The information changes at most e-fold with each unit of a predictor, so this share of
        # the step cannot overshoot, and no likelihood needs computing.
        mode = mode + step * (np.log1p(largest) / largest)[:, None]
    return mode, gradient, observed, expected


def _at_nodes(equations: list[KernelRows], effects: Floats) -> tuple[Floats, Floats, list[Floats]]:
    persons, nodes, _ = effects.shape
    log_terms, gradients, slopes = np.zeros((persons, nodes)), np.zeros(effects.shape), []
    for rows in equations:
        selected = rows.select(effects)
        slopes.append(np.empty((len(rows.eta), nodes, rows.eta.shape[1])))
        flat = selected.reshape(persons * nodes, selected.shape[2])
        values, part = family_kernels.node_sums(rows.arrays, flat, slopes[-1])
        log_terms += values
        gradients[..., rows.effects] = part.reshape(selected.shape)
    return log_terms, gradients, slopes


def _curvature_slopes(
    equations: list[KernelRows], effects: Floats, d_information: Floats, d_gradient: Floats
) -> tuple[list[Floats], Floats]:
    in_rows, in_effects = [], np.zeros(effects.shape)
    for rows in equations:
        selected = map(rows.select, (effects, d_information[:, rows.effects], d_gradient))
        slopes, in_effects[:, rows.effects] = family_kernels.curvature_slopes(
            rows.arrays, *selected
        )
        in_rows.append(slopes)
    return in_rows, in_effects


def _times(left: Floats, right: Floats) -> Floats:
    """Matrix products. With one effect they are plain products, which numpy does far faster."""
    return left * right if left.shape[-1] == 1 else left @ right


def _precision(information: Floats, factor: Floats) -> Floats:
    return np.eye(len(factor)) + _times(_times(factor.T, information), factor)


def _solve(matrices: Floats, right: Floats) -> Floats:
    factors = family_kernels.inverse_factors(matrices)
    return np.einsum("nab,nb->na", factors, np.einsum("nba,nb->na", factors, right))
