"""The deployments on a real Prefect server and worker, watched through the API."""

import base64
import errno
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import Mock, call

import httpx
import pandas as pd
import psutil
import pytest

import mimac
from mimac.pipeline import plan
from mimac.pipeline.reuse import StageCache
from mimac.pipeline.run import run_study
from tests.orchestration.helpers import (
    ROOT,
    TIMEOUT_SECONDS,
    await_end,
    await_text,
    double_fertility,
    environment,
    free_port,
    reused,
    started,
    tables_of,
    until,
    write_endless_study,
    write_study,
)

pytestmark = pytest.mark.service

FINAL = {"COMPLETED", "FAILED", "CRASHED", "CANCELLED"}
TITLE = "<b>*Ours*</b> | [a](b)"


@dataclass
class Served:
    api: httpx.Client
    process: psutil.Process
    folder: Path

    def post(self, path, **body):
        def answered():
            # The server says 503 while its SQLite file is locked. Prefect's client retries too.
            response = self.api.post(path, json=body)
            return response.status_code != httpx.codes.SERVICE_UNAVAILABLE and response

        return until(answered, path).raise_for_status().json()

    def deployment(self, name):
        (found,) = self.post("deployments/filter", deployments={"name": {"any_": [name]}})
        return found

    def start(self, name, **parameters):
        given = {k: str(v) if isinstance(v, Path) else v for k, v in parameters.items()}
        path = f"deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.post(path, parameters=given)["id"]

    def final_state(self, run):
        def final():
            state = self.api.get(f"flow_runs/{run}").json()["state"]
            return state["type"] in FINAL and state

        return until(final, "the flow run's end")

    def tasks(self, run, last):
        """By name, once the one named `last` has been recorded as ended."""

        def recorded():
            found = self.post("task_runs/filter", flow_runs={"id": {"any_": [run]}})
            ended = {task["name"]: task for task in found if task["state_type"] in FINAL}
            return last in ended and len(ended) == len(found) and ended

        return until(recorded, "the task runs")

    def artifacts(self, run):
        return self.post("artifacts/filter", artifacts={"flow_run_id": {"any_": [run]}})

    def logs(self, run):
        found = self.post("logs/filter", logs={"flow_run_id": {"any_": [run]}})
        return "\n".join(log["message"] for log in found)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("served"), free_port()
    study = write_study(folder / "inputs", changes=[("A small synthetic study", TITLE)])
    serve = [sys.executable, "-m", "deploy.local", study, "--out", folder / "out", "--port", port]
    env = environment(
        PREFECT_HOME=folder / "prefect",
        PREFECT_WORKER_QUERY_SECONDS=2,
        PREFECT_SERVER_DATABASE_TIMEOUT=120,
        PREFECT_SERVER_UI_ENABLED="false",
    )
    with (
        started([*serve, "--schedule", "* * * * *"], folder / "log", cwd=ROOT, env=env) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}/api/", timeout=TIMEOUT_SECONDS) as api,
    ):
        await_text("mimac's deployments are at", folder / "log", process)
        yield Served(api, process, folder)
        processes = process.children(recursive=True)
        process.terminate()
        assert process.wait(TIMEOUT_SECONDS) == 0
        await_end(processes)


@pytest.fixture(scope="module")
def scheduled(served):
    """The first run that the schedule fires. The schedule is then paused."""

    def fired():
        runs = served.post("flow_runs/filter", sort="EXPECTED_START_TIME_ASC", limit=1)
        return runs and runs[0]["state_type"] != "SCHEDULED" and runs[0]

    run = until(fired, "the schedule")
    served.post(f"deployments/{run['deployment_id']}/pause_deployment")
    assert run["auto_scheduled"]
    assert served.final_state(run["id"])["name"] == "Completed"
    return run["id"]


def test_a_scheduled_run_shows_its_stages_and_results(served, scheduled, tmp_path):
    run_study(write_study(tmp_path), tmp_path / "out")
    assert tables_of(served.folder / "out/latest") == tables_of(tmp_path / "out")
    assert {"Estimate rates", "Alignment"} <= set(served.tasks(scheduled, "Show the results"))

    artifacts = served.artifacts(scheduled)
    assert {a["data"] for a in artifacts if a["type"] == "progress"} == {100}
    (summary,) = (a["data"] for a in artifacts if a["key"] == "summary")
    assert "| Multistate life table |" in summary
    assert summary.startswith(r"### \<b\>\*Ours\*\</b\> \| \[a\](b)")
    pictures = [a["data"].partition(",")[2] for a in artifacts if a["type"] == "image"]
    assert {base64.b64decode(picture)[:4] for picture in pictures} == {b"\x89PNG"}


def test_a_refresh_does_only_what_a_change_calls_for(served, scheduled):
    out = served.folder / "out/latest"
    manifest, tables = (out / "manifest.json").read_bytes(), tables_of(out)
    assert served.final_state(served.start("refresh"))["name"] == "Unchanged"
    assert (out / "manifest.json").read_bytes() == manifest

    double_fertility(served.folder / "inputs/study.toml")
    assert served.final_state(served.start("refresh"))["type"] == "COMPLETED"
    assert reused(mimac.open(out)) == {"histories", "rates", "life_table"}
    (earlier,) = (out / "earlier").iterdir()
    assert tables_of(earlier) == tables != tables_of(out)
    assert len(mimac.open(earlier).tables["population"])


def test_parameters_are_typed_and_all_is_on_loopback(served, scheduled):
    schema = served.deployment("sweep")["parameter_openapi_schema"]
    assert schema["properties"]["factors"]["items"] == {"type": "number", "minimum": 0}
    assert set(schema["required"]) == {"study", "out", "events", "factors"}
    with pytest.raises(httpx.HTTPStatusError):
        served.start("study", workers="many")
    sockets = [s for process in served.process.children() for s in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}


def test_two_deployments_on_one_folder_take_turns(served, scheduled, tmp_path):
    study, out = write_study(tmp_path), tmp_path / "out"
    runs = [served.start(name, study=study, out=out) for name in ("estimation", "estimation")]
    assert [served.final_state(run)["type"] for run in runs] == ["COMPLETED"] * 2
    assert (
        reused(mimac.open(out))
        == set(mimac.open(out).facts)
        == {"histories", "rates", "life_table"}
    )
    assert not any("Another run" in served.logs(run) for run in runs)


def test_a_sweep_adds_a_scenario_for_each_factor(served, scheduled):
    run = served.start("sweep", events=["death"], factors=[1, 2])
    assert served.final_state(run)["type"] == "COMPLETED"
    population = mimac.open(served.folder / "out/sweep").tables["population"]
    totals = population[population["source"] == "macro"].groupby("scenario")["count"].sum()
    assert totals["death x 2"] < totals["death x 1"] == pytest.approx(totals["baseline"])


def test_bad_input_fails_once_with_a_message_without_the_persons_id(served, scheduled, tmp_path):
    study = write_study(tmp_path)
    rows = pd.read_csv(tmp_path / "register.csv", dtype=str, keep_default_na=False)
    rows.loc[9, ["id", "birth", "start", "stop"]] = [
        "470312999",
        "1947.125",
        "2011.375",
        "2009.625",
    ]
    rows.to_csv(tmp_path / "register.csv", index=False)
    run = served.start("study", study=study, out=tmp_path / "out")
    state = served.final_state(run)
    assert state["type"] == "FAILED"
    assert "register.csv" in state["message"]
    assert "row 11" in state["message"]
    assert (
        served.tasks(run, "Read and check histories")["Read and check histories"]["run_count"] == 1
    )
    until(lambda: "row 11" in served.logs(run), "the logs")
    assert [a["key"] for a in served.artifacts(run) if a["type"] == "markdown"] == ["why-it-failed"]
    assert "Traceback" not in served.logs(run)
    shown = served.logs(run) + state["message"] + (served.folder / "log").read_text()
    assert not [
        secret for secret in rows.loc[9, ["id", "birth", "start", "stop"]] if secret in shown
    ]


def test_a_temporary_failure_is_retried(served, scheduled, tmp_path, monkeypatch):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    save, errors = StageCache.save, [OSError(errno.ENOSPC, "No space left on device")]

    def failing_once(self, stage, finished):
        if stage == "rates" and errors:
            raise errors.pop()
        save(self, stage, finished)

    monkeypatch.setattr(StageCache, "save", failing_once)
    with temporary_settings({PREFECT_API_URL: str(served.api.base_url).rstrip("/")}):
        mimac.run(write_study(tmp_path), tmp_path / "out", prefect=True, progress=False)
    flows = {"name": {"any_": ["mimac-run"]}}
    (run,) = served.post("flow_runs/filter", flows=flows, sort="START_TIME_DESC", limit=1)
    assert served.tasks(run["id"], "Estimate rates")["Estimate rates"]["run_count"] == 2
    run_study(write_study(tmp_path), tmp_path / "plain")
    assert tables_of(tmp_path / "out") == tables_of(tmp_path / "plain")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("prefect", [False, True])
def test_a_run_loads_and_plans_its_study_once(served, scheduled, study, out, monkeypatch, prefect):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    loads, plans = Mock(wraps=tomllib.loads), Mock(wraps=plan.RunPlan)
    monkeypatch.setattr(tomllib, "loads", loads)
    monkeypatch.setattr(plan, "RunPlan", plans)
    with temporary_settings({PREFECT_API_URL: str(served.api.base_url).rstrip("/")}):
        mimac.run(study, out, prefect=prefect, progress=False)
    assert loads.call_args_list.count(call(study.read_text())) == 1
    assert plans.call_count == 1


def test_cancelling_stops_the_run_and_its_workers(served, scheduled, tmp_path):
    before = set(served.process.children(recursive=True))
    run = served.start(
        "study", study=write_endless_study(tmp_path), out=tmp_path / "out", workers=2
    )
    until(lambda: "Macro" in served.logs(run), "the simulation")
    (link,) = (a["data"] for a in served.artifacts(run) if a["key"] == "dask-dashboard")
    assert httpx.get(link.rpartition("(")[2].rstrip(")"), timeout=TIMEOUT_SECONDS).is_success
    processes = set(served.process.children(recursive=True)) - before
    served.post(f"flow_runs/{run}/set_state", state={"type": "CANCELLING"})
    assert served.final_state(run)["type"] == "CANCELLED"
    await_end(processes)
    assert len(processes) >= 3
    assert len(run_study(write_study(tmp_path), tmp_path / "out", only=["rates"]).tables["rates"])
