"""The differences between each scenario's figures and the baseline's."""

import pandas as pd

from mimac.model.model import BASELINE


def differences(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Replace `column` of one source's table with `baseline, value, difference`.

    A cell that only one side has is 0 on the other, since empty cells are left out. A missing
    figure stays missing.
    """
    keys = [name for name in table.columns if name not in ("scenario", column)]
    baseline = table[table["scenario"] == BASELINE]
    parts = [table[:0].drop(columns=column).assign(baseline=0.0, value=0.0)]
    for name in table["scenario"].unique() if len(baseline) else ():
        if name == BASELINE:
            continue
        scenario = table[table["scenario"] == name]
        sides = [
            baseline[keys].assign(baseline=baseline[column], value=0.0),
            scenario[keys].assign(baseline=0.0, value=scenario[column]),
        ]
        # Counts sort by their keys. Indicators have every row on both sides, in their own order.
        cells = pd.concat(sides).groupby(keys, dropna=False, observed=True, sort=column == "count")
        parts.append(cells.sum(skipna=False).reset_index().assign(scenario=name))
    joined = pd.concat(parts[1:] or parts, ignore_index=True)[parts[0].columns]
    return joined.assign(difference=joined["value"] - joined["baseline"])
