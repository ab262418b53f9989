"""How a call travels to a Dask worker, and how its outcome comes back."""

from __future__ import annotations

import io
import pickle
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed import Future

from mimac.core.failure import RunError
from mimac.core.fingerprint import package_fingerprint
from mimac.core.version import __version__

BUILD = f"{__version__} (source {package_fingerprint()})"


@dataclass
class Outcome:
    """A call's value, or its error. Dask would log a raised error, with any data that it quotes."""

    value: Any = None
    error: Exception | None = None

    def __sizeof__(self) -> int:
        """Dask decides what to move and what to spill by size, and cannot see into our classes."""
        buffers: list[pickle.PickleBuffer] = []
        shell = cloudpickle.dumps(self.value, protocol=5, buffer_callback=buffers.append)
        return len(shell) + sum(memoryview(buffer).nbytes for buffer in buffers)


def pack(function: Callable[..., Any], arguments: Sequence[Any]) -> tuple[bytes, list[Future]]:
    """A call as bytes, and the handles that lie anywhere in its arguments.

    Left to itself, Dask would take a tuple that begins with a function for a task of its own.
    """
    handles: list[Future] = []

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if not isinstance(value, Future):
                return None
            handles.append(value)
            return len(handles) - 1

    packed = io.BytesIO()
    Packer(packed, protocol=5).dump((function, arguments))
    found = list(handles)
    handles.clear()  # The class lingers until the next collection, and must not keep results alive.
    return packed.getvalue(), found


def call(build: str | None, packed: bytes, *handled: Outcome) -> Outcome:
    """Make a packed call on a worker, which must run the given build of mimac if one is named."""
    if build is not None and build != BUILD:
        return Outcome(error=other_build("A worker", BUILD, build))
    for outcome in handled:
        if outcome.error is not None:
            return outcome
    values = [outcome.value for outcome in handled]
    try:
        function, arguments = _Unpacker(packed, values).load()
        return Outcome(function(*arguments))
    except Exception as error:
        return Outcome(error=_portable(error))


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, values: Sequence[Any]) -> None:
        super().__init__(io.BytesIO(packed))
        self._values = values

    def persistent_load(self, position: int) -> Any:
        return self._values[position]


def _portable(error: Exception) -> Exception:
    """The error, or a stand-in where it cannot be sent, with the worker's traceback as a note."""
    note = f"On a worker:\n{traceback.format_exc()}"
    try:
        portable: Exception = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        portable = RuntimeError(type(error).__name__)
    portable.add_note(note)
    return portable


def other_build(who: str, theirs: str, ours: str) -> RunError:
    """The fault of a process that runs other code."""
    return RunError(
        f"{who} has mimac {theirs}, but this run has {ours}: install the same version on both."
    )


def same(value: Any) -> Any:
    """The call behind a shared value."""
    return value


def free_stranded(dask_scheduler: Any) -> None:
    """Start calls whose preferred worker is gone.

    After a spell with no workers at all, Dask treats the preference as a demand, and waits.
    """
    stranded = [task.key for task in dask_scheduler.unrunnable if task.loose_restrictions]
    dask_scheduler.transitions(dict.fromkeys(stranded, "processing"), "mimac-free-stranded")
