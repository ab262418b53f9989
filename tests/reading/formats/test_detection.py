import sys

import pytest

from mimac.core.errors import InputError
from tests.reading.helpers import DATA, read


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "dta", "sas7bdat", "rds"])
def test_a_damaged_file_is_an_input_error(table, suffix):
    with pytest.raises(InputError, match="damaged"):
        table(b"\x01\x02 nothing of the kind" * 20, f"table.{suffix}")


def test_a_reader_that_is_not_installed_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"mimac\[formats\]"):
        read(DATA / "people.rds")


def test_a_key_that_the_format_has_no_use_for_is_refused(table):
    with pytest.raises(InputError, match=r"data\.sheet"):
        table("age,rate\n0,1\n", sheet="Rates")
