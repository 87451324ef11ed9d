"""The usual week. It needs no compiled kernel, so the paper's theory can use it."""

import numpy as np

from edbayes.data.calendar import WEEK


def periodic_mean(f: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The weekly cycle that n[t+1] = n + f - beta n settles into, along the last axis."""
    from_empty, surviving = np.zeros((2, *f.shape[:-1], WEEK + 1))
    surviving[..., 0] = 1
    for slot in range(WEEK):
        from_empty[..., slot + 1] = from_empty[..., slot] * (1 - beta[..., slot]) + f[..., slot]
        surviving[..., slot + 1] = surviving[..., slot] * (1 - beta[..., slot])
    first = from_empty[..., -1:] / (1 - surviving[..., -1:])
    return (from_empty + surviving * first)[..., :-1]
