"""Turn cubes into tidy tables, and describe their cells in messages."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr


def tidy(
    cube: xr.Dataset, columns: Sequence[str], keep: xr.DataArray | None = None
) -> pd.DataFrame:
    """One row for each cell that `keep` marks, sorted by the first column's dimensions."""
    like = cube[columns[0]]
    marked = np.ones(like.shape, bool) if keep is None else broadcast_like(keep, like)
    cells = np.nonzero(marked) if like.ndim else np.newaxis
    keys = {str(dim): cube[dim].to_numpy()[cells[axis]] for axis, dim in enumerate(like.dims)}  # type: ignore[index]
    return pd.DataFrame(keys | {name: broadcast_like(cube[name], like)[cells] for name in columns})


def broadcast_like(values: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    """A view of `values` with the shape and the order of axes of `like`."""
    return values.variable.set_dims(dict(like.sizes)).values


def describe_cells(marked: xr.DataArray, limit: int = 8) -> str:
    """The first marked cells in words, with a count of the rest."""
    cells = np.argwhere(np.atleast_1d(marked.to_numpy()))
    described = [
        ", ".join(
            f"{dim} {marked[dim].to_numpy()[index]}"
            for dim, index in zip(marked.dims, cell, strict=False)
            if dim in marked.coords
        )
        for cell in cells[:limit]
    ]
    rest = f"; and {len(cells) - limit:,} more" if len(cells) > limit else ""
    return ("; ".join(described) or "all persons together") + rest
