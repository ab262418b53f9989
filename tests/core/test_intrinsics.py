import numba
import numpy as np
import pytest

from mimac.core.intrinsics import add_vector, prefetch, trailing_zeros


def test_trailing_zeros_finds_the_lowest_bit():
    lowest = numba.njit(lambda bits: trailing_zeros(bits))
    for bit in range(64):
        assert lowest(np.uint64(1 << bit)) == lowest(np.uint64(2**64 - (1 << bit))) == bit


def test_add_vector_changes_eight_elements_exactly_as_numpy_would():
    total, part = np.random.default_rng(0).normal(size=(2, 20))
    expected = total.copy()
    expected[3:11] += 0.7 * part[12:20]
    numba.njit(lambda total, part: add_vector(total, 3, 0.7, part, 12))(total, part)
    np.testing.assert_array_equal(total, expected)


@pytest.mark.skipif(bool(numba.config.BOUNDSCHECK), reason="plain code replaces the intrinsics")
class TestWithoutBoundsChecking:
    @pytest.mark.parametrize("array", [np.zeros(16)[::2], np.zeros(8, np.float32)])
    def test_add_vector_refuses_what_it_would_misread(self, array):
        with pytest.raises(numba.TypingError):
            numba.njit(lambda array: add_vector(array, 0, 1.0, array, 0))(array)

    def test_prefetch_reaches_the_compiled_code(self):
        @numba.njit
        def first(values):
            prefetch(values, 1)
            prefetch(values, 2)
            return values[0]

        assert first(np.ones(3)) == 1
        assert first.inspect_llvm(first.signatures[0]).count("call void @llvm.prefetch") >= 2
