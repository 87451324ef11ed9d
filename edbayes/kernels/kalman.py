"""The Kalman filter for the model in `arrays`, and its exact reverse-mode gradient.

Given a reading of n, the next step is linear in the states, so the filter is exact. Across missing
hours it linearises about its own running estimate of n. The likelihood is conditional on the first reading.

Names: n and z are means; nn, nz and zz are covariances; d_x is the derivative of the log-likelihood by x.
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
from edbayes.kernels.cycle import add_cycle_gradient, weekly_cycle
from edbayes.kernels.jit import inline, kernel
from edbayes.kernels.simd import diagonal, dot, fill, load, matvec, outer, row_sum, store

# A whole number has a probability of at most 1, and a normal density stays under 1 from this variance up.
MIN_VARIANCE = 1 / (2 * math.pi)

# A packed state: offsets of its parts.
SQUARE = STATES * STATES
ZZ, Z, NZ, N = 0, SQUARE, SQUARE + STATES, SQUARE + 2 * STATES
NN, PACKED = N + 1, N + 2
# A tape row: the packed state after the hour's updates, then what the backward pass needs of them.
ANCHOR, READ_SCORE, READ_PRECISION, ARRIVAL_SCORE, ARRIVAL_VARIANCE, ARRIVAL_GAIN_N = range(PACKED, PACKED + 6)
READ_GAIN, ARRIVAL_GAIN, SPILL, TAPED = (PACKED + 6 + k * STATES for k in range(4))
# Up to WHOLE hours are taped in one go. Longer data is retraced BLOCK hours at a time, to stay in cache.
BLOCK, WHOLE = 512, 10_000


@inline
def _floored(variance: float) -> tuple[float, float]:
    """The variance, bent smoothly away from zero, and the slope of that bend."""
    if variance >= 2 * MIN_VARIANCE:
        return variance, 1.0
    return MIN_VARIANCE + variance * variance / (4 * MIN_VARIANCE), variance / (2 * MIN_VARIANCE)


@inline
def _unpack(packed: np.ndarray, at: int) -> Any:
    parts = load(packed, at + Z, STATES), load(packed, at + NZ, STATES), load(packed, at + ZZ, SQUARE)
    return packed[at + N], packed[at + NN], parts[0], parts[1], parts[2]


@inline
def _pack(packed: np.ndarray, at: int, n: float, nn: float, z: Any, nz: Any, zz: Any) -> None:
    packed[at + N], packed[at + NN] = n, nn
    store(packed, at + Z, z)
    store(packed, at + NZ, nz)
    store(packed, at + ZZ, zz)


@inline
def _first_state(rates: Rates, readings: Readings) -> np.ndarray:
    state = np.zeros(PACKED)
    state[N], state[NN] = readings.occupancy[0], MIN_VARIANCE  # so that the first reading has density 1
    for k in range(STATES):
        state[ZZ + k * (STATES + 1)] = rates.size[k] ** 2
    return state


@inline
def _new_tape(rates: Rates, hours: int) -> np.ndarray:
    """Room for some hours, then the matrices that decay and renew zz, all aligned to cache lines."""
    size = hours * TAPED + 2 * SQUARE
    spare = np.empty(size + 8)
    first = (-np.int64(spare.ctypes.data) % 64) // 8
    tape, decay = spare[first : first + size], load(rates.decay, 0, STATES)
    store(tape, size - 2 * SQUARE, outer(decay, decay))
    store(tape, size - SQUARE, fill(outer(decay, decay), 0.0))
    for k in range(STATES):
        tape[size - SQUARE + k * (STATES + 1)] = rates.size[k] ** 2 * (1 - rates.decay[k] ** 2)
    return tape


@kernel
def _forward(
    rates: Rates, hours: Hours, readings: Readings, state: np.ndarray, start: int, stop: int, tape: np.ndarray
) -> float:
    """Advance `state` in place from before hour `start` to before `stop`. Returns the log-likelihood."""
    decay = load(rates.decay, 0, STATES)
    decays, shocks = len(tape) - 2 * SQUARE, len(tape) - SQUARE
    var1, var2, link = rates.noise[SIGMA1] ** 2, rates.noise[SIGMA2] ** 2, rates.noise[ARRIVAL_LINK]
    arrival_var, linked, exit_var = rates.noise[ARRIVAL_NOISE] ** 2, link * link * var1, var1 * rates.noise[EXIT_WEIGHT]
    carried = link * rates.noise[SIGMA1] / rates.noise[ARRIVAL_NOISE]
    slope, bend, cycle = rates.noise[SLOPE], rates.noise[BEND], weekly_cycle(rates.arrival_rate, rates.exit_rate)
    n, nn, z, nz, zz = _unpack(state, 0)
    deviance, variances = 0.0, 1.0
    for t in range(start, stop):
        at, slot, row = (t - start) * TAPED, hours.slot[t], hours.row[t]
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
            spread = dot(demand, with_z) + _floored(arrival_var * f)[0]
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
        _pack(tape, at, n, nn, z, nz, zz)
        tape[at + ANCHOR] = anchor
        store(tape, at + SPILL, spill)
        n = kept * n + inflow + dot(weights, z)
        nn = dot(weights, spill + nz * kept) + (kept * kept * nn + _floored(variance)[0])
        z, nz, zz = z * decay, spill * decay, zz * load(tape, decays, SQUARE) + load(tape, shocks, SQUARE)
        if variances > 1e100:  # one logarithm for many hours
            deviance, variances = deviance + math.log(variances), 1.0
    _pack(state, 0, n, nn, z, nz, zz)
    return -0.5 * (deviance + math.log(variances))


@kernel
def _backward(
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
    d_n, d_nn, d_z, d_nz, d_zz = _unpack(d_state, 0)
    d_decay = d_log_decay = d_shocks = fill(decay, 0.0)
    slope, bend, cycle = rates.noise[SLOPE], rates.noise[BEND], weekly_cycle(rates.arrival_rate, rates.exit_rate)
    d_cycle, linked, exit_var = np.zeros(len(cycle)), link * link * var1, var1 * rates.noise[EXIT_WEIGHT]
    d_slope = d_bend = d_var1 = d_var2 = d_arrival_var = d_carried = d_exit_var = d_linked = 0.0
    for t in range(stop - 1, start - 1, -1):
        at, slot, row = (t - start) * TAPED, hours.slot[t], hours.row[t]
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
        d_variance = d_nn * _floored(unseen * linked * f + noise_shape * shaped)[1]
        half = (d_spill + weights * d_nn) * 0.5
        d_zz = d_zz + outer(half, weights) + outer(weights, half)
        d_n, d_nn, d_z, d_nz = kept * d_n, kept * kept * d_nn, d_z * decay + weights * d_n, both * kept
        if smoothing is not None:
            _pack(smoothing, t * PACKED, d_n, d_nn, d_z, d_nz, d_zz)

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
            d_spread *= _floored(arrival_var * f)[1]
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
    _pack(d_state, 0, d_n, d_nn, d_z, d_nz, d_zz)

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
def _zeros_like(rates: Rates) -> Rates:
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
    span = count if count <= WHOLE else BLOCK
    blocks = (count + span - 1) // span
    state, tape = _first_state(rates, readings), _new_tape(rates, span)
    checkpoints = np.empty(blocks * PACKED)
    total = 0.0
    for block in range(blocks):
        for k in range(PACKED):
            checkpoints[block * PACKED + k] = state[k]
        total += _forward(rates, hours, readings, state, block * span, min(count, (block + 1) * span), tape)
    d_state, d_rates = np.zeros(PACKED), _zeros_like(rates)
    for block in range(blocks - 1, -1, -1):
        start, stop = block * span, min(count, (block + 1) * span)
        if block < blocks - 1:
            _forward(rates, hours, readings, checkpoints[block * PACKED :], start, stop, tape)
        _backward(rates, hours, readings, d_state, start, stop, tape, d_rates, None)
    for k in range(STATES):
        d_rates.size[k] += 2 * rates.size[k] * d_state[ZZ + k * (STATES + 1)]
    return total, d_rates


@kernel
def _states_at(rates: Rates, hours: Hours, readings: Readings, origins: np.ndarray) -> np.ndarray:
    state, tape = _first_state(rates, readings), _new_tape(rates, BLOCK)
    states = np.empty((len(origins), PACKED))
    done = np.int64(0)
    for index, origin in enumerate(origins):
        while done < origin:
            stop = min(origin, done + BLOCK)
            _forward(rates, hours, readings, state, done, stop, tape)
            done = stop
        # A forecast sees its origin's reading, but not the arrivals of the hour that then begins.
        now = Hours(
            hours.slot[origin:], hours.row[origin:], hours.arrival_loading, hours.exit_loading, hours.systematic
        )
        seen = Readings(readings.occupancy[origin:], np.full(1, np.nan))
        _forward(rates, now, seen, state.copy(), np.int64(0), np.int64(1), tape)
        for k in range(PACKED):
            states[index, k] = tape[k]
    return states


@kernel
def _taped(rates: Rates, hours: Hours, readings: Readings, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
    count = len(readings.occupancy)
    tape, smoothing = _new_tape(rates, count), np.empty(count * PACKED if smooth else 0)
    start = np.int64(0)
    _forward(rates, hours, readings, _first_state(rates, readings), start, count, tape)
    if smooth:
        _backward(rates, hours, readings, np.zeros(PACKED), start, count, tape, _zeros_like(rates), smoothing)
    return tape[: count * TAPED].reshape(count, TAPED), smoothing.reshape(-1, PACKED)


def _moments(packed: np.ndarray, cross_weight: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of (n, z) from packed rows."""
    covariance = np.empty((len(packed), STATES + 1, STATES + 1))
    covariance[:, 0, 0] = packed[:, NN]
    covariance[:, 0, 1:] = covariance[:, 1:, 0] = cross_weight * packed[:, NZ:N]
    covariance[:, 1:, 1:] = packed[:, ZZ:Z].reshape(-1, STATES, STATES)
    return np.column_stack([packed[:, N], packed[:, Z:NZ]]), covariance


def states_at(rates: Rates, hours: Hours, readings: Readings, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of (n, z) at each ascending origin, given only what was known on that hour."""
    return _moments(_states_at(rates, hours, readings, origins))


def states(rates: Rates, hours: Hours, readings: Readings, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of (n, z) in every hour, given the data to the end of that hour, or all of it."""
    tape, smoothing = _taped(rates, hours, readings, smooth)
    mean, covariance = _moments(tape)
    if not smooth:
        return mean, covariance
    # The likelihood's derivatives by a filtered state are the smoother's r and (r r' - N) / 2.
    d_mean, d_covariance = _moments(smoothing, cross_weight=0.5)
    correction = 2 * d_covariance - d_mean[:, :, None] * d_mean[:, None, :]
    return mean + (covariance @ d_mean[..., None])[..., 0], covariance + covariance @ correction @ covariance


def smoothed_mean(rates: Rates, hours: Hours, readings: Readings) -> np.ndarray:
    """The smoothed z alone, without the memory that its covariances take."""
    tape, smoothing = _taped(rates, hours, readings, True)
    pull = np.einsum("tij,tj->ti", tape[:, ZZ:Z].reshape(-1, STATES, STATES), smoothing[:, Z:NZ])
    return tape[:, Z:NZ] + pull + tape[:, NZ:N] * smoothing[:, N, None]


@kernel
def _reading_scores(rates: Rates, hours: Hours, readings: Readings) -> np.ndarray:
    count = len(readings.occupancy)
    state, tape, found = _first_state(rates, readings), _new_tape(rates, BLOCK), np.full((2, count), np.nan)
    for start in range(0, count, BLOCK):
        stop = min(count, start + BLOCK)
        _forward(rates, hours, readings, state, start, stop, tape)
        for t in range(max(start, 1), stop):
            if not math.isnan(readings.occupancy[t]):
                at = (t - start) * TAPED
                found[0, t], found[1, t] = tape[at + READ_SCORE], tape[at + READ_PRECISION]
    return found


def innovations(rates: Rates, hours: Hours, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's standardised surprise and its log-density, given all earlier hours. NaN where there is none."""
    score, precision = _reading_scores(rates, hours, readings)
    surprise = score / np.sqrt(precision)
    return surprise, 0.5 * (np.log(precision / (2 * math.pi)) - surprise**2)
