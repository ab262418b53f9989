"""The tables and cubes that macro, micro and alignment each return."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mimac.core.errors import warn
from mimac.core.limits import CUBE_CELLS
from mimac.macro.dense_sums import sum_onto
from mimac.stages.protocol import StageResult


def tidy_table(frames: Mapping[str, pd.DataFrame], *, source: str | None = None) -> pd.DataFrame:
    """Each scenario's rows in turn, under `scenario` (if there are several) and `source`."""
    table = pd.concat(frames.values(), ignore_index=True)
    if source is not None:
        table.insert(0, "source", pd.Categorical.from_codes(np.zeros(len(table), int), [source]))
    if len(frames) > 1:
        codes = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames.values()])
        table.insert(0, "scenario", pd.Categorical.from_codes(codes, list(frames)))
    return table


def count_cube(table: pd.DataFrame, axes: Mapping[str, Sequence[object]]) -> xr.DataArray:
    """A tidy table's `count`, summed on to the labels of `axes`, with zero in empty cells."""
    coords = {
        name: np.array(labels, dtype=int if name in ("year", "age") else object)
        for name, labels in axes.items()
    }
    return xr.DataArray(sum_onto(table, axes), coords, tuple(axes), attrs={"units": "persons"})


def projected_result(
    source: str,
    scenarios: Mapping[str, Mapping[str, pd.DataFrame]],
    *,
    by: Mapping[str, Sequence[str]],
    years: tuple[int, int],
) -> StageResult[None]:
    """One source's tables, and its cubes `<source>/population` and `<source>/events`.

    Each scenario holds sorted frames by name, `population` and `events` among them. `by` gives
    the categories of the variables that break those two down, and `years` the first and last.
    """
    names = next(iter(scenarios.values()))
    tables = {
        name: tidy_table({key: frames[name] for key, frames in scenarios.items()}, source=source)
        for name in names
    }
    first, last = years
    oldest = max(tables[name]["age"].to_numpy().max(initial=0) for name in ("population", "events"))
    leading = {"scenario": list(scenarios)} if len(scenarios) > 1 else {}
    trailing = {"age": range(int(oldest) + 1), **by}
    events = sorted(tables["events"]["event"].unique())
    middles: dict[str, dict[str, Sequence[object]]] = {
        "population": {"year": range(first, last + 1)},
        "events": {"year": range(first, last), "event": events},
    }
    cubes = {}
    for name, middle in middles.items():
        axes = {**leading, **middle, **trailing}
        if np.prod([len(labels) for labels in axes.values()], dtype=float) > CUBE_CELLS:
            warn(f"The cube {source}/{name} is too large to store; tables/{name}.csv has it all.")
        else:
            cubes[f"{source}/{name}"] = count_cube(tables[name], axes).to_dataset(name="count")
    return StageResult(tables=tables, cubes=cubes)
