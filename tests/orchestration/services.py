"""Real services for the tests, each on loopback and in a folder of its own."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from distributed import Security

from tests.orchestration.helpers import (
    await_text,
    environment,
    free_port,
    listening,
    started,
    until,
)

SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
SlurmUser=root
AuthInfo=socket={folder}/munge
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
MessageTimeout=90
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=32000
PartitionName=test Nodes=ALL Default=YES State=UP
PartitionName=closed Nodes=ALL State=DOWN
"""


def slurm_output(env, *arguments):
    return subprocess.run(arguments, env=env, capture_output=True, text=True).stdout.strip()


@contextlib.contextmanager
def slurm_service():
    """A one-node Slurm. Yields the environment in which its commands reach it."""
    if os.getuid() != 0 or not all(map(shutil.which, ["munged", "slurmctld", "slurmd", "sbatch"])):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Slurm, munge and root")
    with contextlib.ExitStack() as stack:
        # A socket's path must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        host = socket.gethostname().partition(".")[0]
        ports = {"controller_port": free_port(), "node_port": free_port()}
        (folder / "slurm.conf").write_text(SLURM_CONF.format(host=host, folder=folder, **ports))
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "state").mkdir()
        (folder / "spool").mkdir()
        env = environment(SLURM_CONF=folder / "slurm.conf")
        munged = ["munged", "--foreground", "--force", f"--socket={folder}/munge"]
        munged += [f"--{name}-file={folder}/{name}" for name in ("key", "pid", "seed")]
        stack.enter_context(started(munged, folder / "munged.log"))
        until((folder / "munge").exists, "munge")
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(started([daemon, "-D"], folder / f"{daemon}.log", env=env))
        until(lambda: slurm_output(env, "sinfo", "-h", "-p", "test", "-o", "%t") == "idle", "Slurm")
        try:
            yield env
        finally:
            slurm_output(env, "scancel", "--user=root", "--signal=KILL", "--full")
            slurm_output(env, "scancel", "--user=root")
            until(lambda: not slurm_output(env, "squeue", "-h"), "an empty queue")


@contextlib.contextmanager
def object_store(folder):
    """moto's S3 server. Yields the variables that lead to it, and to nowhere else."""
    port = free_port()
    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "dummy-key-id",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
        "AWS_DEFAULT_REGION": "eu-west-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    with started(server, folder / "moto.log", env=environment(**variables)):
        until(lambda: listening(port), "moto")
        yield variables


class TlsScheduler:
    """A Dask scheduler that someone else runs, and that demands a certificate."""

    def __init__(self, folder):
        self.folder, self.address = folder, f"tls://127.0.0.1:{free_port()}"
        self.files = self.certificate(folder)
        self._options = [f"--tls-{name}={file}" for name, file in self.files.items()]
        self._options += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]

    @staticmethod
    def certificate(folder):
        security = Security.temporary()
        texts = {
            "ca-file": security.tls_ca_file,
            "cert": security.tls_client_cert,
            "key": security.tls_client_key,
        }
        for name, text in texts.items():
            (folder / f"{name}.pem").write_text(text)
        return {name: folder / f"{name}.pem" for name in texts}

    def section(self, more="", files=None):
        """The study's `[cluster]`."""
        ca_file, certificate, key = (files or self.files).values()
        tls = f'{{ ca_file = "{ca_file}", certificate = "{certificate}", key = "{key}" }}'
        return f'\n[cluster]\nkind = "scheduler"\naddress = "{self.address}"\ntls = {tls}\n{more}\n'

    @contextlib.contextmanager
    def running(self):
        port = self.address.rpartition(":")[2]
        arguments = ["scheduler", "--protocol=tls", f"--port={port}"]
        with self._dask(arguments, "Scheduler at", {}) as process:
            yield process

    def worker(self, *options, **variables):
        arguments = ["worker", self.address, "--nthreads=1", "--no-nanny", *options]
        return self._dask(arguments, "Registered to", variables)

    @contextlib.contextmanager
    def _dask(self, arguments, ready, variables):
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        dask = [sys.executable, "-m", "dask", *arguments, *self._options]
        with started(dask, folder / "log", cwd=folder, env=environment(**variables)) as process:
            await_text(ready, folder / "log", process)
            yield process
