"""Exact results for patients who arrive at a rate f and each leave at a rate beta.

    mean field       dn/dt = f - beta n
    master equation  dP(n)/dt = f [P(n-1) - P(n)] + beta [(n+1) P(n+1) - n P(n)]
    Fokker-Planck    dP/dt = -d/dn [(f - beta n) P] + 1/2 d2/dn2 [D P]

with D = sigma1^2 (f + beta n) + sigma2^2 beta^2 n^2. These are in continuous time. The fitted model moves in
steps of an hour, has the exact moments of `step_moments`, and approaches them as beta becomes small.
"""

import numpy as np
from scipy import integrate, signal, special, stats

from edbayes.model.cycle import periodic_mean

_NEGLIGIBLE = 1e-12
_GRID = 40_001


def mean_field(f: np.ndarray, beta: np.ndarray, initial: float) -> np.ndarray:
    """The mean at the start and after each hour, for rates that are constant within an hour."""
    occupancy = [float(initial)]
    for staying, joining in zip(np.exp(-beta), f * special.exprel(-beta), strict=True):
        occupancy.append(occupancy[-1] * staying + joining)
    return np.array(occupancy)


def poisson_law(mean: float) -> np.ndarray:
    """P(0), P(1) ... as far as it matters. With mean f / beta, the master equation's stationary solution."""
    return stats.poisson.pmf(np.arange(int(mean + 8 * np.sqrt(mean)) + 20), mean)


def master_solution(f: np.ndarray, beta: np.ndarray, initial: int) -> np.ndarray:
    """P(0), P(1) ... after these hours: binomial survivors of the first patients, plus Poisson newcomers."""
    survivors = stats.binom.pmf(np.arange(initial + 1), initial, np.exp(-min(beta.sum(), 600)))
    return signal.convolve(survivors, poisson_law(mean_field(f, beta, 0)[-1]), method="direct")


def fokker_planck_density(f: float, beta: float, sigma1: float, sigma2: float) -> np.ndarray:
    """The stationary density at n = 0, 1 ...: exp(2 * integral of (f - beta n) / D) / D, with no flux through 0.

    The preprint's equation S8 lacks the factor 1 / D.
    """

    def diffusion(n: np.ndarray | float) -> np.ndarray | float:
        return sigma1**2 * (f + beta * n) + (sigma2 * beta * n) ** 2

    # Fine near the peak and near 0, and wide enough for the power-law tail that sigma2 brings.
    centre = f / beta
    width = np.sqrt(diffusion(centre) / (2 * beta))
    around = centre + width * np.sinh(np.linspace(np.arcsinh(-centre / width), 12, _GRID))
    n = np.union1d(around.clip(0), np.geomspace(1e-6, 1, _GRID // 10) * centre)
    log = integrate.cumulative_simpson(2 * (f - beta * n) / diffusion(n), x=n, initial=0) - np.log(diffusion(n))
    log -= log.max()
    log -= np.log(integrate.trapezoid(np.exp(log), n))
    last = min(n[log > np.log(_NEGLIGIBLE)][-1], centre + 200 * width)
    return np.exp(np.interp(np.arange(int(last) + 2), n, log))


def step_moments(
    f: np.ndarray, beta: np.ndarray, variance1: np.ndarray | float, variance2: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The weekly cycles of mean and variance under the hourly step, along the last axis, for sigma1^2 and sigma2^2.

    v[t+1] = (1 - beta)^2 v + sigma1^2 (f + beta m) + sigma2^2 beta^2 (v + m^2), which is linear, as the mean's is.
    """
    mean = periodic_mean(*np.broadcast_arrays(f, beta))
    added = variance1 * (f + beta * mean) + variance2 * (beta * mean) ** 2
    return mean, periodic_mean(*np.broadcast_arrays(added, 1 - (1 - beta) ** 2 - variance2 * beta**2))
