"""Every release opens the runs of every earlier one. The figures follow from the four lives."""

import math

import pytest

import mimac
from mimac.store.manifest import FORMAT
from tests.store.make_stored_run import STORED


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_stored_run_opens(number):
    results = mimac.open(STORED / f"format-{number}")
    assert results.manifest["format"] == number
    assert results.title in repr(results)
    for name, described in results.manifest["tables"].items():
        assert len(results.tables[name]) == described["rows"]
    for name, sizes in results.manifest["cubes"].items():
        assert dict(results.cubes[name].sizes) == sizes

    rates = results.tables["rates"]
    assert dict(zip(rates["region"], rates["rate"], strict=True)) == {"NA": 2 / 20, "01": 1 / 5}
    cell = {"region": "NA", "age": 50, "from": "alive", "to": "dead"}
    assert results.cubes["rates"]["rate"].sel(cell) == 2 / 20
    last = results.tables["population"].query("source == 'macro' and year == 2022")
    assert last["count"].sum() == pytest.approx(100 * math.exp(-0.2) + 100 * math.exp(-0.4))
