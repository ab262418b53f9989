"""Tables of projections: numbers, indicators, differences between scenarios, and intervals."""

from dataclasses import replace

from mimac.store.registry.spec import Column, Table

_SCENARIO = Column(
    "scenario", "text", "The scenario, where the study has any.", key=True, optional=True
)
_LEADING = (
    _SCENARIO,
    Column("source", "text", "`macro`, `micro` or `aligned`.", key=True),
    Column("year", "integer", "The calendar year. Stocks are those of its 1 January.", key=True),
)
_AGE = Column("age", "integer", "Age in completed years.", key=True)
_PERSONS = Column("count", "number", "Persons, at real scale.")
_EVENT = (
    Column("event", "text", "The event. Arrivals are `immigration` and `newborn`.", key=True),
    Column("to", "text", "The category moved to, for a change.", key=True),
    replace(_AGE, meaning="Age at the event, in completed years."),
)
_CATEGORY = (
    Column("variable", "text", "The variable.", key=True),
    Column("category", "text", "One of its categories.", key=True),
)
_INDICATOR = (
    Column(
        "indicator",
        "text",
        "`population`, `events`, `life_expectancy`, `total_fertility`, `young_dependency`, "
        "`old_dependency`, `total_dependency` or `prevalence`.",
        key=True,
    ),
    Column("event", "text", "For `events`: which.", key=True),
    Column("variable", "text", "For `prevalence`: the variable.", key=True),
    Column("category", "text", "For `prevalence`: the category whose share it is.", key=True),
    Column(
        "age",
        "integer",
        "For `life_expectancy`: the exact age. For `population`: the lower edge of an age group, "
        "or empty for all ages.",
        key=True,
    ),
)
_DIFFERENCE = (
    Column("baseline", "number", "The baseline's figure from the same source."),
    Column("value", "number", "The scenario's figure."),
    Column("difference", "number", "The scenario's figure less the baseline's."),
)
_INTERVAL = (
    Column("mean", "number", "The mean over all draws and runs."),
    Column("sampling_variance", "number", "The variance that the estimated rates cause."),
    Column(
        "monte_carlo_variance",
        "number",
        "The variance between runs of micro with the same rates, at the study's scale. "
        "0 for macro.",
    ),
    Column(
        "lower",
        "number",
        "The interval's lower end: for the expected figure in macro, and for the real "
        "population's figure, chance included, in micro. A scale below 1 widens it.",
    ),
    Column("upper", "number", "Its upper end."),
    Column("lower_80", "number", "The lower end of the 80% interval, whatever the `level`."),
    Column("lower_50", "number", "That of the 50% interval."),
    Column("median", "number", "The median."),
    Column("upper_50", "number", "The upper end of the 50% interval."),
    Column("upper_80", "number", "That of the 80% interval."),
)

TABLES = (
    Table(
        "population",
        "The projected population on 1 January. A variable that macro does not carry is empty in "
        "its rows.",
        (*_LEADING, _AGE, _PERSONS),
    ),
    Table(
        "events",
        "Projected events, by the variables as they were just before. A `newborn` has the child's.",
        (*_LEADING, *_EVENT, Column("count", "number", "Events, at real scale.")),
    ),
    Table(
        "prevalence",
        "The population on 1 January in each category of every variable carried.",
        (*_LEADING, *_CATEGORY, _PERSONS),
    ),
    Table(
        "indicators",
        "Yearly indicators. The variables of `indicators.by` are empty for the whole population.",
        (
            *_LEADING,
            *_INDICATOR,
            Column(
                "value",
                "number",
                "Persons, events, years, children a woman, dependants for each person of "
                "working age, or a share. Empty where nobody is there to measure it on.",
            ),
        ),
    ),
    Table(
        "population_differences",
        "Each scenario's population beside the baseline's.",
        (*_LEADING, _AGE, *_DIFFERENCE),
    ),
    Table(
        "event_differences",
        "Each scenario's events beside the baseline's.",
        (*_LEADING, *_EVENT, *_DIFFERENCE),
    ),
    Table(
        "indicator_differences",
        "Each scenario's indicators beside the baseline's.",
        (*_LEADING, *_INDICATOR, *_DIFFERENCE),
    ),
    Table(
        "intervals",
        "Prediction intervals of the indicators, and of the population by age group.",
        (*_LEADING, *_INDICATOR, *_INTERVAL),
    ),
    Table(
        "difference_intervals",
        "The same for each scenario's difference from the baseline, paired by draw and run.",
        (*_LEADING, *_INDICATOR, *_INTERVAL),
    ),
)
