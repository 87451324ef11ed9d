"""One simulated hour."""

from typing import NamedTuple

import numpy as np

from edbayes.arrays import Tensor
from edbayes.kernels.euler import with_exits
from edbayes.kernels.rates import Disturbances, Rates, Transition, Week
from edbayes.kernels.simd import Index, Lanes, maximum


class RespondingStays(NamedTuple):
    counted_variance: Tensor  # these two are the paper's
    carried: Tensor
    slope: Tensor
    bend: Tensor

    @staticmethod
    def step(
        rates: Rates, week: Week, slot: Index, row: Index, n: Lanes, memory: np.ndarray, shocks: Disturbances
    ) -> Transition:
        """`memory[0, 0]` is how far the usual occupancy still is above `week.usual`, just after a change of rates."""
        stays, beta = rates.stays, week.exit_rate * rates.exit_factor[row]
        usual = week.usual * rates.arrival_factor[row] / rates.exit_factor[row] + memory[0, 0]
        memory[0, 0] *= 1 - beta
        exits = n * (beta * stays.slope) - beta * (stays.slope - 1) * usual
        if stays.bend != 0:
            excess = maximum(n - usual, 0.0)
            exits += excess * excess * (beta * stays.bend) / (excess + (1 + 0.5 * usual))
        return with_exits(rates, week, slot, row, n, exits, shocks)
