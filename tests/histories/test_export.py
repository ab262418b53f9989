import pandas as pd
import pytest

import mimac
from mimac.stages.export import export_study
from mimac.study.load import load_study
from tests.histories.helpers import table

LIFE = table(
    "id,birth,start,stop,from,to,sex\n9,1950,2000,2003,well,ill,f\n9,1950,2003,2003,ill,well,f\n"
    "9,1950,2003,2005,well,,f"
)
SOON = 53 + 1 / 12_000_000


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
            "from to trans Tstop status",
            [(2, 1, 2, 53, 1), (1, 2, 1, SOON, 1), (2, 1, 2, 55, 0)],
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
