"""Tables of alignment and of the replay of observed lives."""

from mimac.store.registry.spec import SCENARIO, Column, Table, label, number

_CELL = (
    SCENARIO,
    Column("year", "integer", "The calendar year of the events.", key=True),
    label("event", "The event whose hazard is multiplied."),
    Column(
        "measure",
        "text",
        "`events`, or `population` where the counts are persons on the next 1 January, and the "
        "age is theirs on that day. Present with population targets.",
        key=True,
        optional=True,
    ),
    Column("age", "integer", "The lower edge of the age band. The last band is open.", key=True),
    Column("target", "integer", "Simulated persons wanted. Blank where the cell has no target."),
)
_AFTER = Column("after", "integer", "The count with the multiplier applied.")

TABLES = (
    Table(
        "alignment",
        "Each cell's multiplier. A variable is blank where an event is not aligned by it, and the "
        "counts are blank where multipliers were kept from the baseline or from an earlier run.",
        (
            *_CELL,
            Column("before", "integer", "That year's count with every multiplier at 1."),
            _AFTER,
            number("multiplier", "The factor on the event's hazard in this cell."),
        ),
    ),
    Table(
        "shortfalls",
        "The cells that did not meet their alignment targets exactly.",
        (
            *_CELL,
            _AFTER,
            Column("shortfall", "integer", "The target less the count; negative for an excess."),
            Column("reason", "text", "Why the target was missed."),
        ),
    ),
    Table(
        "replay",
        "The most frequent observed paths beside the same persons' simulated ones, a row a step.",
        (
            Column("rank", "integer", "1 for the most frequent observed path.", key=True),
            Column("step", "integer", "0 for the first state seen, then each move.", key=True),
            Column("path", "text", "All the states in order."),
            Column("state", "text", "The state entered at this step."),
            number("persons", "The persons observed on the path.", observed=True),
            number("share", "Their share of the stratum."),
            number("median_age", "Their median age at this step."),
            number("simulated_persons", "The mean over the copies; blank if very rare."),
            number("simulated_share", "Their share of the stratum."),
            number("simulated_median_age", "Their median age at this step."),
        ),
    ),
)
