"""Tables of alignment and of the replay of observed lives."""

from mimac.store.registry.spec import (
    PATH_STEP,
    SCENARIO,
    ColumnSchema,
    TableSchema,
    integer,
    label,
    number,
)

_CELL = (
    SCENARIO,
    integer("year", "The calendar year of the events.", key=True),
    label("event", "The event whose hazard is multiplied."),
    label(
        "measure",
        "What is counted: `events`, or `population` for persons on the next 1 January, by their "
        "age on that day. Present if there are population targets.",
        optional=True,
    ),
    integer("age", "The lower edge of the age band. The last band is open.", key=True),
    integer("target", "The target, in simulated persons. Blank if the cell has none."),
)
_AFTER = integer("after", "The count with the multiplier applied.")

TABLES = (
    TableSchema(
        "alignment",
        "Each cell's multiplier. A variable is blank if the event is not aligned by it. The "
        "counts are blank if the multipliers come from the baseline or from an earlier run.",
        (
            *_CELL,
            integer("before", "That year's count with every multiplier at 1."),
            _AFTER,
            number("multiplier", "The factor on the event's hazard in this cell."),
        ),
    ),
    TableSchema(
        "shortfalls",
        "The cells that did not meet their alignment targets exactly.",
        (
            *_CELL,
            _AFTER,
            integer("shortfall", "The target minus the count; negative for an excess."),
            ColumnSchema("reason", "text", "Why the count differs from the alignment target."),
        ),
    ),
    TableSchema(
        "replay",
        "The most frequent observed paths, compared with the simulated paths of the same persons. "
        "There is one row per step.",
        (
            integer("rank", "1 for the most frequent observed path.", key=True),
            *PATH_STEP,
            ColumnSchema("state", "text", "The state entered at this step."),
            number("persons", "The persons observed on the path.", observed=True),
            number("share", "Their share of the stratum."),
            number("median_age", "Their median age at this step."),
            number(
                "simulated_persons", "Simulated persons per copy; blank if the path is very rare."
            ),
            number("simulated_share", "Their share of the stratum."),
            number("simulated_median_age", "Their median age at this step."),
        ),
    ),
)
