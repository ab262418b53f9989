"""Tables of the non-parametric and panel estimators."""

from mimac.store.registry.spec import (
    AGE,
    MOVE,
    PATH_STEP,
    ColumnSchema,
    TableSchema,
    integer,
    label,
    limits,
    number,
)


def _limits_of(what: str, prefix: str = "") -> tuple[ColumnSchema, ...]:
    return limits(f"confidence limit of the {what}", prefix)


def _estimate(name: str, meaning: str, prefix: str = "") -> tuple[ColumnSchema, ...]:
    words = name.replace("_", " ")
    se = number(f"{prefix}se", f"The standard error of the {words}.")
    return (number(name, meaning), se, *_limits_of(words, prefix))


def _clock(name: str, meaning: str) -> ColumnSchema:
    return ColumnSchema(
        name, "number", f"{meaning}, if that is the clock.", key=True, optional=True
    )


_EXACT_AGE = ColumnSchema("age", "number", "Exact age in years.", key=True)
_ON_AGE = _clock("age", "Exact age")
_ON_FOLLOW_UP = _clock("follow_up", "Years since the person was first observed")
_ON_DURATION = _clock("duration", "Years in the state")
_PAIR = (
    label("origin", "The state at the reference age."),
    label("state", "The state occupied later."),
)
_STEPS = (
    _ON_AGE,
    _ON_DURATION,
    _ON_FOLLOW_UP,
    number("at_risk", "Persons at risk just before this time.", observed=True),
    number("events", "Events since the previous row.", observed=True),
    number("censored", "Stays that ended with no event since the previous row.", observed=True),
)
_SPAN = (
    number("from_age", "The time from which expected years are counted, on the clock in use."),
    number("to_age", "The time up to which they are counted."),
)
_METHOD = label("method", "`long_period`, or `one_step` for the table with a node at each step.")
_BY_METHOD = (_METHOD, _EXACT_AGE, *_PAIR)

TABLES: tuple[TableSchema, ...] = (
    TableSchema(
        "kaplan_meier",
        "Kaplan-Meier survival at each time at which somebody leaves, or at the times in `at`.",
        (*_STEPS, *_estimate("survival", "The probability of no event by this time.")),
    ),
    TableSchema(
        "kaplan_meier_summary",
        "The median and the restricted mean of each Kaplan-Meier curve.",
        (
            number("events", "All events on the curve.", observed=True),
            number("median", "The time at which survival reaches a half."),
            *_limits_of("median", "median_"),
            *_SPAN,
            *_estimate(
                "restricted_mean",
                "The expected years without the event between those two times.",
                "restricted_mean_",
            ),
        ),
    ),
    TableSchema(
        "nelson_aalen",
        "The Nelson-Aalen estimate for each move.",
        (*MOVE, *_STEPS, *_estimate("cumulative_hazard", "The cumulative hazard by this time.")),
    ),
    TableSchema(
        "aalen_johansen",
        "Aalen-Johansen probabilities at each age at which an event occurs, or at those in `at`.",
        (
            _ON_AGE,
            _ON_FOLLOW_UP,
            *_PAIR,
            *_estimate("probability", "The probability of being in `state`, given `origin`."),
        ),
    ),
    TableSchema(
        "aalen_johansen_expectancies",
        "Expected years in each state: the areas under the Aalen-Johansen curves.",
        (*_PAIR, *_SPAN, *_estimate("years", "The expected years in `state`, given `origin`.")),
    ),
    TableSchema(
        "cumulative_incidence",
        "The first exit from each state, by destination, with the others as competing risks.",
        (
            *MOVE,
            _ON_AGE,
            _ON_FOLLOW_UP,
            *_estimate("incidence", "The probability of this exit by this time."),
        ),
    ),
    TableSchema(
        "turnbull",
        "Turnbull's survival curve. The data do not show where within a row's interval it drops.",
        (
            ColumnSchema(
                "after", "number", "The interval begins after this time, in years.", key=True
            ),
            ColumnSchema(
                "age", "number", "It ends at this time; `inf` if the data end first.", key=True
            ),
            number("probability", "The probability that the event falls in the interval."),
            *_estimate("survival", "The probability of no event by the end of the interval."),
        ),
    ),
    TableSchema(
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
    TableSchema(
        "panel_fits",
        "Each stratum's fit to the panel waves.",
        (
            integer("pairs", "The pairs of consecutive waves used.", observed=True),
            integer("parameters", "The free parameters, without rates fitted as zero."),
            number("log_likelihood", "Its maximum; missing if the fit did not converge."),
        ),
    ),
    TableSchema(
        "long_period",
        "Expectancies at the nodes, from the long-period table and from the one-step table.",
        (
            *_BY_METHOD,
            number("years", "The expected years in `state` from this age to the last node."),
            *_limits_of("years"),
        ),
    ),
    TableSchema(
        "long_period_probabilities",
        "State probabilities from the first node, in the long-period and one-step tables.",
        (
            *_BY_METHOD,
            number("probability", "The probability of being in `state`, given `origin`."),
            *_limits_of("probability"),
        ),
    ),
    TableSchema(
        "markov_check",
        "Each move's rate by earlier state or duration. In a Markov process every ratio is 1.",
        (
            label("check", "`earlier_state` or `duration`."),
            *MOVE,
            label("group", "The earlier state, or the lower edge of the duration band."),
            number("events", "The group's moves.", observed=True),
            number("exposure", "Its years at risk."),
            number("rate", "Its crude rate per year."),
            number("expected", "Its expected moves at all groups' pooled age-specific rates."),
            *_estimate("ratio", "Observed moves divided by expected moves."),
            number("p_value", "The p-value of a score test of equal rates in all groups."),
        ),
    ),
    TableSchema(
        "sequences",
        "The most frequent life paths, with a row for each step.",
        (
            integer("rank", "1 for the most frequent; 0 in an empty stratum.", key=True),
            *PATH_STEP,
            number("persons", "The persons who take the path.", observed=True),
            number("share", "Their share of the stratum."),
            *_limits_of("share"),
            ColumnSchema("state", "text", "The state entered at this step."),
            number("median_age", "The median age at this step."),
            *_limits_of("median age", "median_age_"),
        ),
    ),
    TableSchema(
        "occupancy",
        "State occupancy by age, among those under observation.",
        (
            AGE,
            label("state", "The state occupied."),
            number("persons", "Persons in the state at exactly this age.", observed=True),
            number("share", "Their share of all who are observed at this age."),
            *_limits_of("share"),
            number("exposure", "The years spent in the state within the band."),
        ),
    ),
)
