from math import inf, nan

import numpy as np
import pytest

from mimac.core.errors import InputError


@pytest.mark.parametrize(
    ("edges", "spellings"),
    [
        ((5, 10), ["5-9", "5–9", "05 - 09", "Y5-9", "5 to 9 years", "[5,10)", "5 bis unter 10"]),
        ((85, inf), ["85+", "85 and over", "Y_GE85", "85 years or older", "≥85", "85-", "85plus"]),
        ((85, inf), ["85 jaar of ouder", "85 years of age and over"]),
        ((0, 1), ["Y_LT1", "<1", "Under 1 year", "0-0"]),
        ((12, nan), ["12", "12,0", "Y12", "12 years", "Age 12", "12-"]),
    ],
)
def test_age_labels(column, edges, spellings):
    for spelling in spellings:
        np.testing.assert_array_equal(np.ravel(column(spelling).ages("x")), edges, spelling)


@pytest.mark.parametrize(
    ("cells", "uppers"),
    [
        (["0-5", "5-10", "10-15"], [5, 10, 15]),
        (["0-1", "1-4", "5-9"], [1, 5, 10]),
        (["0-1", "1-2", "2-3"], [1, 2, 3]),
        (["0-1", "2-3"], [2, 4]),
        (["80-85", "85+"], [85, inf]),
    ],
)
def test_the_next_band_shows_where_one_ends(column, tiny_pieces, cells, uppers):
    assert column(*cells).ages("x")[1].tolist() == uppers


def test_periods(column):
    assert column("2020-2025", "2025-2030").periods("x")[1].tolist() == [2025, 2030]
    assert column("2020-2022", "2023-2025").periods("x")[1].tolist() == [2023, 2026]
    assert column("2020-2025").periods("x")[1] == column("2020–2024").periods("x")[1] == 2025
    with pytest.raises(InputError, match=r"\[2020;2023\)"):
        column("2020-2023").periods("x")
