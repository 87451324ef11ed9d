"""The vectors that kernels compute with: `vectors`, or where those cannot be built, the slower ones of `plain`.

A symmetric k x k matrix is a vector of k * k, row after row. Nothing here checks bounds.
"""

from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

from edbayes.kernels.jit import HAS_VECTORS, allocating_kernel, inline

Lanes: TypeAlias = Any  # a vector's value, which only numba can type
Index: TypeAlias = int | np.integer

_in_use: Any = import_module(f"edbayes.kernels.{'vectors' if HAS_VECTORS else 'plain'}")
load, store, width, look_up, fill = _in_use.load, _in_use.store, _in_use.width, _in_use.look_up, _in_use.fill
maximum, minimum, greater, any_below = _in_use.maximum, _in_use.minimum, _in_use.greater, _in_use.any_below
sqrt, absolute, rint = _in_use.sqrt, _in_use.absolute, _in_use.rint
dot, outer, matvec, row_sum = _in_use.dot, _in_use.outer, _in_use.matvec, _in_use.row_sum
diagonal, diagonal_matrix = _in_use.diagonal, _in_use.diagonal_matrix


@allocating_kernel
def aligned(size: int, dtype: type) -> np.ndarray:
    """An empty array that starts on a cache line, so that no register's worth straddles two."""
    spare: np.ndarray = np.empty(size + 16, dtype)
    first = (-np.int64(spare.ctypes.data) % 64) // spare.itemsize
    return spare[first : first + size]


@inline
def load_row(array: np.ndarray, row: Index, like: Lanes) -> Lanes:
    return load(array, row * width(like), like)


@inline
def store_row(array: np.ndarray, row: Index, vector: Lanes) -> None:
    store(array, row * width(vector), vector)
