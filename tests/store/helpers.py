import numpy as np
import pandas as pd
import xarray as xr

from mimac.store.cubes import write_cubes
from mimac.store.manifest import CUBES, FORMAT
from mimac.store.run_folder import RunFolder


def publish(out, value, *, table="rates", keep_earlier=False, title="A run"):
    """Publish a run in which every number is `value`."""
    folder = RunFolder(str(out))
    folder.recover()
    folder.refuse_to_overwrite()
    cube = xr.Dataset({"rate": ("a/b", np.full(2, float(value)))}, {"a/b": ["NA", "01"]})
    write_cubes(f"{folder.staging}/{CUBES}", {"rates": cube})
    tables = {name: pd.DataFrame({"rate": [float(value)]}) for name in (table, "common")}
    stage = {"title": "Rates", "summary": [title], "warnings": [title], "facts": {"n": value}}
    manifest = {
        "program": "mimac",
        "format": FORMAT,
        "title": title,
        "key": f"key-{value}",
        "finished": f"2020-01-01T00:00:0{value}+00:00",
        "stages": {"rates": stage},
        "tables": folder.stage_tables(tables),
        "cubes": {"rates": dict(cube.sizes)},
        "files": folder.staged_paths(),
    }
    if keep_earlier:
        folder.keep_earlier()
    folder.publish(manifest)


def values_in(results):
    tables = {float(table["rate"][0]) for table in results.tables.values()}
    return tables | set(results.cubes["rates"]["rate"].values) | {results.facts["rates"]["n"]}
