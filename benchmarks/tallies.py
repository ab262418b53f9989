"""Tallies on one core, beside R's `survival::pyears` and duckdb.

Neither of those checks its input, so the fair comparison is from Parquet to a tally, with no
checks. A run tallies from its checked partitions instead, which is timed too.
"""

from functools import partial, reduce
from operator import add

import duckdb
import numpy as np
import pyarrow as pa

from benchmarks.harness import r_seconds, seconds
from mimac.cluster.runner import Runner
from mimac.histories.episodes import Episodes
from mimac.rates.episode_source import tally_all
from mimac.rates.grid import Grid
from mimac.rates.tally import tally
from mimac.reading.table import open_table
from mimac.stages.protocol import Context
from mimac.stages.read import histories
from mimac.stages.shared.episode_sources import run_source
from mimac.study.load import load_study
from mimac.synthetic.register import END_YEAR, START_YEAR, STATES, synthetic_register

COLUMNS = ["birth", "start", "stop", "from", "to"]
BY_AGE = Grid(ages=range(121))

PYEARS = f"""
library(survival); d <- read.csv(commandArgs(TRUE)[1]); d <- d[d$stop > d$start, ]
years <- (as.integer(commandArgs(TRUE)[2]):{END_YEAR} - 1900) * 12 + 1
took <- system.time(pyears(Surv(stop - start, to != "") ~ from + tcut(start - birth, 0:120 * 12) +
                           tcut(start, years), d, scale = 12))
cat(took[["elapsed"]] / nrow(d))
"""

# The fastest of the queries tried. It does not split episodes, but counts their ends by age.
ENDS = """
SELECT "from", NULL AS "to", start - birth AS months, -count(*) AS ends FROM episodes GROUP BY ALL
UNION ALL SELECT "from", "to", stop - birth, count(*) FROM episodes GROUP BY ALL
"""


def register_in_months(persons, *, seed=0):
    """A synthetic register with century month codes, the best form for pyears and duckdb."""
    register = synthetic_register(persons, seed=seed)
    for column in COLUMNS[:3]:
        register[column] = ((register[column] - 1900) * 12 // 1 + 1).astype("int16")
    # Two moves in one month would have no order.
    twice = register.duplicated(["id", "stop"], keep=False)
    return register[~register["id"].isin(register["id"][twice])]


def partitioned(study, folder):
    """The context of a stage that follows the histories stage."""
    made = histories.run(Context(study, Runner(), str(folder), {}))
    return Context(study, Runner(), str(folder), {"histories": made})


def from_parquet(source, grid):
    return reduce(add, (tally(_episodes(piece), grid) for piece in open_table(source).pieces()))


def _episodes(piece):
    block = piece.read(COLUMNS)
    states = (block.categories(name, STATES, optional=True)[0] for name in COLUMNS[3:])
    return Episodes(None, *map(block.dates, COLUMNS[:3]), *states, STATES)


def duckdb_exposure(connection):
    ends = connection.sql(ENDS).fetchnumpy()
    lived = np.clip(np.subtract.outer(ends["months"].astype(int), np.arange(120) * 12), 0, 12)
    return ends["ends"] @ lived / 12


def contest(report, register, first_year, folder):
    """Time both grids, from Parquet and from partitions, beside pyears and duckdb."""
    folder.mkdir()
    file, sample, count = folder / "register.parquet", folder / "sample.csv", len(register)
    register.to_parquet(file, row_group_size=1 << 19)
    register[: count // 5].to_csv(sample, index=False)
    study = load_study({"histories": {"file": str(file), "dates": "cmc"}})
    parts = run_source(partitioned(study, folder / "parts"), "")
    connection = duckdb.connect(config={"threads": 1})
    connection.read_parquet(str(file)).create_view("episodes")
    squares = Grid(ages=BY_AGE.ages, periods=range(first_year, END_YEAR + 1))
    paths = {
        "Parquet": partial(from_parquet, study.histories),
        "partitions": lambda grid: tally_all(parts, grid),
    }
    first = seconds(lambda: [paths["Parquet"](grid) for grid in (BY_AGE, squares)])
    report.figure("  first two tallies, with any compiling", first, "s")
    for path in paths.values():
        np.testing.assert_allclose(path(BY_AGE).exposure.sum(axis=1), duckdb_exposure(connection))

    duck = seconds(lambda: duckdb_exposure(connection), repeats=3) / count
    pyears = r_seconds(PYEARS, sample, str(first_year))
    report.figure("  duckdb by age, from Parquet", 1 / duck, "episodes/s")
    report.figure("  pyears by age and period, in memory", pyears and 1 / pyears, "episodes/s")
    races = (
        ("age and period", squares, "pyears", pyears, 50),
        ("age", BY_AGE, "duckdb", duck, None),
    )
    for by, grid, peer, theirs, target in races:
        for name, path in paths.items():
            ours = seconds(partial(path, grid), repeats=3) / count
            report.figure(f"  tallies by {by}, from {name}", 1 / ours, "episodes/s")
            goal = target if name == "Parquet" else None
            report.figure(f"    against {peer}", theirs and theirs / ours, "×", at_least=goal)
    pieces = open_table(study.histories).pieces()
    decoding = seconds(lambda: [len(piece.read(COLUMNS)) for piece in pieces], repeats=3) / count
    report.figure("  decoding alone, against duckdb's whole query", duck / decoding, "×")


def run(report, quick: bool) -> None:
    pa.set_cpu_count(1)
    register = register_in_months(500_000 if quick else 5_000_000)
    report.figure("Ten years of a register", len(register), "episodes")
    contest(report, register, START_YEAR, report.folder / "register")
    # The cost of pyears grows with the length of an episode, and ours does not.
    later = register["id"].duplicated()
    lives = register.assign(start=register["start"].where(later, register["birth"]))
    report.figure("The same persons, followed from birth", len(lives), "episodes")
    contest(report, lives, 1900, report.folder / "lives")
