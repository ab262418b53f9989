"""Invented but plausible rates for the twelve-variable example."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

STUDY = Path(__file__).with_name("study.toml").read_text(encoding="utf-8")
VARIABLES: dict[str, list[str]] = tomllib.loads(STUDY)["variables"]
AGES = [0, 1, *range(5, 105, 5)]


def _schedule(ages: Sequence[float], rates: Any) -> pd.DataFrame:
    return pd.DataFrame({"age": ages, "rate": rates})


def _bell(peak: float, at: float, width: float, first: int, last: int = 200) -> pd.DataFrame:
    """A bell curve over age, zero outside `first` to `last`."""
    ages = np.array(AGES)
    bell = peak * np.exp(-0.5 * ((ages + 2.5 - at) / width) ** 2)
    return _schedule(AGES, np.where((ages >= first) & (ages < last), bell, 0.0))


def _gompertz(at_60: float, slope: float, first: int = 0) -> pd.DataFrame:
    """Gompertz's law, levelling off below 0.7."""
    ages = np.array(AGES)
    rates = at_60 * np.exp(slope * (ages + 2.5 - 60))
    return _schedule(AGES, np.where(ages >= first, rates / (1 + rates / 0.7), 0.0))


def _by(table: pd.DataFrame, **risks: Sequence[float]) -> pd.DataFrame:
    """The table once for each category of some variables, with proportional rates."""
    for name, ratios in risks.items():
        table = _cross(table, name, dict(zip(VARIABLES[name], ratios, strict=True)))
    return table


def _cross(table: pd.DataFrame, column: str, ratios: Mapping[Any, float]) -> pd.DataFrame:
    factors = pd.DataFrame({column: list(ratios), "ratio": list(ratios.values())})
    crossed = factors.merge(table, how="cross")
    return crossed.assign(rate=crossed["rate"] * crossed["ratio"]).drop(columns="ratio")


def _scaled(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    return table.assign(rate=table["rate"] * factor)


def _moves(*moves: tuple[str, str, pd.DataFrame]) -> pd.DataFrame:
    tables = [table.assign(**{"from": origin, "to": to}) for origin, to, table in moves]
    joined = pd.concat(tables, ignore_index=True)
    return joined[["from", "to", *joined.columns.drop(["from", "to"])]]


def _vital() -> dict[str, pd.DataFrame]:
    death = _gompertz(0.0055, 0.1)
    death["rate"] += np.where(death["age"] == 0, 0.003, 0.0001)
    death = _by(death, sex=[0.78, 1.25], disability=[0.8, 1.8])
    death = _cross(death, "period", {2025: 1.0, 2035: 0.9, 2045: 0.81})
    fertility = _bell(0.115, 31, 5.5, 15, 50)
    # The first band of the clock is the pause after a birth. The childless have no such pause.
    spacing = {0: 0.1, 1: 1.3, 2: 1.8, 5: 0.7, 10: 0.3}
    first = _cross(fertility, "duration", dict.fromkeys(spacing, 1.15))
    later = _cross(fertility, "duration", spacing)
    orders = _moves(
        ("0", "1", first),
        ("1", "2", _scaled(later, 1.25)),
        ("2", "3", _scaled(later, 0.4)),
        ("3", "4+", _scaled(later, 0.35)),
        ("4+", "4+", _scaled(later, 0.3)),
    )
    marital = [0.7, 1.5, 0.6, 0.3]
    return {
        "death": _by(
            death,
            smoking=[0.85, 1.6, 1.05],
            bmi=[1.3, 0.92, 0.95, 1.25],
            education=[1.1, 1.1, 1.0, 0.85],
        ),
        "death_macro": death,
        "emigration": _bell(0.012, 27, 14, 0),
        "birth": _by(orders, marital=marital, education=[1.1, 1.1, 1.0, 0.9]),
        "birth_macro": _by(fertility, marital=marital),
        "fatherhood": _by(orders, marital=marital),
    }


def _school() -> dict[str, pd.DataFrame]:
    ages = [0, 16, 18, 20, 22, 25]
    leaving = _moves(
        ("in_school", "under_18", _schedule(ages, [0, 0.08, 0, 0, 0, 0])),
        ("in_school", "18_to_21", _schedule(ages, [0, 0, 0.2, 0.15, 0, 0])),
        ("in_school", "22_or_over", _schedule(ages, [0, 0, 0, 0, 0.35, 0.6])),
    )
    graduation = _moves(
        ("primary", "secondary", _schedule(ages, [0, 0.8, 1.2, 0.5, 0.3, 0.1])),
        ("secondary", "tertiary", _schedule(ages, [0, 0, 0, 0.3, 0.7, 0.5])),
    )
    return {"leave_school": leaving, "graduation": _by(graduation, sex=[1.1, 0.9])}


def _household() -> dict[str, pd.DataFrame]:
    marriage = _moves(
        ("never_married", "married", _bell(0.075, 32, 7, 15)),
        ("divorced", "married", _bell(0.06, 33, 16, 15)),
        ("widowed", "married", _bell(0.03, 35, 14, 15)),
    )
    marriage = _by(marriage, sex=[1.05, 0.95])
    divorce = _moves(("married", "divorced", _bell(0.022, 33, 17, 15)))
    # Each move's peak, the age at the peak, and the width.
    homes = {
        "parents": {"alone": (0.13, 25, 9), "partner": (0.07, 26, 6), "others": (0.05, 21, 4)},
        "alone": {"parents": (0.03, 22, 6), "partner": (0.16, 28, 11)},
        "others": {"alone": (0.2, 27, 15), "partner": (0.14, 28, 9)},
    }
    moving = _moves(*((a, b, _bell(*bell, 15)) for a in homes for b, bell in homes[a].items()))
    leaving = _bell(0.2, 62, 10, 35)
    return {
        "marriage": _by(marriage, living=[0.5, 0.6, 1.8, 0.6, 0.1], education=[0.8, 0.9, 1.0, 1.1]),
        "marriage_macro": marriage,
        "divorce": _by(
            _cross(divorce, "duration", {0: 0.4, 2: 1.2, 5: 1.4, 10: 1.1, 20: 0.8}),
            children_home=[1.2, 0.9, 0.8, 0.8],
        ),
        "divorce_macro": divorce,
        "widowhood": _by(
            _moves(("married", "widowed", _gompertz(0.005, 0.1, 20))), sex=[1.5, 0.55]
        ),
        "moving": moving,
        "separation": _bell(0.1, 22, 20, 15),
        "institution": _by(_gompertz(0.0006, 0.13, 50), disability=[0.25, 2.5]),
        "child_leaves": _moves(
            ("1", "0", leaving), ("2", "1", _scaled(leaving, 2)), ("3+", "2", _scaled(leaving, 3))
        ),
    }


def _health() -> dict[str, pd.DataFrame]:
    onset = _by(_moves(("no", "yes", _gompertz(0.018, 0.06))), sex=[1.1, 0.9])
    recovery = _moves(("yes", "no", _bell(0.14, 20, 40, 0)))
    starting = _by(_bell(0.035, 19, 6, 15), education=[1.4, 1.3, 1.0, 0.6], sex=[0.85, 1.15])
    relapse = pd.DataFrame({"duration": [0, 1, 3, 10], "rate": [0.3, 0.08, 0.02, 0.003]})
    weight = _moves(
        ("underweight", "normal", _bell(0.12, 25, 35, 0)),
        ("normal", "underweight", _bell(0.004, 20, 50, 0)),
        ("normal", "overweight", _bell(0.035, 42, 20, 5)),
        ("overweight", "normal", _bell(0.025, 85, 60, 0)),
        ("overweight", "obese", _bell(0.022, 45, 20, 5)),
        ("obese", "overweight", _bell(0.035, 85, 60, 0)),
    )
    return {
        "disablement": _by(onset, smoking=[0.85, 1.4, 1.05], bmi=[1.2, 0.85, 1.0, 1.45]),
        "disablement_macro": onset,
        "recovery": _cross(recovery, "duration", {0: 2.2, 1: 1.2, 5: 0.45}),
        "recovery_macro": _scaled(recovery, 0.8),
        "start_smoking": starting,
        "quit_smoking": _bell(0.08, 65, 35, 15),
        "relapse": relapse,
        "weight": _by(weight, sex=[0.9, 1.1]),
    }


def rate_tables() -> dict[str, pd.DataFrame]:
    """Every rate table of the example, by the name of its file."""
    return _vital() | _school() | _household() | _health()
