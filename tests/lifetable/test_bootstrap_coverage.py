from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import mimac
from mimac.histories.in_memory import histories_from_frame
from mimac.rates.bootstrap_rates import resampled_rates
from mimac.rates.episode_source import tally_all
from mimac.rates.grid import Grid
from mimac.rates.occurrence_exposure import rate_dataset
from mimac.synthetic.register import known_rates, synthetic_register
from tests.rates.helpers import source_of

REGISTERS = 1000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mimac.MimacWarning")
@pytest.mark.parametrize("persons", [1000, 4200], ids=["persons", "weighted groups"])
def test_bootstrap_intervals_cover_the_truth(persons):
    """Years healthy, disabled and alive from 75 to 80, each in 93 to 97% of the registers."""
    keys = {"from_age": 75, "to_age": 80, "start": {"healthy": 0.8, "disabled": 0.2}}
    truth = mimac.life_table(known_rates().sel(sex="male", drop=True), **keys).sel(
        age=75, origin="all"
    )
    register = synthetic_register(REGISTERS * persons, seed=1, entry_ages=(72, 80), sexes=["male"])
    everybody = histories_from_frame(register, dates="year").load()
    everybody = everybody.take(np.argsort(everybody.person, kind="stable"))
    number = np.unique(everybody.person, return_inverse=True)[1]
    if persons > 4096:
        everybody = replace(
            everybody, weight=np.random.default_rng(0).lognormal(0, 0.7, len(register))[number]
        )
    ends = np.searchsorted(number, np.arange(REGISTERS + 1) * persons)
    grid, cubes = Grid(ages=range(75, 81)), []
    for seed in range(REGISTERS):
        source = source_of(everybody.take(np.arange(ends[seed], ends[seed + 1])))
        cube = rate_dataset(tally_all(source, grid))
        drawn = resampled_rates(source, grid, cube, seed=seed, replicates=199)
        cubes.append((cube.rate.values, drawn.values))
    rate, draws = map(np.stack, zip(*cubes, strict=True))
    dims = ("age", "from", "to")
    stacked = {
        "rate": (("register", *dims), rate),
        "draws": (("register", "replicate", *dims), draws),
    }
    coords = {"register": range(REGISTERS)} | {dim: cube[dim] for dim in dims}
    table = mimac.life_table(xr.Dataset(stacked, coords), **keys).sel(age=75, origin="all")
    for name in ("years", "total"):
        inside = (table[f"{name}_lower"] < truth[name]) & (truth[name] < table[f"{name}_upper"])
        shares = inside.mean("register").sel(
            {"state": ["healthy", "disabled"]} if name == "years" else {}
        )
        assert ((shares >= 0.93) & (shares <= 0.97)).all(), shares
