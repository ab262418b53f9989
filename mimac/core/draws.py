"""Counter-based random numbers: a draw is a pure function of its keys.

Results therefore do not depend on partitions, shards, workers or retries. Every argument of the
compiled helpers must be a `uint64`, since numba turns mixed signs into floats.
"""

import hashlib
from typing import Any

import numpy as np

from mimac.core.jit import inline


def stream(*parts: str | int) -> np.uint64:
    """A key for a seed, a replicate, a name and the like, the same on every machine."""
    text = "\x1f".join(str(part) for part in parts)
    return np.uint64(int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest()))


@inline
def mix(key: Any) -> Any:
    """Hash 64 bits one to one, with SplitMix64's finaliser."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@inline
def derive(key: Any, counter: Any) -> Any:
    """The key of the `counter`-th thing that belongs to `key`."""
    return mix(key + (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15))


@inline
def uniform(key: Any) -> Any:
    """A hashed key as a uniform number strictly between 0 and 1."""
    return (np.int64(key >> np.uint64(12)) + 0.5) * 2.0**-52
