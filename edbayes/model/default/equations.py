"""The default model's equations, as the filter's coefficients. They are written once, for NumPy and for PyTensor.

Time passes for every patient at one speed, in mean stays an hour. So the clock, crowding and a scenario each stretch
the whole stay, its early part included. Arrivals a also pass through a chain of stages, whose outflows say how many
came a while ago.

    a      = f admitting[n] (1 + states on arrivals) + noise
    speed  = exit_rate[slot] * exit_factor[row] * crowding[n] * for_hour[n / usual[slot]]
    inflow = direct a + weights . (the stages' outflows)
    dn/dt  = inflow - clearance speed n (1 + states on exits) + noise

`direct` and `weights` sum to `clearance`, so that n settles at a / speed, which is Little's law. With no stages and a
clearance of 1, stays are exponential. A step solves the last line over an hour, to first order in the states, so no
stay is too short for it. `kernels.crowded` simulates the same step.

Without counted arrivals there are no stages, and a full department's drift may as well come from arrivals that turn
away. So there the states move exits by a share of their usual flow, and the noise does not follow the crowding curve.
Real departments' upper tails come out too heavy otherwise.
"""

from collections.abc import Callable

import numpy as np

from edbayes.arrays import Tensor
from edbayes.kernels.crowded import survival
from edbayes.kernels.kalman import System
from edbayes.kernels.rates import Hours, Rates
from edbayes.model.hourly.state_space import Counts, outflow, weekly

STAGES = 4
STAGE_RATE = 3.0  # stages that a patient passes in a mean stay


def flows(rates: Rates, hours: Hours, counts: Counts) -> tuple[Tensor, Tensor, Tensor]:
    """Expected arrivals, arrivals as far as they are known, and the speed."""
    f = weekly(rates.arrival_rate, rates.arrival_factor, hours)
    if rates.stays.counted:
        f *= rates.stays.admitting[counts.whole]
    speed = _pace(rates, hours, counts) * rates.stays.crowding[counts.whole]
    return f, counts.arrived + (1 - counts.counted) * f, speed


def _pace(rates: Rates, hours: Hours, counts: Counts) -> Tensor:
    pace = weekly(rates.exit_rate, rates.exit_factor, hours)
    return pace * rates.stays.for_hour[counts.fullness] if rates.stays.counted else pace


def _steepness(curve: Tensor) -> Tensor:
    return curve[1:] / curve[:-1] - 1


def system(rates: Rates, hours: Hours, counts: Counts, delayed: Callable | None) -> System:
    """`delayed` is `kernels.stages.delayed` or its Op, for a model that has stages."""
    stays, n, unseen = rates.stays, counts.n, 1 - counts.counted
    f, arrivals, speed = flows(rates, hours, counts)
    inflow = stays.direct * arrivals
    if delayed:
        inflow += delayed(arrivals, speed * stays.ageing, stays.weights, n[0] / STAGE_RATE)[0]
    rate = stays.clearance * speed
    kept, entered = survival(rate)
    by_exits = rate * kept * n + (entered - kept) * inflow  # minus the derivative of the next n by log(rate)
    steepness = _steepness(stays.crowding)[counts.whole]

    leaving = _pace(rates, hours, counts) * (n + arrivals / 2)
    if stays.counted:
        steepness += _steepness(stays.for_hour)[counts.fullness] * stays.fullness_step[hours.slot]
        spell, leaving = by_exits, leaving * stays.noise_crowding[counts.whole]
    else:
        usual_exits = stays.clearance * outflow(rates.arrival_rate, rates.exit_rate)
        spell = entered * weekly(usual_exits, rates.arrival_factor, hours)
    of_arrivals = rates.arrival_variance[hours.slot] * f
    of_exits = leaving * (rates.exit_variance[hours.slot] + rates.systematic_variance[hours.slot] * leaving)
    any_counted = np.ndim(counts.counted) > 0
    return System(
        mean=kept * n + entered * inflow,
        slope=kept - by_exits * steepness,
        variance=of_exits * entered * (1 + kept) / 2 + unseen * (entered * stays.direct) ** 2 * of_arrivals,
        scale_a=unseen * entered * inflow,
        scale_b=-spell,
        side_mean=f if any_counted else np.empty(0),
        side_variance=of_arrivals if any_counted else np.empty(0),
        decay=rates.decay,
        size=rates.size,
    )
