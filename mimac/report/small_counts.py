"""The rules that suppress small counts, one for each shape of table.

Each takes a table's name, its frame and `min_count`, and returns the frame to publish. Rows keep
their index, so that the same cells can be blanked in the cubes.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mimac.store.registry import TABLES

_RISK_SET = ("at_start", "entered", "censored", "at_risk", "events", "exposure")
_STEP_COUNTS = ("events", "censored")
_ERRORS = ("se", "chiang_se", "lower", "upper")
_CLOCKS = ("age", "duration", "follow_up")


def measures(name: str, frame: pd.DataFrame) -> list[str]:
    """The columns that hold a table's values."""
    return [
        c.name for c in TABLES[name].columns if c.name in frame and not c.key and c.kind != "text"
    ]


def keys(name: str, frame: pd.DataFrame, *without: str) -> list[str]:
    """The columns that identify a table's rows, except those in `without`."""
    return [c for c in frame.columns if c not in (*measures(name, frame), *without)]


def is_small(counts: pd.Series, min_count: int) -> pd.Series:
    """Whether each count is above zero and below `min_count`. A sum of 4.9999999999 is five."""
    counts = counts.astype(float).round(6)
    return (counts > 0) & (counts < min_count)


def blank(frame: pd.DataFrame, marked: pd.Series, columns: Sequence[str]) -> pd.DataFrame:
    """The frame with these columns blank in the marked rows."""
    return frame.assign(**{c: frame[c].mask(marked) for c in columns if c in frame})


def _groups(frame: pd.DataFrame, by: Sequence[str]) -> pd.Series:
    if not by:
        return pd.Series(0, frame.index)
    return frame.groupby(list(by), dropna=False, observed=True, sort=False).ngroup()


def cells_to_hide(
    frame: pd.DataFrame, counts: pd.Series, min_count: int, *totals: Sequence[str]
) -> pd.Series:
    """The cells to hide: small counts, and enough others that no total reveals one of them.

    In each group of each of `totals`, the next smallest count is hidden too where only one is
    hidden, or where those hidden add up to a small count.
    """
    counts, hidden = counts.astype(float).round(6), is_small(counts, min_count)
    groupings, before = [_groups(frame, by) for by in totals], 0
    # A cell hidden for one total may be the only hidden one in another.
    while (count := hidden.sum()) > before:
        before = count
        for group in groupings:
            alone = hidden.groupby(group).transform("sum") == 1
            hidden_sum = counts.where(hidden, 0).groupby(group).transform("sum")
            candidates = (alone | is_small(hidden_sum, min_count)) & ~hidden & (counts > 0)
            hidden.loc[counts[candidates].groupby(group[candidates]).idxmin()] = True
    return hidden


def hide_rates(name: str, frame: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """A small cell loses its values, and the other moves that share its exposure keep only their
    rate: a life table holds every rate, and with the exposure would reveal the count."""
    counts = frame["unweighted_events" if "unweighted_events" in frame else "events"]
    sets = [c for c in ("set", "model", "process") if c in frame]
    hidden = cells_to_hide(frame, counts, min_count, [*sets, "from", "to"], sets)
    hidden |= is_small(frame["exposure"], min_count)
    sharing = hidden.groupby(_groups(frame, keys(name, frame, "to"))).transform("any")
    if name == "fitted_rates":
        return blank(blank(frame, hidden, ["observed"]), sharing, ["events", "exposure"])
    others = [column for column in measures(name, frame) if column != "rate"]
    return blank(blank(frame, hidden, ["rate"]), sharing, others)


def hide_rows(name: str, frame: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """A row with a small count loses all its values."""
    count = next(column.name for column in TABLES[name].columns if column.observed)
    within = {"occupancy": keys(name, frame, "state"), "markov_check": keys(name, frame, "group")}
    hidden = cells_to_hide(frame, frame[count], min_count, within.get(name, ()))
    if "exposure" in frame:
        hidden |= is_small(frame["exposure"], min_count)
    return blank(frame, hidden, measures(name, frame))


def drop_rare_paths(name: str, frame: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """A rare path is itself a disclosure, so its rows are removed."""
    return frame[~is_small(frame["persons"], min_count)]


def merge_curve_steps(name: str, frame: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """A curve keeps only rows between which there are no events, or enough of them."""
    curves = frame.groupby(_groups(frame, keys(name, frame, *_CLOCKS)))
    return pd.concat([frame[:0], *(_merge_steps(curve, min_count) for _, curve in curves)])


def _merge_steps(curve: pd.DataFrame, min_count: int) -> pd.DataFrame:
    events, censored = (curve[column].fillna(0).cumsum().tolist() for column in _STEP_COUNTS)
    kept, counted, shown_events, shown_censored = [], [], 0.0, 0.0
    for row, at_risk in enumerate(curve["at_risk"].tolist()):
        new_events, new_censored = events[row] - shown_events, censored[row] - shown_censored
        # The curve's total is published, so a small remainder is as revealing as a small step.
        remainder = events[-1] - events[row]
        if at_risk < min_count or 0 < new_events < min_count or 0 < remainder < min_count:
            continue
        few_censored = 0 < new_censored < min_count
        if few_censored and not new_events:
            continue
        kept.append(row)
        shown_events = events[row]
        if few_censored:
            counted.append((np.nan, new_events, np.nan))
        else:
            counted.append((at_risk, new_events, new_censored))
            shown_censored += new_censored
    columns = np.array(counted, float).reshape(-1, 3).T
    return curve.iloc[kept].assign(**dict(zip(("at_risk", *_STEP_COUNTS), columns, strict=True)))


def hide_probabilities(name: str, frame: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """A probability p with standard error s is based on about p²(1 − p)/s² persons."""
    share = frame[measures(name, frame)[0]]
    size = share * (1 - share) / frame["se"].where(frame["se"] > 0) ** 2
    hidden = is_small(share * size, min_count) | is_small((1 - share) * size, min_count)
    within = _groups(frame, keys(name, frame, "state", "to"))
    # Probabilities add up to one, so the others at that time are hidden too.
    return blank(frame, hidden.groupby(within).transform("any"), measures(name, frame))


def hide_actuarial_counts(
    tables: dict[str, pd.DataFrame], min_count: int
) -> dict[str, pd.DataFrame]:
    """The actuarial table and its tables by cause. Risk sets follow from one another, so a table
    with one small count loses all its counts, and the standard errors that would reveal them."""
    table = tables["actuarial"]
    counts = [column for column in _RISK_SET if column in table]
    if not counts:
        return tables
    cell, stratum = keys("actuarial", table), keys("actuarial", table, "age")
    has_small = table[counts].apply(is_small, min_count=min_count).any(axis=1)
    if "decrements" in tables and "events" in table:
        causes = tables["decrements"].merge(table, on=cell, suffixes=("", "_all"))
        by_cause = causes["events"] * causes["probability"] / causes["probability_all"]
        has_small |= matches(table, causes[is_small(by_cause, min_count)], cell)
    published = {}
    for name, frame in tables.items():
        affected = matches(frame, table[has_small], stratum)
        first = frame["age"] == table["age"].min()
        frame = blank(frame, affected, [*counts, *(f"survivors_{end}" for end in _ERRORS)])
        published[name] = blank(frame, affected & (~first | (name == "decrements")), _ERRORS)
    return published


def matches(frame: pd.DataFrame, others: pd.DataFrame, on: Sequence[str]) -> pd.Series:
    """Whether each row matches a row of `others` in the columns `on`. Blanks match each other."""
    both = pd.concat([frame[list(on)], others[list(on)]], ignore_index=True)
    group = _groups(both, on).to_numpy()
    return pd.Series(np.isin(group[: len(frame)], group[len(frame) :]), frame.index)


def hide_populations(name: str, frame: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """Hide small populations in every year, since later years carry the observed one forward."""
    year = [column for column in ("scenario", "source", "year") if column in frame]
    margins = ["variable"] if name == "prevalence" else keys(name, frame, *year, "age")
    totals = [[*year, margin] for margin in margins] or [year]
    return blank(frame, cells_to_hide(frame, frame["count"], min_count, *totals), ["count"])


def hide_indicators(name: str, frame: pd.DataFrame, min_count: int) -> pd.DataFrame:
    """Hide small numbers of persons among the indicators, and the shares that reveal them."""
    value, kind = frame[measures(name, frame)[0]], frame["indicator"]
    stratum = keys(name, frame, "indicator", "event", "variable", "category", "age")
    total = value.where((kind == "population") & frame["age"].isna())
    total = total.groupby(_groups(frame, stratum)).transform("max")
    counts = value.where(kind == "population", (value * total).where(kind == "prevalence"))
    year = [column for column in ("scenario", "source", "year") if column in frame]
    within = (kind == "prevalence") | frame["age"].notna()
    hidden = cells_to_hide(
        frame, counts.where(within), min_count, [*stratum, "indicator", "variable"]
    )
    hidden |= cells_to_hide(frame, counts.where(~within), min_count, year)
    hidden |= is_small(total, min_count)
    return blank(frame, hidden, measures(name, frame))
