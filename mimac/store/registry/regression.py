"""Tables of rate models."""

from mimac.store.registry.spec import Column, Table

_MODEL = Column("model", "text", "The model's name in the study.", key=True)
_INTERVAL = (
    Column("lower", "number", "The lower end of the 95% interval."),
    Column("upper", "number", "The upper end of the 95% interval."),
)

TABLES: tuple[Table, ...] = (
    Table(
        "coefficients",
        "The rate models' coefficients, on the scale of their link.",
        (
            _MODEL,
            Column(
                "term",
                "text",
                "After its equation, where there are several. `sd(...)` and `cor(...)` are the "
                "random effects' standard deviations and correlations.",
                key=True,
            ),
            Column("estimate", "number", "Missing if collinear, separated or not converged."),
            Column("se", "number", "Its standard error."),
            *_INTERVAL,
        ),
    ),
    Table(
        "random_effects",
        "The covariance and correlation matrices of the persons' effects.",
        (
            _MODEL,
            Column("effect", "text", "The matrices' row.", key=True),
            Column("other", "text", "Their column.", key=True),
            Column("covariance", "number", "On the scale of the link."),
            Column("se", "number", "The covariance's standard error."),
            Column("correlation", "number", "Missing where a variance is zero."),
        ),
    ),
    Table(
        "model_tests",
        "Tests of the rate models' terms and random effects, and of one model against another.",
        (
            _MODEL,
            Column(
                "test",
                "text",
                "`wald`, `likelihood_ratio`, or `spline`, which has only degrees of freedom.",
                key=True,
            ),
            Column("term", "text", "A term, `random effects`, or the model compared.", key=True),
            Column("statistic", "number", "Chi-squared."),
            Column("df", "number", "Degrees of freedom; for a spline, effective ones."),
            Column("p_value", "number", "The chance of a statistic as large without the term."),
        ),
    ),
    Table(
        "fitted_rates",
        "The models' population rates beside the observed ones. A clock or a category that a "
        "model does not read is empty.",
        (
            _MODEL,
            Column("process", "text", "Where the model has several.", key=True, optional=True),
            Column("from", "text", "The state left.", key=True),
            Column("to", "text", "The state entered.", key=True),
            *(
                Column(clock, "number", f"The {clock} band's lower edge.", key=True, optional=True)
                for clock in ("period", "age", "duration")
            ),
            Column("events", "number", "Weighted where there are weights.", observed=True),
            Column("exposure", "number", "Person-years; in discrete time, trials times the step."),
            Column("observed", "number", "The observed yearly rate."),
            Column("rate", "number", "The fitted one, averaged over covariates not shown."),
            *_INTERVAL,
        ),
    ),
)
