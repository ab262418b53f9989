"""Tables of rates, Lexis comparisons and life tables."""

from dataclasses import replace
from functools import partial

from mimac.store.registry.spec import (
    AGE,
    DURATION,
    MOVE,
    PERIOD,
    ColumnSchema,
    TableSchema,
    band,
    label,
    limits,
    number,
)

_observed = partial(number, observed=True)
_COHORT = band("cohort", "the band of birth dates")
_EVENTS = _observed("events", "Events, weighted if there are weights.")
_EXPOSURE = number("exposure", "Person-years at risk, weighted if there are weights.")
_LIMITS = limits("confidence limit")
_RATE = (
    *MOVE,
    _EVENTS,
    _EXPOSURE,
    number("rate", "Events per person-year. Missing where there is no exposure."),
    *_LIMITS,
    _observed("unweighted_events", "Events without weights, if there are weights.", optional=True),
)
_EXPECTED = number("expected", "Events expected in this exposure at the reference rates.")

_AGE_AND_ORIGIN = (
    PERIOD,
    ColumnSchema("age", "number", "An exact age.", key=True),
    label("origin", "The state at that age, or `all` for all the life table's survivors."),
)
_STATE = label("state", "The state that the figure is about.")
_BOOTSTRAP = limits("percentile limit", note="Missing without `bootstrap`.")

_INTERVAL = (_COHORT, PERIOD)
_START = ColumnSchema(
    "age", "number", "The age, or duration, at which the interval starts.", key=True
)
_EXIT_PROBABILITY = number("probability", "q: the probability of leaving in the interval.")
_SURVIVORS = number("survivors", "l: the survivors at the start of the interval, out of the radix.")
_EXPECTANCY = number("expectancy", "e: the expected years from this age to the table's end.")
_SE = number("se", "Its standard error, with the open interval's part. Missing without counts.")

TABLES: tuple[TableSchema, ...] = (
    TableSchema(
        "rates",
        "Occurrence-exposure rates of each move that was observed.",
        (PERIOD, AGE, DURATION, *_RATE),
    ),
    TableSchema(
        "rate_sets",
        "The rates of each set in `[estimate.sets]`. Strata and clocks that a set lacks are blank.",
        (label("set", "The set's name."), PERIOD, AGE, DURATION, *_RATE),
    ),
    TableSchema(
        "lexis",
        "Events, exposure and rates in the cells of the observation plan.",
        (_COHORT, PERIOD, replace(AGE, optional=True), *_RATE),
    ),
    TableSchema(
        "expected_events",
        "Observed and expected events, by age and period.",
        (PERIOD, AGE, _EVENTS, _EXPOSURE, _EXPECTED),
    ),
    TableSchema(
        "standardised_ratios",
        "Ratios of observed to expected events, with exact intervals.",
        (_EVENTS, _EXPOSURE, _EXPECTED, number("ratio", "Observed ÷ expected events."), *_LIMITS),
    ),
    TableSchema(
        "standardised_rates",
        "Directly standardised rates, with gamma intervals.",
        (
            PERIOD,
            _EVENTS,
            _EXPOSURE,
            number("crude", "The crude rate: events divided by exposure."),
            number("rate", "The rate that the standard population would have."),
            *_LIMITS,
        ),
    ),
    TableSchema(
        "rate_ratios",
        "Mantel-Haenszel rate ratios of each category of `compare`.",
        (
            label("baseline", "The category with which it is compared."),
            _EVENTS,
            _EXPOSURE,
            number("ratio", "The rate ratio, pooled over ages, periods and strata."),
            *_LIMITS,
        ),
    ),
    TableSchema(
        "expectancies",
        "Expected years in each living state, from each age to the end of the life table.",
        (*_AGE_AND_ORIGIN, _STATE, number("years", "Expected years in the state."), *_BOOTSTRAP),
    ),
    TableSchema(
        "total_expectancies",
        "Expected years in all living states together.",
        (*_AGE_AND_ORIGIN, number("years", "Expected years of life."), *_BOOTSTRAP),
    ),
    TableSchema(
        "probabilities",
        "The probability of each state at each age, given the state at the life table's first age.",
        (
            *_AGE_AND_ORIGIN[:2],
            label("origin", "The state at `from_age`, or `all` for the mix that `start` gives."),
            _STATE,
            number("probability", "The probability of being in the state at this age."),
            *_BOOTSTRAP,
        ),
    ),
    TableSchema(
        "transitions",
        "Transition probabilities over the band that starts at each age.",
        (
            *_AGE_AND_ORIGIN,
            _STATE,
            number("probability", "The probability of being in the state at the band's end."),
            *_BOOTSTRAP,
        ),
    ),
    TableSchema(
        "sojourns",
        "Sojourn times in the band that starts at each age.",
        (
            *_AGE_AND_ORIGIN,
            _STATE,
            number("years", "Expected years in the state within the band."),
            *_BOOTSTRAP,
        ),
    ),
    TableSchema(
        "expected_moves",
        "Expected moves of each kind, from each age to the end of the life table.",
        (*_AGE_AND_ORIGIN, *MOVE, number("moves", "Expected moves per person."), *_BOOTSTRAP),
    ),
    TableSchema(
        "actuarial",
        "The actuarial life table. A closed table ends with a row for its last survivors.",
        (
            *_INTERVAL,
            _START,
            _observed("at_start", "Persons at risk at the start.", optional=True),
            _observed("entered", "Late entries within the interval.", optional=True),
            _observed("censored", "Observations that end in it with no event.", optional=True),
            _observed("at_risk", "The risk set, after entries and censoring.", optional=True),
            replace(_EVENTS, optional=True),
            replace(_EXPOSURE, optional=True),
            number("rate", "m: exits per person-year in the table."),
            _EXIT_PROBABILITY,
            number("a", "Chiang's a: the fraction of the interval lived by those who leave."),
            _SURVIVORS,
            number("survivors_se", "Greenwood's standard error of the survivors."),
            number("exits", "d: the exits in the interval, out of the radix."),
            number("years", "L: person-years lived in the interval."),
            number("years_ahead", "T: person-years lived from this age on."),
            _EXPECTANCY,
            _SE,
            number("chiang_se", "Chiang's standard error, without the open interval's part."),
            *_LIMITS,
            *limits("confidence limit of the survivors", "survivors_"),
        ),
    ),
    TableSchema(
        "decrements",
        "The multiple-decrement table.",
        (
            *_INTERVAL,
            label("cause", "The cause of exit."),
            _START,
            number("probability", "The probability of leaving by this cause in the interval."),
            number("exits", "The exits by this cause in the interval, out of the radix."),
            number("eventual", "The probability of leaving by this cause at this age or later."),
            number("se", "Its standard error. Missing without counts."),
            *_LIMITS,
        ),
    ),
    TableSchema(
        "cause_deleted",
        "The life table without one cause. The other causes are unchanged.",
        (
            *_INTERVAL,
            label("deleted", "The cause that is deleted."),
            _START,
            _EXIT_PROBABILITY,
            _SURVIVORS,
            _EXPECTANCY,
            _SE,
            *_LIMITS,
            number("gain", "The years gained over the table with all causes."),
        ),
    ),
)
