"""An existing scheduler behind TLS, and an object store."""

import json
import shutil
import signal
import subprocess
import sys
import time

import pytest
import s3fs

import mimac
from mimac.core.cache_folder import machine_cache
from mimac.core.fingerprint import PACKAGE
from mimac.pipeline.progress import ProgressListener
from mimac.pipeline.run import run_study
from tests.orchestration.helpers import (
    ROOT,
    TIMEOUT_SECONDS,
    command,
    double_fertility,
    environment,
    tables_of,
)
from tests.orchestration.services import TlsScheduler, object_store

pytestmark = [pytest.mark.service, pytest.mark.usefixtures("no_figures")]

HIDE_FOLDER = """
import sys

def refuse(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith({folder!r}):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(refuse)
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    scheduler = TlsScheduler(tmp_path_factory.mktemp("dask"))
    with scheduler.running():
        yield scheduler


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with object_store(tmp_path_factory.mktemp("moto")) as variables:
        yield variables


@pytest.fixture
def s3(store, study):
    """The store, with the study's files under `s3://bucket/inputs` and nothing else."""
    system = s3fs.S3FileSystem(
        key=store["AWS_ACCESS_KEY_ID"],
        secret=store["AWS_SECRET_ACCESS_KEY"],
        endpoint_url=store["AWS_ENDPOINT_URL"],
        client_kwargs={"region_name": store["AWS_DEFAULT_REGION"]},
        use_listings_cache=False,
    )
    system.mkdir("bucket")
    system.pipe({f"bucket/inputs/{f.name}": f.read_bytes() for f in study.parent.iterdir()})
    yield system
    system.rm("bucket", recursive=True)


ON_S3 = ["run", "s3://bucket/inputs/study.toml", "--out", "s3://bucket/out", "--no-prefect"]


def stored_tables(s3):
    return {path.rpartition("/")[2]: s3.cat(path) for path in s3.find("bucket/out/tables")}


def with_scheduler(scheduler, study, *options):
    study.write_text(study.read_text() + scheduler.section(*options))
    return study


def test_s3_with_tls_workers_that_share_no_folder(
    scheduler, store, s3, study, tmp_path, undisturbed
):
    s3.pipe(
        "bucket/inputs/study.toml", with_scheduler(scheduler, study, "workers = 2").read_bytes()
    )
    shutil.rmtree(study.parent)
    hide_folder = scheduler.folder / "hide_folder.py"
    hide_folder.write_text(HIDE_FOLDER.format(folder=str(tmp_path)))
    with (
        scheduler.worker(f"--preload={hide_folder}", **store),
        scheduler.worker(f"--preload={hide_folder}", **store),
    ):
        client = environment(**store, TMPDIR=tmp_path, HOME=tmp_path)
        client.setdefault("NUMBA_CACHE_DIR", str(machine_cache().parent))
        done = command(*ON_S3, env=client, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert stored_tables(s3) == undisturbed
    manifest = s3.cat("bucket/out/manifest.json").decode()
    assert json.loads(manifest)["cluster"] == {"kind": "scheduler", "workers": 2}
    written = manifest + s3.cat("bucket/out/report.html").decode() + done.stdout + done.stderr
    assert "dummy-" not in written

    show = "import mimac; r = mimac.open('s3://bucket/out'); print(r.cubes['rates'])"
    opened = subprocess.run(
        [sys.executable, "-c", show], env=client, capture_output=True, text=True
    )
    assert "exposure" in opened.stdout, opened.stderr


def test_on_s3_a_killed_run_resumes_and_a_changed_input_is_noticed(store, s3, study, undisturbed):
    env = environment(**store)
    killed = [sys.executable, "-m", "tests.orchestration.killed_command", "alignment:2", *ON_S3]
    assert (
        subprocess.run(killed, env=env, cwd=ROOT, timeout=TIMEOUT_SECONDS).returncode
        == -signal.SIGKILL
    )
    assert not s3.exists("bucket/out/manifest.json")
    assert command(*ON_S3, env=env).stderr.count("reused") >= 6
    assert stored_tables(s3) == undisturbed

    double_fertility(study)
    s3.pipe("bucket/inputs/fertility.csv", study.with_name("fertility.csv").read_bytes())
    assert command(*ON_S3, env=env).stderr.count("reused") == 3
    run_study(study, study.parent / "out")
    assert stored_tables(s3) == tables_of(study.parent / "out")


LOCK_TWICE = """
from mimac.store.lock import lock_folder
print(lock_folder("s3://bucket/out").confirm())
lock_folder("s3://bucket/out")
"""


@pytest.mark.parametrize(("seconds_left", "taken"), [(3600, False), (-1, True)])
def test_on_s3_a_folder_is_leased_to_one_run(store, s3, seconds_left, taken):
    lease = {"machine": "another", "process": 1, "until": time.time() + seconds_left}
    s3.pipe("bucket/out/.mimac/leases/1", json.dumps(lease).encode())
    options = {"env": environment(**store), "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", LOCK_TWICE], **options)
    assert "Another run is writing to s3://bucket/out" in done.stderr
    assert bool(done.stdout) is taken


def test_a_missing_bucket_is_bad_input(store, study):
    env = environment(**store)
    done = command("run", study, "--out", "s3://absent/out", "--no-prefect", env=env)
    assert done.returncode == 2
    assert "s3://absent/out" in done.stderr


def test_a_worker_with_another_version_is_named(scheduler, study, out, tmp_path):
    other = shutil.copytree(PACKAGE, tmp_path / "other/mimac")
    (other / "core/version.py").write_text('__version__ = "0.0.1"\n')
    refused = pytest.raises(mimac.RunError, match=r"worker at tls://.* has mimac 0\.0\.1")
    with scheduler.worker(PYTHONPATH=other.parent), refused:
        run_study(with_scheduler(scheduler, study), out)


def test_workers_that_cannot_reach_the_folder_are_refused(scheduler, study):
    with scheduler.worker(), pytest.raises(mimac.RunError, match="workers cannot reach"):
        run_study(with_scheduler(scheduler, study), "memory://in-this-process-only")


def test_a_scheduler_without_workers_does_not_hang_the_run(scheduler, study, out):
    with pytest.raises(
        mimac.RunError, match=r"No worker arrived within 5 s|Could not connect to the scheduler"
    ):
        run_study(with_scheduler(scheduler, study, "wait_seconds = 5"), out)


def test_a_wrong_certificate_is_reported_plainly(scheduler, study, out, tmp_path):
    with pytest.raises(mimac.RunError, match="Could not connect to the scheduler"):
        run_study(
            with_scheduler(scheduler, study, "wait_seconds = 5", scheduler.certificate(tmp_path)),
            out,
        )


def test_the_loss_of_the_scheduler_is_a_temporary_failure(study, out, tmp_path):
    scheduler = TlsScheduler(tmp_path)
    with scheduler.running() as process, scheduler.worker():

        class KillScheduler(ProgressListener):
            def stage_started(self, stage):
                if stage.name == "rates":
                    process.kill()

        with pytest.raises(mimac.RunError, match="connection to the cluster was lost") as failure:
            run_study(with_scheduler(scheduler, study), out, listener=KillScheduler())
    assert failure.value.passing
