"""The multistate life table's measures on plain arrays, for many replicates at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mimac.lifetable.matrices import generator_of, transition_and_sojourn, without_exit


@dataclass(frozen=True)
class Layout:
    """What all strata and replicates of one table share."""

    widths: np.ndarray
    """Of the age bands. The last is infinite in an open table."""
    living: np.ndarray
    """The indices of the states in which years are counted."""
    start: np.ndarray | None
    """Shares over the living states at the first age."""
    moves: tuple[np.ndarray, np.ndarray]
    """The possible moves: each one's index among the living states, and its destination."""


def measures(rate: np.ndarray, layout: Layout) -> dict[str, np.ndarray]:
    """Each measure [replicate, age, origin, ...] from rates [replicate, age, from, to].

    Origins are the living states, and then the whole population if there is a start. Whatever
    depends on a state with unknown rates is NaN. Time in a state without exit from an open band
    is infinite.
    """
    rate = rate[:, :, layout.living]
    unknown = np.isnan(rate).any(axis=(1, 3))
    rate = np.where(unknown[:, None, :, None], 0.0, rate)
    transition, sojourn, trapped = _bands(rate, unknown, layout)
    stay = transition[..., layout.living]
    flows = sojourn[..., layout.moves[0]] * rate[:, :, None, *layout.moves]
    ahead = _from_each_age(stay, np.concatenate([sojourn, flows], axis=-1))
    probability = _since_first_age(transition, layout.living)
    found = {"transition": transition, "sojourn": sojourn, "ahead": ahead}
    if layout.start is not None:
        probability = _with_mixture(probability, layout.start)
        alive = probability[:, :-1, -1, layout.living]
        with np.errstate(invalid="ignore"):
            shares = alive / alive.sum(axis=-1, keepdims=True)
        found = {name: _with_mixture(values, shares) for name, values in found.items()}
    found["years"], found["moves"] = np.split(found.pop("ahead"), [len(layout.living)], axis=-1)
    found["probability"] = probability
    if trapped.any():
        _mark_endless(found, trapped, layout)
    found["total"] = found["years"].sum(axis=-1)
    if unknown.any():
        _mark_unknown(found, unknown, layout)
    return found


def _bands(
    rate: np.ndarray, unknown: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Transitions to all states, sojourns in the living ones, and those that trap for ever."""
    living, count = layout.living, len(layout.living)
    exits = rate.copy()
    exits[..., living] = 0
    leaving = exits.sum(axis=-1)
    generator = generator_of(rate[..., living]) - leaving[..., None] * np.eye(count)
    closed = np.isfinite(layout.widths)
    stay, sojourn = transition_and_sojourn(generator, np.where(closed, layout.widths, 0))
    trapped = np.zeros(unknown.shape, bool)
    if not closed[-1]:
        trapped = without_exit(generator[:, -1], (leaving[:, -1] > 0) | unknown)
        # A stand-in exit makes the matrix regular. What it touches is marked afterwards.
        last = generator[:, -1] - (trapped | unknown)[..., None] * np.eye(count)
        reached = ~without_exit(last[:, None], np.eye(count, dtype=bool)).swapaxes(-1, -2)
        stay[:, -1], sojourn[:, -1] = 0, np.linalg.inv(-last) * reached
    transition = sojourn @ exits
    transition[..., living] = stay
    return transition, sojourn, trapped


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


def _with_mixture(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.concatenate([values, shares[..., None, :] @ values], axis=-2)


def _mark_endless(found: dict[str, np.ndarray], trapped: np.ndarray, layout: Layout) -> None:
    count = len(layout.living)
    last = found["transition"].shape[1] - 1
    in_last = np.zeros_like(found["sojourn"][:, :, :count])
    in_last[:, last] = found["sojourn"][:, last, :count]
    reached = _from_each_age(found["transition"][:, :, :count][..., layout.living], in_last)
    if layout.start is not None:
        reached = _with_mixture(reached, found["probability"][:, :-1, -1, layout.living])
    endless = (reached > 0) & trapped[:, None, None]
    found["years"][endless] = np.inf
    found["sojourn"][:, last][endless[:, last]] = np.inf
    found["moves"][endless.any(axis=-1)] = np.nan
    found["transition"][:, last][endless[:, last].any(axis=-1)] = np.nan


def _mark_unknown(found: dict[str, np.ndarray], unknown: np.ndarray, layout: Layout) -> None:
    def touches(values: np.ndarray) -> np.ndarray:
        return ((values > 0) & unknown[:, None, None]).any(axis=-1)

    so_far = touches(found["probability"][..., layout.living])
    so_far[:, 0] = False
    within, ahead = touches(found["sojourn"]), touches(found["years"])
    found["probability"][so_far] = np.nan
    for name in ("transition", "sojourn", "years", "moves", "total"):
        found[name][within if name in ("transition", "sojourn") else ahead] = np.nan
