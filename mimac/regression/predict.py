"""An equation's predictions at given covariates, for one person or over the random effects."""

import numpy as np
import pandas as pd
from scipy import special

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.regression.fit import Fit
from mimac.regression.inference import NORMAL_975
from mimac.regression.marginal_likelihood import quadrature


class Prediction:
    """One equation, ready to be evaluated on `frame` at many parameters."""

    def __init__(self, fit: Fit, index: int, frame: pd.DataFrame) -> None:
        layout = fit.layout
        self.predictor, random = layout.predictors[index], layout.randoms[index]
        self.parameters, self.effects = layout.parameters[index], layout.effects[index]
        self.family = self.predictor.response.equation.family
        inputs = self.predictor.inputs(frame)
        self._inputs, self._limits = np.nan_to_num(inputs), self.predictor.limits(inputs)
        self._z = random.matrix(frame) if random else np.empty((len(frame), 0))

    def eta(self, parameters: Floats, effects: Floats | None = None) -> Floats:
        """[row, node, outcome], at this equation's `effects` [node, effect], or at zero."""
        mean = self.predictor.mean(self._inputs, parameters[self.parameters])
        eta = (mean + self._limits)[:, None]
        if effects is None:
            return eta
        by_outcome = effects.reshape(len(effects), eta.shape[2], self._z.shape[1])
        return eta + np.einsum("nm,krm->nkr", self._z, by_outcome)

    def mean(self, eta: Floats) -> Floats:
        """A rate, the probability of an event in one step, or a continuous response."""
        if self.family == "normal":
            return eta
        if self.family == "logit":
            return special.expit(eta)
        odds = np.exp(eta)
        if self.family == "multinomial":
            return odds / (1 + odds.sum(axis=-1, keepdims=True))
        return -np.expm1(-odds) if self.family == "cloglog" else odds

    def rate(self, eta: Floats, step: float) -> Floats:
        """The constant yearly rates that give the same probabilities over one step."""
        odds = np.exp(eta)
        if self.family == "logit":
            return np.log1p(odds) / step
        if self.family == "multinomial":
            return odds / special.exprel(np.log1p(odds.sum(axis=-1, keepdims=True))) / step
        return odds / step


def normal_nodes(covariance: Floats, *, coarse: bool = False) -> tuple[Floats, Floats]:
    """Quadrature nodes [node, effect] for normal effects, and their weights."""
    by_count = {1: 15, 2: 7} if coarse else {1: 41, 2: 21, 3: 11, 4: 7, 5: 5}
    nodes, log_weights = quadrature(len(covariance), by_count.get(len(covariance), 3))
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root moves smoothly with the covariance, singular or not.
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    kept = log_weights > -36
    return nodes[kept] @ root, np.exp(log_weights[kept])


def predict(fit: Fit, frame: pd.DataFrame, label: str | None, *, averaged: bool) -> pd.DataFrame:
    """`estimate, lower, upper` of the equation `label` at each row."""
    positions = {
        name: (index, outcome)
        for index, predictor in enumerate(fit.layout.predictors)
        for outcome, name in enumerate(predictor.response.labels)
    }
    if label not in positions and (label is not None or len(positions) > 1):
        problem = "Name the equation" if label is None else f"The model has no equation {label!r}"
        raise InputError(problem, mend=f"It has {', '.join(map(repr, positions))}", key="equation")
    index, outcome = positions[label] if label is not None else (0, 0)
    prediction = Prediction(fit, index, frame)
    block = prediction.effects

    def estimate(parameters: Floats) -> Floats:
        covariance = fit.layout.covariance(parameters)[block, block]
        effects, weights = normal_nodes(covariance) if averaged and covariance.size else (None, [1])
        with np.errstate(all="ignore"):
            return prediction.mean(prediction.eta(parameters, effects))[..., outcome] @ weights

    link, inverse = {
        "normal": (np.positive, np.positive),
        "poisson": (np.log, np.exp),
        "cox": (np.log, np.exp),
    }.get(prediction.family, (special.logit, special.expit))
    value = estimate(fit.solution.parameters)
    margin = NORMAL_975 * np.linalg.norm(fit.slopes(lambda at: link(estimate(at))), axis=0)
    with np.errstate(all="ignore"):
        lower, upper = inverse(link(value) - margin), inverse(link(value) + margin)
    return pd.DataFrame({"estimate": value, "lower": lower, "upper": upper}, frame.index)
