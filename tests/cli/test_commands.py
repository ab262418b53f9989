"""The `mimac` command, as a user meets it."""

import contextlib
import subprocess
import sys
from typing import get_args

import pandas as pd
import psutil
import pytest

import mimac
from mimac.cli.main import EXPORTS, TIME_UNITS, main
from mimac.histories.export import LAYOUTS
from mimac.stages.estimate import rates
from mimac.study.source import TimeUnit
from tests.orchestration.helpers import (
    MIMAC,
    TIMEOUT_SECONDS,
    await_end,
    environment,
    free_port,
    started,
    tables_of,
    until,
)
from tests.store.make_stored_run import STORED

pytestmark = pytest.mark.usefixtures("no_figures")


def run_command(capsys, *arguments):
    status = main(list(map(str, arguments)))
    return status, "".join(capsys.readouterr())


def test_a_run_through_prefect_and_dask_gives_the_same_tables_and_leaves_no_process(
    study, out, tmp_path, undisturbed
):
    log, env = tmp_path / "log", environment(PREFECT_HOME=tmp_path / "prefect")
    with started([*MIMAC, "run", study, "--out", out, "--workers", 2], log, env=env) as process:
        commands = {}

        def ended():
            with contextlib.suppress(psutil.Error):
                for member in set(process.children(recursive=True)):
                    commands[member] = commands.get(member, "") + " ".join(member.cmdline())
            return process.poll() is not None

        until(ended, "the run's end")
        assert process.returncode == 0
        await_end(commands)
    assert "temporary_server" in "".join(commands.values())
    assert mimac.open(out).manifest["cluster"] == {"kind": "local", "workers": 2}
    assert tables_of(out) == undisturbed
    assert mimac.open(out).summary[-1] in log.read_text()
    assert not [noise for noise in ("Traceback", "INFO", "WARNING") if noise in log.read_text()]


def test_help_imports_nothing_heavy():
    script = "import sys, mimac.cli.main as m; m.build_parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "argparse" in loaded.split()
    assert not {"numpy", "pandas", "pydantic", "prefect", "dask", "rich"} & set(loaded.split())


def test_init_offers_the_time_units_of_the_study():
    assert get_args(TimeUnit) == TIME_UNITS


@pytest.mark.parametrize("name", ["check", "run"])
@pytest.mark.parametrize(
    ("file", "change", "expected"),
    [
        ("register.csv", None, "register.csv"),
        ("register.csv", lambda t: t.drop(columns="stop"), "stop"),
        ("register.csv", lambda t: t.assign(stop=t["stop"].mask(t.index == 5, 1990)), "row 7"),
        ("register.csv", lambda t: pd.concat([t.head(1).assign(stop=2100.5), t]), "overlap"),
        ("population.csv", lambda t: t.assign(sex=t["sex"].mask(t.index == 3, "other")), "row 5"),
        ("fertility.csv", lambda t: t.assign(rate=t["rate"].mask(t.index == 2, -1)), "row 4"),
        ("fertility.csv", lambda t: t.iloc[1:], "age"),
    ],
    ids=["no file", "no column", "stop first", "overlap", "category", "negative", "gap"],
)
def test_bad_input_gives_status_2_and_no_results(study, out, capsys, name, file, change, expected):
    path = study.with_name(file)
    path.unlink() if change is None else change(pd.read_csv(path)).to_csv(path, index=False)
    options = ["--out", out, "--no-prefect"] if name == "run" else []
    status, output = run_command(capsys, name, study, *options)
    assert status == 2
    assert file in output
    assert expected in output
    assert "Traceback" not in output
    assert not list(out.glob("[!.]*"))


def test_a_bug_gives_status_1_and_keeps_its_text_out_of_the_log(study, out, capsys, monkeypatch):
    monkeypatch.setattr(rates, "run", lambda context: {}["person 470312999"])
    status, output = run_command(capsys, "run", study, "--out", out, "--no-prefect")
    assert status == 1
    assert "unexpected KeyError" in output
    assert "470312999" not in output
    assert "470312999" in (out / ".mimac/failure.txt").read_text()


@pytest.mark.parametrize(
    ("options", "expected"),
    [(["--cluster", "slrum"], "slurm"), (["--out", "study.toml"], "cannot be written here")],
)
def test_a_bad_option_gives_status_2(study, out, capsys, monkeypatch, options, expected):
    monkeypatch.chdir(study.parent)
    status, output = run_command(capsys, "run", study, "--out", out, "--no-prefect", *options)
    assert status == 2
    assert expected in output


def test_check_estimates_time_and_memory_and_writes_nothing(study, capsys):
    before = sorted(study.parent.iterdir())
    status, output = run_command(capsys, "check", study, "--workers", 3)
    assert status == 0
    assert "No errors found. On 3 workers" in output
    assert "GB of memory" in output
    assert sorted(study.parent.iterdir()) == before


def test_export_writes_a_new_file_and_replaces_one_only_with_force(study, tmp_path, capsys):
    export = ["export", study, "--to", "etm", "--out", tmp_path / "etm.csv"]
    (tmp_path / "etm.csv").write_text("mine")
    assert run_command(capsys, *export)[0] == 2
    assert (tmp_path / "etm.csv").read_text() == "mine"
    assert run_command(capsys, *export, "--force")[0] == 0
    assert len(pd.read_csv(tmp_path / "etm.csv")) == len(
        pd.read_csv(study.with_name("register.csv"))
    )
    assert set(EXPORTS) == {"excel", *LAYOUTS}


def test_export_writes_a_runs_workbook(tmp_path, capsys):
    book = tmp_path / "run.xlsx"
    assert (
        run_command(capsys, "export", STORED / "format-1", "--to", "excel", "--out", book)[0] == 0
    )
    assert "rates" in {name.lower() for name in pd.ExcelFile(book).sheet_names}


@pytest.mark.slow
def test_the_demo_runs_again_but_keeps_an_edited_study(out, capsys):
    demo = ["demo", "--out", out, "--persons", 4000, "--no-prefect"]
    assert run_command(capsys, *demo)[0] == 0
    assert "synthetic" in mimac.open(out).title
    assert set(mimac.open(out).tables["population"]["source"]) == {"macro", "micro", "aligned"}
    assert "reused" in run_command(capsys, *demo)[1]
    (out / "synthetic/study.toml").write_text("# Mine")
    assert run_command(capsys, *demo)[0] == 2
    assert (out / "synthetic/study.toml").read_text() == "# Mine"


@pytest.mark.slow
def test_an_absent_prefect_server_is_reported_in_a_sentence(study, out, tmp_path):
    url = f"http://127.0.0.1:{free_port()}/api"
    env = environment(PREFECT_API_URL=url, PREFECT_HOME=tmp_path / "prefect")
    with started([*MIMAC, "run", study, "--out", out], tmp_path / "log", env=env) as process:
        assert process.wait(TIMEOUT_SECONDS) == 1
    assert (tmp_path / "log").read_text().startswith(f"mimac: The Prefect server at {url}")
