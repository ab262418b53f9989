"""The histories section."""

from datetime import date
from typing import Literal, Self

from pydantic import model_validator

from mimac.study.section import Label, Labels, Section
from mimac.study.source import TimedSource

Repair = Literal[
    "last_day",
    "start_at_birth",
    "drop_duplicates",
    "end_at_exit",
    "trim_overlaps",
    "fill_gaps",
    "infer_moves",
    "carry_state",
]

LOGS = ("events", "wide", "biograph")
_LAYOUTS_OF_KEY = {
    "persons": ("events",),
    "event_dates": ("wide",),
    "event_statuses": ("wide",),
    "initial": ("episodes", "events", "wide", "spells"),
    "inclusive_ends": ("spells",),
    "gap_state": ("spells",),
    "observed_until": (*LOGS, "episodes", "spells"),
    "reentry": ("episodes",),
    "self_moves": (*LOGS, "episodes"),
    "spread_ties": (*LOGS, "episodes"),
}


class FaultyRows(Section):
    """What to do about faulty rows."""

    on_fault: Literal["stop", "drop"] = "stop"
    """`stop` the run with a list of all the faults, or `drop` every person who has a faulty row."""
    repairs: list[Repair] = []
    """Repairs to apply before `on_fault`. The rows affected are listed in `faulty_rows.csv`."""


class Histories(TimedSource, FaultyRows):
    """Life histories. Columns that the layout does not use are attributes."""

    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "episodes"
    """How the file is laid out. `episodes`: `id, birth, start, stop, from, to`, with `to` empty
    when censored. `events`: a log of `id, date, to` and, for several variables, `variable`. `wide`:
    one row per person, with a date column for each event. `biograph`: the paths of R's Biograph.
    `spells`: `id, birth, start, stop, state`. `panel`: `id, birth, date, state` at each wave."""
    persons: TimedSource | None = None
    """For an event log: a file with one row per person. It has `id, birth, start, stop`, the
    attributes, and the state at `start`, either in `from` or in a column named after each
    variable."""
    event_dates: dict[Label, str] = {}
    """For `wide`: each state, with the column that has the date of the move into it. Moves on the
    same date happen in this order."""
    event_statuses: dict[Label, str] = {}
    """For `wide`, if a column of `event_dates` is filled in for everybody: its state, with the
    column that is 1 if the move happened and 0 if it did not."""
    initial: Label | None = None
    """The state to use if the file has no column `from` (for spells, `state`)."""
    states: Labels | None = None
    """Every state, in the order wanted. A row with any other state is faulty. Default: the states
    found, sorted."""
    exits: Labels = []
    """States, such as death, after which nothing can be observed. In a log they end the history of
    every variable."""
    weight: str | None = None
    """The column of survey weights."""
    attributes: Labels | None = None
    """The other columns to keep. Default: all. A file with many columns is read faster if you name
    only those that you need."""
    observed_until: date | float | None = None
    """The end of observation where `stop` is empty or absent (for spells, `end`): a date, a
    decimal year, or an age (in `time_unit`) where the data have no dates."""
    inclusive_ends: bool = False
    """For spells: `stop` and `end` name the last day, month or year that is included."""
    gap_state: Label | None = None
    """For spells: the state between them, and from the last one to `end`. Default: unobserved."""
    begin_in: Label | None = None
    """Each person's observation begins when they are first in this state."""
    self_moves: Literal["count", "drop"] = "count"
    """Whether a move from a state to itself is an event."""
    spread_ties: bool = False
    """For dates in months or years: space a person's events evenly within their month or year, so
    that two events fall at a third and two thirds of it. By default they have the same date, and
    keep their order."""
    reentry: Literal["after_censoring", "anywhere", "never"] = "after_censoring"
    """Where a gap between a person's episodes is allowed. Any other gap is a fault."""
    first_duration: Literal["unknown", "zero"] = "unknown"
    """How long a person has been in their state on entering observation. It applies if they do not
    enter at birth, and no column `entered` or `elapsed` gives the time."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key, layouts in _LAYOUTS_OF_KEY.items():
            default = type(self).model_fields[key].default
            if getattr(self, key) != default and self.layout not in layouts:
                raise ValueError(f"`{key}` is for the layouts {', '.join(layouts)}; remove it")
        if self.layout == "wide" and not self.event_dates:
            raise ValueError('`wide` needs `event_dates`; write it like { dead = "death_date" }')
        for state in self.event_statuses.keys() - self.event_dates.keys():
            raise ValueError(f"{state!r} has a status but no date; add it to `event_dates`")
        return self
