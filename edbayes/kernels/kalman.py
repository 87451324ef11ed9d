"""The Kalman filter for the model in `arrays`. It leaves a tape, which `gradient` and `states` read.

Given a reading of n, the next step is linear in the states, so the filter is exact. Across missing
hours it linearises about its own running estimate of n. The likelihood is conditional on the first reading.

Names: n and z are means; nn, nz and zz are covariances.
"""

import math
from typing import Any

import numpy as np

from edbayes.kernels.arrays import (
    ARRIVAL_LINK,
    ARRIVAL_NOISE,
    BEND,
    EXIT_WEIGHT,
    SIGMA1,
    SIGMA2,
    SLOPE,
    STATES,
    Hours,
    Rates,
    Readings,
)
from edbayes.kernels.cycle import weekly_cycle
from edbayes.kernels.jit import inline, kernel
from edbayes.kernels.simd import aligned, dot, fill, load, matvec, outer, store

# A whole number has a probability of at most 1, and a normal density stays under 1 from this variance up.
MIN_VARIANCE = 1 / (2 * math.pi)

# A packed state: offsets of its parts.
SQUARE = STATES * STATES
ZZ, Z, NZ, N = 0, SQUARE, SQUARE + STATES, SQUARE + 2 * STATES
NN, PACKED = N + 1, N + 2
# A tape row: the packed state after the hour's updates, then what the backward pass needs of them.
ANCHOR, READ_SCORE, READ_PRECISION, ARRIVAL_SCORE, ARRIVAL_VARIANCE, ARRIVAL_GAIN_N = range(PACKED, PACKED + 6)
READ_GAIN, ARRIVAL_GAIN, SPILL, TAPED = (PACKED + 6 + k * STATES for k in range(4))
BLOCK = 512  # hours of tape that stay in the processor's cache


@inline
def floored(variance: float) -> tuple[float, float]:
    """The variance, bent smoothly away from zero, and the slope of that bend."""
    if variance >= 2 * MIN_VARIANCE:
        return variance, 1.0
    return MIN_VARIANCE + variance * variance / (4 * MIN_VARIANCE), variance / (2 * MIN_VARIANCE)


@inline
def unpack(packed: np.ndarray, at: int) -> Any:
    parts = load(packed, at + Z, STATES), load(packed, at + NZ, STATES), load(packed, at + ZZ, SQUARE)
    return packed[at + N], packed[at + NN], parts[0], parts[1], parts[2]


@inline
def pack(packed: np.ndarray, at: int, n: float, nn: float, z: Any, nz: Any, zz: Any) -> None:
    packed[at + N], packed[at + NN] = n, nn
    store(packed, at + Z, z)
    store(packed, at + NZ, nz)
    store(packed, at + ZZ, zz)


@inline
def first_state(rates: Rates, readings: Readings) -> np.ndarray:
    state = np.zeros(PACKED)
    state[N], state[NN] = readings.occupancy[0], MIN_VARIANCE  # so that the first reading has density 1
    for k in range(STATES):
        state[ZZ + k * (STATES + 1)] = rates.size[k] ** 2
    return state


@inline
def new_tape(rates: Rates, hours: int) -> np.ndarray:
    """Room for some hours, then the matrices that decay and renew zz."""
    size = hours * TAPED + 2 * SQUARE
    tape, decay = aligned(size, np.float64), load(rates.decay, 0, STATES)
    store(tape, size - 2 * SQUARE, outer(decay, decay))
    store(tape, size - SQUARE, fill(outer(decay, decay), 0.0))
    for k in range(STATES):
        tape[size - SQUARE + k * (STATES + 1)] = rates.size[k] ** 2 * (1 - rates.decay[k] ** 2)
    return tape


@inline
def locate(hours: Hours, t: int, start: int) -> Any:
    """An hour's place on the tape, its slot and its row. Unsigned, so that numba need not test them for a minus."""
    return np.int64(np.uint32(t - start)) * TAPED, np.uint32(hours.slot[t]), np.uint32(hours.row[t])


@kernel
def forward(
    rates: Rates, hours: Hours, readings: Readings, state: np.ndarray, start: int, stop: int, tape: np.ndarray
) -> float:
    """Advance `state` in place from before hour `start` to before `stop`. Returns the log-likelihood."""
    decay = load(rates.decay, 0, STATES)
    decays, shocks = len(tape) - 2 * SQUARE, len(tape) - SQUARE
    var1, var2, link = rates.noise[SIGMA1] ** 2, rates.noise[SIGMA2] ** 2, rates.noise[ARRIVAL_LINK]
    arrival_var, linked, exit_var = rates.noise[ARRIVAL_NOISE] ** 2, link * link * var1, var1 * rates.noise[EXIT_WEIGHT]
    carried = link * rates.noise[SIGMA1] / rates.noise[ARRIVAL_NOISE]
    slope, bend, cycle = rates.noise[SLOPE], rates.noise[BEND], weekly_cycle(rates.arrival_rate, rates.exit_rate)
    n, nn, z, nz, zz = unpack(state, 0)
    deviance, variances = 0.0, 1.0
    for t in range(start, stop):
        at, slot, row = locate(hours, t, start)
        reading, arrivals = readings.occupancy[t], readings.arrivals[t]
        if not math.isnan(reading):
            precision = 1 / nn
            score, gain = (reading - n) * precision, nz * precision
            deviance += score * (reading - n)
            variances *= 2 * math.pi * nn
            z += nz * score
            zz -= outer(nz, gain)
            n, nn, nz = reading, 0.0, fill(nz, 0.0)
            tape[at + READ_SCORE], tape[at + READ_PRECISION] = score, precision
            store(tape, at + READ_GAIN, gain)

        f = rates.arrival_rate[slot] * rates.arrival_factor[row]
        beta = rates.exit_rate[slot] * rates.exit_factor[row]
        anchor = max(n, 0.0)
        out = beta * anchor
        demand = load(hours.arrival_loading, slot * STATES, STATES) * f
        inflow, variance = (
            f,
            linked * f + rates.noise_shape[slot] * ((var1 - linked) * f + out * (exit_var + var2 * out)),
        )
        if not math.isnan(arrivals):
            with_z, with_n = matvec(zz, demand), dot(nz, demand)
            spread = dot(demand, with_z) + floored(arrival_var * f)[0]
            precision, surprise = 1 / spread, arrivals - f - dot(demand, z)
            score, gain, gain_n = surprise * precision, with_z * precision, with_n * precision
            deviance += score * surprise
            variances *= 2 * math.pi * spread
            n, nn = n + with_n * score, nn - with_n * gain_n
            z, nz, zz = z + with_z * score, nz - with_z * gain_n, zz - outer(with_z, gain)
            tape[at + ARRIVAL_SCORE], tape[at + ARRIVAL_VARIANCE], tape[at + ARRIVAL_GAIN_N] = score, spread, gain_n
            store(tape, at + ARRIVAL_GAIN, gain)
            # The arrivals reveal part of this hour's noise in n.
            inflow += carried * (arrivals - f)
            variance -= linked * f
            demand *= 1 - carried

        weights = demand - load(hours.exit_loading, slot * STATES, STATES) * out
        usual = abs(cycle[slot]) * (rates.arrival_factor[row] / rates.exit_factor[row])
        excess, kept = max(anchor - usual, 0.0), 1 - beta * slope
        inflow += beta * ((slope - 1) * usual - bend * excess * excess / (1 + 0.5 * usual + excess))
        spill = matvec(zz, weights) + nz * kept
        pack(tape, at, n, nn, z, nz, zz)
        tape[at + ANCHOR] = anchor
        store(tape, at + SPILL, spill)
        n = kept * n + inflow + dot(weights, z)
        nn = dot(weights, spill + nz * kept) + (kept * kept * nn + floored(variance)[0])
        z, nz, zz = z * decay, spill * decay, zz * load(tape, decays, SQUARE) + load(tape, shocks, SQUARE)
        if variances > 1e100:  # one logarithm for many hours
            deviance, variances = deviance + math.log(variances), 1.0
    pack(state, 0, n, nn, z, nz, zz)
    return -0.5 * (deviance + math.log(variances))
