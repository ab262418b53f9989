"""Each test fails if numba changes an undocumented feature that mimac uses.

`test_jit.py` covers the two settings that are read, and `test_intrinsics.py` covers
`element_pointer`.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import filelock
import numba
import pytest
from numba.core import event

from mimac.core import numba_internals as internals


def double(number):
    return 2 * number


def test_reference_counts_can_be_left_out():
    def code(**options):
        # Python must not call it: without reference counts, it cannot return an array.
        options |= internals.NO_PYTHON_WRAPPER
        compiled = numba.njit("float64[:](float64[:])", **options)(lambda values: values)
        return compiled.inspect_llvm(compiled.signatures[0])

    assert "NRT_incref" in code()
    assert "NRT_incref" not in code(**internals.NO_REFERENCE_COUNTS)


@pytest.mark.parametrize(
    ("options", "wrapper"),
    [(internals.NO_PYTHON_WRAPPER, "7cpython"), (internals.NO_C_WRAPPER, "@cfunc.")],
)
def test_a_wrapper_can_be_left_out(options, wrapper):
    def code(**options):
        compiled = numba.njit("int64(int64)", **options)(double)
        return compiled.inspect_llvm(compiled.signatures[0])

    assert wrapper in code()
    assert wrapper not in code(**options)


def test_the_cache_goes_to_the_given_folder_for_that_function_alone(tmp_path):
    usual = numba.config.CACHE_DIR
    assert internals.njit_cached(double, tmp_path)(2) == 4
    assert list(tmp_path.rglob("*.nbi"))
    assert usual == numba.config.CACHE_DIR


def test_compiling_waits_for_the_file_lock_and_holds_numbas_lock_meanwhile(tmp_path):
    cached, other = internals.njit_cached(double, tmp_path), numba.njit(double)
    with (
        ThreadPoolExecutor(2) as pool,
        event.install_recorder("numba:compile") as compilations,
        filelock.FileLock(tmp_path / "double.lock"),
    ):
        results = []
        for function in (cached, other):
            results.append(pool.submit(function, 2))
            time.sleep(1)
        assert not compilations.buffer
    assert [result.result() for result in results] == [4, 4]
