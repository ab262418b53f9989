"""Tables of rate models."""

from dataclasses import replace

from mimac.store.registry.spec import (
    AGE,
    DURATION,
    MOVE,
    PERIOD,
    TableSchema,
    label,
    limits,
    number,
)

_MODEL = label("model", "The model's name in the study.")
_INTERVAL = limits("end of the 95% interval")

TABLES: tuple[TableSchema, ...] = (
    TableSchema(
        "coefficients",
        "The rate models' coefficients, on the scale of their link.",
        (
            _MODEL,
            label(
                "term",
                "The term, after its equation's name if there are several. `sd(...)` and "
                "`cor(...)` are the random effects' standard deviations and correlations.",
            ),
            number("estimate", "The estimate. Missing if collinear, separated or not converged."),
            number("se", "Its standard error."),
            *_INTERVAL,
        ),
    ),
    TableSchema(
        "random_effects",
        "The covariance and correlation matrices of the persons' random effects.",
        (
            _MODEL,
            label("effect", "The effect in the matrices' row."),
            label("other", "The effect in their column."),
            number("covariance", "The covariance, on the scale of the link."),
            number("se", "The covariance's standard error."),
            number("correlation", "The correlation. Missing if a variance is zero."),
        ),
    ),
    TableSchema(
        "model_tests",
        "Tests of the rate models' terms and random effects, and of one model against another.",
        (
            _MODEL,
            label(
                "test",
                "`wald`, `likelihood_ratio`, or `spline`, which has only degrees of freedom.",
            ),
            label("term", "A term, `random effects`, or the model compared."),
            number("statistic", "The chi-squared statistic."),
            number("df", "Degrees of freedom; for a spline, the effective number."),
            number(
                "p_value", "The probability of a statistic this large if the term has no effect."
            ),
        ),
    ),
    TableSchema(
        "fitted_rates",
        "The models' population rates beside the observed ones. A clock or a category that a "
        "model does not use is empty.",
        (
            _MODEL,
            label("process", "The process, if the model has several.", optional=True),
            *MOVE,
            PERIOD,
            replace(AGE, optional=True),
            DURATION,
            number("events", "Events, weighted if there are weights.", observed=True),
            number("exposure", "Person-years; in discrete time, trials times the step."),
            number("observed", "The observed yearly rate."),
            number("rate", "The fitted rate, averaged over covariates that are not shown."),
            *_INTERVAL,
        ),
    ),
)
