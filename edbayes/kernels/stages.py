"""A chain of stages that a flow passes through, and its gradient. It measures how long ago patients came.

Each stage empties into the next at `rate`. The trapezoid rule keeps the mean time in a stage at exactly 1 / rate,
however long the step.
"""

import numpy as np

from edbayes.kernels.jit import allocating_kernel, inline
from edbayes.kernels.simd import Lanes


@inline
def share_moving(rate: Lanes) -> Lanes:
    return rate / (rate * 0.5 + 1.0)


@inline
def pass_through(held: Lanes, inflow: Lanes, share: Lanes) -> tuple[Lanes, Lanes]:
    """One stage and one step: what it then holds, and what left it."""
    outflow = (held + inflow * 0.5) * share
    return held + inflow - outflow, outflow


@allocating_kernel
def delayed(inflow: np.ndarray, rate: np.ndarray, weights: np.ndarray, first: float) -> tuple[np.ndarray, np.ndarray]:
    """Each hour's weighted sum of the stages' outflows, and what each stage holds as each hour begins, from `first`."""
    total, held = np.empty(len(inflow)), np.empty((len(inflow) + 1, len(weights)))
    for stage in range(len(weights)):
        held[0, stage] = first
    for t in range(len(inflow)):
        flow, share, weighted = inflow[t], share_moving(rate[t]), 0.0
        for stage in range(len(weights)):
            held[t + 1, stage], flow = pass_through(held[t, stage], flow, share)
            weighted += weights[stage] * flow
        total[t] = weighted
    return total, held


@allocating_kernel
def back_delayed(
    inflow: np.ndarray, rate: np.ndarray, weights: np.ndarray, held: np.ndarray, d_total: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The derivatives by `inflow`, `rate` and `weights`."""
    d_inflow, d_rate = np.empty(len(inflow)), np.empty(len(inflow))
    d_weights, d_held = np.zeros(len(weights)), np.zeros(len(weights))
    for t in range(len(inflow) - 1, -1, -1):
        share, d_flow, d_share = share_moving(rate[t]), 0.0, 0.0
        for stage in range(len(weights) - 1, -1, -1):
            outflow = (held[t, stage] + held[t + 1, stage]) * (0.5 * rate[t])
            d_outflow = d_flow + weights[stage] * d_total[t] - d_held[stage]
            d_weights[stage] += outflow * d_total[t]
            d_share += d_outflow * outflow
            d_flow = d_held[stage] + d_outflow * (0.5 * share)
            d_held[stage] += d_outflow * share
        d_inflow[t], d_rate[t] = d_flow, d_share * share / rate[t] ** 2
    return d_inflow, d_rate, d_weights
