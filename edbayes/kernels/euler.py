"""One simulated hour of the paper's model."""

from typing import NamedTuple

import numpy as np

from edbayes.arrays import Tensor
from edbayes.kernels.jit import inline
from edbayes.kernels.rates import Disturbances, Rates, Transition, Week
from edbayes.kernels.simd import Index, Lanes, fill, maximum, minimum, sqrt


@inline
def with_exits(
    rates: Rates, week: Week, slot: Index, row: Index, n: Lanes, exits: Lanes, shocks: Disturbances
) -> Transition:
    """The step in which so many are expected to leave."""
    f, beta = week.arrival_rate * rates.arrival_factor[row], week.exit_rate * rates.exit_factor[row]
    out, arrivals = maximum(n, 0.0) * beta, shocks.demand * f
    swing = out * ((shocks.service + shocks.exit_drift) * week.systematic)
    mean = n + arrivals - minimum(maximum(exits + swing, minimum(exits, 0.0)), maximum(exits, n))
    of_exits = out * (out * (rates.systematic_variance[slot] * week.systematic**2) + rates.exit_variance[slot])
    sd = sqrt(of_exits + (rates.arrival_variance[slot] * f + 1e-12))
    return Transition(mean + sd * shocks.exit_normal, mean, sd, fill(sd, 0.0), arrivals)


class EulerStays(NamedTuple):
    counted_variance: Tensor  # of counted arrivals, for each one expected
    carried: Tensor  # the share of a surprise in counted arrivals that reaches occupancy

    @staticmethod
    def step(
        rates: Rates, week: Week, slot: Index, row: Index, n: Lanes, memory: np.ndarray, shocks: Disturbances
    ) -> Transition:
        return with_exits(rates, week, slot, row, n, n * (week.exit_rate * rates.exit_factor[row]), shocks)
