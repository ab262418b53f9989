"""The decorators that compile kernels. With NUMBA_BOUNDSCHECK=1, all of them check indices."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from mimac.core import numba_internals as internals
from mimac.core.cache_folder import machine_cache
from mimac.core.fingerprint import module_fingerprint

F = TypeVar("F", bound=Callable[..., Any])

unsigned = np.uint64
"""For an index in a hot loop: numba then leaves out its test for a negative one."""


def kernel(function: F) -> F:
    """Compile on first use, once on each machine, and release the GIL."""
    return _cached(function)


def no_alloc_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so does without reference counts.

    Where tuples of arrays pass from helper to helper, the counting would outweigh the work.
    """
    return _cached(function, **internals.NO_REFERENCE_COUNTS)


def no_alloc_helper(function: F) -> F:
    """For use in a `no_alloc_kernel`. It compiles faster than `inline`; Python cannot call it."""
    options = internals.NO_REFERENCE_COUNTS | internals.NO_PYTHON_WRAPPER | internals.NO_C_WRAPPER
    return cast(F, numba.njit(error_model="numpy", forceinline=True, **options)(function))


def inline(function: F) -> F:
    """Compile a small helper into each kernel that calls it."""
    return cast(F, numba.njit(inline="always", nogil=True, error_model="numpy")(function))


def _cached(function: F, **options: Any) -> F:
    """numba's cache notices neither bounds checking nor a change to a helper in another file.

    So the folder's name holds that setting, and a digest of the module and all that it imports.
    """
    options |= {"nogil": True, "error_model": "numpy", **internals.NO_C_WRAPPER}
    source = Path(inspect.getfile(function))
    if not source.is_file():
        return cast(F, numba.njit(**options)(function))
    name = module_fingerprint(source) + ("-bounds-checked" if internals.BOUNDS_CHECKED else "")
    folder = machine_cache(internals.CACHE_BASE) / "kernels" / name
    return cast(F, internals.njit_cached(function, folder, **options))
