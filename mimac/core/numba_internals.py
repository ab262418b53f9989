"""Every use of numba that its manual does not document. Each has a test of its effect."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core.compiler_lock import global_compiler_lock

# Options of `numba.njit`. The wrappers are the entry points for Python and for C callers, and
# take time to compile.
NO_REFERENCE_COUNTS = {"_nrt": False}
NO_PYTHON_WRAPPER = {"no_cpython_wrapper": True}
NO_C_WRAPPER = {"no_cfunc_wrapper": True}

BOUNDS_CHECKED = bool(numba.config.BOUNDSCHECK)
CACHE_BASE: str = numba.config.CACHE_DIR


def njit_cached(function: Callable[..., Any], folder: Path, **options: Any) -> Any:
    """`numba.njit(cache=True)`, with the cache in `folder` and one process at a time using it.

    The first worker compiles while the others wait and then load the result.
    """
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = usual
    if not numba.extending.is_jitted(compiled):
        return compiled
    compile_or_load = compiled.compile
    file_lock = filelock.FileLock(folder / f"{function.__name__}.lock")

    def locked(signature: Any) -> Any:
        # numba's lock comes first, or two threads could each hold the lock that the other needs.
        with global_compiler_lock, file_lock:
            return compile_or_load(signature)

    compiled.compile = locked
    return compiled


def element_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """In an intrinsic: the address of `array[index]`, for a contiguous array."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
