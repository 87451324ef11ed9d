"""The weekly cycle that n[t+1] = n + f - beta n settles into, and its gradient."""

import numpy as np

from edbayes.kernels.jit import inline


@inline
def weekly_cycle(f: np.ndarray, beta: np.ndarray) -> np.ndarray:
    from_empty, surviving = 0.0, 1.0
    for slot in range(len(f)):
        from_empty, surviving = from_empty * (1 - beta[slot]) + f[slot], surviving * (1 - beta[slot])
    cycle, n = np.empty(len(f)), from_empty / (1 - surviving)
    for slot in range(len(f)):
        cycle[slot], n = n, n * (1 - beta[slot]) + f[slot]
    return cycle


@inline
def add_cycle_gradient(
    beta: np.ndarray, cycle: np.ndarray, d_cycle: np.ndarray, d_f: np.ndarray, d_beta: np.ndarray
) -> None:
    """The derivatives obey the same periodic recursion, backwards."""
    d_next = weekly_cycle(d_cycle[::-1], beta[::-1])
    for slot in range(len(beta)):
        d_f[slot] += d_next[len(beta) - 1 - slot]
        d_beta[slot] -= d_next[len(beta) - 1 - slot] * cycle[slot]
