"""Random streams and starting states for the simulator."""

import numpy as np

from edbayes.errors import InputError
from edbayes.kernels.arrays import STATES, Rates
from edbayes.kernels.simulator import Start
from edbayes.model.parameters import periodic_mean
from edbayes.model.posterior import Posterior


def checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed!r}. Give a whole number from 0 up.")
    return int(seed)


def stream_keys(seed: int, count: int) -> np.ndarray:
    """One key for each draw."""
    return np.random.SeedSequence(checked_seed(seed)).generate_state(count, np.uint64)


def typical_starts(posterior: Posterior, rates: Rates, slot: int) -> list[Start]:
    """For each draw, the weekly mean occupancy and states from their long-run law. Follow it with a burn-in."""
    usual, centre = periodic_mean(rates.arrival_rate, rates.exit_rate)[:, slot], np.array(posterior.state_centre)
    return [Start(np.r_[n, centre], np.diag(np.r_[0, size]), centre) for n, size in zip(usual, rates.size, strict=True)]


def filtered_start(posterior: Posterior, mean: np.ndarray, covariance: np.ndarray) -> Start:
    return Start(mean, np.linalg.cholesky(covariance + 1e-12 * np.eye(STATES + 1)), np.array(posterior.state_centre))
