"""Random numbers that are a function of a key and a number, and so of nothing else that a history has done."""

import math

import numpy as np

from edbayes.kernels.jit import inline

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MOST_AT_ONCE = 200.0  # expected events in one Poisson draw, so that the chance of none is not lost to rounding


@inline
def mixed(key: np.uint64, number: int) -> np.uint64:
    """SplitMix64."""
    z = key + np.uint64(number + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(key: np.uint64, number: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(mixed(key, number) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def poisson(mean: float, key: np.uint64) -> int:
    """By inversion, so that a higher mean never gives fewer. It uses the key's numbers from -2 down."""
    count, turn = 0, -2
    while mean > 0:
        part, found = min(mean, _MOST_AT_ONCE), 0
        chance = math.exp(-part)
        left = uniform(key, turn) - chance
        while left > 0 and chance > 0:
            found += 1
            chance *= part / found
            left -= chance
        count, mean, turn = count + found, mean - part, turn - 1
    return count
