"""A process's equations, and each one's share of its cells and rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mimac.core.arrays import Floats
from mimac.regression.cells import Cells, Response, Rows
from mimac.regression.plan import ORIGIN, Plan


def responses_of(plan: Plan, cells: Cells) -> list[Response]:
    """One equation for each origin and destination; a multinomial keeps its destinations."""
    process = plan.process
    if process.response is not None:
        return [Response(plan.name, process, (process.response,), plan.name, plan.states)]
    destinations = [plan.states[at] for at in plan.destinations]
    pooled = [tuple(plan.states[at] for at in plan.origins)]
    moves: list[tuple[tuple[str, ...], tuple[str, ...]]] = []
    for origins in pooled if process.origin else [(state,) for state in plan.states]:
        counts = cells.events[_in(cells.frame, origins), : len(destinations)].sum(axis=0)
        named = process.origin and process.destination
        seen = tuple(to for to, count in zip(destinations, counts, strict=True) if count or named)
        together = [seen] if process.family == "multinomial" and seen else [(to,) for to in seen]
        moves += [(origins, outcomes) for outcomes in together]
    # With no events anywhere, one empty equation lets the fit say so.
    moves = moves or [(pooled[0], (destinations[0],))]
    made = []
    for origins, outcomes in moves:
        move = "+".join(origins) + (f"→{outcomes[0]}" if len(outcomes) == 1 else "")
        name = f"{plan.name} {move}".strip() if len(moves) > 1 else plan.name
        made.append(Response(name, process, outcomes, plan.name, origins))
    return made


def cells_of(response: Response, plan: Plan, cells: Cells) -> Cells:
    """The cells of one equation."""
    own = _in(cells.frame, response.origins)
    frame = cells.frame[own]
    if response.equation.family == "cox" and response.equation.clock not in frame:
        frame = frame.assign(**{response.equation.clock: 0})
    return Cells(frame, _columns(response, plan, cells.sums[own])).collapsed()


def rows_of(response: Response, plan: Plan, rows: Rows) -> Rows:
    """The rows of one equation."""
    own = rows.take(_in(rows.frame, response.origins))
    return Rows(own.frame, _columns(response, plan, own.sums), own.person, own.weight)


def _in(frame: pd.DataFrame, origins: Sequence[str]) -> np.ndarray:
    return frame[ORIGIN].isin(origins).to_numpy()


def _columns(response: Response, plan: Plan, sums: Floats) -> Floats:
    """The exposure or trials, then the events of this equation's outcomes."""
    if plan.process.response is not None:
        return np.concatenate([sums, 0 * sums], axis=-1)
    destinations = [plan.states[at] for at in plan.destinations]
    own = 1 + np.array([destinations.index(outcome) for outcome in response.outcomes])
    size = sums[..., :1] + sums[..., own + len(destinations)].sum(axis=-1, keepdims=True)
    return np.concatenate([size, sums[..., own]], axis=-1)
