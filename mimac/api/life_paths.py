"""The sequences of states that persons follow, and the states occupied at each age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal

import pandas as pd

from mimac.api.argument_types import Edges, Keys, Label, Labels, Table
from mimac.api.estimator_arguments import episodes_and_section
from mimac.api.keywords import takes_keys
from mimac.estimators.occupancy import state_occupancy
from mimac.estimators.sequences import frequent_paths
from mimac.study import estimators as sections
from mimac.study.histories import Histories, Repair
from mimac.study.source import DateForm, TimeUnit


@takes_keys(sections.Sequences, Histories, refused={"ages": "Pass it to `occupancy`"})
def sequences(
    histories: Table,
    *,
    top: int = 10,
    by: Labels = (),
    variable: str | None = None,
    window: Keys | None = None,
    level: float = 0.95,
    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "episodes",
    columns: Mapping[str, Label] = {},
    dates: DateForm | Mapping[str, DateForm] | None = None,
    date_place: Literal["start", "middle", "end"] | None = None,
    time_unit: TimeUnit | Mapping[str, TimeUnit] = "years",
    weight: str | None = None,
    states: Labels | None = None,
    exits: Labels = (),
    initial: Label | None = None,
    attributes: Labels | None = None,
    persons: Table | Keys | None = None,
    event_dates: Mapping[str, str] = {},
    event_statuses: Mapping[str, str] = {},
    observed_until: date | float | str | None = None,
    inclusive_ends: bool = False,
    gap_state: Label | None = None,
    begin_in: Label | None = None,
    self_moves: Literal["count", "drop"] = "count",
    spread_ties: bool = False,
    reentry: Literal["after_censoring", "anywhere", "never"] = "after_censoring",
    first_duration: Literal["unknown", "zero"] = "unknown",
    on_fault: Literal["stop", "drop"] = "stop",
    repairs: Sequence[Repair] = (),
    recode: Mapping[str, Mapping[str, Label]] = {},
    missing: Sequence[Label] | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: Label | None = None,
) -> pd.DataFrame:
    """List the most frequent sequences of states.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    top : int, default 10
        How many sequences to list in each stratum.

    Returns
    -------
    DataFrame
        A row for each step of each sequence, with the sequence's share and the step's median age.

    Examples
    --------
    >>> import mimac, pandas as pd
    >>> rows = [(1, 60, 62, "well", "ill"), (1, 62, 66, "ill", "dead")]
    >>> rows += [(2, 60, 64, "well", "dead"), (3, 60, 70, "well", ""), (4, 60, 70, "well", "")]
    >>> lives = pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to"])
    >>> mimac.sequences(lives, dates="age")[["rank", "step", "state", "share", "median_age"]]
       rank  step state  share  median_age
    0     1     0  well   0.50        60.0
    1     2     0  well   0.25        60.0
    2     2     1  dead   0.25        64.0
    3     3     0  well   0.25        60.0
    4     3     1   ill   0.25        62.0
    5     3     2  dead   0.25        66.0
    """
    return frequent_paths(*episodes_and_section(sections.Sequences, locals()))


@takes_keys(sections.Sequences, Histories, refused={"top": "Pass it to `sequences`"})
def occupancy(
    histories: Table,
    *,
    ages: Edges = range(131),
    by: Labels = (),
    variable: str | None = None,
    window: Keys | None = None,
    level: float = 0.95,
    layout: Literal["episodes", "events", "wide", "biograph", "spells", "panel"] = "episodes",
    columns: Mapping[str, Label] = {},
    dates: DateForm | Mapping[str, DateForm] | None = None,
    date_place: Literal["start", "middle", "end"] | None = None,
    time_unit: TimeUnit | Mapping[str, TimeUnit] = "years",
    weight: str | None = None,
    states: Labels | None = None,
    exits: Labels = (),
    initial: Label | None = None,
    attributes: Labels | None = None,
    persons: Table | Keys | None = None,
    event_dates: Mapping[str, str] = {},
    event_statuses: Mapping[str, str] = {},
    observed_until: date | float | str | None = None,
    inclusive_ends: bool = False,
    gap_state: Label | None = None,
    begin_in: Label | None = None,
    self_moves: Literal["count", "drop"] = "count",
    spread_ties: bool = False,
    reentry: Literal["after_censoring", "anywhere", "never"] = "after_censoring",
    first_duration: Literal["unknown", "zero"] = "unknown",
    on_fault: Literal["stop", "drop"] = "stop",
    repairs: Sequence[Repair] = (),
    recode: Mapping[str, Mapping[str, Label]] = {},
    missing: Sequence[Label] | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: Label | None = None,
) -> pd.DataFrame:
    """Count the persons who are seen in each state at each age, and their years in it.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    ages : list of float, default single years to 130
        The edges of the age bands.

    Returns
    -------
    DataFrame
        For each band and state, the `persons` at its lower edge and the `exposure` within it.

    Examples
    --------
    >>> import mimac, pandas as pd
    >>> rows = [(1, 60, 62, "well", "ill"), (1, 62, 66, "ill", "dead")]
    >>> rows += [(2, 60, 64, "well", "dead"), (3, 60, 70, "well", ""), (4, 60, 70, "well", "")]
    >>> lives = pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to"])
    >>> table = mimac.occupancy(lives, dates="age", ages=[60, 65, 70])
    >>> table[["age", "state", "persons", "exposure"]]
       age state  persons  exposure
    0   60   ill      0.0       3.0
    1   60  well      4.0      16.0
    2   65   ill      1.0       1.0
    3   65  well      2.0      10.0
    """
    return state_occupancy(*episodes_and_section(sections.Sequences, locals()))
