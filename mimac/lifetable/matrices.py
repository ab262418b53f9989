"""Transition probabilities and sojourn times for constant rates. Origins are in rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

_SMALL = 0.25
_TERMS = 11


def generator_of(rate: np.ndarray) -> np.ndarray:
    """Rates [..., from, to] with a diagonal that makes each row sum to zero."""
    identity = np.eye(rate.shape[-1])
    moves = rate * (1 - identity)
    return moves - moves.sum(axis=-1, keepdims=True) * identity


def transition_and_sojourn(
    generator: np.ndarray, width: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """P = exp(Q h), and its integral L over the band, for generators [..., n, n].

    They are the top blocks of the exponential of [[Q, I], [0, 0]] h, so Q may be singular. The
    series is summed over a short step and then doubled, for all matrices at once: scipy's `expm`
    takes them one by one, which is too slow for a bootstrap.
    """
    identity = np.eye(generator.shape[-1])
    fastest = np.abs(np.diagonal(generator, axis1=-2, axis2=-1)).max(axis=-1)
    span = np.nan_to_num(2 * fastest * np.asarray(width) / _SMALL)
    doublings = np.ceil(np.log2(np.maximum(span, 1))).astype(int)
    step = (np.asarray(width) / np.exp2(doublings))[..., None, None]
    scaled = generator * step
    series = identity + scaled / (_TERMS + 1)
    for term in range(_TERMS, 1, -1):
        series = scaled @ series
        series /= term
        series += identity
    transition, sojourn = identity + scaled @ series, series * step
    for done in range(doublings.max(initial=0)):
        more = doublings > done
        short = transition[more]
        sojourn[more] += short @ sojourn[more]
        transition[more] = short @ short
    return transition, sojourn


def without_exit(generator: np.ndarray, leaves: np.ndarray) -> np.ndarray:
    """The states [..., n] from which no chain of moves reaches one of those marked by `leaves`."""
    reaches, moves = leaves, generator > 0
    for _ in range(generator.shape[-1] - 1):
        reaches = reaches | (moves & reaches[..., None, :]).any(axis=-1)
    return ~reaches
