import numpy as np
import pytest

from mimac.core.ticks import MISSING
from tests.reading.helpers import DATA, labels, read, tick


@pytest.mark.parametrize(("name", "sheet"), [("people.rds", None), ("several.RData", "people")])
def test_files_that_r_wrote(name, sheet):
    block = read(DATA / name, sheet=sheet)
    assert labels(block, "sex", None, True) == ["female", "male", None]
    assert labels(block, "region", ["Zürich", "NA"], True) == ["Zürich", "NA", None]
    assert labels(block, "level") == ["low", "high", "9"]
    assert block.dates("birth", True).tolist() == [tick("1950-03-04"), MISSING, tick("2000-02-29")]
    assert block.dates("seen", True).tolist() == [tick("2020-01-01"), tick("2020-07-01"), MISSING]
    np.testing.assert_array_equal(block.numbers("weight", True), [1.5, np.nan, 3])


def test_long_integers_from_r_keep_every_digit():
    block = read(DATA / "integer64.rds")
    assert block.text("id").tolist() == ["9007199254740993", "-5", "1954", ""]
