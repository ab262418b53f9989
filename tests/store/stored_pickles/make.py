"""Pickle fitted models and other results of synthetic data, and store the values that they give.

The files beside this script were made by running it with mimac's first release (commit c646f12),
pandas 3.1, xarray 2026.9, formulaic 1.2 and pydantic 2.14. Never remake them with a later mimac:
they stand for what users have saved.
"""

import json
import lzma
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mimac

FOLDER = Path(__file__).parent
VALUES = FOLDER / "values.json.xz"
STATES = np.array(["well", "ill", "dead"], object)
NEW_ROWS = pd.DataFrame({"age": [2, 6, 10], "duration": [0, 2, 2], "sex": ["F", "M", "F"]})
STUDY = {
    "histories": {"file": "episodes.csv", "dates": "year"},
    "estimate": {"ages": [0, 6, 12]},
    "life_table": {"from_age": 0, "to_age": 12},
    "kaplan_meier": {"to": "dead"},
    "models": {"death": {"to": "dead", "formula": "sex"}},
    "population": {"file": "population.csv"},
    "events": {"death": {"exit": True, "rates": {"model": "death"}}},
    "projection": {"from": 2020, "to": 2022},
}


def synthetic_episodes(persons=300):
    """Illness, recovery and death up to age 12, with a frailty for each of the first two."""
    random, rows = np.random.default_rng(1), []
    for person in range(persons):
        age, state, frailty = 0.0, 0, np.exp(random.normal(0, 0.8, 2))
        while age < 12 and state != 2:
            rates = [0.3 * frailty[state], 0.03 * np.exp(0.1 * age + 0.3 * (person % 2))]
            waits = random.exponential(1 / np.array(rates))
            stop, to = min(age + np.ceil(waits.min() * 4) / 4, 12), [1 - state, 2][waits.argmin()]
            moved = STATES[to] if stop < 12 else None
            rows.append((person, age, stop, STATES[state], moved, "FM"[person % 2]))
            age, state = stop, to
    return pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to", "sex"])


def synthetic_waves(episodes):
    deaths = episodes.query("to == 'dead'").rename(columns={"stop": "date", "to": "state"})
    waves = [episodes.assign(date=age, state=episodes["from"]) for age in range(12)]
    rows = pd.concat([deaths, *(wave.query("start <= date < stop") for wave in waves)])
    return rows[["id", "date", "state"]].sort_values(["id", "date"])


def fitted_models(episodes):
    def fit(**keys):
        return mimac.fit_model(episodes, dates="age", ages=range(0, 13, 2), **keys)

    counts = pd.DataFrame({"age": np.tile(range(12), 2), "sex": np.repeat(["F", "M"], 12)})
    counts["events"] = np.random.default_rng(2).poisson(30 + 20 * np.sin(counts.age / 2))
    death = {"origin": ["well", "ill"], "destination": "dead"}
    onset, recovery = {"from": "well", "to": "ill"}, {"from": "ill", "to": "well"}
    processes = {"onset": onset | {"random": "1 | id"}, "recovery": recovery | {"random": "1 | id"}}
    return {
        "counts_spline": mimac.fit_counts(counts, events="events", formula="sex + s(age, by=sex)"),
        "counts_bases": mimac.fit_counts(counts, events="events", formula="bs(age, df=4)"),
        "formula": fit(formula="cr(age, df=3) + C(sex, base='M')", **death),
        "curve": fit(curve="makeham", formula="sex", extend=[0, 16], **death),
        "cox": fit(family="cox", formula="sex", **death),
        "discrete": fit(
            family="multinomial", step="quarter", formula="C(duration)", durations=[0, 2, 12]
        ),
        "random": fit(origin="well", destination="ill", formula="sex", random="1 | id"),
        "processes": fit(processes=processes),
    }


def objects():
    episodes, keys = synthetic_episodes(), {"dates": "age", "at": [4, 8], "to_age": 10}
    models, waves = fitted_models(episodes), synthetic_waves(episodes)
    return models | {
        "wald_test": models["cox"].wald_test("sex"),
        "kaplan_meier": mimac.kaplan_meier(episodes, destination="dead", by="sex", **keys),
        "aalen_johansen": mimac.aalen_johansen(episodes, **keys),
        "long_period": mimac.long_period_table(episodes, nodes=[0, 4], bootstrap=20, dates="age"),
        "panel_rates": mimac.panel_rates(waves, ages=[0, 6, 12], exact="dead", dates="age"),
        "study": mimac.load_study(STUDY, folder="memory://synthetic"),
        "input_error": mimac.InputError("Bad", mend="Fix it", file="a.csv", row=2, key="by"),
        "run_error": mimac.RunError("The disk is full.", passing=True),
    }


def values_of(item):
    """What a user can get from `item`, by name. Each value is a dict of flat lists."""
    if isinstance(item, mimac.FittedModel):
        values = _model_values(item)
    elif isinstance(item, Exception):
        values = {"text": str(item), **vars(item)}
    elif isinstance(item, tuple):
        values = item._asdict()
    elif hasattr(item, "model_dump"):
        keys = item.model_dump(mode="json", exclude_unset=True)
        values = {"keys": json.dumps(keys, sort_keys=True), "seed": item.seed}
        values["columns"] = list(item.models["death"].columns)
    else:
        values = {name: value for name, value in vars(item).items() if hasattr(value, "keys")}
        if hasattr(item, "draws"):
            values["draws"] = item.draws(3, seed=1).to_dataset()
    return {name: _columns(value) for name, value in values.items()}


def _model_values(model):
    tables = ("coefficients", "coefficient_covariance", "effect_covariance", "tests")
    values = {name: getattr(model, name) for name in (*tables, "log_likelihood", "converged")}
    equation = model.coefficients.index[0].rpartition(": ")[0] or None
    for averaged in (False, True):
        values[f"predict {averaged}"] = model.predict(
            NEW_ROWS, equation=equation, averaged=averaged
        )
    if hasattr(model, "rates"):
        values["fitted_rates"] = model.fitted_rates
        values["rates"] = model.rates(bootstrap=2, seed=1)
        values["individual rates"] = model.rates(averaged=False)
        values["frailty"] = (model.frailty(origin="well") or {}).get("covariance", [])
    return values


def _columns(value):
    if isinstance(value, xr.Dataset):
        value = value.to_dataframe()
    columns = value.reset_index() if isinstance(value, pd.DataFrame) else {"value": value}
    return {name: np.ravel(column).tolist() for name, column in columns.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", mimac.MimacWarning)
    stored = {}
    for name, item in objects().items():
        stored[name] = values_of(item)
        (FOLDER / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(item)))
    results = mimac.open(FOLDER.parent / "stored_runs/format-1")
    results.folder = "format-1"  # Relative, so that it is found in any checkout.
    (FOLDER / "results.pickle.xz").write_bytes(lzma.compress(pickle.dumps(results)))
    VALUES.write_bytes(lzma.compress(json.dumps(stored).encode()))
