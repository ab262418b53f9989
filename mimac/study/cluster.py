"""The section that says where the work runs."""

from typing import Any, Literal, Self, get_args

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from mimac.core.errors import InputError
from mimac.study.section import Section
from mimac.study.source import resolve

Kind = Literal["local", "scheduler", "slurm", "pbs", "sge", "kubernetes"]

_BATCH_KEYS = {
    *("workers", "min_workers", "memory", "queue", "account", "walltime", "interface", "host"),
    *("directives", "setup"),
}
_KEYS = {
    "local": {"workers", "memory"},
    "scheduler": {"address", "workers", "tls"},
    "slurm": _BATCH_KEYS,
    "pbs": _BATCH_KEYS,
    "sge": _BATCH_KEYS,
    "kubernetes": {"workers", "min_workers", "memory", "image", "namespace", "secret"},
}


class Tls(Section):
    """The files needed to connect to a scheduler over TLS. Paths are relative to the study file."""

    ca_file: str
    """The certificate of the authority that signed the scheduler's certificate."""
    certificate: str
    """This client's certificate."""
    key: str
    """This client's private key."""

    @field_validator("ca_file", "certificate", "key")
    @classmethod
    def _resolve(cls, file: str, info: ValidationInfo) -> str:
        # For a study at a URL, the files stay local: a private key is never downloaded.
        return file if "://" in (info.context or {}).get("folder", "") else resolve(file, info)


class Cluster(Section):
    """Where the work runs. It changes no result. By default only long stages start workers."""

    kind: Kind = "local"
    """`local` for processes on this machine, `scheduler` for an existing Dask scheduler, or the
    name of a batch system or Kubernetes."""
    workers: int | None = Field(default=None, ge=1)
    """The number of workers, each with one core; for an existing scheduler, the number to wait for.
    Default: one per core on this machine, and at most 10 on a batch system or Kubernetes."""
    min_workers: int = Field(default=1, ge=1)
    """The cluster grows to `workers` under load, and shrinks to this many when idle."""
    memory: str | None = Field(default=None, pattern=r"^\d+(\.\d+)? ?[MGT]i?B$")
    """Each worker's memory, such as "4GB". That is the default for workers on other machines."""
    wait_seconds: float = Field(default=600, gt=0)
    """How long to wait while there is no worker, before the run fails."""
    address: str | None = Field(default=None, pattern=r"^(tcp|tls)://")
    """The address of an existing scheduler, such as "tls://dask.example.org:8786"."""
    tls: Tls | None = None
    """Certificates for a `tls://` address. By default, those in Dask's own configuration."""
    queue: str | None = None
    """The batch system's queue or partition."""
    account: str | None = None
    """The account or project that pays for the jobs."""
    walltime: str = Field(default="01:00:00", pattern=r"^\d+:[0-5]\d:[0-5]\d$")
    """Each job's time limit. Before it is reached, the workers hand over their work and stop, one
    at a time."""
    interface: str | None = None
    """The network interface between the nodes, such as "ib0"."""
    host: str | None = None
    """The address at which the jobs reach this machine. Use it instead of `interface`."""
    directives: list[str] = []
    """Further options for the batch system, such as "--qos=long"."""
    setup: list[str] = []
    """Shell lines that each job runs first, such as "module load python"."""
    image: str | None = None
    """The container image of Kubernetes workers, with this version of mimac."""
    namespace: str | None = None
    """The Kubernetes namespace. By default, the current one."""
    secret: str | None = None
    """A Kubernetes secret whose entries become the workers' environment, such as S3 keys."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in sorted(self.model_fields_set - _KEYS[self.kind] - {"kind", "wait_seconds"}):
            kinds = ", ".join(kind for kind, keys in _KEYS.items() if key in keys)
            raise _key_error(key, f"A {self.kind} cluster has no use for it", f"It is for: {kinds}")
        for kind, key in (("scheduler", "address"), ("kubernetes", "image")):
            if self.kind == kind and getattr(self, key) is None:
                raise _key_error(key, f"A {kind} cluster needs this key", "Add it under [cluster]")
        if self.tls and not str(self.address).startswith("tls://"):
            raise _key_error("tls", "The address does not use TLS", "Begin it with tls://")
        if self.workers is not None and self.min_workers > self.workers:
            raise _key_error("min_workers", "It is more than the number of workers", "Lower it")
        if self.interface and self.host:
            raise _key_error("host", "It would override `interface`", "Keep one of the two")
        return self


def _key_error(key: str, problem: str, mend: str) -> InputError:
    return InputError(problem, mend=mend, key=f"cluster.{key}")


def choose_cluster(
    section: Cluster | None, flag: str | None, workers: int | None
) -> Cluster | None:
    """The study's cluster, overridden by `--cluster` and `--workers`. None if there is none."""
    if flag is None and workers is None:
        return section
    keys: dict[str, Any] = section.model_dump(exclude_unset=True) if section else {}
    if flag is not None:
        kind = "scheduler" if "://" in flag else flag
        if kind not in _KEYS:
            kinds = ", ".join(name for name in get_args(Kind) if name != "scheduler")
            raise InputError(
                f"There is no cluster called {flag!r}",
                mend=f"Give one of {kinds}, or a scheduler's tcp:// or tls:// address",
            )
        keys = keys if section and section.kind == kind else {}
        keys |= {"kind": kind} | ({"address": flag} if "://" in flag else {})
    if workers is not None:
        keys["workers"] = workers
    try:
        return Cluster.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
        raise _key_error(str(first["loc"][0]), first["msg"], "Correct the option") from None
