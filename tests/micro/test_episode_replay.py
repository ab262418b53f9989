import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from mimac.pipeline.run import run_study
from mimac.study.load import load_study


def path_chances(rates, windows):
    """The exact mean chance of 0, 1, 2 and 3 moves from J, by a chain that counts them."""
    leave = {
        state: rates[rates["from"] == state]
        .set_index("age")
        .rate.reindex(range(13, 54))
        .ffill()
        .bfill()
        for state in "JN"
    }
    total = np.zeros(4)
    for start, stop in windows:
        chances = np.eye(4)[0]
        for age in range(int(start), int(np.ceil(stop))):
            out = np.array([leave[state][age] for state in "JNJN"])
            years = min(stop, age + 1) - max(start, age)
            chances = chances @ expm((np.diag(out[:3], 1) - np.diag(out)) * years)
        total += chances
    return dict(
        zip(["J", "J > N", "J > N > J", "J > N > J > N"], total / len(windows), strict=True)
    )


def test_replayed_glhs_paths_have_their_exact_chances(cases, tmp_path):
    keys = {
        "histories": {"file": "episodes.csv", "dates": "cmc"},
        "estimate": {"ages": {"from": 13, "to": 54}, "by": ["sex"]},
        "replay": {"copies": 100},
    }
    tables = run_study(load_study(keys, folder=cases / "glhs"), tmp_path).tables
    paths = tables["replay"].query("step == 0").set_index(["sex", "path"])
    episodes = pd.read_csv(cases / "glhs/episodes.csv")
    # The observed persons on each path, as the chapter's table 2.8 has them.
    for sex, observed in {"Male": (52, 3, 41), "Female": (15, 41, 13, 10)}.items():
        persons = episodes[episodes.sex == sex].groupby("id")
        ages = [
            (persons.start.min() - persons.birth.min()) / 12,
            (persons.stop.max() - persons.birth.min()) / 12,
        ]
        exact = path_chances(tables["rates"][tables["rates"].sex == sex], np.column_stack(ages))
        for (path, chance), count in zip(exact.items(), observed, strict=False):
            error = np.sqrt(chance * (1 - chance) / (100 * len(persons)))
            assert paths.persons[sex, path] == count
            assert paths.simulated_share[sex, path] == pytest.approx(chance, abs=3.5 * error)
