"""Sum tidy tables into dense arrays."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mimac.core.arrays import Floats

Axes = Mapping[str, Sequence[object]]


def sum_onto(table: pd.DataFrame, axes: Axes) -> Floats:
    """Sum `count` on to the labels of some columns. Every row must have one of the labels."""
    shape = tuple(len(labels) for labels in axes.values())
    codes = [_places(table[name], labels) for name, labels in axes.items()]
    cells = np.ravel_multi_index(codes, shape)
    sums = np.bincount(cells, table["count"].to_numpy(float), minlength=math.prod(shape))
    return sums.astype(float, copy=False).reshape(shape)


def _places(values: pd.Series, labels: Sequence[object]) -> np.ndarray:
    if isinstance(labels, range):
        return values.to_numpy(np.int64) - labels.start
    places = {label: place for place, label in enumerate(labels)}
    coded = pd.Categorical(values)
    return np.array([*(places.get(label, -1) for label in coded.categories), -1])[coded.codes]
