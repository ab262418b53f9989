"""A synthetic study with all twelve variables of MicMac.

Age and year of birth come with each person's date of birth. The other ten are categories, whose
product is 384,000. Macro carries three of them, and micro is aligned to it.
"""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pandas as pd

from mimac.synthetic.twelve_people import base_population, immigrant_groups
from mimac.synthetic.twelve_rates import VARIABLES, rate_tables

START = 2025
RESIDENTS = 1_000_000
IMMIGRANTS = 8_000
"""In each year."""

HEAD = """\
# Every figure in this study is invented. It describes no real country.
title = "A synthetic country with all twelve MicMac variables"
seed = 1

impossible = [
  { marital = "married", living = "parents" },
  { left_school = "not_started", education = ["primary", "secondary", "tertiary"] },
  { children_born = "0", children_home = ["1", "2", "3+"] },
  { children_born = "1", children_home = ["2", "3+"] },
  { children_born = "2", children_home = "3+" },
]

# Age and year of birth, the other two, come with each person's date of birth.
[variables]
"""

MODEL = """
[population]
file = "population.csv"

[immigration]
file = "immigrants.csv"

[events.death]
exit = true
rates = "death.csv"
macro_rates = "death_macro.csv"

[events.emigration]
exit = true
rates = "emigration.csv"

[events.birth]
when = { sex = "female" }
changes = "children_born"
set = { children_home = { "0" = "1", "1" = "2", "2" = "3+" } }
rates = "birth.csv"
macro_rates = "birth_macro.csv"

[events.birth.child]
draw = "newborns.csv"

[events.birth.child.set]
education = "none"
left_school = "not_started"
marital = "never_married"
living = "parents"
children_born = "0"
children_home = "0"
disability = "no"
smoking = "never"
bmi = "normal"

# A father's own count of children. The child itself comes from `birth`.
[events.fatherhood]
when = { sex = "male" }
changes = "children_born"
set = { children_home = { "0" = "1", "1" = "2", "2" = "3+" } }
rates = "fatherhood.csv"

[events.child_leaves]
changes = "children_home"
rates = "child_leaves.csv"

[events.start_school]
at_age = 6
when = { left_school = "not_started" }
changes = "left_school"
to = "in_school"

[events.finish_primary]
at_age = 12
when = { left_school = "in_school", education = "none" }
changes = "education"
to = "primary"
rates = 0.99

[events.graduation]
when = { left_school = "in_school" }
changes = "education"
rates = "graduation.csv"

[events.leave_school]
changes = "left_school"
rates = "leave_school.csv"

[events.marriage]
changes = "marital"
set = { living = "partner" }
two_sex = "sex"
rates = "marriage.csv"
macro_rates = "marriage_macro.csv"

[events.divorce]
changes = "marital"
set = { living = { partner = "alone" } }
rates = "divorce.csv"
macro_rates = "divorce_macro.csv"

[events.widowhood]
changes = "marital"
set = { living = { partner = "alone" } }
rates = "widowhood.csv"

[events.moving]
changes = "living"
rates = "moving.csv"

[events.separation]
when = { living = "partner", marital = ["never_married", "divorced", "widowed"] }
changes = "living"
to = "alone"
rates = "separation.csv"

[events.institution]
changes = "living"
to = "institution"
rates = "institution.csv"

[events.disablement]
changes = "disability"
rates = "disablement.csv"
macro_rates = "disablement_macro.csv"

[events.recovery]
changes = "disability"
rates = "recovery.csv"
macro_rates = "recovery_macro.csv"

[events.start_smoking]
when = { smoking = "never" }
changes = "smoking"
to = "current"
rates = "start_smoking.csv"

[events.quit_smoking]
when = { smoking = "current" }
changes = "smoking"
to = "former"
rates = "quit_smoking.csv"

[events.relapse]
when = { smoking = "former" }
changes = "smoking"
to = "current"
rates = "relapse.csv"

[events.weight]
changes = "bmi"
rates = "weight.csv"

[projection]
from = 2025
to = 2055
variables = ["sex", "marital", "disability"]
by = ["sex", "marital", "disability"]

[simulation]
scale = 0.1

[alignment]
events = ["death", "birth", "marriage", "divorce", "disablement"]
by = ["sex"]
target = "macro"
"""

SCENARIOS = """
[scenarios.longer_lives]
adjust = [{ events = "death", trend = -0.01, from_age = 60 }]

[scenarios.fewer_immigrants]
adjust = [{ events = "immigration", factor = 0.5, from_year = 2030 }]
"""


def write_twelve(folder: str | Path, *, persons: int = 20_000, scenarios: bool = False) -> Path:
    """Write the study and its tables, and return the study file's path.

    The base population is a sample of `persons`, who stand for a million. `scenarios` adds two.
    """
    target = Path(folder)
    target.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(12)
    groups = 1_000
    tables = rate_tables() | {
        "immigrants": immigrant_groups(groups, random).assign(
            period=START, count=IMMIGRANTS / groups
        ),
        "population": base_population(persons, START, random).assign(count=RESIDENTS / persons),
        "newborns": pd.DataFrame({"sex": VARIABLES["sex"], "share": [0.488, 0.512]}),
    }
    for name, table in tables.items():
        table.to_csv(target / f"{name}.csv", index=False, float_format="%.6g", lineterminator="\n")
    variables = "".join(f"{name} = {json.dumps(labels)}\n" for name, labels in VARIABLES.items())
    study = target / "study.toml"
    study.write_text(HEAD + variables + MODEL + SCENARIOS * scenarios, encoding="utf-8")
    return study
