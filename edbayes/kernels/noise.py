"""Normal numbers for the kernels, at almost no cost.

Drawing them would cost far more than a model's step does. So each step reads a window, at a hashed offset, from one
shuffled pool of evenly spaced normal quantiles. Every path sees independent picks from the pool, and no two streams
share their noise. The offsets depend only on a stream's key and a counter: results are the same on any number of
threads, and scenarios with one key share their random numbers.
"""

from statistics import NormalDist

import numpy as np

from edbayes.kernels.jit import inline
from edbayes.kernels.simd import Lanes, load

LANES = 64  # paths that are simulated side by side, and the widest window
_POOL_BITS = 13  # small enough for the first-level cache


def _noise_pool() -> np.ndarray:
    size = 1 << _POOL_BITS
    lower = np.array([NormalDist().inv_cdf((rank + 0.5) / size) for rank in range(size // 2)])
    pool = np.random.RandomState(0).permutation(np.r_[lower, -lower])  # RandomState's stream is frozen
    return (np.r_[pool, pool[:LANES]] / pool.std()).astype(np.float32)


POOL = _noise_pool()


@inline
def _mix(bits: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def stream_of(key: np.uint64, number: int) -> np.uint64:
    return _mix(key + _mix(np.uint64(number + 1)))


@inline
def place(stream: np.uint64, counter: int) -> np.int64:
    bits = _mix(stream + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15))
    return np.int64(bits >> np.uint64(64 - _POOL_BITS))


@inline
def normals(pool: np.ndarray, stream: np.uint64, counter: int, like: Lanes) -> Lanes:
    return load(pool, place(stream, counter), like)
