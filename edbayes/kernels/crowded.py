"""One simulated hour of the default model. `model.equations` states it for fitting, and a test holds the two together.

The filter takes the mean and variance of each flow. Here a flow also has the skew of a count with those two, since it
cannot be negative: a batch of exits is likelier than the opposite. Normal noise would overstate a small unit's peaks.

Here alone, the states cannot take counted exits below zero or above those present. The filter needs them linear, and
its readings keep it near the truth. A free path has no such anchor: negative exits would grow it exponentially.
"""

from typing import Any, NamedTuple

import numpy as np

from edbayes.kernels.jit import inline
from edbayes.kernels.rates import Chance, Outcome, Rates, Week
from edbayes.kernels.simd import fill, load_row, look_up, maximum, minimum, sqrt, store_row
from edbayes.kernels.stages import pass_through, share_moving


class CrowdedStays(NamedTuple):
    crowding: Any  # by number present: the factor on the speed of every stay
    noise_crowding: Any  # the same, as the noise of exits feels it
    admitting: Any  # by number present: the factor on arrivals
    clearance: Any
    direct: Any
    ageing: Any
    weights: Any  # by stage
    counted: Any  # whether the fit saw arrivals, and so exits


def survival(rate: Any) -> tuple[Any, Any]:
    """exp(-rate) and (1 - exp(-rate)) / rate, from the series of exp(rate). Both stay in (0, 1] at any rate."""
    series = ((rate * (1 / 24) + 1 / 6) * rate + 0.5) * rate + 1.0
    kept = 1.0 / (series * rate + 1.0)
    return kept, kept * series


_survival = inline(survival)
_MOST_LEAN = 0.25


@inline
def _lean(dispersion: Any, sd: Any) -> Any:
    """A sixth of the skewness of a binomial or negative binomial count with this sd, and variance over mean."""
    return minimum(maximum((dispersion * 2.0 - 1.0) / (sd * 6.0), 0.0), _MOST_LEAN)


@inline
def _leaning(normal: Any, lean: Any, sd: Any) -> tuple[Any, Any]:
    """Noise with a long upper tail and this sd, and the factor that gives it that sd."""
    scale = sd * (1.0 - lean * lean * (1.0 - lean * lean * 1.4))  # over sqrt(1 + 2 lean^2)
    return (normal + lean * (normal * normal - 1.0)) * scale, scale


@inline
def _arrivals(rates: Rates, f: float, slot: Any, count: Any, chance: Chance) -> Any:
    variance, direct = rates.arrival_variance[slot], rates.stays.direct
    sd = fill(count, np.sqrt(variance * f) + 1e-12)
    noise = _leaning(chance.arrival_normal, _lean(variance * direct**2, sd * direct), sd)[0]
    if rates.stays.counted:
        admitted = look_up(rates.stays.admitting, count)
        return chance.demand * f * admitted + noise * sqrt(admitted)
    return chance.demand * f + noise


def step(rates: Rates, week: Week, slot: Any, row: Any, n: Any, memory: np.ndarray, chance: Chance) -> Outcome:
    stays, present = rates.stays, maximum(n, 0.0)
    count = minimum(present + 0.5, len(stays.crowding) - 1)
    arrivals = _arrivals(rates, week.arrival_rate * rates.arrival_factor[row], slot, count, chance)
    pace = week.exit_rate * rates.exit_factor[row]
    speed = look_up(stays.crowding, count) * pace

    inflow, flow, share = arrivals * stays.direct, arrivals, share_moving(speed * stays.ageing)
    for stage in range(len(stays.weights)):
        held, flow = pass_through(load_row(memory, stage + 1, n), flow, share)
        store_row(memory, stage + 1, held)
        inflow += flow * stays.weights[stage]
    rate = speed * stays.clearance
    kept, entered = _survival(rate)
    mean = kept * n + entered * inflow

    spell = chance.service * week.systematic + chance.exit_drift
    if stays.counted:
        swing = (rate * kept * present + (entered - kept) * inflow) * spell
        mean -= minimum(maximum(swing, minimum(mean - n - arrivals, 0.0)), maximum(mean, 0.0))
    else:
        mean -= entered * spell * (stays.clearance * week.outflow * rates.arrival_factor[row])

    leaving = maximum(present + arrivals * 0.5, 0.0) * pace
    if stays.counted:
        leaving *= look_up(stays.noise_crowding, count)
    dispersion = leaving * (rates.systematic_variance[slot] * week.systematic**2) + rates.exit_variance[slot]
    dispersion *= entered * (kept * 0.5 + 0.5)
    sd = sqrt(dispersion * leaving + 1e-12)
    lean = _lean(dispersion, sd)
    noise, scale = _leaning(chance.exit_normal, lean, sd)
    return Outcome(mean - noise, mean, scale, lean, arrivals)
