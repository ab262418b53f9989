"""The demo: a synthetic register, and a study that takes it from rates to an aligned projection."""

from __future__ import annotations

from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

from mimac.core.files import write_atomically
from mimac.rates.tidy import tidy
from mimac.synthetic.register import (
    CLOSES,
    EMIGRATION,
    OPENS,
    SEXES,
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
    texts = {
        f"{name}.csv": table.to_csv(index=False, lineterminator="\n")
        for name, table in tables.items()
    }
    study = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    texts["study.toml"] = Template(study).substitute(
        width=1 if persons >= 50_000 else 5,
        emigration=EMIGRATION,
        opens=OPENS,
        start=CLOSES,
        stop=CLOSES + 25,
    )
    for name, text in texts.items():
        with write_atomically(str(Path(folder) / name)) as file:
            file.write(text.encode())
    return Path(folder) / "study.toml"


def _population(register: pd.DataFrame) -> pd.DataFrame:
    """Those who are still there when the register closes."""
    left = register[register["to"].isna() & (register["stop"] == CLOSES)]
    groups = {
        "sex": left["sex"],
        "health": left["from"],
        "age": (CLOSES - left["birth"]).astype(int),
    }
    return (
        pd.DataFrame(groups)
        .value_counts(sort=False)
        .loc[lambda count: count > 0]
        .sort_index()
        .reset_index()
    )


def _immigration(register: pd.DataFrame) -> pd.DataFrame:
    """As many a year as the register saw, in five-year groups."""
    first = register.drop_duplicates("id")
    came = first[(first["start"] > OPENS) & (first["start"] > first["birth"])]
    lower = ((came["start"] - came["birth"]) // 5 * 5).astype(int)
    counts = pd.DataFrame({"sex": came["sex"], "health": came["from"], "age": lower}).value_counts(
        sort=False
    )
    table = (counts[counts > 0].sort_index() / (CLOSES - OPENS)).reset_index()
    return table.assign(period=CLOSES, age=[f"{age}-{age + 4}" for age in table["age"]])


def _fertility() -> pd.DataFrame:
    """A bell curve around age 31, with 1.7 children a woman."""
    age = np.array([0, *range(15, 51)])
    shape = np.where((age >= 15) & (age < 50), np.exp(-0.5 * ((age + 0.5 - 31) / 5.5) ** 2), 0)
    return pd.DataFrame({"age": age, "rate": (1.7 * shape / shape.sum()).round(6)})
