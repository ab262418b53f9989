"""The moves that a panel fit estimates, checked against what the waves show."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from mimac.core import ticks
from mimac.core.errors import InputError
from mimac.core.limits import require_within
from mimac.estimators.panel_likelihood import PanelProcess
from mimac.estimators.wave_pairs import PairTotals
from mimac.rates.states_at_risk import state_mask
from mimac.study.estimators import Panel

MAX_RATES = 3_000
MOVES_KEY = "panel.moves"


def process_of(totals: PairTotals, states: tuple[str, ...], section: Panel) -> PanelProcess:
    """The process that `section` describes. Refuses one under which some waves are impossible."""
    observed = (totals.pairs[:, :-1] > 0) & ~np.eye(len(states), dtype=bool)
    allowed = observed if section.moves is None else _listed(section.moves, states)
    if not allowed.any() or allowed.diagonal().any():
        mend = "List in `moves`, for each state, the other states that can follow it"
        raise InputError("There is no move, or one within a state", mend=mend, key=MOVES_KEY)
    living = allowed.any(axis=1) | (totals.pairs.sum(axis=1) > 0)
    exact = _exact(states, allowed, living, section)
    unreachable = observed & np.isinf(shortest_path(allowed))
    _refuse(unreachable, states, "which `moves` cannot bring about", "Add the move")
    instant = observed & (totals.instant[:, :-1] > 0) & ~(allowed & exact)
    mend = "Correct the dates, or keep one wave"
    _refuse(instant, states, "with no time between the waves", mend)
    rates = int(allowed.sum()) * (len(section.ages) - 1)
    require_within(rates, MAX_RATES, "rates", mend="Use wider bands", key="panel.ages")
    origin, destination = np.nonzero(allowed)
    return PanelProcess(ticks.from_years(section.ages), origin, destination, exact, living)


def _listed(moves: dict[str, list[str]], states: tuple[str, ...]) -> np.ndarray:
    state_mask(states, list(moves), MOVES_KEY)
    return np.array([state_mask(states, moves.get(state, ()), MOVES_KEY) for state in states])


def _refuse(changes: np.ndarray, states: tuple[str, ...], reason: str, mend: str) -> None:
    if changes.any():
        origin, destination = np.argwhere(changes)[0]
        problem = f"Somebody goes from {states[origin]!r} to {states[destination]!r}, {reason}"
        raise InputError(problem, mend=mend, key=MOVES_KEY)


def _exact(
    states: tuple[str, ...], allowed: np.ndarray, living: np.ndarray, section: Panel
) -> np.ndarray:
    absorbing = np.flatnonzero(allowed.any(axis=0) & ~allowed.any(axis=1))
    if section.exact is None and len(absorbing):
        names = ", ".join(f'"{states[state]}"' for state in absorbing)
        mend = f"Set exact = [{names}] if they are, or exact = [] if it is seen only at waves"
        problem = "It is not said whether the dates of entering the absorbing state are exact"
        raise InputError(problem, mend=mend, key="panel.exact")
    exact = state_mask(states, section.exact or (), "panel.exact")
    if (exact & living).any():
        problem = f"The state {states[np.argmax(exact & living)]!r} is not absorbing"
        mend = "List only states after which nobody is seen again, or drop those later waves"
        raise InputError(problem, mend=mend, key="panel.exact")
    return exact
