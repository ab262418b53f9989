import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mimac
from mimac.histories.export import LAYOUTS
from mimac.pipeline.export_histories import export_study
from mimac.study.load import load_study
from tests.histories.helpers import table

LIFE = table(
    "id,birth,start,stop,from,to,sex\n9,1950,2000,2003,well,ill,f\n9,1950,2003,2003,ill,well,f\n"
    "9,1950,2003,2005,well,,f"
)
SOON = 53.00001


@pytest.mark.parametrize(
    ("layout", "columns", "rows"),
    [
        (
            "survival",
            "tstart tstop istate event",
            [(50, 53, "well", "ill"), (53, SOON, "ill", "well"), (SOON, 55, "well", "censor")],
        ),
        (
            "etm",
            "from to entry exit",
            [("well", "ill", 50, 53), ("ill", "well", 53, SOON), ("well", "cens", SOON, 55)],
        ),
        ("msm", "time state obstype", [(50, 2, 1), (53, 1, 2), (SOON, 2, 2), (55, 2, 2)]),
        (
            "mstate",
            "from to trans Tstop status to_label",
            [(2, 1, 2, 53, 1, "ill"), (1, 2, 1, SOON, 1, "well"), (2, 1, 2, 55, 0, "ill")],
        ),
    ],
)
def test_r_layouts(tmp_path, layout, columns, rows):
    frame = mimac.export_histories(LIFE, to=layout, dates="year")
    found = list(frame[columns.split()].itertuples(index=False))
    assert found == [pytest.approx(row, abs=1e-10) for row in rows]
    assert set(frame.id) == {1} and set(frame.sex) == {"f"}
    study = load_study({"histories": {"file": LIFE, "dates": "year"}})
    export_study(study, layout, str(tmp_path / "out.csv"))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), frame, check_dtype=False)


def cohort():
    """Whole years, so full of ties and episodes of no length, with late entry and re-entry."""
    rows = []
    for person in range(120):
        state, age = "well", 50 + person % 3
        for step in range(1, 6):
            draw = (person * person + 7 * step * person + step**3) % 31
            stop = age + draw % 4 + (step == 1)
            to = "dead" if draw < 4 else "" if draw > 25 else {"well": "ill", "ill": "well"}[state]
            rows.append((person, age, stop, state, to))
            if to == "dead":
                break
            state, age = to or state, stop + (not to)
    return pd.DataFrame(rows, columns=["id", "start", "stop", "from", "to"])


@pytest.mark.filterwarnings("ignore:Aalen-Johansen")
def test_r_finds_our_estimates_in_the_exports():
    """`exports.R` loaded the exports of this cohort."""
    in_r, frame = json.loads(Path(__file__).with_name("exports.json").read_text()), cohort()
    years = (frame.stop - frame.start).groupby(frame["from"]).sum()
    moves = frame[frame.to != ""].groupby(["from", "to"]).size()
    for layout in ("msm", "mstate"):
        np.testing.assert_allclose(in_r[layout], moves.div(years, level="from"), rtol=1e-5)
    exported = mimac.export_histories(frame, to="mstate")
    sums = exported.groupby("trans")[["status", "time"]].sum()
    np.testing.assert_allclose(in_r["mstate"], sums.status / sums.time, rtol=1e-10)
    stretches = exported.drop_duplicates(["id", "Tstart"]).groupby("id")
    np.testing.assert_allclose(stretches.Tstop.max() - stretches.Tstart.min(), stretches.time.sum())
    assert exported.id.nunique() > exported.person.nunique() == 120
    ours = mimac.aalen_johansen(frame, from_age=50, at=[59.5]).probabilities
    shares = ours.probability[ours.origin == "well"]
    for layout in ("survival", "etm"):
        np.testing.assert_allclose(in_r[layout], shares, atol=1e-10)


if __name__ == "__main__":
    for name in LAYOUTS:
        mimac.export_histories(cohort(), to=name).to_csv(f"{sys.argv[1]}/{name}.csv", index=False)
