"""Tables of the non-parametric and panel estimators."""

from mimac.store.registry.spec import AGE, MOVE, Column, Table, label, number


def _ends(of: str, prefix: str = "") -> tuple[Column, ...]:
    return tuple(
        number(f"{prefix}{end}", f"The {end} end of the confidence interval of the {of}.")
        for end in ("lower", "upper")
    )


def _estimate(name: str, meaning: str, prefix: str = "") -> tuple[Column, ...]:
    words = name.replace("_", " ")
    se = number(f"{prefix}se", f"The standard error of the {words}.")
    return (number(name, meaning), se, *_ends(words, prefix))


_EXACT_AGE = Column("age", "number", "Exact age in years.", key=True)
_ON_AGE = Column("age", "number", "Exact age, on the age clock.", key=True, optional=True)
_ON_FOLLOW_UP = Column(
    "follow_up", "number", "Years since first seen, on that clock.", key=True, optional=True
)
_ON_DURATION = Column(
    "duration", "number", "Years in the state, on the duration clock.", key=True, optional=True
)
_PAIR = (
    label("origin", "The state at the reference age."),
    label("state", "The state occupied later."),
)
_STEPS = (
    _ON_AGE,
    _ON_DURATION,
    _ON_FOLLOW_UP,
    number("at_risk", "Persons at risk just before this time.", observed=True),
    number("events", "Events since the row before.", observed=True),
    number("censored", "Stays that ended with no event since the row before.", observed=True),
)
_SPAN = (
    number("from_age", "Where the expected time begins, on the clock in use."),
    number("to_age", "Where it ends."),
)
_METHOD = label("method", "`long_period`, or `one_step` for the table with a node at each step.")
_BY_METHOD = (_METHOD, _EXACT_AGE, *_PAIR)

TABLES: tuple[Table, ...] = (
    Table(
        "kaplan_meier",
        "Kaplan-Meier survival at each time at which somebody leaves, or at the times in `at`.",
        (*_STEPS, *_estimate("survival", "The probability of no event by this time.")),
    ),
    Table(
        "kaplan_meier_summary",
        "The median and the restricted mean of each Kaplan-Meier curve.",
        (
            number("events", "All events on the curve.", observed=True),
            number("median", "The time at which survival reaches a half."),
            *_ends("median", "median_"),
            *_SPAN,
            *_estimate(
                "restricted_mean",
                "The expected years free of the event in that span.",
                "restricted_mean_",
            ),
        ),
    ),
    Table(
        "nelson_aalen",
        "The Nelson-Aalen estimate for each move.",
        (*MOVE, *_STEPS, *_estimate("cumulative_hazard", "The cumulative hazard by this time.")),
    ),
    Table(
        "aalen_johansen",
        "Aalen-Johansen probabilities at each age at which an event occurs, or at those in `at`.",
        (
            _ON_AGE,
            _ON_FOLLOW_UP,
            *_PAIR,
            *_estimate("probability", "The probability of being in `state`, given `origin`."),
        ),
    ),
    Table(
        "aalen_johansen_expectancies",
        "The areas under the Aalen-Johansen curves.",
        (*_PAIR, *_SPAN, *_estimate("years", "The expected years in `state`, given `origin`.")),
    ),
    Table(
        "cumulative_incidence",
        "The first exit from each state, by destination, with the others as competing risks.",
        (
            *MOVE,
            _ON_AGE,
            _ON_FOLLOW_UP,
            *_estimate("incidence", "The probability of having left this way by this time."),
        ),
    ),
    Table(
        "turnbull",
        "Turnbull's survival curve. The data do not say where in a row's interval it falls.",
        (
            Column("after", "number", "The interval begins after this time, in years.", key=True),
            Column("age", "number", "It ends at this time; `inf` if the data end first.", key=True),
            number("probability", "The probability that the event falls in the interval."),
            *_estimate("survival", "The probability of no event by the end of the interval."),
        ),
    ),
    Table(
        "panel_rates",
        "Rates by maximum likelihood from panel waves.",
        (
            AGE,
            *MOVE,
            number("events", "The moves expected, given the waves.", observed=True),
            number("exposure", "The years expected in `from`, given the waves."),
            *_estimate("rate", "Moves per year; missing where the waves do not determine it."),
        ),
    ),
    Table(
        "panel_fits",
        "Each stratum's fit to the panel waves.",
        (
            Column("pairs", "integer", "The pairs of consecutive waves used.", observed=True),
            Column("parameters", "integer", "The free parameters, less rates fitted as zero."),
            number("log_likelihood", "At the maximum; missing if the fit did not converge."),
        ),
    ),
    Table(
        "long_period",
        "Expectancies at the nodes, from the long-period table and from the one-step table.",
        (
            *_BY_METHOD,
            number("years", "The expected years in `state` from this age to the last node."),
            *_ends("years"),
        ),
    ),
    Table(
        "long_period_probabilities",
        "State probabilities from the first node, by both tables.",
        (
            *_BY_METHOD,
            number("probability", "The probability of being in `state`, given `origin`."),
            *_ends("probability"),
        ),
    ),
    Table(
        "markov_check",
        "Each move's rate by what came before. Under the Markov property every ratio is 1.",
        (
            label("check", "`earlier_state` or `duration`."),
            *MOVE,
            label("group", "The state before, or the band's lower edge."),
            number("events", "The group's moves.", observed=True),
            number("exposure", "Its years at risk."),
            number("rate", "Its crude rate per year."),
            number("expected", "Its moves at the age-specific rates of all groups together."),
            *_estimate("ratio", "Observed over expected moves."),
            number(
                "p_value", "The p-value of the score test that the move's groups do not differ."
            ),
        ),
    ),
    Table(
        "sequences",
        "The most frequent life paths, with a row for each step.",
        (
            Column("rank", "integer", "1 for the most frequent; 0 in an empty stratum.", key=True),
            Column("step", "integer", "0 for the first state seen, then each move.", key=True),
            Column("path", "text", "All the states in order."),
            number("persons", "The persons who take the path.", observed=True),
            number("share", "Their share of the stratum."),
            *_ends("share"),
            Column("state", "text", "The state entered at this step."),
            number("median_age", "The median age at this step."),
            *_ends("median age", "median_age_"),
        ),
    ),
    Table(
        "occupancy",
        "State occupancy by age, among those under observation.",
        (
            AGE,
            label("state", "The state occupied."),
            number("persons", "Persons in the state at exactly this age.", observed=True),
            number("share", "Their share of all who are seen at this age."),
            *_ends("share"),
            number("exposure", "The years spent in the state within the band."),
        ),
    ),
)
