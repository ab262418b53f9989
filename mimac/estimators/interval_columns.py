"""Wald and Wilson confidence intervals, as columns of a result table."""

from typing import Any

import numpy as np

from mimac.rates.rate_intervals import normal_quantile


def with_interval(
    name: str, value: Any, se: Any, *, level: float, scale: str = "plain", maximum: float = 1.0
) -> dict[str, Any]:
    """The columns `name`, `se`, `lower` and `upper`, the last two between 0 and `maximum`."""
    columns = {name: value, "se": se}
    for side, sign in (("lower", -1), ("upper", 1)):
        # A register's curves are long, so each end is computed in place.
        end = sign * normal_quantile(level) * se
        with np.errstate(all="ignore"):
            if scale == "plain":
                end += value
            elif scale == "log":
                end = value * np.exp(end / value)
            else:
                end = value ** np.exp(end / (value * np.log(value)))
        np.copyto(np.clip(end, 0, maximum, out=end), value, where=se == 0)
        columns[side] = end
    return columns


def share_interval(part: Any, total: Any, squares: Any, level: float) -> dict[str, Any]:
    """`share` with Wilson's `lower` and `upper`. `squares` is the sum of all squared weights."""
    with np.errstate(all="ignore"):
        share, spread = part / total, normal_quantile(level) ** 2 * squares / total**2
        half = np.sqrt(spread * np.maximum(share * (1 - share), 0) + spread**2 / 4)
        lower = np.clip((share + spread / 2 - half) / (1 + spread), 0, 1)
        upper = np.clip((share + spread / 2 + half) / (1 + spread), 0, 1)
    return {"share": share, "lower": lower, "upper": upper}
