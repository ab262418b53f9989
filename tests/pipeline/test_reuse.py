import hashlib
import os
import shutil

import pandas as pd
import pytest

import mimac
from mimac.pipeline.progress import ProgressListener
from mimac.pipeline.run import run_study
from mimac.store.registry import TABLES
from tests.orchestration.helpers import double_fertility, reused, tables_of

pytestmark = pytest.mark.usefixtures("no_figures")

ESTIMATION = {"histories", "rates", "life_table"}


def test_a_run_records_how_it_was_made_and_a_second_reuses_every_stage(study, out, undisturbed):
    first = mimac.run(study, out, progress=False)
    register = study.with_name("register.csv")
    digest = hashlib.sha256(register.read_bytes()).hexdigest()
    assert first.manifest["inputs"][str(register)] == f"sha256:{digest}"
    assert (first.manifest["format"], first.manifest["seed"]) == (1, 3)
    assert first.manifest["study"]["simulation"]["scale"] == 10
    assert set(first.tables) <= set(TABLES)
    assert not reused(first)

    (out / "tables/rates.csv").unlink()
    second = run_study(study, out)
    assert reused(second) == set(second.manifest["stages"])
    assert (second.summary, second.warnings) == (first.summary, first.warnings)
    assert tables_of(out) == undisturbed


def test_a_changed_input_reruns_just_what_depends_on_it(study, out, tmp_path, undisturbed):
    run_study(study, out)
    double_fertility(study)
    assert reused(run_study(study, out)) == ESTIMATION
    run_study(study, tmp_path / "fresh")
    assert tables_of(out) == tables_of(tmp_path / "fresh") != undisturbed


def test_a_change_that_keeps_a_files_size_and_time_is_noticed(study, out):
    register = study.with_name("register.csv")
    before, stamp = run_study(study, out, only=["rates"]).tables["rates"], register.stat()
    rows = pd.read_csv(register, dtype=str, keep_default_na=False)
    deaths = rows.index[rows["to"] == "dead"]
    alone = rows.index[~rows["id"].duplicated(keep=False) & (rows["to"] == "")]
    rows.loc[[deaths[0], alone[0]], "to"] = ["", "dead"]
    rows.to_csv(register, index=False, lineterminator="\n")
    os.utime(register, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert register.stat().st_size == stamp.st_size
    after = run_study(study, out, only=["rates"])
    assert not reused(after)
    assert not after.tables["rates"].equals(before)


def test_an_input_that_changes_under_a_run_stops_it(study, out, undisturbed):
    original = study.with_name("fertility.csv").read_bytes()

    class Meddler(ProgressListener):
        def stage_started(self, stage):
            if stage.name == "assumptions":
                double_fertility(study)

    with pytest.raises(mimac.RunError, match=r"fertility\.csv changed during the run"):
        run_study(study, out, listener=Meddler())
    study.with_name("fertility.csv").write_bytes(original)
    assert reused(run_study(study, out)) == ESTIMATION
    assert tables_of(out) == undisturbed


def test_a_moved_folder_or_a_lost_partition_is_recomputed(study, out, tmp_path):
    expected = run_study(study, out, only=["rates"]).tables["rates"]
    moved = shutil.move(out, tmp_path / "moved")
    assert not reused(run_study(study, moved, only=["rates"]))
    (partitions,) = (p for p in moved.glob(".mimac/stages/histories-*") if p.is_dir())
    shutil.rmtree(partitions)
    results = run_study(study, moved, only=["life_table"])
    assert reused(results) == {"rates"}
    assert results.tables["rates"].equals(expected)


def test_a_failed_rerun_leaves_the_earlier_results(study, out, undisturbed):
    summary = run_study(study, out).summary
    study.with_name("fertility.csv").write_text("age,rate\n0,-1\n")
    with pytest.raises(mimac.InputError, match=r"fertility\.csv, row 2"):
        run_study(study, out)
    assert mimac.open(out).summary == summary
    assert tables_of(out) == undisturbed


def test_a_second_run_on_a_busy_folder_is_refused(study, out, undisturbed):
    refusals = []

    class Rival(ProgressListener):
        def stage_started(self, stage):
            with pytest.raises(mimac.RunError, match="Another run") as refusal:
                run_study(study, out)
            refusals.append(refusal)

    run_study(study, out, listener=Rival())
    assert refusals
    assert tables_of(out) == undisturbed


def test_a_data_frame_is_keyed_by_its_content(study, out):
    register = pd.read_csv(study.with_name("register.csv"))

    def run(frame):
        keys = {"histories": {"file": frame, "dates": "year"}, "estimate": {"ages": [0, 50, 110]}}
        return reused(run_study(keys, out))

    assert [run(register), run(register.copy())] == [set(), {"histories", "rates"}]
    assert run(register[register["sex"] == "male"]) == set()
