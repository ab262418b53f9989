"""The demo: a synthetic register, and a study that takes it from rates to an aligned projection."""

from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

from mimac.core.files import write_bytes
from mimac.rates.cube_tables import tidy
from mimac.synthetic.register import (
    EMIGRATION,
    END_YEAR,
    SEXES,
    START_YEAR,
    known_rates,
    synthetic_register,
)


def write_demo(folder: str | Path, *, persons: int = 200_000) -> Path:
    """Write the register, the other inputs and the study, the same each time. Returns the study."""
    register = synthetic_register(persons)
    rate = known_rates()
    tables = {
        "register": register,
        "known_rates": tidy(rate.to_dataset(), ["rate"], rate > 0),
        "population": _population(register),
        "immigration": _immigration(register),
        "fertility": _fertility(),
        "newborns": pd.DataFrame({"sex": SEXES, "share": [0.488, 0.512]}),
    }
    for name, table in tables.items():
        text = table.to_csv(index=False, lineterminator="\n")
        write_bytes(str(Path(folder) / f"{name}.csv"), text.encode())
    study = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    text = Template(study).substitute(
        width=1 if persons >= 50_000 else 5,
        emigration=EMIGRATION,
        opens=START_YEAR,
        start=END_YEAR,
        stop=END_YEAR + 25,
    )
    write_bytes(str(Path(folder) / "study.toml"), text.encode())
    return Path(folder) / "study.toml"


def _count(columns: dict[str, pd.Series]) -> pd.Series:
    return pd.DataFrame(columns).groupby(list(columns), observed=True).size().rename("count")


def _population(register: pd.DataFrame) -> pd.DataFrame:
    """The persons who are present when the register ends."""
    present = register[register["to"].isna() & (register["stop"] == END_YEAR)]
    age = (END_YEAR - present["birth"]).astype(int)
    return _count({"sex": present["sex"], "health": present["from"], "age": age}).reset_index()


def _immigration(register: pd.DataFrame) -> pd.DataFrame:
    """The register's mean number of immigrants per year, in five-year age groups."""
    first = register.drop_duplicates("id")
    arrivals = first[(first["start"] > START_YEAR) & (first["start"] > first["birth"])]
    lower = ((arrivals["start"] - arrivals["birth"]) // 5 * 5).astype(int)
    counts = _count({"sex": arrivals["sex"], "health": arrivals["from"], "age": lower})
    table = (counts / (END_YEAR - START_YEAR)).reset_index()
    return table.assign(period=END_YEAR, age=[f"{age}-{age + 4}" for age in table["age"]])


def _fertility() -> pd.DataFrame:
    """A bell curve around age 31, with 1.7 children per woman."""
    age = np.array([0, *range(15, 51)])
    shape = np.where((age >= 15) & (age < 50), np.exp(-0.5 * ((age + 0.5 - 31) / 5.5) ** 2), 0)
    return pd.DataFrame({"age": age, "rate": (1.7 * shape / shape.sum()).round(6)})
