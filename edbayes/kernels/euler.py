"""One simulated hour of the paper's model, and of format 1's default, which `model.format1` describes."""

from typing import Any, NamedTuple

import numpy as np

from edbayes.kernels.rates import Chance, Outcome, Rates, Week
from edbayes.kernels.simd import fill, maximum, minimum, sqrt


class EulerStays(NamedTuple):
    """In the paper's model, slope is 1, bend is 0 and all of the arrivals' noise is carried into occupancy."""

    slope: Any
    bend: Any
    counted_variance: Any  # of counted arrivals, for each one expected
    carried: Any  # the share of a surprise in counted arrivals that reaches occupancy


def step(rates: Rates, week: Week, slot: Any, row: Any, n: Any, memory: np.ndarray, chance: Chance) -> Outcome:
    """`memory[0, 0]` is how far the usual occupancy still is above `week.usual`, just after a change of rates."""
    stays = rates.stays
    f, beta = week.arrival_rate * rates.arrival_factor[row], week.exit_rate * rates.exit_factor[row]
    out, arrivals = maximum(n, 0.0) * beta, chance.demand * f
    usual = week.usual * rates.arrival_factor[row] / rates.exit_factor[row] + memory[0, 0]
    memory[0, 0] *= 1 - beta
    exits = n * (beta * stays.slope) - beta * (stays.slope - 1) * usual
    if stays.bend != 0:
        excess = maximum(n - usual, 0.0)
        exits += excess * excess * (beta * stays.bend) / (excess + (1 + 0.5 * usual))
    swing = out * ((chance.service + chance.exit_drift) * week.systematic)
    mean = n + arrivals - minimum(maximum(exits + swing, minimum(exits, 0.0)), maximum(exits, n))
    of_exits = out * (out * (rates.systematic_variance[slot] * week.systematic**2) + rates.exit_variance[slot])
    sd = sqrt(of_exits + (rates.arrival_variance[slot] * f + 1e-12))
    return Outcome(mean + sd * chance.exit_normal, mean, sd, fill(sd, 0.0), arrivals)
