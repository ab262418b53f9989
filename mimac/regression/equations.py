"""A process's equations, and each one's share of its cells and rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mimac.core.arrays import Floats
from mimac.core.errors import InputError
from mimac.rates.possible_moves import describe_moves
from mimac.regression.cells import ARROW, Cells, Response, Rows
from mimac.regression.plan import ORIGIN, Plan


def responses_of(plan: Plan, cells: Cells, moves: np.ndarray) -> list[Response]:
    """One equation for each origin and destination; a multinomial keeps its destinations.

    `moves` counts all the events of the process's variable, by origin and destination.
    """
    process = plan.process
    if process.response is not None:
        return [Response(plan.name, process, (process.response,), plan.name, plan.states)]
    destinations = [plan.states[at] for at in plan.destinations]
    pooled = [tuple(plan.states[at] for at in plan.origins)]
    equations: list[tuple[tuple[str, ...], tuple[str, ...]]] = []
    for origins in pooled if process.origin else [(state,) for state in plan.states]:
        counts = cells.events[_from_origins(cells.frame, origins), : len(destinations)].sum(axis=0)
        named = process.origin and process.destination
        seen = tuple(to for to, count in zip(destinations, counts, strict=True) if count or named)
        at_risk = {to: _at_risk_of(to, origins, plan, moves) for to in seen}
        if process.family != "multinomial":
            equations += [(at_risk[to], (to,)) for to in seen]
        elif seen:
            _require_same_risks(at_risk, origins, plan)
            equations.append((origins, seen))
    # With no events anywhere, one empty equation lets the fit report that.
    equations = equations or [(pooled[0], (destinations[0],))]
    responses = []
    for origins, outcomes in equations:
        move = "+".join(origins) + (ARROW + outcomes[0] if len(outcomes) == 1 else "")
        name = f"{plan.name} {move}".strip() if len(equations) > 1 else plan.name
        responses.append(Response(name, process, outcomes, plan.name, origins))
    return responses


def _at_risk_of(
    destination: str, origins: tuple[str, ...], plan: Plan, moves: np.ndarray
) -> tuple[str, ...]:
    """The origins from which a move is possible. The others' exposure would lower its rate.

    A move that the model names is possible even if never seen, unless it leads back to its origin.
    """
    seen = dict(zip(plan.states, moves[:, plan.states.index(destination)], strict=True))
    named = plan.process.destination is not None
    possible = [state for state in origins if seen[state] or (named and state != destination)]
    return tuple(possible) or origins


def _require_same_risks(
    at_risk: Mapping[str, tuple[str, ...]], origins: tuple[str, ...], plan: Plan
) -> None:
    """A multinomial has one risk set, so only a term for the origin can rule a move out."""
    unseen = [(state, to) for to in at_risk for state in origins if state not in at_risk[to]]
    if unseen and ORIGIN not in plan.process.columns:
        problem = f"These states share their rates, but nobody moves from {describe_moves(unseen)}"
        mend = "Leave out `from`, or add `origin` to the formula"
        raise InputError(problem, mend=mend, key="from")


def cells_of(response: Response, plan: Plan, cells: Cells) -> Cells:
    """The cells of one equation."""
    selected = _from_origins(cells.frame, response.origins)
    frame = cells.frame[selected]
    if response.equation.family == "cox" and response.equation.clock not in frame:
        frame = frame.assign(**{response.equation.clock: 0})
    return Cells(frame, _columns(response, plan, cells.sums[selected])).collapsed()


def rows_of(response: Response, plan: Plan, rows: Rows) -> Rows:
    """The rows of one equation."""
    selected = rows.take(_from_origins(rows.frame, response.origins))
    return replace(selected, sums=_columns(response, plan, selected.sums))


def _from_origins(frame: pd.DataFrame, origins: Sequence[str]) -> np.ndarray:
    return frame[ORIGIN].isin(origins).to_numpy()


def _columns(response: Response, plan: Plan, sums: Floats) -> Floats:
    """The exposure or trials, then the events of this equation's outcomes."""
    if plan.process.response is not None:
        return np.concatenate([sums, 0 * sums], axis=-1)
    destinations = [plan.states[at] for at in plan.destinations]
    outcomes = 1 + np.array([destinations.index(outcome) for outcome in response.outcomes])
    size = sums[..., :1] + sums[..., outcomes + len(destinations)].sum(axis=-1, keepdims=True)
    return np.concatenate([size, sums[..., outcomes]], axis=-1)
