"""Life histories in the layouts that R's packages read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal

import pandas as pd

from mimac.api.argument_types import Keys, Label, Labels, Table
from mimac.api.keywords import given_keys, takes_keys
from mimac.histories.export import moves_in, require_layout, to_layout
from mimac.histories.in_memory import histories_from_frame
from mimac.study.histories import Histories, Repair
from mimac.study.source import DateForm, TimeUnit


@takes_keys(Histories)
def export_histories(
    histories: Table,
    *,
    to: Literal["survival", "msm", "mstate", "etm"],
    variable: str | None = None,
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
    """Check life histories, and arrange them as one of R's packages takes them.

    Parameters
    ----------
    histories : DataFrame or path
        Life histories. By default a row is an episode, with `id, birth, start, stop, from, to`.
    to : str
        The R package.
    variable : str, optional
        Which changing variable to export, where the histories have several.

    Returns
    -------
    DataFrame
        The package's columns and the attributes. Times are ages in years. `id` numbers the
        unbroken stretches of observation and `person` the persons, so no original id appears.

    Examples
    --------
    >>> import mimac, pandas as pd
    >>> lives = pd.DataFrame({"id": [1, 2, 3, 4], "start": 60, "stop": [62, 65, 68, 70]})
    >>> lives = lives.assign(**{"from": "alive", "to": ["dead", None, "dead", "dead"]})
    >>> episodes = mimac.export_histories(lives, to="survival", dates="age")
    >>> episodes.sort_values("tstop", ignore_index=True)[["tstart", "tstop", "istate", "event"]]
       tstart  tstop istate   event
    0    60.0   62.0  alive    dead
    1    60.0   65.0  alive  censor
    2    60.0   68.0  alive    dead
    3    60.0   70.0  alive    dead
    """
    checked = histories_from_frame(histories, **given_keys(locals(), Histories))
    metadata = checked.metadata
    require_layout(to, metadata.states(variable), panel=metadata.panel)
    episodes = checked.load(**metadata.all_columns(variable))
    return to_layout(episodes, to, sorted(moves_in(episodes)), panel=metadata.panel)
