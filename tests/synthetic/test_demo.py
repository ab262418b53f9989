import numpy as np
import pandas as pd
import pytest

from mimac.pipeline.run import run_study
from mimac.synthetic.demo import write_demo

pytestmark = pytest.mark.filterwarnings("ignore::mimac.MimacWarning")


def test_the_demos_estimated_rates_recover_the_known_ones(tmp_path):
    results = run_study(write_demo(tmp_path), tmp_path / "out", only=["rates"])
    known = pd.read_csv(tmp_path / "known_rates.csv").rename(columns={"rate": "known"})
    cells = results.tables["rates"].merge(known).assign(expected=lambda c: c.known * c.exposure)
    cells = cells[cells.expected >= 10]
    z = (cells.events - cells.expected) / np.sqrt(cells.expected)
    assert len(z) > 400
    assert abs(z.mean()) < 3 / np.sqrt(len(z))
    assert abs(z.std() - 1) < 3 / np.sqrt(2 * len(z))
    totals = cells.groupby(["sex", "from", "to"])[["events", "expected"]].sum()
    assert (abs(totals.events - totals.expected) < 3.5 * np.sqrt(totals.expected)).all()


def test_the_demo_is_the_same_each_time_and_runs_every_stage(tmp_path):
    study, again = (write_demo(tmp_path / name, persons=5000) for name in "ab")
    for file in study.parent.iterdir():
        assert file.read_bytes() == (again.parent / file.name).read_bytes()
    results = run_study(study, tmp_path / "out")
    assert "synthetic" in results.title
    assert {"rates", "expectancies", "probabilities", "alignment"} <= set(results.tables)
    assert {"lexis", "sequences", "indicator_differences"} <= set(results.tables)
    assert set(results.tables["population"].source) == {"macro", "micro", "aligned"}
