"""Studies that start from a population, or from a table of rates or counts by age."""

import datetime
from typing import Any

import numpy as np

from mimac.cli.init.date_forms import write_dates
from mimac.cli.init.draft import Draft
from mimac.cli.init.sample import Sample, describe_roles, renamed
from mimac.core.errors import InputError
from mimac.reading.labels import fold
from mimac.reading.row_faults import Faults

MAX_CATEGORIES = 30
MAX_STATES = 2_000


def write_life_table(draft: Draft, sample: Sample, source: dict[str, Any]) -> bool:
    """Write a life table if the table has rates, or events and exposure. Returns whether it did."""
    roles = sample.find("age", "period", "rate", "probability", "events", "exposure")
    by_rate = [role for role in ["rate", "probability"] if role in roles][:1]
    figures = by_rate or ["events", "exposure"]
    if not {"age", *figures} <= roles.keys():
        return False
    columns = renamed({role: roles[role] for role in ("age", "period", *figures) if role in roles})
    table = source | ({"columns": columns} if columns else {})
    if figures == ["probability"]:
        table["probabilities"] = "band"
    if by_rate and len(values := sample.numbers(roles[figures[0]])):
        table |= {"per": 1000} if values.max() > 20 else {}
        table |= {"borrow": True} if len(values) < len(sample.block) else {}
    if by_rate and sample.table.has("from") and sample.table.has("to"):
        draft.section("life_table", "The years that a person can expect to spend in each state.")
        draft.guess("rates", table, "rates are per person and year, unless `per` says otherwise")
        lower = sample.block.ages(roles["age"], faults=Faults())[0]
        draft.set("to_age", int(np.nanmax(lower)) + 1)
        return True
    draft.section(
        "actuarial", "A life table. Each further column of the file gives separate tables."
    )
    comment = "the figures are read as deaths, per person and year unless `per` says otherwise"
    draft.guess("rates" if by_rate else "counts", table, comment)
    return True


def write_projection(draft: Draft, sample: Sample, source: dict[str, Any]) -> None:
    """Write a projection of persons with birth dates, or of groups by age."""
    roles = sample.find("birth") or sample.find("age")
    if not roles:
        raise InputError(
            "The columns' names do not show what the table holds",
            mend="For histories, name them id, birth, start, stop, from and to; for a population, "
            "birth, or age and count; for rates, age and rate. Or write the study by hand, and "
            'give their names there, as in `columns = { stop = "exit", to = "outcome" }`',
            file=sample.table.name,
        )
    roles |= sample.find("count", excluding=roles.values())
    unused = sample.other_columns([*roles.values(), *sample.find("id").values()])
    variables = _variables(
        sample, [name for name in unused if name not in sample.find("period").values()]
    )
    if variables:
        draft.section("variables", "What the projection distinguishes, besides age.")
        for name, labels in variables.items():
            draft.set(name, labels)
    draft.section("population", "Those present at the start.")
    if "count" not in roles:
        draft.warn(
            "each row is read as one person of a population to project. If these are life "
            "histories, name the columns start, stop and to (the event, empty if censored), "
            "and draft the study again"
        )
    for key, value in source.items():
        draft.set(key, value)
    if renamed(roles):
        draft.guess("columns", renamed(roles), describe_roles(renamed(roles)))
    if "birth" in roles:
        write_dates(draft, sample, [roles["birth"]], roles["birth"])
    elif added := [name for name in sample.other_columns(roles.values()) if name not in variables]:
        draft.guess("add_over", added, "rows that differ only in these columns are added together")
    draft.comment(
        "People only grow older until you add events. A table of rates has the columns age and",
        "rate, and may have period and any of the variables.",
        "[events.death]",
        "exit = true",
        'rates = "mortality.csv"',
    )
    years = [sample.numbers(name) for name in sample.find("period").values()]
    start = int(years[0].max()) if years and len(years[0]) else datetime.date.today().year + 1
    draft.section("projection", "Expected numbers on 1 January of each year.")
    draft.guess("from", start, "this is the year on whose 1 January the population was counted")
    draft.set("to", start + 10)


def _variables(sample: Sample, names: list[str]) -> dict[str, list[str]]:
    """The columns of few categories and no blanks, up to `MAX_STATES` combinations."""
    variables, states = {}, 1
    for name in names:
        labels = sample.labels(name)
        few = 0 < len(labels) <= min(MAX_CATEGORIES, MAX_STATES // states)
        if few and sample.block.categories(name, optional=True)[0].min() >= 0:
            variables[fold(name)], states = list(labels), states * len(labels)
    return variables
