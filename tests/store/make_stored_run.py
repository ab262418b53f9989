"""`python -m tests.store.make_stored_run` stores a tiny synthetic run in today's format.

Run it when the format's number rises. The folder of a released format is never made again.
"""

import shutil
import tempfile
from pathlib import Path

from mimac.core import files
from mimac.pipeline.run import run_study
from mimac.store.manifest import FORMAT, REPORT, WORK_FOLDER

STORED = Path(__file__).with_name("stored_runs")

INPUTS = {
    "episodes.csv": """id,birth,start,stop,from,to,region
1,1950,2000,2004,alive,dead,NA
2,1950,2000,2010,alive,,NA
3,1950,2000,2006,alive,dead,NA
4,1950,2000,2005,alive,dead,01
""",
    "population.csv": "region,age,count\nNA,50,100\n01,50,100\n",
    "study.toml": """
title = "A tiny synthetic run"
variables = { region = ["NA", "01"] }
histories = { file = "episodes.csv", dates = "year" }
estimate = { ages = [50, 60], by = ["region"] }
life_table = { from_age = 50, to_age = 60, start = { alive = 1 }, bootstrap = 0 }
population = { file = "population.csv" }
events.death = { exit = true, rates = { estimate = true, to = "dead", outside = "carry" } }
projection = { from = 2020, to = 2022 }
""",
}


def main():
    # The inputs are in memory, so that the manifest names no path of this machine.
    for name, text in INPUTS.items():
        files.write_bytes(f"memory://synthetic/{name}", text.encode())
    target = STORED / f"format-{FORMAT}"
    with tempfile.TemporaryDirectory() as out:
        run_study("memory://synthetic/study.toml", out)
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(out, target, ignore=shutil.ignore_patterns(WORK_FOLDER, REPORT))


if __name__ == "__main__":
    main()
