import numpy as np
import pandas as pd
import pytest

from mimac.pipeline.run import run_study
from mimac.study.load import load_study

DEATH = {"no": 0.02, "yes": 0.05}
QUITTING = {0: 0.3, 2: 0.1}


def study(share):
    def frame(columns, rows):
        return pd.DataFrame(rows, columns=columns.split())

    people = frame(
        "smokes ill age count duration",
        [("yes", "no", "20-49", 30_000, 1), ("no", "no", "20-49", 20_000, 0)],
    )
    moves = [("yes", "no", since, rate) for since, rate in QUITTING.items()]
    return {
        "variables": {"smokes": ["no", "yes"], "ill": ["no", "yes"]},
        "population": {"file": people},
        "events": {
            "death": {"exit": True, "rates": frame("ill rate", DEATH.items())},
            "quitting": {"changes": "smokes", "rates": frame("from to duration rate", moves)},
            "illness": {
                "changes": "ill",
                "rates": frame(
                    "smokes from to rate", [("no", "no", "yes", 0.04), ("yes", "no", "yes", 0.12)]
                ),
            },
            "birth": {
                "rates": frame("age rate", [(0, 0), (15, 0.06)]),
                "child": {"inherit": ["smokes"], "set": {"ill": "no"}},
            },
        },
        "projection": {"from": 2020, "to": 2026},
        "simulation": {"histories": share, "shard_size": 20_000},
    }


def test_rates_estimated_from_simulated_histories_are_the_rates_that_went_in(tmp_path):
    simulated = run_study(load_study(study(True)), tmp_path / "first")
    sets = {
        "smoking": {"variable": "smokes", "by": [], "durations": [0, 2, 100]},
        "births": {"variable": "birth_event", "by": [], "ages": [15, 100]},
    }
    keys = {
        "histories": {
            "file": "events",
            "persons": "persons",
            "layout": "events",
            "exits": ["death"],
        },
        "estimate": {"ages": [0, 100], "variable": "ill", "by": ["smokes"], "sets": sets},
    }
    results = run_study(
        load_study(keys, folder=tmp_path / "first/histories/micro"), tmp_path / "again"
    )
    tables = pd.concat([results.tables["rates"], results.tables["rate_sets"]])
    checked = 0
    for row in (
        tables.astype({"from": str, "to": str}).rename(columns={"from": "origin"}).itertuples()
    ):
        if row.origin == "at_risk":
            known = 0.06 if row.to == "at_risk" else None
        elif pd.isna(row.smokes):
            known = QUITTING[row.duration] if (row.origin, row.to) == ("yes", "no") else None
        else:
            known = (
                DEATH[row.origin] if row.to == "death" else {"no": 0.04, "yes": 0.12}[row.smokes]
            )
        if known is not None:
            assert row.rate == pytest.approx(known, abs=4 * np.sqrt(known / row.exposure)), row
            checked += 1
    assert checked == 9
    events = simulated.tables["events"].query("event != 'newborn'")
    assert results.facts["histories"]["events"]["used"] == events["count"].sum()


def test_a_sample_holds_whole_lineages(tmp_path):
    run_study(load_study(study(0.1)), tmp_path)
    persons, events = (
        pd.read_parquet(tmp_path / "histories/micro" / name) for name in ("persons", "events")
    )
    children = persons.dropna(subset="mother")
    assert len(persons) - len(children) == pytest.approx(5000, abs=4 * np.sqrt(4500))
    births = events[events.event == "birth"]
    mothers = pd.read_parquet(
        tmp_path / "histories/micro/persons", dtype_backend="pyarrow"
    ).mother.dropna()
    assert sorted(zip(mothers, children.birth, strict=True)) == sorted(
        zip(births.id, births.date, strict=True)
    )
