import datetime
import shutil

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from mimac.core.ticks import MISSING
from mimac.reading.source_files import fingerprint
from mimac.study.source import Source
from tests.reading.helpers import DATA, labels, read, tick


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_and_their_codes_both_name_categories(tmp_path, kind):
    path = tmp_path / f"people.{kind}"
    frame = pd.DataFrame({"sex": [1, 2, 3, np.nan], "age": [1, 2, 2, 1]})
    named = {"sex": {1: "Male", 2: "Female"}, "age": {1: "0-4", 2: "5+"}}
    getattr(pyreadstat, f"write_{kind}")(frame, str(path), variable_value_labels=named)
    block = read(path)
    assert labels(block, "sex", None, True) == ["Male", "Female", "3", None]
    assert labels(block, "sex", ["female", "male", "3"], True) == ["male", "female", "3", None]
    assert labels(block, "sex", ["1", "2", "3"], True) == ["1", "2", "3", None]
    assert block.numbers("sex", True)[:3].tolist() == [1, 2, 3]
    assert block.ages("age")[0].tolist() == [0, 5, 5, 0]


def test_statas_days_and_months(tmp_path):
    days = pd.to_datetime(["1955-05-17", None])
    frame = pd.DataFrame({"day": days, "month": days, "clock": days})
    frame.to_stata(tmp_path / "t.dta", convert_dates={"day": "td", "month": "tm", "clock": "tc"})
    block = read(tmp_path / "t.dta")
    assert block.dates("day", True).tolist() == [tick("1955-05-17"), MISSING]
    assert block.dates("clock", True).tolist() == [tick("1955-05-17"), MISSING]
    assert block.dates("month", True).tolist() == [tick("1955-05-01"), MISSING]


def test_a_portable_spss_file_in_pieces(tmp_path, tiny_pieces):
    days = [datetime.date(1950, 3, 4), None, datetime.date(2000, 2, 29), datetime.date(1899, 1, 1)]
    frame = pd.DataFrame({"birth": days, "place": list("abca"), "weight": [1.5, 2, np.nan, -0.25]})
    pyreadstat.write_por(frame, str(tmp_path / "people.por"))
    block = read(tmp_path / "people.por")
    assert block.dates("birth", True).tolist() == [tick(day) if day else MISSING for day in days]
    assert labels(block, "place") == list("abca")
    np.testing.assert_array_equal(block.numbers("weight", True), frame["weight"])


@pytest.mark.parametrize("catalogue", ["formats.sas7bcat", "people.sas7bcat"])
@pytest.mark.parametrize("width", ["", "8."])
def test_sas_labels_come_from_the_catalogue_beside_the_file(tmp_path, catalogue, width):
    path, frame = tmp_path / "people.sas7bdat", pd.DataFrame({"sex": [2.0, 1, 3]})
    pyreadstat.write_sas7bdat(frame, str(path), variable_format={"sex": f"SEX{width}"})
    assert labels(read(path), "sex") == ["2", "1", "3"]
    without = fingerprint(Source(file=path))
    shutil.copy(DATA / "formats.sas7bcat", tmp_path / catalogue)
    assert labels(read(path), "sex") == ["Female", "Male", "3"]
    assert fingerprint(Source(file=path)) != without
