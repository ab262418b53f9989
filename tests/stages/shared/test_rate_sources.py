"""A new source of rates is one class, which every stage that uses rates then accepts."""

import math

import numpy as np
import pytest
import xarray as xr

from mimac.pipeline.run import run_study
from mimac.rates.grid import band_coordinate, label_coordinate
from mimac.stages.shared import rate_sources
from mimac.stages.shared.rate_sources.earlier_stage import EarlierStageSource, RateStructure
from mimac.stages.shared.rate_sources.panel import PanelSource
from tests.model.helpers import write_study

STUDY = """
[life_table]
rates = { panel = true }
to_age = 10
[actuarial]
rates = { panel = true }
to_age = 10
[population]
file = "people.csv"
[events.death]
exit = true
rates = { panel = true, outside = "carry" }
[projection]
from = 2020
to = 2022
[uncertainty]
bootstrap = 2
"""


class Constant(EarlierStageSource):
    """Takes the place of the panel's rates: 0.1 a year, and 0.2 in every draw."""

    accepts = staticmethod(PanelSource.accepts)

    def structure(self):
        return RateStructure()

    def all_rates(self, averaged):
        states = label_coordinate(["alive", "dead"])
        coords = {"age": band_coordinate("age", [0, 10]), "from": states, "to": states}
        return xr.DataArray([[[0, 0.1], [0, 0]]], coords, tuple(coords)).to_dataset(name="rate")

    def all_draws(self, replicates, averaged):
        return 2 * self.all_rates(averaged)["rate"].expand_dims(replicate=replicates)


@pytest.mark.usefixtures("no_figures")
def test_a_new_source_feeds_life_tables_the_projection_and_its_intervals(tmp_path, monkeypatch):
    others = [kind for kind in rate_sources.SOURCES if kind is not PanelSource]
    monkeypatch.setattr(rate_sources, "SOURCES", (*others, Constant))
    study = write_study(tmp_path, STUDY, people="age,count | 3,1000")
    tables = run_study(study, tmp_path / "out").tables

    years = (1 - math.exp(-1)) / 0.1
    assert tables["expectancies"]["years"].iloc[0] == pytest.approx(years)
    assert tables["actuarial"]["rate"].iloc[0] == pytest.approx(0.1)
    last = tables["population"].query("year == 2022")
    assert last["count"].sum() == pytest.approx(1000 * math.exp(-0.2))
    drawn = tables["intervals"].query("year == 2022 and indicator == 'population' and age.isna()")
    np.testing.assert_allclose(drawn[["lower", "upper"]], [[1000 * math.exp(-0.4)] * 2])
