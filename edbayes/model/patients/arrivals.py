"""What the likelihood and the simulator both need to know of arrivals."""

import numpy as np

BURST_HOURS = 4


def burst_blocks(slot: np.ndarray) -> np.ndarray:
    """Each hour's run of BURST_HOURS on the local clock."""
    return np.r_[0, np.cumsum(np.diff(slot // BURST_HOURS) != 0)]


def shares_of(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)
