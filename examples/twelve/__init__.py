"""A synthetic study with all twelve variables of MicMac.

Age and year of birth come with each person's date of birth. The other ten are categories, whose
product is 384,000. Macro projects three of them, and micro is aligned to it.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from examples.twelve.people import base_population, immigrant_groups
from examples.twelve.rates import STUDY, VARIABLES, rate_tables

START = 2025
RESIDENTS = 1_000_000
IMMIGRANTS = 8_000
"""Per year."""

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
    study = target / "study.toml"
    study.write_text(STUDY + SCENARIOS * scenarios, encoding="utf-8")
    return study


def write(folder: Path) -> Path:
    """Write the study with its two scenarios, and give the study's path."""
    return write_twelve(folder, scenarios=True)
