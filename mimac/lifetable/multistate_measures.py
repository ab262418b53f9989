"""The multistate life table's measures on plain arrays, for many replicates at once."""

from dataclasses import dataclass

import numpy as np

from mimac.lifetable.transition_matrices import cannot_reach, generator_of, transition_and_sojourn

Measures = dict[str, np.ndarray]


@dataclass(frozen=True)
class TableLayout:
    """What all strata and replicates of one table share."""

    widths: np.ndarray
    """Of the age bands. The last is infinite in an open table."""
    living: np.ndarray
    """The indices of the states in which years are counted."""
    start: np.ndarray | None
    """Shares over the living states at the first age."""
    moves: tuple[np.ndarray, np.ndarray]
    """The possible moves: each one's index among the living states, and its destination."""


def compute_measures(rate: np.ndarray, layout: TableLayout) -> Measures:
    """Each measure [replicate, age, origin, ...] from rates [replicate, age, from, to].

    Origins are the living states, and then the whole population if there is a start. Whatever
    depends on a state with unknown rates is NaN. Time in a state without exit from an open band
    is infinite.
    """
    rate = rate[:, :, layout.living]
    unknown = np.isnan(rate).any(axis=(1, 3))
    rate = np.where(unknown[:, None, :, None], 0.0, rate)
    transition, sojourn, no_exit = _within_bands(rate, unknown, layout)
    stay = transition[..., layout.living]
    flows = sojourn[..., layout.moves[0]] * rate[:, :, None, *layout.moves]
    ahead = _from_each_age(stay, np.concatenate([sojourn, flows], axis=-1))
    probability = _since_first_age(transition, layout.living)
    measures = {"transition": transition, "sojourn": sojourn, "ahead": ahead}
    if layout.start is not None:
        probability = _with_population(probability, layout.start)
        alive = probability[:, :-1, -1, layout.living]
        with np.errstate(invalid="ignore"):
            shares = alive / alive.sum(axis=-1, keepdims=True)
        measures = {name: _with_population(values, shares) for name, values in measures.items()}
    ahead = measures.pop("ahead")
    measures["years"], measures["moves"] = np.split(ahead, [len(layout.living)], axis=-1)
    measures["probability"] = probability
    if no_exit.any():
        _mark_infinite(measures, no_exit, layout)
    measures["total"] = measures["years"].sum(axis=-1)
    if unknown.any():
        _mark_unknown(measures, unknown, layout)
    return measures


def _within_bands(
    rate: np.ndarray, unknown: np.ndarray, layout: TableLayout
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Transitions to all states, sojourns in living ones, and those that nobody ever leaves."""
    living, count = layout.living, len(layout.living)
    exits = rate.copy()
    exits[..., living] = 0
    leaving = exits.sum(axis=-1)
    generator = generator_of(rate[..., living]) - leaving[..., None] * np.eye(count)
    closed = np.isfinite(layout.widths)
    stay, sojourn = transition_and_sojourn(generator, np.where(closed, layout.widths, 0))
    no_exit = np.zeros(unknown.shape, bool)
    if not closed[-1]:
        no_exit = cannot_reach(generator[:, -1], (leaving[:, -1] > 0) | unknown)
        # A placeholder exit makes the matrix invertible. What depends on it is overwritten later.
        last = generator[:, -1] - (no_exit | unknown)[..., None] * np.eye(count)
        reached = ~cannot_reach(last[:, None], np.eye(count, dtype=bool)).swapaxes(-1, -2)
        stay[:, -1], sojourn[:, -1] = 0, np.linalg.inv(-last) * reached
    transition = sojourn @ exits
    transition[..., living] = stay
    return transition, sojourn, no_exit


def _from_each_age(stay: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Add to each band's own amounts those of all later bands."""
    for band in range(within.shape[1] - 2, -1, -1):
        within[:, band] += stay[:, band] @ within[:, band + 1]
    return within


def _since_first_age(transition: np.ndarray, living: np.ndarray) -> np.ndarray:
    replicates, bands, origins, states = transition.shape
    probability = np.zeros((replicates, bands + 1, origins, states))
    probability[:, 0] = np.eye(states)[living]
    for band in range(bands):
        probability[:, band + 1] = probability[:, band]
        probability[:, band + 1][..., living] = 0
        probability[:, band + 1] += probability[:, band][..., living] @ transition[:, band]
    return probability


def _with_population(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Add the whole population as one more origin: the mean of the others, by `shares`."""
    return np.concatenate([values, shares[..., None, :] @ values], axis=-2)


def _mark_infinite(measures: Measures, no_exit: np.ndarray, layout: TableLayout) -> None:
    count = len(layout.living)
    in_last = np.zeros_like(measures["sojourn"][:, :, :count])
    in_last[:, -1] = measures["sojourn"][:, -1, :count]
    reached = _from_each_age(measures["transition"][:, :, :count][..., layout.living], in_last)
    if layout.start is not None:
        reached = _with_population(reached, measures["probability"][:, :-1, -1, layout.living])
    infinite = (reached > 0) & no_exit[:, None, None]
    measures["years"][infinite] = np.inf
    measures["sojourn"][:, -1][infinite[:, -1]] = np.inf
    measures["moves"][infinite.any(axis=-1)] = np.nan
    measures["transition"][:, -1][infinite[:, -1].any(axis=-1)] = np.nan


def _mark_unknown(measures: Measures, unknown: np.ndarray, layout: TableLayout) -> None:
    def depends(values: np.ndarray) -> np.ndarray:
        return ((values > 0) & unknown[:, None, None]).any(axis=-1)

    so_far = depends(measures["probability"][..., layout.living])
    so_far[:, 0] = False
    within, ahead = depends(measures["sojourn"]), depends(measures["years"])
    measures["probability"][so_far] = np.nan
    measures["transition"][within] = measures["sojourn"][within] = np.nan
    measures["years"][ahead] = measures["moves"][ahead] = measures["total"][ahead] = np.nan
