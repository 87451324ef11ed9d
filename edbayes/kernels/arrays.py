"""The plain arrays that describe one model to both the filter and the simulator.

With occupancy n, a step of one hour, and latent states z that are independent AR(1) processes:

    f = arrival_rate[slot] * arrival_factor[row]        beta = exit_rate[slot] * exit_factor[row]
    n[t+1] = n + f (1 + A[slot] . z) - beta n (1 + B[slot] . z) - beta r + e
    r      = (slope - 1) (n - usual) + bend x^2 / (1 + usual / 2 + x),    x = max(n - usual, 0)
    Var e  = sigma1^2 link^2 f + noise_shape[slot] v
    v      = sigma1^2 ((1 - link^2) f + exit_weight beta n) + sigma2^2 beta^2 n^2
    a[t]   = f (1 + A[slot] . z) + u
    Var u  = arrival_noise^2 f,    Cov(u, e) = link * sigma1 * arrival_noise * f

A and B are the loadings, and `usual` is the cycle that these rates settle into without noise. So r says how exits
answer a passing excess of patients, and a lasting change in the rates moves `usual` and meets no such answer.
Without states, and with bend = 0 and noise_shape = exit_weight = slope = 1, this is the paper's model.
"""

from typing import NamedTuple

import numpy as np

STATES = 8
SIGMA1, SIGMA2, ARRIVAL_NOISE, ARRIVAL_LINK, SLOPE, BEND, EXIT_WEIGHT = range(7)


class Rates(NamedTuple):
    """One draw of the parameters, or many along a first axis. An unused state has size 0."""

    arrival_rate: np.ndarray  # by slot, the hour of the week
    exit_rate: np.ndarray
    noise_shape: np.ndarray
    arrival_factor: np.ndarray  # by row, a distinct set of covariate values
    exit_factor: np.ndarray
    decay: np.ndarray  # by state: its correlation from one hour to the next
    size: np.ndarray  # by state: its long-run standard deviation
    noise: np.ndarray  # SIGMA1 to EXIT_WEIGHT

    def draw(self, index: int) -> "Rates":
        return Rates(*(values[index] for values in self))


class Hours(NamedTuple):
    """Where each hour falls in the calendar, and how the states act in each slot."""

    slot: np.ndarray
    row: np.ndarray
    arrival_loading: np.ndarray  # slots x STATES
    exit_loading: np.ndarray
    systematic: np.ndarray  # by slot: a scenario's factor on sigma2 and on B, which only the simulator reads

    def between(self, start: int, stop: int) -> "Hours":
        return self._replace(slot=self.slot[start:stop], row=self.row[start:stop])


class Readings(NamedTuple):
    """Hourly counts, NaN where unknown. The first occupancy must be known."""

    occupancy: np.ndarray
    arrivals: np.ndarray
