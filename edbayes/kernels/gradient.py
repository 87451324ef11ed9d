"""The filter's log-likelihood and its exact reverse-mode gradient. d_x is the derivative by x."""

import math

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
from edbayes.kernels.cycle import add_cycle_gradient, weekly_cycle
from edbayes.kernels.jit import inline, kernel
from edbayes.kernels.kalman import (
    ANCHOR,
    ARRIVAL_GAIN,
    ARRIVAL_GAIN_N,
    ARRIVAL_SCORE,
    ARRIVAL_VARIANCE,
    BLOCK,
    NN,
    NZ,
    PACKED,
    READ_GAIN,
    READ_PRECISION,
    READ_SCORE,
    SPILL,
    SQUARE,
    ZZ,
    N,
    Z,
    first_state,
    floored,
    forward,
    locate,
    new_tape,
    pack,
    unpack,
)
from edbayes.kernels.simd import diagonal, dot, fill, load, matvec, outer, row_sum, store

_WHOLE = 10_000  # hours that are taped in one go. Longer data is retraced a block at a time.


@kernel
def backward(
    rates: Rates,
    hours: Hours,
    readings: Readings,
    d_state: np.ndarray,
    start: int,
    stop: int,
    tape: np.ndarray,
    d_rates: Rates,
    smoothing: np.ndarray | None,
) -> None:
    """Carry `d_state` back over a taped stretch, adding to `d_rates`.

    If `smoothing` is given, it receives each hour's `d_state` with the linearisation held fixed.
    """
    decay = load(rates.decay, 0, STATES)
    decays = len(tape) - 2 * SQUARE
    sigma1, sigma2, link = rates.noise[SIGMA1], rates.noise[SIGMA2], rates.noise[ARRIVAL_LINK]
    arrival_noise = rates.noise[ARRIVAL_NOISE]
    var1, var2, arrival_var, carried = sigma1**2, sigma2**2, arrival_noise**2, link * sigma1 / arrival_noise
    d_n, d_nn, d_z, d_nz, d_zz = unpack(d_state, 0)
    d_decay = d_log_decay = d_shocks = fill(decay, 0.0)
    slope, bend, cycle = rates.noise[SLOPE], rates.noise[BEND], weekly_cycle(rates.arrival_rate, rates.exit_rate)
    d_cycle, linked, exit_var = np.zeros(len(cycle)), link * link * var1, var1 * rates.noise[EXIT_WEIGHT]
    d_slope = d_bend = d_var1 = d_var2 = d_arrival_var = d_carried = d_exit_var = d_linked = 0.0
    for t in range(stop - 1, start - 1, -1):
        at, slot, row = locate(hours, t, start)
        arrivals = readings.arrivals[t]
        counted = not math.isnan(arrivals)
        n, nn, z, nz = tape[at + N], tape[at + NN], load(tape, at + Z, STATES), load(tape, at + NZ, STATES)
        spill, anchor = load(tape, at + SPILL, STATES), tape[at + ANCHOR]
        f = rates.arrival_rate[slot] * rates.arrival_factor[row]
        beta = rates.exit_rate[slot] * rates.exit_factor[row]
        out, kept, noise_shape = beta * anchor, 1 - beta * slope, rates.noise_shape[slot]
        on_arrivals, on_exits = (
            load(hours.arrival_loading, slot * STATES, STATES),
            load(hours.exit_loading, slot * STATES, STATES),
        )
        hidden, unseen = (1 - carried, 0.0) if counted else (1.0, 1.0)
        shaped = (var1 - linked) * f + out * (exit_var + var2 * out)
        weights = on_arrivals * (f * hidden) - on_exits * out

        d_decay += d_z * z + d_nz * spill
        d_shocks += diagonal(d_zz)
        d_zz *= load(tape, decays, SQUARE)
        d_log_decay += row_sum(d_zz * load(tape, at + ZZ, SQUARE))
        d_spill, d_inflow = d_nz * decay, d_n
        d_weights = z * d_n + matvec(load(tape, at + ZZ, SQUARE), d_spill) + spill * (2 * d_nn)
        both = d_spill + weights * (2 * d_nn)
        d_kept = d_n * n + dot(both, nz) + 2 * d_nn * kept * nn
        d_variance = d_nn * floored(unseen * linked * f + noise_shape * shaped)[1]
        half = (d_spill + weights * d_nn) * 0.5
        d_zz = d_zz + outer(half, weights) + outer(weights, half)
        d_n, d_nn, d_z, d_nz = kept * d_n, kept * kept * d_nn, d_z * decay + weights * d_n, both * kept
        if smoothing is not None:
            pack(smoothing, t * PACKED, d_n, d_nn, d_z, d_nz, d_zz)

        d_loaded = dot(d_weights, on_arrivals)
        d_f = hidden * (d_inflow + d_loaded) + d_variance * (unseen * linked + noise_shape * (var1 - linked))
        d_out = d_variance * noise_shape * (exit_var + 2 * var2 * out) - dot(d_weights, on_exits)
        d_var1 += d_variance * noise_shape * f
        d_exit_var += d_variance * noise_shape * out
        d_linked += d_variance * (unseen - noise_shape) * f
        d_var2 += d_variance * noise_shape * out * out
        d_rates.noise_shape[slot] += d_variance * shaped
        if counted:
            d_carried += d_inflow * (arrivals - f) - d_loaded * f
            score, spread, gain_n = tape[at + ARRIVAL_SCORE], tape[at + ARRIVAL_VARIANCE], tape[at + ARRIVAL_GAIN_N]
            gain, demand = load(tape, at + ARRIVAL_GAIN, STATES), on_arrivals * f
            with_z, pulled, cross = gain * spread, matvec(d_zz, gain), dot(d_nz, gain)
            d_with_z = d_z * score - pulled * 2.0 - d_nz * gain_n
            d_with_n = d_n * score - cross - 2 * d_nn * gain_n
            moved = dot(d_z, gain) + d_n * gain_n
            d_surprise = moved - score
            d_spread = dot(gain, pulled) + gain_n * (cross + d_nn * gain_n) + score * (0.5 * score - moved)
            d_spread -= 0.5 / spread
            # The tape holds the state after this update, so with_z undoes it.
            undone = dot(gain, d_with_z) + 2 * d_spread + d_with_n * gain_n + d_surprise * score
            d_demand = matvec(load(tape, at + ZZ, SQUARE), d_with_z) + with_z * undone + nz * d_with_n - z * d_surprise
            half = (d_with_z + demand * d_spread) * 0.5
            d_zz = d_zz + outer(half, demand) + outer(demand, half)
            d_z, d_nz = d_z - demand * d_surprise, d_nz + demand * d_with_n
            d_spread *= floored(arrival_var * f)[1]
            d_arrival_var += d_spread * f
            d_f += dot(d_demand, on_arrivals) - d_surprise + d_spread * arrival_var

        per_exit = 1 / rates.exit_factor[row]
        season = rates.arrival_factor[row] * per_exit
        usual = abs(cycle[slot]) * season
        excess, d_drain = max(anchor - usual, 0.0), d_inflow * beta
        share = excess / (1 + 0.5 * usual + excess)
        d_excess = -d_drain * bend * share * (2 - share)
        d_usual = d_drain * (slope - 1 + 0.5 * bend * share * share) - d_excess
        d_slope += d_drain * usual - d_kept * beta
        d_bend -= d_drain * excess * share
        d_cycle[slot] += d_usual * math.copysign(season, cycle[slot])
        d_beta = d_out * anchor - d_kept * slope + d_inflow * ((slope - 1) * usual - bend * excess * share)
        d_rates.arrival_rate[slot] += d_f * rates.arrival_factor[row]
        d_rates.arrival_factor[row] += d_f * rates.arrival_rate[slot] + d_usual * abs(cycle[slot]) * per_exit
        d_rates.exit_rate[slot] += d_beta * rates.exit_factor[row]
        d_rates.exit_factor[row] += d_beta * rates.exit_rate[slot] - d_usual * usual * per_exit
        if not math.isnan(readings.occupancy[t]):
            score, gain = tape[at + READ_SCORE], load(tape, at + READ_GAIN, STATES)
            pulled, moved = matvec(d_zz, gain), dot(d_z, gain)
            d_n, d_nz = score - moved, d_z * score - pulled * 2.0
            d_nn = dot(gain, pulled) + (score * (0.5 * score - moved) - 0.5 * tape[at + READ_PRECISION])
        elif anchor > 0 and smoothing is None:
            d_n += d_out * beta + d_excess
    pack(d_state, 0, d_n, d_nn, d_z, d_nz, d_zz)

    store(d_rates.decay, 0, load(d_rates.decay, 0, STATES) + d_decay + d_log_decay * 2.0 / (decay + 1e-300))
    by_state = np.empty(STATES)
    store(by_state, 0, d_shocks)
    for k in range(STATES):
        d_shock = by_state[k]
        d_rates.decay[k] -= 2 * d_shock * rates.size[k] ** 2 * rates.decay[k]
        d_rates.size[k] += 2 * d_shock * rates.size[k] * (1 - rates.decay[k] ** 2)
    d_var1 += d_linked * link * link + d_exit_var * rates.noise[EXIT_WEIGHT]
    d_rates.noise[EXIT_WEIGHT] += d_exit_var * var1
    d_rates.noise[SIGMA1] += 2 * sigma1 * d_var1 + d_carried * link / arrival_noise
    d_rates.noise[SLOPE] += d_slope
    d_rates.noise[BEND] += d_bend
    add_cycle_gradient(rates.exit_rate, cycle, d_cycle, d_rates.arrival_rate, d_rates.exit_rate)
    d_rates.noise[SIGMA2] += 2 * sigma2 * d_var2
    d_rates.noise[ARRIVAL_NOISE] += 2 * arrival_noise * d_arrival_var - d_carried * carried / arrival_noise
    d_rates.noise[ARRIVAL_LINK] += 2 * link * var1 * d_linked + d_carried * sigma1 / arrival_noise


@inline
def zero_gradient(rates: Rates) -> Rates:
    slots, rows = len(rates.arrival_rate), len(rates.arrival_factor)
    by_slot = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    by_state = np.zeros(STATES), np.zeros(STATES)
    return Rates(
        by_slot[0],
        by_slot[1],
        by_slot[2],
        np.zeros(rows),
        np.zeros(rows),
        by_state[0],
        by_state[1],
        np.zeros(len(rates.noise)),
    )


@kernel
def log_likelihood_and_gradient(rates: Rates, hours: Hours, readings: Readings) -> tuple[float, Rates]:
    count = len(readings.occupancy)
    span = count if count <= _WHOLE else BLOCK
    blocks = (count + span - 1) // span
    state, tape = first_state(rates, readings), new_tape(rates, span)
    checkpoints = np.empty(blocks * PACKED)
    total = 0.0
    for block in range(blocks):
        for k in range(PACKED):
            checkpoints[block * PACKED + k] = state[k]
        total += forward(rates, hours, readings, state, block * span, min(count, (block + 1) * span), tape)
    d_state, d_rates = np.zeros(PACKED), zero_gradient(rates)
    for block in range(blocks - 1, -1, -1):
        start, stop = block * span, min(count, (block + 1) * span)
        if block < blocks - 1:
            forward(rates, hours, readings, checkpoints[block * PACKED :], start, stop, tape)
        backward(rates, hours, readings, d_state, start, stop, tape, d_rates, None)
    for k in range(STATES):
        d_rates.size[k] += 2 * rates.size[k] * d_state[ZZ + k * (STATES + 1)]
    return total, d_rates
