import numpy as np
import pandas as pd
import pytest

from mimac.cluster.runner import Runner
from mimac.histories import partitions, spill
from mimac.stages.protocol import Context
from mimac.stages.read import histories
from mimac.study.load import load_study


def register(persons, seed):
    random = np.random.default_rng(seed)
    person = np.repeat(np.arange(persons), [200, *random.integers(1, 5, persons - 1)])
    step = pd.Series(person).groupby(person).cumcount().to_numpy()
    frame = pd.DataFrame(
        {"id": person, "birth": 1900 + person % 70, "from": np.array(["a", "b"])[step % 2]}
    )
    frame = frame.assign(
        start=frame.birth + step / 4, stop=frame.birth + (step + 1) / 4, w=person + 0.5
    )
    return frame.assign(to=np.array(["b", "a"])[step % 2], region=(person % 7).astype(str))


@pytest.mark.parametrize("dated", [True, False])
def test_partitions_keep_persons_whole_and_ignore_the_order_of_rows(tmp_path, monkeypatch, dated):
    monkeypatch.setattr(spill, "BUCKET_BYTES", (30_000, 30_000))
    monkeypatch.setattr(spill, "SLICE_BYTES", 8_000)
    monkeypatch.setattr(partitions, "PARTITION_EPISODES", 900)
    frame, loaded = register(3000, 0), []
    frame = frame if dated else frame.drop(columns="birth")
    for seed in (1, 2):
        folder = tmp_path / str(seed)
        folder.mkdir()
        shuffled = frame.sample(frac=1, random_state=seed)
        # Each file lacks some categories, so their codes differ.
        for name, rows in shuffled.groupby(
            shuffled.region > "3" if seed == 1 else shuffled["from"]
        ):
            rows.to_parquet(folder / f"{name}.parquet")
        keys = {"file": "*.parquet", "dates": "year" if dated else "age", "weight": "w"}
        study = load_study({"histories": keys}, folder=folder)
        product = histories.run(Context(study, Runner(), str(folder / "work"), {})).product
        loaded.append([part.load(attributes=["region"]) for part in product.parts])
    assert len(loaded[0]) > 5
    assert sum(len(np.unique(part.person)) for part in loaded[0]) == product.persons == 3000
    assert sum(map(len, loaded[0])) == len(frame)
    for one, other in zip(*loaded, strict=True):
        for name in ("person", "start", "origin", "destination", "weight"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
        np.testing.assert_array_equal(
            other.attributes["region"].codes, other.weight.astype(int) % 7
        )
        np.testing.assert_array_equal(one.attributes["region"].codes, one.weight.astype(int) % 7)
        assert not dated or len(np.unique(one.birth)) < 40
