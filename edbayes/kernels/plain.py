"""The operations of `vectors` on plain numba arrays, for wherever those cannot be built. All are in float64."""

import math
from collections.abc import Callable

import numba
import numpy as np
from numba import types
from numba.extending import overload

_compiled: Callable = numba.njit(error_model="numpy", fastmath=False)
maximum, minimum, sqrt, absolute, rint = np.maximum, np.minimum, np.sqrt, np.absolute, np.rint


def width(like: object) -> int:
    raise TypeError("only a kernel has vectors")


@overload(width, strict=False)
def _width(like: types.Type) -> Callable:
    return (lambda like: like) if isinstance(like, types.Integer) else (lambda like: len(like))


@_compiled
def load(array: np.ndarray, offset: int, like: object) -> np.ndarray:
    found, flat = np.empty(width(like)), array.flat
    for lane in range(len(found)):
        found[lane] = flat[np.int64(offset) + lane]
    return found


@_compiled
def store(array: np.ndarray, offset: int, vector: np.ndarray) -> None:
    flat = array.flat
    for lane in range(len(vector)):
        flat[np.int64(offset) + lane] = vector[lane]


@_compiled
def look_up(table: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return table[positions.astype(np.int64)]


@_compiled
def fill(like: np.ndarray, value: float) -> np.ndarray:
    return np.full(len(like), np.float64(value))


@_compiled
def greater(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left > right) * 1.0


@_compiled
def any_below(left: np.ndarray, right: np.ndarray) -> np.bool:
    return (left < right).any()


@_compiled
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for lane in range(len(left)):
        total += left[lane] * right[lane]
    return total


@_compiled
def outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    size = len(left)
    found = np.empty(size * size)
    for row in range(size):
        for column in range(size):
            found[row * size + column] = left[row] * right[column]
    return found


@_compiled
def matvec(symmetric: np.ndarray, vector: np.ndarray) -> np.ndarray:
    size = len(vector)
    found = np.zeros(size)
    for row in range(size):
        for column in range(size):
            found[column] += symmetric[row * size + column] * vector[row]
    return found


@_compiled
def row_sum(matrix: np.ndarray) -> np.ndarray:
    return matvec(matrix, np.ones(round(math.sqrt(len(matrix)))))


@_compiled
def diagonal(matrix: np.ndarray) -> np.ndarray:
    return matrix[:: round(math.sqrt(len(matrix))) + 1].copy()


@_compiled
def diagonal_matrix(vector: np.ndarray) -> np.ndarray:
    found = np.zeros(len(vector) ** 2)
    for lane in range(len(vector)):
        found[lane * (len(vector) + 1)] = vector[lane]
    return found
