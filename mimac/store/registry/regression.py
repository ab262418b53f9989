"""Tables of rate models."""

from dataclasses import replace

from mimac.store.registry.spec import (
    AGE,
    DURATION,
    MOVE,
    PERIOD,
    Table,
    label,
    number,
)

_MODEL = label("model", "The model's name in the study.")
_INTERVAL = (
    number("lower", "The lower end of the 95% interval."),
    number("upper", "The upper end of the 95% interval."),
)

TABLES: tuple[Table, ...] = (
    Table(
        "coefficients",
        "The rate models' coefficients, on the scale of their link.",
        (
            _MODEL,
            label(
                "term",
                "After its equation, where there are several. `sd(...)` and `cor(...)` are the "
                "random effects' standard deviations and correlations.",
            ),
            number("estimate", "Missing if collinear, separated or not converged."),
            number("se", "Its standard error."),
            *_INTERVAL,
        ),
    ),
    Table(
        "random_effects",
        "The covariance and correlation matrices of the persons' effects.",
        (
            _MODEL,
            label("effect", "The matrices' row."),
            label("other", "Their column."),
            number("covariance", "On the scale of the link."),
            number("se", "The covariance's standard error."),
            number("correlation", "Missing where a variance is zero."),
        ),
    ),
    Table(
        "model_tests",
        "Tests of the rate models' terms and random effects, and of one model against another.",
        (
            _MODEL,
            label(
                "test",
                "`wald`, `likelihood_ratio`, or `spline`, which has only degrees of freedom.",
            ),
            label("term", "A term, `random effects`, or the model compared."),
            number("statistic", "Chi-squared."),
            number("df", "Degrees of freedom; for a spline, effective ones."),
            number("p_value", "The chance of a statistic as large without the term."),
        ),
    ),
    Table(
        "fitted_rates",
        "The models' population rates beside the observed ones. A clock or a category that a "
        "model does not read is empty.",
        (
            _MODEL,
            label("process", "Where the model has several.", optional=True),
            *MOVE,
            PERIOD,
            replace(AGE, optional=True),
            DURATION,
            number("events", "Weighted where there are weights.", observed=True),
            number("exposure", "Person-years; in discrete time, trials times the step."),
            number("observed", "The observed yearly rate."),
            number("rate", "The fitted one, averaged over covariates not shown."),
            *_INTERVAL,
        ),
    ),
)
