"""The paper's step, n[t+1] = n + f - beta n + noise, as the filter's coefficients. It may have hidden states."""

from typing import Any

import numpy as np

from edbayes.kernels.kalman import System
from edbayes.kernels.rates import Hours, Rates
from edbayes.model import format1
from edbayes.model.equations import Counts, weekly


def system(rates: Rates, hours: Hours, counts: Counts, responds: bool, xp: Any) -> System:
    f = weekly(rates.arrival_rate, rates.arrival_factor, hours)
    beta = weekly(rates.exit_rate, rates.exit_factor, hours)
    out, carried = beta * counts.n, counts.counted * rates.stays.carried
    exits = out + beta * format1.response(rates, hours, counts.n, xp) if responds else out
    # Counted arrivals reveal part of the hour's noise.
    of_arrivals = (rates.arrival_variance[hours.slot] - carried**2 * rates.stays.counted_variance) * f
    any_counted = np.ndim(counts.counted) > 0
    return System(
        mean=counts.n + f + carried * (counts.arrived - f) - exits,
        slope=1 - beta * rates.stays.slope,
        variance=of_arrivals + out * (rates.exit_variance[hours.slot] + rates.systematic_variance[hours.slot] * out),
        scale_a=(1 - carried) * f,
        scale_b=-out,
        side_mean=f if any_counted else np.empty(0),
        side_variance=rates.stays.counted_variance * f if any_counted else np.empty(0),
        decay=rates.decay,
        size=rates.size,
    )
