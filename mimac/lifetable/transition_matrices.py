"""Transition probabilities and sojourn times for constant rates. Origins are in rows."""

import numpy as np
from numpy.typing import ArrayLike

# The step is halved until the norm of Q times the step is at most this.
_MAX_NORM = 0.25
_TAYLOR_TERMS = 11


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
    Taylor series is summed over a short step and then doubled, for all matrices at once. scipy's
    `expm` takes them one by one, which is several times slower for a bootstrap.
    """
    identity = np.eye(generator.shape[-1])
    fastest = np.abs(np.diagonal(generator, axis1=-2, axis2=-1)).max(axis=-1)
    steps = np.nan_to_num(2 * fastest * np.asarray(width) / _MAX_NORM)
    doublings = np.ceil(np.log2(np.maximum(steps, 1))).astype(int)
    step = (np.asarray(width) / np.exp2(doublings))[..., None, None]
    scaled = generator * step
    series = identity + scaled / (_TAYLOR_TERMS + 1)
    for term in range(_TAYLOR_TERMS, 1, -1):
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


def cannot_reach(generator: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The states [..., n] from which no chain of moves reaches a state marked in `targets`."""
    reaches, moves = targets, generator > 0
    for _ in range(generator.shape[-1] - 1):
        reaches = reaches | (moves & reaches[..., None, :]).any(axis=-1)
    return ~reaches
