"""The compiled likelihood against a slow reference, and its gradient against differences."""

import itertools

import numpy as np
import pytest
from scipy import special

from mimac.regression import family_kernels
from mimac.regression.marginal_likelihood import KernelRows, integrate

PERSONS = 3
MODELS = {
    "poisson": [("poisson", 1, 1)],
    "logit": [("logit", 1, 1)],
    "cloglog slope": [("cloglog", 1, 2)],
    "competing": [("multinomial", 2, 1)],
    "two processes": [("normal", 1, 1), ("cloglog", 1, 1), ("logit", 1, 0)],
    "competing slopes": [("multinomial", 2, 2), ("poisson", 1, 1)],
}


def make(model):
    random, equations, first = np.random.default_rng(4), [], 0
    for family, outcomes, width in MODELS[model]:
        starts = np.array([0, 4, 4, 9])
        eta, z = random.normal(-1, 0.5, (9, outcomes)), random.normal(0.8, 0.3, (9, width))
        events, size = random.integers(0, 2, (9, outcomes)) * 1.0, random.integers(2, 5, 9) * 1.0
        effects = slice(first, first := first + outcomes * width)
        equations.append(
            KernelRows(family_kernels.CODES[family], starts, eta, events, size, z, effects)
        )
    return equations, np.tril(random.normal(0, 0.3, (first, first))) + 0.6 * np.eye(first)


def slow_rows(equation, person, effects):
    rows = slice(*equation.starts[person : person + 2])
    y, n, z = equation.events[rows], equation.size[rows, None], equation.z[rows]
    selected = effects[:, equation.effects].reshape(len(effects), y.shape[1], z.shape[1])
    eta = equation.eta[rows] + np.einsum("im,krm->kir", z, selected)
    if equation.family == family_kernels.NORMAL:
        return -(n * eta**2 / 2).sum(axis=(1, 2))
    if equation.family == family_kernels.POISSON:
        return (y * eta - n * np.exp(eta)).sum(axis=(1, 2))
    if equation.family == family_kernels.CLOGLOG:
        return (y * np.log(-np.expm1(-np.exp(eta))) - (n - y) * np.exp(eta)).sum(axis=(1, 2))
    return (y * eta).sum(axis=(1, 2)) - (n[:, 0] * np.log1p(np.exp(eta).sum(axis=2))).sum(axis=1)


@pytest.mark.parametrize("model", list(MODELS)[:-1])
def test_quadrature_reaches_the_integral(model):
    equations, factor = make(model)
    u = np.array(list(itertools.product(np.arange(-8, 8, 0.1), repeat=len(factor))))
    prior = -(u**2).sum(axis=1) / 2 + len(factor) * np.log(0.1 / np.sqrt(2 * np.pi))
    slow = [
        special.logsumexp(
            prior + sum(slow_rows(equation, person, u @ factor.T) for equation in equations)
        )
        for person in range(PERSONS)
    ]
    np.testing.assert_allclose(integrate(equations, factor, 25).values, slow, atol=1e-7)


@pytest.mark.parametrize("points", [1, 2, 3])
@pytest.mark.parametrize("model", MODELS)
def test_the_gradient_is_that_of_the_approximation(model, points):
    equations, factor = make(model)
    integral = integrate(equations, factor, points)

    def differences(array):
        slopes = np.zeros(array.shape)
        for at in np.ndindex(array.shape):
            for sign in (1, -1):
                array[at] += sign * 1e-4
                slopes[at] += sign * integrate(equations, factor, points).values.sum() / 2e-4
                array[at] -= sign * 1e-4
        return slopes

    np.testing.assert_allclose(integral.in_factor.sum(axis=0), differences(factor), atol=1e-5)
    np.testing.assert_allclose(integral.in_rows[0], differences(equations[0].eta), atol=1e-5)
