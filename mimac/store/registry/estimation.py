"""Tables of rates, Lexis comparisons and life tables."""

from dataclasses import replace

from mimac.store.registry.spec import (
    AGE,
    DURATION,
    MOVE,
    PERIOD,
    Column,
    Table,
    band,
    label,
    number,
)


def _observed(name: str, meaning: str, *, optional: bool = False) -> Column:
    return number(name, meaning, observed=True, optional=optional)


_COHORT = band("cohort", "the band of birth dates")
_EVENTS = _observed("events", "Events, weighted where there are weights.")
_EXPOSURE = number("exposure", "Person-years at risk, weighted where there are weights.")
_LIMITS = (
    number("lower", "The lower confidence limit."),
    number("upper", "The upper confidence limit."),
)
_RATE = (
    *MOVE,
    _EVENTS,
    _EXPOSURE,
    number("rate", "Events per person-year. Missing where there is no exposure."),
    *_LIMITS,
    _observed("unweighted_events", "Events as counted, where there are weights.", optional=True),
)
_EXPECTED = number("expected", "Events expected in this exposure at the reference rates.")

_SEEN_FROM = (
    PERIOD,
    Column("age", "number", "An exact age.", key=True),
    label("origin", "The state at that age, or `all` for the table's survivors as a whole."),
)
_STATE = label("state", "The state that the figure is about.")
_BOOTSTRAP = (
    number("lower", "The lower percentile limit. Missing without `bootstrap`."),
    number("upper", "The upper percentile limit. Missing without `bootstrap`."),
)

_INTERVAL = (_COHORT, PERIOD)
_START = Column("age", "number", "The age, or duration, at which the interval starts.", key=True)
_LEAVING = number("probability", "q: the chance of leaving in the interval, if there at its start.")
_SURVIVORS = number("survivors", "l: those left of the radix at the start.")
_EXPECTANCY = number("expectancy", "e: years to live, to the end of the table.")
_SE = number("se", "Its standard error, with the open interval's share. Missing without counts.")

TABLES: tuple[Table, ...] = (
    Table(
        "rates",
        "Occurrence-exposure rates of each move that was seen.",
        (PERIOD, AGE, DURATION, *_RATE),
    ),
    Table(
        "rate_sets",
        "The same for each set of `[estimate.sets]`. Strata and clocks that a set lacks are blank.",
        (label("set", "The set's name."), PERIOD, AGE, DURATION, *_RATE),
    ),
    Table(
        "lexis",
        "Events, exposure and rates in the cells of the observation plan.",
        (_COHORT, PERIOD, replace(AGE, optional=True), *_RATE),
    ),
    Table(
        "expected_events",
        "Observed and expected events, by age and period.",
        (PERIOD, AGE, _EVENTS, _EXPOSURE, _EXPECTED),
    ),
    Table(
        "standardised_ratios",
        "Observed over expected events, with exact intervals.",
        (_EVENTS, _EXPOSURE, _EXPECTED, number("ratio", "Events over expected."), *_LIMITS),
    ),
    Table(
        "standardised_rates",
        "Directly standardised rates, with gamma intervals.",
        (
            PERIOD,
            _EVENTS,
            _EXPOSURE,
            number("crude", "Events over exposure."),
            number("rate", "The rate that the standard population would have."),
            *_LIMITS,
        ),
    ),
    Table(
        "rate_ratios",
        "Mantel-Haenszel rate ratios of each category of `compare`.",
        (
            label("baseline", "The category that it is set against."),
            _EVENTS,
            _EXPOSURE,
            number("ratio", "The rate ratio, pooled over ages, periods and strata."),
            *_LIMITS,
        ),
    ),
    Table(
        "expectancies",
        "Years in each living state, from each age to the end of the life table.",
        (*_SEEN_FROM, _STATE, number("years", "Expected years in the state."), *_BOOTSTRAP),
    ),
    Table(
        "total_expectancies",
        "Years in all living states together.",
        (*_SEEN_FROM, number("years", "Expected years of life."), *_BOOTSTRAP),
    ),
    Table(
        "probabilities",
        "The state at each age, seen from the life table's first age.",
        (
            *_SEEN_FROM[:2],
            label("origin", "The state at `from_age`, or `all` for the mix that `start` gives."),
            _STATE,
            number("probability", "The chance of being in the state at this age."),
            *_BOOTSTRAP,
        ),
    ),
    Table(
        "transitions",
        "Transition probabilities over the band that starts at each age.",
        (
            *_SEEN_FROM,
            _STATE,
            number("probability", "The chance of being in the state at the band's end."),
            *_BOOTSTRAP,
        ),
    ),
    Table(
        "sojourns",
        "Sojourn times in the band that starts at each age.",
        (
            *_SEEN_FROM,
            _STATE,
            number("years", "Expected years in the state within the band."),
            *_BOOTSTRAP,
        ),
    ),
    Table(
        "expected_moves",
        "Moves of each kind, from each age to the end of the life table.",
        (*_SEEN_FROM, *MOVE, number("moves", "The expected number for one person."), *_BOOTSTRAP),
    ),
    Table(
        "actuarial",
        "The actuarial life table. A closed table ends with a row for those who are left.",
        (
            *_INTERVAL,
            _START,
            _observed("at_start", "Persons at risk at the start.", optional=True),
            _observed("entered", "Late entries within the interval.", optional=True),
            _observed("censored", "Observations that end in it with no event.", optional=True),
            _observed("at_risk", "The risk set, adjusted for those two.", optional=True),
            replace(_EVENTS, optional=True),
            replace(_EXPOSURE, optional=True),
            number("rate", "m: exits per person-year in the table."),
            _LEAVING,
            number("a", "Chiang's a: the fraction of the interval lived by those who leave."),
            _SURVIVORS,
            number("survivors_se", "Greenwood's standard error of the survivors."),
            number("exits", "d: those of the radix who leave in the interval."),
            number("years", "L: person-years that the radix lives in it."),
            number("years_ahead", "T: person-years that the radix has still to live."),
            _EXPECTANCY,
            _SE,
            number("chiang_se", "Chiang's standard error, which omits the open interval's share."),
            *_LIMITS,
            number("survivors_lower", "The survivors' lower confidence limit."),
            number("survivors_upper", "The survivors' upper confidence limit."),
        ),
    ),
    Table(
        "decrements",
        "The multiple-decrement table.",
        (
            *_INTERVAL,
            label("cause", "The cause of exit."),
            _START,
            number("probability", "The chance of leaving by this cause in the interval."),
            number("exits", "Those of the radix who do so."),
            number("eventual", "The chance of doing so at any time from this age on."),
            number("se", "Its standard error. Missing without counts."),
            *_LIMITS,
        ),
    ),
    Table(
        "cause_deleted",
        "The life table without one cause, the others being unchanged.",
        (
            *_INTERVAL,
            label("deleted", "The cause taken away."),
            _START,
            _LEAVING,
            _SURVIVORS,
            _EXPECTANCY,
            _SE,
            *_LIMITS,
            number("gain", "The years gained over the table with all causes."),
        ),
    ),
)
