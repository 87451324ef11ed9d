"""The paper's table S1: the two-stage fit and its KL divergence when both noises have a correlation time.

    n[t+1] = n + f + sqrt(f + beta n) xi1 - beta (1 + xi2) n
    xi[t+1] = (1 - 1 / tau) xi + a shock that keeps its sd at sigma

This is the hourly step of the Ornstein-Uhlenbeck process, with the minus sign that the preprint's drift lacks.
So tau = 1 is white noise. The main simulator has no state that scales with sqrt(f + beta n), hence this small one.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

from edbayes.analysis.risk.exposure import chosen_slots
from edbayes.data.calendar import WEEK
from edbayes.errors import InputError
from edbayes.model.cycle import periodic_mean
from edbayes.model.interface import Posterior
from edbayes.paper.estimator import LEAST_VARIANCE, MOST_VARIANCES, estimate
from edbayes.paper.goodness import BUSIEST, bin_counts, bin_width, kl_divergence
from edbayes.paper.least_squares import solve

CORRELATION_TIMES = (1, 2, 4, 8, 24)
_FITTING_PATHS, _SCORING_PATHS = 2000, 10_000
_CEILING = 1e6  # a long spell of negative exits could otherwise overflow


def simulate_week(
    f: np.ndarray, beta: np.ndarray, times: np.ndarray, sigmas: np.ndarray, paths: int, seed: int
) -> Iterator[np.ndarray]:
    """Occupancy as (..., pairs, paths) in each hour of a week. All pairs of `times` share their random numbers."""
    rng, burn_in = np.random.default_rng(seed), int(np.clip(6 / beta.mean(), 48, 4 * WEEK))
    distinct, which = np.unique(times, return_inverse=True)
    which, sizes = which.reshape(times.shape), sigmas[..., None].astype(np.float32)
    decay = (1 - 1 / distinct[:, None]).astype(np.float32)

    def shocks() -> np.ndarray:
        """In pairs of paths that differ in the sign of xi2, so that the two noises do not correlate by chance."""
        half = rng.standard_normal((2, 1, paths // 2), np.float32)
        return np.concatenate([half, np.stack([half[0], -half[1]])], -1)

    noise = shocks().repeat(len(distinct), 1)
    n = np.full((*sigmas.shape[:-1], paths), periodic_mean(f, beta)[-burn_in % WEEK], np.float32)
    for hour in range(-burn_in, WEEK):
        if hour >= 0:
            yield n
        inflow, rate = float(f[hour % WEEK]), float(beta[hour % WEEK])
        out = rate * n.clip(0)
        individual, systematic = sizes[..., 0, :] * noise[0, which[:, 0]], sizes[..., 1, :] * noise[1, which[:, 1]]
        n = np.minimum((1 - rate) * n + inflow + np.sqrt(inflow + out) * individual - out * systematic, _CEILING)
        noise = decay * noise + np.sqrt(1 - decay**2) * shocks()


def correlation_table(posterior: Posterior, hours: Sequence[float], seed: int) -> pd.DataFrame:
    if not 0 < len(hours) <= 10 or not all(1 <= tau <= 1000 for tau in hours):
        raise InputError("Give up to 10 correlation times, each from 1 hour (white noise) to 1000.")
    inputs, times = posterior.inputs, np.array(list(product(hours, hours)), float)
    white = estimate(inputs, None, seed, resamples=0)
    f, beta = white.f[0], white.exit_rate[0]

    def misfit(variances: np.ndarray) -> np.ndarray:
        week = simulate_week(f, beta, times, np.sqrt(variances), _FITTING_PATHS, seed)
        return np.stack([n.std(-1, dtype=float) for n in week], -1) - white.observed_sd[0]

    # Noise that lasts builds up, so less of it gives the same sd.
    lasting = (1 - 1 / times) * (1 - beta.mean())
    start = (white.values[0, -2:] ** 2 * (1 - lasting) / (1 + lasting)).clip(LEAST_VARIANCE, MOST_VARIANCES)
    sigmas = np.sqrt(solve(misfit, start, LEAST_VARIANCE, MOST_VARIANCES)[0])

    counted = chosen_slots(posterior, BUSIEST)[inputs.slot] & ~np.isnan(inputs.occupancy)
    weights, width = np.bincount(inputs.slot[counted], minlength=WEEK), bin_width(inputs.occupancy)
    week = simulate_week(f, beta, times, sigmas, _SCORING_PATHS, seed)
    simulated = sum(
        weight / weights.max() * bin_counts(np.rint(n.clip(0)).T.astype(float), width)
        for weight, n in zip(weights, week, strict=True)
        if weight
    )
    observed = bin_counts(inputs.occupancy[counted, None], width)[:, 0]
    table = pd.DataFrame(np.c_[times, sigmas], columns=["tau1", "tau2", "sigma1", "sigma2"])
    return table.assign(kl=[kl_divergence(observed, counts) for counts in np.transpose(simulated)])
