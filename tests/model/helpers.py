"""Build a study's assumptions without the rest of a run."""

import textwrap
from bisect import bisect_right

import pytest

from mimac.cluster.runner import Runner
from mimac.core.errors import InputError
from mimac.stages.project import assumptions
from mimac.stages.protocol import Context
from mimac.study.load import load_study


def context_of(study, folder, upstream=None):
    return Context(load_study(study), Runner(), str(folder), upstream or {})


def assumptions_of(study, folder):
    """`Assumptions` from a study file. The people are kept in `folder`."""
    return assumptions.run(context_of(study, folder)).product


def write_study(folder, study, **tables):
    """Write `study.toml` and one CSV for each keyword, whose rows may be split by `|`."""
    for name, text in tables.items():
        rows = [row.strip() for row in text.strip().replace("|", "\n").splitlines()]
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    path = folder / "study.toml"
    path.write_text(textwrap.dedent(study), encoding="utf-8")
    return path


STUDY = """
[variables]
sex = ["f", "m"]
health = ["well", "ill", "frail"]

[population]
file = "population.csv"

[projection]
from = 2020
to = 2030
{projection}

[simulation]
"""
POPULATION = "sex,health,age,count | f,well,0-99,600 | m,ill,0-99,400"


def small(folder, sections="", *, top="", projection="", **tables):
    """The assumptions of a study by sex and health, from 2020 to 2030, with further sections."""
    text = top + STUDY.format(projection=projection) + textwrap.dedent(sections)
    study = write_study(folder, text, **{"population": POPULATION, **tables})
    return assumptions_of(study, folder / "work")


def baseline(folder, sections="", **options):
    return small(folder, sections, **options).scenarios["baseline"]


def refusal(folder, sections="", **options):
    with pytest.raises(InputError) as raised:
        small(folder, sections, **options)
    return raised.value


def rate_at(model, event, *, age=0, year=None, duration=0, to=None, **state):
    """One rate, looked up as the contract of `Rates` describes."""
    (found,) = (each for each in model.events if each.name == event)
    rates = found.rates
    cell = [model.variables[name].index(state[name]) for name in rates.variables]
    clocks = (rates.periods, year or model.start), (rates.ages, age), (rates.durations, duration)
    for edges, time in clocks:
        assert edges[0] <= time
        cell.append(bisect_right(list(edges), time) - 1)
    return rates.values[(*cell, model.variables[found.changes].index(to) if to else 0)]
