"""Start each kind of cluster, and connect to it."""

import contextlib
import logging
import os
import signal
import sys
import uuid
from collections.abc import Iterator
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from mimac.cluster import dask_internals
from mimac.core import files
from mimac.core.errors import InputError
from mimac.core.failure import RunError, redact_text
from mimac.store.manifest import WORK_FOLDER
from mimac.study.cluster import Cluster

DEFAULT_MEMORY = "4GB"
_LOOPBACK = "127.0.0.1:0"
_BATCH_CLUSTERS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster"}
_CONNECT_SECONDS = 60
_CA_FILE = "distributed.comm.tls.ca-file"
_SPAWN_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
# Dask cannot spill a running kernel's memory, so a worker that paused for it would never resume.
_WORKER_ENVIRONMENT = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
# glibc keeps up to 256 MB of freed memory. Streaming work allocates the same sizes over and
# over, and each new page costs a page fault that outweighs the work done on it.
ALLOCATOR_ENVIRONMENT = {
    "MALLOC_TRIM_THRESHOLD_": 256 << 20,
    "MALLOC_TOP_PAD_": 64 << 20,
    "MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


@contextlib.contextmanager
def connect(section: Cluster, workers: int, out: str, dashboard: bool) -> Iterator[Client]:
    """A client of the cluster. On leaving, every worker and batch job started here is ended."""
    with contextlib.ExitStack() as stack:
        if section.kind == "scheduler":
            yield stack.enter_context(_scheduler_client(section))
            return
        if section.kind == "local":
            cluster = stack.enter_context(_local_cluster(section, workers, dashboard))
        elif section.kind == "kubernetes":
            cluster = _kubernetes_cluster(section)
            stack.enter_context(cluster).adapt(minimum=section.min_workers, maximum=workers)
        else:
            cluster = stack.enter_context(batch_cluster(section, out, dashboard))
            _submit_first_jobs(cluster, section)
            # A job is slow to get, so an idle worker is kept for a minute.
            cluster.adapt(
                minimum=section.min_workers, maximum=workers, interval="2s", wait_count=30
            )
        yield stack.enter_context(Client(cluster, set_as_default=False))


def dask_setup(worker: Any) -> None:
    """Dask calls this in each local worker, which ignores Ctrl-C: the run stops it cleanly."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextlib.contextmanager
def _local_cluster(section: Cluster, workers: int, dashboard: bool) -> Iterator[LocalCluster]:
    with (
        _main_script_hidden(),
        _local_worker_environment(),
        # Dask would never replace a dead worker that is slow to start again.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1d"}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=section.memory,
            host="127.0.0.1",
            dashboard_address=_LOOPBACK,
            worker_dashboard_address=None,
            preload=[__name__],
            scheduler_kwargs={"dashboard": dashboard, "dashboard_address": _LOOPBACK},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextlib.contextmanager
def _local_worker_environment() -> Iterator[None]:
    """Give new workers the allocator settings, unless the user has set them.

    Dask passes variables to a worker by setting them in this process, so they are restored after.
    """
    configured = dask.config.get(_SPAWN_ENVIRONMENT)
    defaults = dask.config.get(_SPAWN_ENVIRONMENT, config=dask.config.merge(*dask.config.defaults))
    from_user = {name: value for name, value in configured.items() if value != defaults.get(name)}
    variables = configured | ALLOCATOR_ENVIRONMENT | from_user
    before = {name: os.environ.get(name) for name in (*variables, *dask_internals.SPAWN_VARIABLES)}
    try:
        with dask.config.set({_SPAWN_ENVIRONMENT: variables}):
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextlib.contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new workers from running the caller's script, which may lack a `__main__` guard."""
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


def _scheduler_client(section: Cluster) -> Client:
    security = None
    if section.tls is not None:
        for key, file in section.tls.model_dump().items():
            if not Path(file).is_file():
                problem, mend = "There is no such file", "Give its path from the study file"
                raise InputError(problem, mend=mend, file=file, key=f"cluster.tls.{key}")
        security = Security(
            tls_ca_file=section.tls.ca_file,
            tls_client_cert=section.tls.certificate,
            tls_client_key=section.tls.key,
            require_encryption=True,
        )
    elif str(section.address).startswith("tls://") and not dask.config.get(_CA_FILE):
        mend = "Add tls = { ca_file = ..., certificate = ..., key = ... }"
        raise InputError("A tls:// address needs certificates", mend=mend, key="cluster.tls")
    timeout = min(section.wait_seconds, _CONNECT_SECONDS)
    try:
        return Client(section.address, security=security, timeout=timeout, set_as_default=False)
    except OSError as error:
        raise RunError(
            f"Could not connect to the scheduler at {redact_text(str(section.address))}: "
            "check its address, and its certificates if it uses TLS.",
            passing=True,
        ) from error


def job_folder(out: str) -> Path:
    """Where batch jobs find their certificates and write their logs."""
    if files.is_remote(out):
        return Path.home() / ".cache/mimac/jobs"
    return Path(out, WORK_FOLDER, "jobs")


def batch_cluster(section: Cluster, out: str, dashboard: bool) -> Any:
    """A scheduler here, ready to submit jobs of one worker each.

    The nodes' network is shared with other users, so each run has certificates of its own.
    """
    cluster_class = getattr(_import_extra("dask_jobqueue", "hpc"), _BATCH_CLUSTERS[section.kind])
    hours, minutes, seconds = map(int, section.walltime.split(":"))
    walltime = 3600 * hours + 60 * minutes + seconds
    folder = job_folder(out)
    folder.mkdir(parents=True, exist_ok=True)
    exports = [f"export {name}={value}" for name, value in _WORKER_ENVIRONMENT.items()]
    exports += [f"export {name}=${{{name}:-{n}}}" for name, n in ALLOCATOR_ENVIRONMENT.items()]
    lifetime = f"--lifetime {0.8 * walltime:.0f}s --lifetime-stagger {walltime / 10:.0f}s"
    scheduler = {"dashboard": dashboard, "dashboard_address": _LOOPBACK}
    return cluster_class(
        job_cls=dask_internals.closable_job_class(cluster_class),
        cores=1,
        processes=1,
        memory=section.memory or DEFAULT_MEMORY,
        walltime=section.walltime,
        queue=section.queue,
        **{"project" if section.kind == "sge" else "account": section.account},
        job_name="mimac-worker",
        job_extra_directives=section.directives,
        job_script_prologue=[*section.setup, *exports],
        worker_extra_args=[*lifetime.split(), "--no-dashboard", "--dashboard-address", _LOOPBACK],
        log_directory=str(folder),
        interface=section.interface,
        scheduler_options=scheduler | ({"host": section.host} if section.host else {}),
        security=Security.temporary(),
        shared_temp_directory=str(folder),
        silence_logs=logging.CRITICAL,
    )


def _submit_first_jobs(cluster: Any, section: Cluster) -> None:
    """Submit before adaptive scaling starts, which would hide a refusal and retry for ever."""
    try:
        dask_internals.submit_jobs(cluster, section.min_workers)
    except FileNotFoundError as error:
        raise RunError(f"There is no `{error.filename}` here: run mimac on a login node.") from None
    except RuntimeError as error:
        reason = " ".join(str(error).rpartition("stderr:")[2].split())
        raise RunError(f"The batch system refused a worker's job: {reason.rstrip('.')}.") from None


def _kubernetes_cluster(section: Cluster) -> Any:
    spec = kubernetes_spec(section)
    try:
        return _import_extra("dask_kubernetes.operator", "kubernetes").KubeCluster(
            name=spec["metadata"]["name"],
            custom_cluster_spec=spec,
            namespace=section.namespace,
            resource_timeout=int(section.wait_seconds),
            shutdown_on_close=True,
            quiet=True,
        )
    except Exception as error:
        reason = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise RunError(
            f"Kubernetes did not start a Dask cluster ({reason}): "
            "check the Dask operator, the image and this account's rights."
        ) from error


def kubernetes_spec(section: Cluster) -> dict[str, Any]:
    """The DaskCluster resource from which the Dask operator makes a scheduler and workers."""
    operator = _import_extra("dask_kubernetes.operator", "kubernetes")
    size = {"cpu": "1", "memory": (section.memory or DEFAULT_MEMORY).replace(" ", "").rstrip("B")}
    spec: dict[str, Any] = operator.make_cluster_spec(
        name=f"mimac-{uuid.uuid4().hex[:8]}",
        image=section.image,
        n_workers=section.min_workers,
        resources={"requests": size, "limits": size},
        env=_WORKER_ENVIRONMENT,
        worker_command=["dask", "worker", "--nthreads", "1"],
        idle_timeout=3600,  # Removes the cluster of a run that was killed.
    )
    # The operator's own command, `dask-scheduler`, no longer exists in Dask.
    spec["spec"]["scheduler"]["spec"]["containers"][0]["args"] = ["dask", "scheduler"]
    if section.secret is not None:
        worker = spec["spec"]["worker"]["spec"]["containers"][0]
        worker["envFrom"] = [{"secretRef": {"name": section.secret}}]
    return spec


def _import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise RunError(f"This cluster needs an extra: pip install 'mimac[{extra}]'.") from None
