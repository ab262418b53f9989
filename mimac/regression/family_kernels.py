"""Compiled sums over each person's rows, for every family.

The kernels' `rows` are: `family`; `starts` [person + 1], where each person's rows begin;
`eta`, its exponential `odds`, and `events` [row, outcome]; `size` [row], the exposure or the number
of trials; and `z` [row, column], which multiplies the effects. Effects are ordered by outcome, then
column. A normal row holds its standardised residual in `eta`.
"""

import math
from typing import Any

import numpy as np

from mimac.core.jit import inline, kernel

POISSON, LOGIT, CLOGLOG, MULTINOMIAL, NORMAL = range(5)
CODES = {
    "poisson": POISSON,
    "logit": LOGIT,
    "cloglog": CLOGLOG,
    "multinomial": MULTINOMIAL,
    "normal": NORMAL,
}

Arrays = tuple[int, Any, Any, Any, Any, Any, Any]

_MAX_ETA = 150.0


def exponential(eta: np.ndarray) -> np.ndarray:
    """The kernels' `odds`, kept so far from overflow that two may be multiplied."""
    return np.exp(np.clip(eta, -_MAX_ETA, _MAX_ETA))


@inline
def _exp(eta: float) -> float:
    return math.exp(min(max(eta, -_MAX_ETA), _MAX_ETA))


@inline
def _is_scalar(family: int, z: Any) -> bool:
    """Whether there is one outcome and one effect.

    Then the sums stay in registers, and an intercept needs one exponential for all a person's rows.
    """
    return family != MULTINOMIAL and z.shape[1] == 1


@inline
def _shifted(eta: float, odds: float, z: float, effect: float, factor: float) -> Any:
    """A row's predictor with one effect, whose exponential is `factor`, and its exponential."""
    if z == 1:
        return eta + effect, odds * factor
    return eta + z * effect, _exp(eta + z * effect)


@inline
def _predict(family: int, eta: Any, z: Any, row: int, effects: Any, at: int, out: Any) -> Any:
    """Put a row's predictors in `out`. For a multinomial they are log probabilities, and that of
    no event is returned."""
    width = z.shape[1]
    for outcome in range(len(out)):
        value = eta[row, outcome]
        for column in range(width):
            value += z[row, column] * effects[at, outcome * width + column]
        out[outcome] = min(value, _MAX_ETA) if family == MULTINOMIAL else value
    if family != MULTINOMIAL:
        return 0.0
    odds = 0.0
    for outcome in range(len(out)):
        odds += math.exp(out[outcome])
    none = -math.log1p(odds)
    for outcome in range(len(out)):
        out[outcome] += none
    return none


@inline
def _derivatives(family: int, eta: float, mean: float, events: float, size: float) -> Any:
    """The score, the observed information `obs`, the expected one, and the slope of the last."""
    if family == NORMAL:
        return -size * eta, size, size, 0.0
    if family == LOGIT:
        stay = 1 / (1 + mean)
        weight = size * mean * stay * stay
        return (events - (size - events) * mean) * stay, weight, weight, weight * (2 * stay - 1)
    if family == CLOGLOG:
        ratio = mean / math.expm1(mean)
        slope = 1 - mean - ratio
        weight, lost = size * mean * ratio, (size - events) * mean
        return events * ratio - lost, lost - events * ratio * slope, weight, weight * (1 + slope)
    return events - size * mean, size * mean, size * mean, size * mean


@inline
def _value(family: int, eta: float, mean: float, events: float, size: float, none: float) -> Any:
    """One outcome's part of the log-likelihood, and its score."""
    if family == NORMAL:
        return -size * eta * eta / 2, -size * eta
    if family == LOGIT:
        return events * eta - size * math.log(1 + mean), events - size * mean / (1 + mean)
    if family == CLOGLOG:
        lost = (size - events) * mean
        if events == 0:
            return -lost, -lost
        chance = -math.expm1(-mean)
        return events * math.log(chance) - lost, events * mean * (1 - chance) / chance - lost
    if family == MULTINOMIAL:
        return events * (eta - none), events - size * mean
    return events * eta - size * mean, events - size * mean


@kernel
def node_sums(rows: Arrays, effects: Any, slopes: Any) -> Any:
    """Log-likelihoods [person, node] and their gradients at `effects` [person * node, effect].

    Each row's score goes to `slopes` [row, node, outcome].
    """
    family, starts, eta, odds, events, size, z = rows
    persons, nodes, width = len(starts) - 1, slopes.shape[1], z.shape[1]
    values, gradients = np.zeros((persons, nodes)), np.zeros(effects.shape)
    if _is_scalar(family, z):
        for person in range(persons):
            for node in range(nodes):
                at, total, score_sum = person * nodes + node, 0.0, 0.0
                effect = effects[at, 0]
                factor = _exp(effect)
                for row in range(starts[person], starts[person + 1]):
                    x, mean = _shifted(eta[row, 0], odds[row, 0], z[row, 0], effect, factor)
                    value, score = _value(family, x, mean, events[row, 0], size[row], 0.0)
                    total += value
                    score_sum += score * z[row, 0]
                    slopes[row, node, 0] = score
                values[person, node], gradients[at, 0] = total, score_sum
        return values, gradients
    linear = np.empty(eta.shape[1])
    for person in range(persons):
        for row in range(starts[person], starts[person + 1]):
            for node in range(nodes):
                at = person * nodes + node
                none = _predict(family, eta, z, row, effects, at, linear)
                values[person, node] += size[row] * none
                for r in range(len(linear)):
                    mean = _exp(linear[r])
                    value, score = _value(family, linear[r], mean, events[row, r], size[row], none)
                    values[person, node] += value
                    slopes[row, node, r] = score
                    for column in range(width):
                        gradients[at, r * width + column] += score * z[row, column]
    return values, gradients


@kernel
def curvature(rows: Arrays, effects: Any) -> Any:
    """Each person's gradient, and observed and expected information, at `effects`."""
    family, starts, eta, odds, events, size, z = rows
    persons, count = effects.shape
    width = z.shape[1]
    gradient = np.zeros((persons, count))
    observed, expected = np.zeros((persons, count, count)), np.zeros((persons, count, count))
    if _is_scalar(family, z):
        for person in range(persons):
            score_sum = observed_sum = expected_sum = 0.0
            effect = effects[person, 0]
            factor = _exp(effect)
            for row in range(starts[person], starts[person + 1]):
                by = z[row, 0]
                x, mean = _shifted(eta[row, 0], odds[row, 0], by, effect, factor)
                score, obs, weight, _ = _derivatives(family, x, mean, events[row, 0], size[row])
                score_sum += score * by
                observed_sum += obs * by * by
                expected_sum += weight * by * by
            gradient[person, 0] = score_sum
            observed[person, 0, 0], expected[person, 0, 0] = observed_sum, expected_sum
        return gradient, observed, expected
    linear, shares = np.empty(eta.shape[1]), np.empty(count)
    for person in range(persons):
        for row in range(starts[person], starts[person + 1]):
            _predict(family, eta, z, row, effects, person, linear)
            for r in range(len(linear)):
                x, mean = linear[r], _exp(linear[r])
                score, obs, weight, _ = _derivatives(family, x, mean, events[row, r], size[row])
                for i in range(width):
                    a = r * width + i
                    gradient[person, a] += score * z[row, i]
                    shares[a] = weight * z[row, i]
                    for j in range(width):
                        observed[person, a, r * width + j] += obs * z[row, i] * z[row, j]
                        expected[person, a, r * width + j] += weight * z[row, i] * z[row, j]
            if family == MULTINOMIAL and size[row] > 0:
                for a in range(count):
                    for b in range(count):
                        observed[person, a, b] -= shares[a] * shares[b] / size[row]
                        expected[person, a, b] -= shares[a] * shares[b] / size[row]
    return gradient, observed, expected


@kernel
def curvature_slopes(rows: Arrays, effects: Any, d_information: Any, d_gradient: Any) -> Any:
    """The derivatives of a linear function of what `curvature` returns.

    The function weights the expected information by `d_information` and the gradient by
    `d_gradient`. Returns its slopes [row, outcome], and those in the effects [person, effect].
    """
    family, starts, eta, odds, events, size, z = rows
    outcomes, width = eta.shape[1], z.shape[1]
    slopes, sums = np.zeros(eta.shape), np.zeros(effects.shape)
    if _is_scalar(family, z):
        for person in range(len(effects)):
            effect = effects[person, 0]
            factor = _exp(effect)
            for row in range(starts[person], starts[person + 1]):
                by = z[row, 0]
                x, mean = _shifted(eta[row, 0], odds[row, 0], by, effect, factor)
                _, obs, _, slope = _derivatives(family, x, mean, events[row, 0], size[row])
                slope = slope * by * d_information[person, 0, 0] - obs * d_gradient[person, 0]
                slopes[row, 0] = slope * by
                sums[person, 0] += slope * by * by
        return slopes, sums
    linear, shift, form = np.empty(outcomes), np.empty(outcomes), np.empty((outcomes, outcomes))
    for person in range(len(effects)):
        for row in range(starts[person], starts[person + 1]):
            _predict(family, eta, z, row, effects, person, linear)
            for r in range(outcomes):
                shift[r] = 0.0
                for i in range(width):
                    shift[r] += z[row, i] * d_gradient[person, r * width + i]
                for s in range(outcomes):
                    form[r, s] = 0.0
                    for i in range(width):
                        for j in range(width):
                            weight = d_information[person, r * width + i, s * width + j]
                            form[r, s] += z[row, i] * weight * z[row, j]
            if family == MULTINOMIAL:
                _multinomial_slopes(linear, form, shift, size[row], slopes[row])
            else:
                x, mean = linear[0], _exp(linear[0])
                _, obs, _, slope = _derivatives(family, x, mean, events[row, 0], size[row])
                slopes[row, 0] = slope * form[0, 0] - obs * shift[0]
            for r in range(outcomes):
                for i in range(width):
                    sums[person, r * width + i] += slopes[row, r] * z[row, i]
    return slopes, sums


@inline
def _multinomial_slopes(probability: Any, form: Any, shift: Any, size: float, out: Any) -> None:
    mean = 0.0
    for r in range(len(out)):
        probability[r] = math.exp(probability[r])
    for r in range(len(out)):
        out[r] = form[r, r] - shift[r]
        for s in range(len(out)):
            out[r] -= 2 * form[r, s] * probability[s]
        mean += probability[r] * out[r]
    for r in range(len(out)):
        out[r] = size * probability[r] * (out[r] - mean)


@kernel
def inverse_factors(matrices: Any) -> Any:
    """For each positive definite H, the upper triangular C whose C C' is the inverse of H."""
    count = matrices.shape[1]
    factors, lower = np.zeros(matrices.shape), np.empty((count, count))
    for at in range(len(matrices)):
        for i in range(count):
            for j in range(i + 1):
                rest = matrices[at, i, j]
                for k in range(j):
                    rest -= lower[i, k] * lower[j, k]
                lower[i, j] = math.sqrt(rest) if i == j else rest / lower[j, j]
            factors[at, i, i] = 1 / lower[i, i]
            for j in range(i):
                rest = 0.0
                for k in range(j, i):
                    rest -= lower[i, k] * factors[at, j, k]
                factors[at, j, i] = rest / lower[i, i]
    return factors
