"""Each fault ends with the same tables, byte for byte, as an undisturbed run."""

import contextlib
import os
import resource
import signal
import sys

import psutil
import pytest

import mimac
from mimac.pipeline.plan import plan_run
from mimac.pipeline.progress import ProgressListener
from mimac.pipeline.run import Run, run_study
from tests.orchestration.helpers import (
    MIMAC,
    ROOT,
    TIMEOUT_SECONDS,
    await_end,
    await_text,
    command,
    environment,
    reused,
    started,
    tables_of,
    write_endless_study,
    write_study,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]


class Steps(ProgressListener):
    """Lists the steps of progress in each stage."""

    def __init__(self):
        self.seen = {}

    def stage_started(self, stage):
        self.stage = stage.name

    def progress(self, label, done, total):
        self.seen.setdefault(self.stage, []).append(done)


@pytest.mark.parametrize(("workers", "shard_size"), [(1, 100_000), (2, 1777)])
def test_workers_and_shards_change_no_byte(tmp_path, out, undisturbed, workers, shard_size):
    study = write_study(tmp_path, changes=[("shard_size = 2500", f"shard_size = {shard_size}")])
    assert run_study(study, out, workers=workers).manifest["cluster"]["workers"] == workers
    assert tables_of(out) == undisturbed


def test_a_worker_is_killed_during_tallies_simulation_and_alignment(study, out, undisturbed):
    marks = study.parent

    def dying_once(mark, function, *arguments):
        result = function(*arguments)
        with contextlib.suppress(FileExistsError):
            mark.touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    steps = Steps()
    with Run(plan_run(study), out, workers=2, listener=steps) as run:
        run.prepare()
        run.runner.expect_work(0)
        session = run.runner._session
        submit = session.submit

        def sabotaged(function, arguments):
            # Some way in, so that the worker also takes finished work and live shards with it.
            under_way = len(steps.seen.get(steps.stage, [])) >= 2 or steps.stage == "rates"
            if steps.stage in ("rates", "micro", "alignment") and under_way:
                return submit(dying_once, (marks / f"killed-{steps.stage}", function, *arguments))
            return submit(function, arguments)

        session.submit = sabotaged
        for stage in run.stages:
            run.execute(stage)
        run.publish()
    assert len(list(marks.glob("killed-*"))) == 3
    assert tables_of(out) == undisturbed


def killed(moment, *arguments):
    log = arguments[0].with_name("killed.log")
    dying = [sys.executable, "-m", "tests.orchestration.killed_command", moment, "run", *arguments]
    with started(dying, log, cwd=ROOT, env=environment(PREFECT_HOME=log.parent)) as process:
        assert process.wait(TIMEOUT_SECONDS) == -signal.SIGKILL
    orphans = []
    for child in log.read_text().rpartition("children")[2].split("\n")[0].split():
        with contextlib.suppress(psutil.NoSuchProcess):
            orphans.append(psutil.Process(int(child)))
    await_end(orphans)


@pytest.mark.parametrize(
    ("moment", "done"),
    [("histories:1", None), ("rates:1", "histories"), ("publish:rates.csv", "alignment")],
)
def test_a_killed_run_resumes(study, out, undisturbed, moment, done):
    killed(moment, study, "--out", out, "--no-prefect")
    assert not (out / "manifest.json").exists()
    assert command("run", study, "--out", out, "--no-prefect").returncode == 0
    assert done in reused(mimac.open(out)) if done else not reused(mimac.open(out))
    assert tables_of(out) == undisturbed


def test_a_killed_simulation_keeps_its_finished_shards(study, out, undisturbed):
    killed("micro:4", study, "--out", out, "--no-prefect")
    with pytest.raises(mimac.InputError, match="no finished run"):
        mimac.open(out)
    kept = [file for file in out.glob(".mimac/stages/micro-*/**/*") if file.is_file()]
    stamps = [(file.stat().st_ino, file.stat().st_mtime_ns) for file in kept]
    run_study(study, out)
    assert len(kept) >= 4
    assert [(file.stat().st_ino, file.stat().st_mtime_ns) for file in kept] == stamps
    assert tables_of(out) == undisturbed


def test_a_killed_alignment_resumes_from_its_year_and_leaves_no_process(study, out, undisturbed):
    killed("alignment:3", study, "--out", out, "--workers", 2)
    steps = Steps()
    run_study(study, out, listener=steps)
    assert steps.seen["alignment"] == [4, 5]
    assert tables_of(out) == undisturbed


def test_a_checkpoint_is_not_used_after_the_study_changes(tmp_path, out, undisturbed):
    other = write_study(tmp_path, changes=[("seed = 3", "seed = 4")])
    killed("alignment:3", other, "--out", out, "--no-prefect")
    run_study(write_study(tmp_path), out)
    assert tables_of(out) == undisturbed


def test_a_failed_write_is_reported_in_a_sentence_and_a_rerun_completes(study, out, undisturbed):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    def fails():
        env = environment(PYTHONDONTWRITEBYTECODE=1)  # Python would keep truncated bytecode.
        done = command("run", study, "--out", out, "--no-prefect", env=env, preexec_fn=no_room)
        assert done.returncode == 1
        assert "File too large" in done.stderr
        assert "Traceback" not in done.stderr

    fails()  # In a stage.
    assert os.listdir(out) == [".mimac"]
    run_study(study, out)
    fails()  # While publishing, as every stage is reused.
    assert tables_of(out) == undisturbed
    assert len(mimac.open(out).tables["population"])
    run_study(study, out)
    assert tables_of(out) == undisturbed


@pytest.mark.parametrize(
    ("stop", "options"),
    [("ctrl-c", []), ("terminate", []), ("terminate", ["--no-prefect"])],
    ids=["ctrl-c", "terminate", "terminate-without-prefect"],
)
def test_a_stopped_run_ends_and_leaves_no_process(tmp_path, out, undisturbed, stop, options):
    arguments = [*MIMAC, "run", write_endless_study(tmp_path), "--out", out, "--workers", 2]
    log, env = tmp_path / "log", environment(PREFECT_HOME=tmp_path / "prefect")
    # Tests that were started in the background ignore Ctrl-C, and would pass that on.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with started([*arguments, *options], log, env=env) as process:
        await_text("Macro projection  ", log, process)
        family = process.children(recursive=True)
        if stop == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)  # As a terminal does, to the workers too.
        else:
            process.terminate()
        assert process.wait(TIMEOUT_SECONDS) == 1
        await_end(family)
    assert len(family) >= 2
    assert "Stopped" in log.read_text()
    assert "Traceback" not in log.read_text()
    run_study(write_study(tmp_path), out)
    assert tables_of(out) == undisturbed
