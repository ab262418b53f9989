"""The types that the public functions' arguments share."""

import os
from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd


class DaskFrame(Protocol):
    """A Dask frame, described without importing Dask."""

    @property
    def columns(self) -> object: ...

    @property
    def iloc(self) -> object: ...


FilePath: TypeAlias = str | os.PathLike[str]
Table: TypeAlias = pd.DataFrame | DaskFrame | FilePath | Sequence[FilePath]
"""A frame, or the path or URL of one or more files."""
Keys: TypeAlias = Mapping[str, object]
"""A section of the study file, as a dict."""
Array: TypeAlias = np.ndarray | pd.Series | pd.Index
Label: TypeAlias = str | int
Labels: TypeAlias = Label | Sequence[Label] | Array
"""One name of a state, category or column, or several."""
Edges: TypeAlias = Sequence[float] | Array | Mapping[str, float]
"""Band edges in years: `[0, 1, 5]`, `range(0, 101, 5)` or `{"from": 0, "to": 100, "by": 5}`."""
