"""Tables of projections: numbers, indicators, differences between scenarios, and intervals."""

from dataclasses import replace

from mimac.store.registry.spec import SCENARIO, TableSchema, integer, label, number

_LEADING = (
    SCENARIO,
    label("source", "`macro`, `micro` or `aligned`."),
    integer("year", "The calendar year. Stocks are those of its 1 January.", key=True),
)
_AGE = integer("age", "Age in completed years.", key=True)
_PERSONS = number("count", "Persons, at real scale.")
_EVENT = (
    label("event", "The event. Arrivals are `immigration` and `newborn`."),
    label("to", "For an event that changes a variable: the new category."),
    replace(_AGE, meaning="Age at the event, in completed years."),
)
_CATEGORY = (label("variable", "The variable."), label("category", "One of its categories."))
_INDICATOR = (
    label(
        "indicator",
        "`population`, `events`, `life_expectancy`, `total_fertility`, `young_dependency`, "
        "`old_dependency`, `total_dependency` or `prevalence`.",
    ),
    label("event", "For `events`: the event."),
    label("variable", "For `prevalence`: the variable."),
    label("category", "For `prevalence`: the category whose share it is."),
    integer(
        "age",
        "For `life_expectancy`: the exact age. For `population`: the lower edge of an age group, "
        "or empty for all ages.",
        key=True,
    ),
)
_DIFFERENCE = (
    number("baseline", "The baseline's figure from the same source."),
    number("value", "The scenario's figure."),
    number("difference", "The scenario's figure minus the baseline's."),
)
_INTERVAL = (
    number("mean", "The mean over all draws and runs."),
    number("sampling_variance", "The variance due to sampling error in the estimated rates."),
    number(
        "monte_carlo_variance",
        "The variance between runs of micro with the same rates, at the study's scale. "
        "0 for macro.",
    ),
    number(
        "lower",
        "The interval's lower end. In macro, the interval is for the expected figure. In micro, "
        "it is for the real population's figure, so it includes chance, and a scale below 1 "
        "widens it.",
    ),
    number("upper", "Its upper end."),
    number("lower_80", "The lower end of the 80% interval, whatever the `level`."),
    number("lower_50", "The lower end of the 50% interval."),
    number("median", "The median."),
    number("upper_50", "The upper end of the 50% interval."),
    number("upper_80", "The upper end of the 80% interval."),
)

TABLES = (
    TableSchema(
        "population",
        "The projected population on 1 January. In macro's rows, a variable that macro does not "
        "project is empty.",
        (*_LEADING, _AGE, _PERSONS),
    ),
    TableSchema(
        "events",
        "Projected events, by the variables as they were just before the event. The rows for "
        "`newborn` have the child's variables.",
        (*_LEADING, *_EVENT, number("count", "Events, at real scale.")),
    ),
    TableSchema(
        "prevalence",
        "The population on 1 January in each category of every projected variable.",
        (*_LEADING, *_CATEGORY, _PERSONS),
    ),
    TableSchema(
        "indicators",
        "Yearly indicators. The variables of `indicators.by` are empty for the whole population.",
        (
            *_LEADING,
            *_INDICATOR,
            number(
                "value",
                "Persons, events, years, children per woman, dependants per person of working "
                "age, or a share. Empty if there is nobody to measure it on.",
            ),
        ),
    ),
    TableSchema(
        "population_differences",
        "Each scenario's population beside the baseline's.",
        (*_LEADING, _AGE, *_DIFFERENCE),
    ),
    TableSchema(
        "event_differences",
        "Each scenario's events beside the baseline's.",
        (*_LEADING, *_EVENT, *_DIFFERENCE),
    ),
    TableSchema(
        "indicator_differences",
        "Each scenario's indicators beside the baseline's.",
        (*_LEADING, *_INDICATOR, *_DIFFERENCE),
    ),
    TableSchema(
        "intervals",
        "Prediction intervals of the indicators, and of the population by age group.",
        (*_LEADING, *_INDICATOR, *_INTERVAL),
    ),
    TableSchema(
        "difference_intervals",
        "Prediction intervals of each scenario's difference from the baseline, paired by draw and "
        "run.",
        (*_LEADING, *_INDICATOR, *_INTERVAL),
    ),
)
