"""The one way in which kernels are compiled."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba
from numba.core.compiler_lock import global_compiler_lock

from mimac.core.fingerprint import module_fingerprint
from mimac.core.machine import machine_cache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, once a machine, and release the GIL."""
    return _cached(function)


def bare_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so need count no references.

    Where tuples of arrays pass from helper to helper, the counting would outweigh the work.
    """
    return _cached(function, _nrt=False)


def bare(function: F) -> F:
    """A helper of a `bare_kernel`. It compiles faster than `inline`, but Python cannot call it."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(error_model="numpy", _nrt=False, **unwrapped)(function))


def _cached(function: F, **options: Any) -> F:
    """numba's own cache overlooks a change to a helper in another file. So each kernel is cached
    under a digest of its module and of all that the module imports.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    source = Path(inspect.getfile(function))
    if numba.config.DISABLE_JIT or not source.is_file():
        return cast(F, compiled)
    folder = machine_cache(numba.config.CACHE_DIR) / "kernels" / module_fingerprint(source)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual
    compiled.compile = _in_turn(compiled.compile, folder / f"{function.__name__}.lock")
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a small helper into each kernel that calls it."""
    return cast(F, numba.njit(inline="always", nogil=True, error_model="numpy")(function))


def _in_turn(compile_or_load: Callable[[Any], Any], lock: Path) -> Callable[[Any], Any]:
    """The first worker compiles while the rest wait and then load, so none races for the cache."""
    turn = filelock.FileLock(lock)

    def guarded(signature: Any) -> Any:
        # numba's lock comes first, or two threads could each hold what the other needs.
        with global_compiler_lock, turn:
            return compile_or_load(signature)

    return guarded
