"""Compilation without reference counts, for kernels that allocate nothing.

The event loop hands tuples of arrays from helper to helper. Counting references to each array
on each call would cost more than the simulation itself.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def bare_kernel(function: F) -> F:
    """Compile and cache a kernel that Python calls."""
    return cast(F, numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def bare(function: F) -> F:
    """Compile a helper that only other kernels call."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=True, **unwrapped, **_OPTIONS)(function))
