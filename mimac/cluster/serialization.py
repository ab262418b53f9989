"""Serialize a call for a Dask worker, and its value or error for the way back."""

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
        pickled = cloudpickle.dumps(self.value, protocol=5, buffer_callback=buffers.append)
        return len(pickled) + sum(memoryview(buffer).nbytes for buffer in buffers)


def pack(function: Callable[..., Any], arguments: Sequence[Any]) -> tuple[bytes, list[Future]]:
    """A call as bytes, and the handles found anywhere in its arguments.

    Dask's own serialization would treat a tuple that begins with a function as a task.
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
    dependencies = list(handles)
    handles.clear()  # The class lives until garbage collection, and must not keep results alive.
    return packed.getvalue(), dependencies


def call(build: str | None, packed: bytes, *dependencies: Outcome) -> Outcome:
    """Make a packed call on a worker, which must run the given build of mimac if one is named."""
    if build is not None and build != BUILD:
        return Outcome(error=build_mismatch("A worker", BUILD, build))
    for outcome in dependencies:
        if outcome.error is not None:
            return outcome
    values = [outcome.value for outcome in dependencies]
    try:
        function, arguments = _Unpacker(packed, values).load()
        return Outcome(function(*arguments))
    except Exception as error:
        return Outcome(error=_picklable(error))


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, values: Sequence[Any]) -> None:
        super().__init__(io.BytesIO(packed))
        self._values = values

    def persistent_load(self, position: int) -> Any:
        return self._values[position]


def _picklable(error: Exception) -> Exception:
    """The error, or a placeholder if it cannot be pickled, noting the worker's traceback."""
    note = f"On a worker:\n{traceback.format_exc()}"
    try:
        picklable: Exception = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        picklable = RuntimeError(type(error).__name__)
    picklable.add_note(note)
    return picklable


def build_mismatch(who: str, other_build: str, this_build: str = BUILD) -> RunError:
    """The error for a process that runs another build of mimac."""
    return RunError(
        f"{who} has mimac {other_build}, but this run has {this_build}: "
        "install the same version on both."
    )


def identity(value: Any) -> Any:
    """The task that holds a shared value."""
    return value
