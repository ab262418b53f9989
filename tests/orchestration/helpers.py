"""A small study with every main stage, and ways to run it in other processes."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

from mimac.synthetic.demo import write_demo

ROOT = Path(__file__).resolve().parents[2]
MIMAC = [sys.executable, "-m", "mimac"]
# This catches a hang, and does not test speed: a busy machine may need minutes to start a server.
TIMEOUT_SECONDS = 600

STUDY = """
title = "A small synthetic study"
seed = 3

[variables]
sex = ["female", "male"]
health = ["healthy", "disabled"]

[histories]
file = "register.csv"
dates = "year"

[estimate]
ages = [0, 20, 40, 60, 80, 110]
by = ["sex"]

[life_table]
from_age = 0
start = { healthy = 1 }
bootstrap = 20

[population]
file = "population.csv"

[immigration]
file = "immigration.csv"

[events.death]
exit = true
rates = { estimate = true, to = "dead", outside = "carry" }

[events.health]
changes = "health"
rates = { estimate = true, outside = "carry" }

[events.birth]
when = { sex = "female" }
rates = "fertility.csv"
child = { set = { health = "healthy" }, draw = "newborns.csv" }

[projection]
from = FIRST
to = LAST

[simulation]
scale = 10
shard_size = 2500

[alignment]
events = ["death", "birth"]
by = ["sex"]
ages = [0, 30, 60]
checkpoint_seconds = 0
"""


def write_study(folder, *, years=5, changes=()):
    """The study and its synthetic inputs. `changes` are pairs of old and new text."""
    from mimac.synthetic.register import END_YEAR

    study = write_demo(folder, persons=4000)
    text = STUDY.replace("FIRST", str(END_YEAR)).replace("LAST", str(END_YEAR + years))
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    study.write_text(text)
    return study


def write_endless_study(folder):
    """A study whose simulation is still running whenever a test comes to stop it."""
    changes = [("scale = 10", "scale = 500000"), ("shard_size = 2500", "shard_size = 500000")]
    return write_study(folder, years=30, changes=changes)


def double_fertility(study):
    file = study.with_name("fertility.csv")
    header, *rows = (line.split(",") for line in file.read_text().split())
    file.write_text("\n".join([",".join(header), *(f"{a},{2 * float(r)}" for a, r in rows)]))


def tables_of(out):
    tables = {file.name: file.read_bytes() for file in Path(out, "tables").glob("*.csv")}
    assert tables
    return tables


def reused(results):
    return {name for name, stage in results.manifest["stages"].items() if stage["reused"]}


def environment(**variables):
    """This process's environment, without what would point a test at the user's own services."""
    foreign = ("PREFECT_", "AWS_", "DASK_", "SLURM_", "FSSPEC_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    return kept | {name: str(value) for name, value in variables.items()}


def command(*arguments, env=None, **options):
    """Run `mimac` to its end."""
    options |= {"capture_output": True, "text": True, "timeout": TIMEOUT_SECONDS}
    return subprocess.run([*MIMAC, *map(str, arguments)], env=env or environment(), **options)


def until(condition, what):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.5)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def await_end(processes):
    until(lambda: not any(map(is_running, processes)), f"the end of {processes}")


@contextlib.contextmanager
def started(arguments, log, **options):
    """A process in the background. On leaving, it and its descendants are ended."""
    with open(log, "w") as output:
        options |= {"stdout": output, "stderr": subprocess.STDOUT, "stdin": subprocess.DEVNULL}
        process = psutil.Popen(list(map(str, arguments)), start_new_session=True, **options)
    try:
        yield process
    finally:
        processes = [*process.children(recursive=True), process] if process.poll() is None else []
        for member in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()
        print(f"--- {log}\n{Path(log).read_text()[-4000:]}")


def await_text(text, log, process):
    """Wait until a background process has written `text`."""

    def written():
        ended = process.poll() is not None
        found = text in Path(log).read_text()
        assert found or not ended, f"it ended without writing {text!r}"
        return found

    until(written, repr(text))
