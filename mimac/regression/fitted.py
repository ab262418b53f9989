"""A fitted rate model: its coefficients, tests and predictions."""

from __future__ import annotations

import pandas as pd

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.rates.grid import CLOCKS
from mimac.regression import inference
from mimac.regression.fit import Fit
from mimac.regression.predict import predict


class FittedModel:
    """A fitted rate model. Its intervals are at 95%.

    Attributes
    ----------
    coefficients, coefficient_covariance : DataFrame
        The estimates by term, and their sampling covariance.
    effect_covariance, effect_correlation : DataFrame
        The covariance and correlation of the random effects.
    tests : DataFrame
        A test of each term.
    log_likelihood : float
        Its value at the estimates.
    converged : bool
        Whether the maximum was reached.
    warnings : list of str
        What a reader of the estimates should know.
    """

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
        """The log-likelihood, without the constant terms: factorials and log exposures."""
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
        """Test whether some coefficients are all zero.

        Parameters
        ----------
        *terms : str
            Terms of the formula, or single coefficients as `coefficients` names them.

        Returns
        -------
        Test
            The chi-squared `statistic`, its degrees of freedom `df`, and the `p_value`.

        Examples
        --------
        >>> import mimac, pandas as pd
        >>> counts = pd.DataFrame({"region": ["north", "south"], "deaths": [10, 20], "years": 1000})
        >>> model = mimac.fit_counts(counts, events="deaths", exposure="years", formula="region")
        >>> round(model.wald_test("region").p_value, 3)
        0.074
        """
        return inference.Coefficients(self.fit).wald(terms)

    def likelihood_ratio_test(self, smaller: FittedModel) -> inference.Test:
        """Test whether this model fits better than a smaller one.

        Parameters
        ----------
        smaller : FittedModel
            A model that is nested in this one, fitted to the same data.

        Returns
        -------
        Test
            The chi-squared `statistic`, its degrees of freedom `df`, and the `p_value`.

        Examples
        --------
        >>> import mimac, pandas as pd
        >>> counts = pd.DataFrame({"region": ["north", "south"], "deaths": [10, 20], "years": 1000})
        >>> model = mimac.fit_counts(counts, events="deaths", exposure="years", formula="region")
        >>> constant = mimac.fit_counts(counts, events="deaths", exposure="years")
        >>> round(model.likelihood_ratio_test(constant).statistic, 3)
        3.398
        """
        return inference.likelihood_ratio(self.fit, smaller.fit)

    def predict(
        self, data: pd.DataFrame, *, equation: str | None = None, averaged: bool = False
    ) -> pd.DataFrame:
        """Predict a rate, the probability of an event in one step, or a mean.

        Parameters
        ----------
        data : DataFrame
            A row for each prediction, with the columns that the formula uses.
        equation : str, optional
            Which equation to predict from, where the model has several.
        averaged : bool, default False
            Average over the random effects, instead of setting them to zero.

        Returns
        -------
        DataFrame
            `estimate, lower, upper` for each row. They are NaN where the model has no information.

        Examples
        --------
        >>> import mimac, pandas as pd
        >>> counts = pd.DataFrame({"region": ["north", "south"], "deaths": [10, 20], "years": 1000})
        >>> model = mimac.fit_counts(counts, events="deaths", exposure="years", formula="region")
        >>> model.predict(counts).round(4)
           estimate   lower   upper
        0      0.01  0.0054  0.0186
        1      0.02  0.0129  0.0310
        """
        self.require_converged()
        frame = self._prediction_frame(pd.DataFrame(data))
        return predict(self.fit, frame, equation, averaged=averaged)

    def require_converged(self) -> None:
        """Refuse a model that did not reach its maximum."""
        if not self.converged:
            problem = "The model did not converge, so it gives no rates"
            raise InputError(problem, mend=". ".join(self.warnings))

    def _prediction_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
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
        return "\n".join([f"Rate model, {state}", table, *(f"{text}." for text in self.warnings)])
