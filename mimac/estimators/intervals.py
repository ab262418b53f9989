"""Confidence intervals from an estimate and its standard error."""

from typing import Any

import numpy as np

from mimac.rates.intervals import normal_quantile


def with_interval(
    name: str, value: Any, se: Any, *, level: float, scale: str = "plain", most: float = 1.0
) -> dict[str, Any]:
    """The columns `name`, `se`, `lower` and `upper`, the last two between 0 and `most`."""
    columns = {name: value, "se": se}
    for side, sign in (("lower", -1), ("upper", 1)):
        # A register's curves are long, so each end is worked out in its own memory.
        end = sign * normal_quantile(level) * se
        with np.errstate(all="ignore"):
            if scale == "plain":
                end += value
            elif scale == "log":
                end = value * np.exp(end / value)
            else:
                end = value ** np.exp(end / (value * np.log(value)))
        np.copyto(np.clip(end, 0, most, out=end), value, where=se == 0)
        columns[side] = end
    return columns


def share_interval(part: Any, whole: Any, squares: Any, level: float) -> dict[str, Any]:
    """`share` with Wilson's `lower` and `upper`. `squares` sums the whole's squared weights."""
    with np.errstate(all="ignore"):
        share, spread = part / whole, normal_quantile(level) ** 2 * squares / whole**2
        half = np.sqrt(spread * np.maximum(share * (1 - share), 0) + spread**2 / 4)
        lower, upper = (
            np.clip((share + spread / 2 + d) / (1 + spread), 0, 1) for d in (-half, half)
        )
    return {"share": share, "lower": lower, "upper": upper}
