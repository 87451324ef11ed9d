"""One simulated hour of the default model. A test holds it to `model.default.equations`, which is fitted.

The filter takes the mean and variance of each flow. Here a flow also has the skew of a count with those two, since it
cannot be negative: a batch of exits is likelier than the opposite. Normal noise would overstate a small unit's peaks.

Here alone, the states cannot take counted exits below zero or above those present. The filter needs them linear, and
its readings keep it near the truth. A free path has no such anchor: negative exits would grow it exponentially.
"""

from typing import NamedTuple

import numpy as np

from edbayes.arrays import Tensor
from edbayes.kernels.jit import inline
from edbayes.kernels.rates import Disturbances, Rates, Transition, Week
from edbayes.kernels.simd import Index, Lanes, fill, load_row, look_up, maximum, minimum, sqrt, store_row
from edbayes.kernels.stages import pass_through, share_moving


def survival(rate: Tensor) -> tuple[Tensor, Tensor]:
    """exp(-rate) and (1 - exp(-rate)) / rate, from the series of exp(rate). Both stay in (0, 1] at any rate."""
    series = ((rate * (1 / 24) + 1 / 6) * rate + 0.5) * rate + 1.0
    kept = 1.0 / (series * rate + 1.0)
    return kept, kept * series


_survival = inline(survival)
_MOST_SKEW = 0.25


@inline
def _skew(dispersion: Lanes, sd: Lanes) -> Lanes:
    """A sixth of the skewness of a binomial or negative binomial count with this sd, and variance over mean."""
    return minimum(maximum((dispersion * 2.0 - 1.0) / (sd * 6.0), 0.0), _MOST_SKEW)


@inline
def _skewed(normal: Lanes, skew: Lanes, sd: Lanes) -> tuple[Lanes, Lanes]:
    """Noise with a long upper tail and this sd, and the factor that gives it that sd."""
    scale = sd * (1.0 - skew * skew * (1.0 - skew * skew * 1.4))  # over sqrt(1 + 2 skew^2)
    return (normal + skew * (normal * normal - 1.0)) * scale, scale


@inline
def _arrivals(rates: Rates, f: float, slot: Index, count: Lanes, shocks: Disturbances) -> Lanes:
    variance, direct = rates.arrival_variance[slot], rates.stays.direct
    sd = fill(count, np.sqrt(variance * f) + 1e-12)
    noise = _skewed(shocks.arrival_normal, _skew(variance * direct**2, sd * direct), sd)[0]
    if rates.stays.counted:
        admitted = look_up(rates.stays.admitting, count)
        return shocks.demand * f * admitted + noise * sqrt(admitted)
    return shocks.demand * f + noise


class CrowdedStays(NamedTuple):
    crowding: Tensor  # by number present: the factor on the speed of every stay
    noise_crowding: Tensor  # the same, as the noise of exits feels it
    admitting: Tensor  # by number present: the factor on arrivals
    for_hour: Tensor  # by fullness for the hour: a second factor on the speed, where arrivals were counted
    fullness_step: Tensor  # by slot
    clearance: Tensor
    direct: Tensor
    ageing: Tensor
    weights: Tensor  # by stage
    counted: Tensor  # whether the fit saw arrivals, and so exits

    @staticmethod
    def step(
        rates: Rates, week: Week, slot: Index, row: Index, n: Lanes, memory: np.ndarray, shocks: Disturbances
    ) -> Transition:
        stays, present = rates.stays, maximum(n, 0.0)
        count = minimum(present + 0.5, len(stays.crowding) - 1)
        arrivals = _arrivals(rates, week.arrival_rate * rates.arrival_factor[row], slot, count, shocks)
        pace = fill(n, week.exit_rate * rates.exit_factor[row])
        if stays.counted:
            fullness = minimum((present + 1.0) * stays.fullness_step[slot], len(stays.for_hour) - 1)
            pace *= look_up(stays.for_hour, fullness)
        speed = look_up(stays.crowding, count) * pace

        inflow, flow, share = arrivals * stays.direct, arrivals, share_moving(speed * stays.ageing)
        for stage in range(len(stays.weights)):
            held, flow = pass_through(load_row(memory, stage + 1, n), flow, share)
            store_row(memory, stage + 1, held)
            inflow += flow * stays.weights[stage]
        rate = speed * stays.clearance
        kept, entered = _survival(rate)
        mean = kept * n + entered * inflow

        spell = shocks.service * week.systematic + shocks.exit_drift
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
        skew = _skew(dispersion, sd)
        noise, scale = _skewed(shocks.exit_normal, skew, sd)
        return Transition(mean - noise, mean, scale, skew, arrivals)
