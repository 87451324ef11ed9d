"""From standard normal coordinates to the days' waves, one frequency at a time. See `transport`."""

import math

import numpy as np

from edbayes.model.patients.compiled import kernel


@kernel
def inverse_roots(curvature: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The inverse of the Cholesky factor of curvature + 1 / variance. Both are series x series x waves."""
    count, waves = variance.shape
    root, inverse = curvature.copy(), np.zeros_like(curvature)
    for i in range(count):
        for k in range(waves):
            root[i, i, k] += 1 / variance[i, k]
        for j in range(i + 1):
            for m in range(j):
                for k in range(waves):
                    root[i, j, k] -= root[i, m, k] * root[j, m, k]
            for k in range(waves):
                if j < i:
                    root[i, j, k] *= inverse[j, j, k]
                else:
                    inverse[i, i, k] = 1 / math.sqrt(root[i, i, k])
        for j in range(i):
            for m in range(j, i):
                for k in range(waves):
                    inverse[i, j, k] -= root[i, m, k] * inverse[m, j, k] * inverse[i, i, k]
    return inverse


@kernel
def times(lower: np.ndarray, vectors: np.ndarray, transposed: bool) -> np.ndarray:
    found = np.zeros_like(vectors)
    for i in range(len(vectors)):
        for j in range(i + 1):
            source, target = (i, j) if transposed else (j, i)
            for k in range(vectors.shape[1]):
                found[target, k] += lower[i, j, k] * vectors[source, k]
    return found


@kernel
def pull_to_precision(inverse: np.ndarray, white: np.ndarray, by_white: np.ndarray) -> np.ndarray:
    """The gradient by 1 / variance, through `times(inverse, white, True)` and through its log-Jacobian."""
    count, waves = white.shape
    found = np.zeros_like(white)
    for j in range(count):
        earlier = np.zeros(waves)
        for i in range(j, count):
            for k in range(waves):
                entry = inverse[i, j, k]
                found[j, k] -= white[i, k] * entry * (earlier[k] + entry * by_white[i, k] / 2) + entry * entry / 2
                earlier[k] += entry * by_white[i, k]
    return found
