import numpy as np
import pytest

from tests.macro.helpers import project
from tests.micro.models import full_model, full_people, simulate


def standardised(simulated, expected, scale=1.0, least=100):
    """(micro - macro) over its Poisson error, in cells that expect at least `least` persons."""
    keys = [name for name in expected.columns if name not in ("count", "source")]
    both = [
        table.astype(dict.fromkeys(keys, str)).fillna("").groupby(keys)["count"].sum() * scale
        for table in (simulated, expected)
    ]
    filled = both[1][both[1] >= least]
    return ((both[0].reindex(filled.index, fill_value=0) - filled) / np.sqrt(filled)).to_numpy()


def test_micro_is_macro_plus_noise_with_every_kind_of_event():
    model, people, by = (
        full_model(durations=False),
        full_people(2_000_000),
        ("sex", "region", "health"),
    )
    simulated, projected = simulate(model, people, scale=1, seed=7, by=by), project(model, people)
    for table in ("population", "events"):
        scores = standardised(getattr(simulated, table), getattr(projected, table))
        assert len(scores) > 1000
        assert scores.mean() == pytest.approx(0, abs=0.06)
        assert scores.std() < 1.05
        assert np.abs(scores).max() < 5
