"""A fitted rate model, as users meet it."""

from __future__ import annotations

import pandas as pd

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.rates.grid import CLOCKS
from mimac.regression import inference
from mimac.regression.fit import Fit
from mimac.regression.predict import predict


class FittedModel:
    """Coefficients, tests and predictions. Intervals are at 95%."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @property
    def converged(self) -> bool:
        """Whether a maximum was reached. If not, there are no estimates, tests or predictions."""
        return self.fit.solution.converged

    @property
    def warnings(self) -> list[str]:
        """Separation, collinear terms, variances at zero and other things to know."""
        return list(self.fit.solution.notes)

    @property
    def log_likelihood(self) -> float:
        """Without the factorials and log exposures, which no parameter touches."""
        return self.fit.solution.log_likelihood

    @property
    def coefficients(self) -> pd.DataFrame:
        """`estimate, se, lower, upper` by term, with the effects' deviations and correlations."""
        return inference.coefficient_table(self.fit).set_index("term")

    @property
    def coefficient_covariance(self) -> pd.DataFrame:
        """The sampling covariance of the coefficients."""
        coefficients = inference.Coefficients(self.fit)
        return pd.DataFrame(coefficients.covariance, coefficients.names, coefficients.names)

    @property
    def effect_covariance(self) -> pd.DataFrame:
        """The covariance matrix of the random effects."""
        return self._by_effect(inference.effect_moments(self.fit).covariance)

    @property
    def effect_correlation(self) -> pd.DataFrame:
        """The correlation matrix of the random effects."""
        return self._by_effect(inference.effect_moments(self.fit).correlation)

    @property
    def tests(self) -> pd.DataFrame:
        """A Wald test of each term, each spline's degrees of freedom, and a test of the effects."""
        return inference.tests_table(self.fit)

    def wald_test(self, *terms: str) -> inference.Test:
        """Whether these terms or single coefficients are all zero."""
        return inference.Coefficients(self.fit).wald(terms)

    def likelihood_ratio_test(self, smaller: FittedModel) -> inference.Test:
        """Whether this model fits better than one nested in it, on the same data."""
        return inference.likelihood_ratio(self.fit, smaller.fit)

    def predict(
        self, data: pd.DataFrame, *, equation: str | None = None, averaged: bool = False
    ) -> pd.DataFrame:
        """`estimate, lower, upper` at each row of `data`: a rate, a chance in one step, or a mean.

        They are for a person whose random effects are zero, or if `averaged` the mean over
        normal effects. A row about which the data say nothing is NaN.
        """
        self.require_converged()
        return predict(self.fit, self._completed(pd.DataFrame(data)), equation, averaged=averaged)

    def require_converged(self) -> None:
        """Refuse a model that did not reach its maximum."""
        if not self.converged:
            problem = "The model did not converge, so it gives no rates"
            raise InputError(problem, mend=". ".join(self.warnings))

    def _completed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`frame`, with one-year bands where the model needs their middles."""
        numeric = frame.select_dtypes("number")
        clocks = [clock for clock in CLOCKS if clock in numeric and f"{clock}_mid" not in frame]
        return frame.assign(**{f"{clock}_mid": frame[clock] + 0.5 for clock in clocks})

    def _by_effect(self, matrix: Floats) -> pd.DataFrame:
        names = self.fit.effect_names
        return pd.DataFrame(matrix, names, names)

    def __repr__(self) -> str:
        state = f"log-likelihood {self.log_likelihood:,.3f}" if self.converged else "NOT CONVERGED"
        table = self.coefficients.to_string(max_rows=60, float_format="{:.4f}".format)
        return "\n".join([f"Rate model, {state}", table, *(f"{note}." for note in self.warnings)])
