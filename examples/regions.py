"""A synthetic country of four regions, with moves between them and three scenarios."""

import shutil
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

REGIONS = pd.DataFrame(
    {
        "residents": [900_000, 600_000, 350_000, 150_000],
        "mean_age": [38, 44, 42, 48],
        "mortality": [0.95, 0.95, 1.05, 1.2],  # times the national rate
        "children": [1.4, 1.6, 1.8, 1.9],
        "immigrants": [9_000, 2_500, 1_200, 300],  # a year
        "pull_on_young": [1.0, 0.35, 0.2, 0.05],
        "pull_on_retired": [0.05, 1.0, 0.3, 0.2],
    },
    index=pd.Index(["capital", "coast", "valley", "highlands"], name="region"),
)
SEXES = {"female": 1.0, "male": 1.55}  # times women's mortality
AGES = np.arange(101)
MIDDLES = AGES + 0.5


def _bell(centre: float, spread: float) -> np.ndarray:
    return np.exp(-0.5 * ((MIDDLES - centre) / spread) ** 2)


def _by_sex_and_region() -> dict[str, pd.DataFrame]:
    """The tables that have a row for each sex, region and age."""
    death = 0.0002 + 0.004 * np.exp(-2 * MIDDLES) + 1.2e-5 * np.exp(0.102 * MIDDLES)
    arrivals = _bell(27, 7) + 0.25 * _bell(3, 6)
    tables: dict[str, list[pd.DataFrame]] = {"population": [], "mortality": [], "immigration": []}
    for region in REGIONS.itertuples():
        for sex, excess in SEXES.items():
            rate = death * excess * region.mortality
            pyramid = np.exp(-rate.cumsum()) * _bell(region.mean_age, 40)
            rows = pd.DataFrame({"sex": sex, "region": region.Index, "age": AGES})
            residents = np.round(region.residents / 2 * pyramid / pyramid.sum())
            immigrants = region.immigrants / 2 * arrivals / arrivals.sum()
            tables["population"].append(rows.assign(count=residents))
            tables["mortality"].append(rows.assign(rate=rate))
            tables["immigration"].append(rows.assign(period=2025, count=immigrants.round(2)))
    return {name: pd.concat(parts) for name, parts in tables.items()}


def _fertility() -> pd.DataFrame:
    shape = _bell(31, 5.5) * ((AGES >= 15) & (AGES < 50))
    return pd.concat(
        pd.DataFrame({"region": region, "age": AGES, "rate": children * shape / shape.sum()})
        for region, children in REGIONS["children"].items()
    )


def _moves() -> pd.DataFrame:
    """Young adults and their children head for the capital, and the retired for the coast."""
    young, retired = 0.002 + 0.03 * _bell(23, 5) + 0.008 * _bell(0, 5), 0.008 * _bell(65, 4)
    return pd.concat(
        pd.DataFrame(
            {
                "from": origin.Index,
                "to": destination.Index,
                "age": AGES,
                "rate": young * destination.pull_on_young + retired * destination.pull_on_retired,
            }
        )
        for origin, destination in permutations(REGIONS.itertuples(), 2)
    )


def write(folder: Path) -> Path:
    """Write the study and its tables, and give the study's path."""
    tables = _by_sex_and_region() | {
        "fertility": _fertility(),
        "moves": _moves(),
        "emigration": pd.DataFrame({"age": AGES, "rate": 0.001 + 0.012 * _bell(28, 7)}),
        "newborns": pd.DataFrame({"sex": list(SEXES), "share": [0.488, 0.512]}),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g")
    return shutil.copyfile(Path(__file__).with_suffix(".toml"), folder / "study.toml")
