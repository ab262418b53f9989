"""The stage on disk, in very small pieces, against the same histories read into memory."""

import numpy as np
import pandas as pd
import pytest

from mimac.cluster.runner import Runner
from mimac.core import files
from mimac.core.errors import InputError
from mimac.histories import spill
from mimac.histories.in_memory import read_into_memory
from mimac.reading import slices
from mimac.stages.protocol import Context
from mimac.stages.read import histories
from mimac.study.load import load_study
from tests.histories.helpers import rows_of
from tests.histories.test_partitions import register

pytestmark = pytest.mark.filterwarnings("ignore::mimac.core.errors.MimacWarning")


@pytest.fixture(autouse=True)
def fine_cuts(monkeypatch):
    monkeypatch.setattr(slices, "PIECE_ROWS", 100)
    monkeypatch.setattr(spill, "BUCKET_BYTES", (4_000, 4_000))
    monkeypatch.setattr(spill, "SLICE_BYTES", 300)


def in_layout(layout):
    """A register with some faults, and its keys."""
    frame = register(60, 1).sample(frac=1, random_state=0)
    frame = pd.concat([frame, frame[frame.id > 0][:3]])
    frame.loc[frame.id.isin([7, 8]), "birth"] += 1
    frame["elapsed"] = np.where((frame.id == 9) & (frame.start == frame.birth), 0, np.nan)
    if layout == "events":
        persons = frame.groupby("id", as_index=False)[["birth", "region"]].first()
        persons = persons.assign(stop=persons.birth + 60)[:-1]
        log = frame[["id", "stop", "to"]].rename(columns={"stop": "date"})
        return {"file": log, "persons": {"file": persons}, "initial": "a"}
    columns = {"spells": {"state": "from"}, "panel": {"state": "from", "date": "start"}}
    return {"file": frame, "columns": columns.get(layout, {})}


@pytest.mark.parametrize("layout", ["episodes", "events", "spells", "panel"])
@pytest.mark.parametrize("folder", ["{}", "memory://{}"])
def test_the_piece_sizes_and_the_file_system_change_nothing(tmp_path, layout, folder):
    keys = {"layout": layout, "dates": "year", "on_fault": "drop", "repairs": ["drop_duplicates"]}
    study = load_study({"histories": keys | in_layout(layout)})
    result = histories.run(Context(study, Runner(), folder.format(tmp_path), {}))
    parts = [part.load(attributes=["region"], durations=True) for part in result.product.parts]
    files.remove(folder.format(tmp_path))
    in_memory = read_into_memory(study.histories)
    whole = in_memory.load(attributes=["region"], durations=True)
    assert sorted(row for part in parts for row in rows_of(part, "region")) == rows_of(
        whole, "region"
    )
    assert sorted(np.concatenate([part.entered for part in parts])) == sorted(whole.entered)
    assert result.facts == in_memory.audit.facts() | {"partitions": len(parts)}
    pd.testing.assert_frame_equal(result.tables["faulty_rows"], in_memory.audit.table())


class Twice(Runner):
    """Runs each task twice, and records how many files the spill has by then."""

    def __init__(self, folder):
        self.folder, self.spilled = folder, []

    def map(self, function, items, *shared, label=""):
        for item in items:
            function(item, *shared)
            self.spilled.append(len(files.sizes(f"{self.folder}/spill")))
            yield function(item, *shared)


def test_the_spill_is_cleared_as_it_is_used_but_not_under_a_task_that_runs_again(tmp_path):
    frame = register(300, 1).assign(weight=lambda frame: frame.id / 7)
    study = load_study({"histories": {"file": frame, "dates": "year", "weight": "weight"}})
    runner = Twice(tmp_path / "twice")
    histories.run(Context(study, runner, str(runner.folder), {}))
    histories.run(Context(study, Runner(), str(tmp_path / "once"), {}))
    assert 0 < runner.spilled[-1] <= max(runner.spilled) / 4
    once, twice = (
        {file.name: file.read_bytes() for file in (tmp_path / name).glob("*/*")}
        for name in ("once", "twice")
    )
    assert len(once) > spill.BUCKET_GROUPS and once == twice


def test_a_fault_is_counted_in_full_though_few_rows_are_sent_back(tmp_path):
    frame = pd.DataFrame({"id": range(500), "start": 2, "stop": 1, "from": "a", "to": "b"})
    study = load_study({"histories": {"file": frame}})
    with pytest.raises(InputError, match=r"\(500 rows: 1, 2, 3, 4, 5, \.\.\.\)"):
        histories.run(Context(study, Runner(), str(tmp_path), {}))


def test_one_id_on_very_many_rows_is_refused_before_they_are_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(spill, "_SPARE_ROWS", 10)
    frame = pd.DataFrame({"id": 0, "stop": range(500), "from": "a", "to": "b"})
    with pytest.raises(InputError, match="share one id"):
        histories.run(
            Context(load_study({"histories": {"file": frame}}), Runner(), str(tmp_path), {})
        )


def test_the_cost_grows_with_the_file(tmp_path):
    costs = []
    for persons in (100, 1000):
        register(persons, 0).to_csv(tmp_path / "a.csv")
        study = load_study({"histories": {"file": "a.csv"}}, folder=tmp_path)
        costs.append(histories.cost(Context(study, Runner(), str(tmp_path), {})))
    assert 0 < costs[0][0] < costs[1][0] and costs[0][1] < costs[1][1]
