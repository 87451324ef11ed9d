"""The Kalman filter for the model in `arrays`, and its exact reverse-mode gradient.

Given a reading of n, the next step is linear in the states, so the filter is exact. Across missing
hours it linearises about its own running estimate of n. The likelihood is conditional on the first reading.

Names: n and z are means; nn, nz and zz are covariances; d_x is the derivative of the log-likelihood by x.
"""

import math
from typing import Any

import numpy as np

from edbayes.kernels.arrays import ARRIVAL_LINK, ARRIVAL_NOISE, SIGMA1, SIGMA2, STATES, Hours, Rates, Readings
from edbayes.kernels.jit import inline, kernel
from edbayes.kernels.simd import dot, fill, load, matvec, outer, store

# A whole number has a probability of at most 1, and a normal density stays under 1 from this variance up.
MIN_VARIANCE = 1 / (2 * math.pi)

# A packed state: offsets of its parts.
SQUARE = STATES * STATES
ZZ, Z, NZ, N = 0, SQUARE, SQUARE + STATES, SQUARE + 2 * STATES
NN, PACKED = N + 1, N + 2
# A tape row: the packed state after the hour's updates, then what the backward pass needs of them.
ANCHOR, READ_SCORE, READ_PRECISION, ARRIVAL_SCORE, ARRIVAL_VARIANCE, ARRIVAL_GAIN_N = range(PACKED, PACKED + 6)
READ_GAIN, ARRIVAL_GAIN, SPILL, TAPED = (PACKED + 6 + k * STATES for k in range(4))
# The gradient retraces this many hours at a time, so its tape stays in cache whatever the span.
BLOCK = 512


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
def _new_tape(hours: int) -> np.ndarray:
    spare = np.empty(hours * TAPED + 8)
    return spare[(-np.int64(spare.ctypes.data) % 64) // 8 :]  # aligned to a cache line


@kernel
def _forward(
    rates: Rates, hours: Hours, readings: Readings, state: np.ndarray, start: int, stop: int, tape: np.ndarray
) -> float:
    """Advance `state` in place from before hour `start` to before `stop`. Returns the log-likelihood."""
    shocks = np.zeros(SQUARE)
    for k in range(STATES):
        shocks[k * (STATES + 1)] = rates.size[k] ** 2 * (1 - rates.decay[k] ** 2)
    decay = load(rates.decay, 0, STATES)
    decays = outer(decay, decay)
    var1, var2, link = rates.noise[SIGMA1] ** 2, rates.noise[SIGMA2] ** 2, rates.noise[ARRIVAL_LINK]
    arrival_var = rates.noise[ARRIVAL_NOISE] ** 2
    carried = link * rates.noise[SIGMA1] / rates.noise[ARRIVAL_NOISE]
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
        inflow, variance = f, var1 * f + rates.exit_noise[slot] * out * (var1 + var2 * out)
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
            variance -= link * link * var1 * f
            demand *= 1 - carried

        weights = demand - load(hours.exit_loading, slot * STATES, STATES) * out
        kept = 1 - beta
        spill = matvec(zz, weights) + nz * kept
        _pack(tape, at, n, nn, z, nz, zz)
        tape[at + ANCHOR] = anchor
        store(tape, at + SPILL, spill)
        n = kept * n + inflow + dot(weights, z)
        nn = dot(weights, spill + nz * kept) + (kept * kept * nn + _floored(variance)[0])
        z, nz, zz = z * decay, spill * decay, zz * decays + load(shocks, 0, SQUARE)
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
    smoothing: np.ndarray,
) -> None:
    """Carry `d_state` back over a taped stretch, adding to `d_rates`.

    If `smoothing` has room, it receives each hour's `d_state` with the linearisation held fixed.
    """
    decay = load(rates.decay, 0, STATES)
    decays = outer(decay, decay)
    sigma1, sigma2, link = rates.noise[SIGMA1], rates.noise[SIGMA2], rates.noise[ARRIVAL_LINK]
    arrival_noise = rates.noise[ARRIVAL_NOISE]
    var1, var2, arrival_var, carried = sigma1**2, sigma2**2, arrival_noise**2, link * sigma1 / arrival_noise
    d_n, d_nn, d_z, d_nz, d_zz = _unpack(d_state, 0)
    d_decay, d_decays, d_shocks = fill(decay, 0.0), fill(decays, 0.0), fill(decays, 0.0)
    d_var1 = d_var2 = d_arrival_var = d_carried = d_revealed = 0.0
    for t in range(stop - 1, start - 1, -1):
        at, slot, row = (t - start) * TAPED, hours.slot[t], hours.row[t]
        arrivals = readings.arrivals[t]
        counted = not math.isnan(arrivals)
        n, nn, z, nz, zz = _unpack(tape, at)
        spill, anchor = load(tape, at + SPILL, STATES), tape[at + ANCHOR]
        f = rates.arrival_rate[slot] * rates.arrival_factor[row]
        beta = rates.exit_rate[slot] * rates.exit_factor[row]
        out, kept, exit_noise = beta * anchor, 1 - beta, rates.exit_noise[slot]
        on_arrivals, on_exits = (
            load(hours.arrival_loading, slot * STATES, STATES),
            load(hours.exit_loading, slot * STATES, STATES),
        )
        hidden, revealed = (1 - carried, link * link * var1) if counted else (1.0, 0.0)
        weights = on_arrivals * (f * hidden) - on_exits * out

        d_decay += d_z * z + d_nz * spill
        d_decays += d_zz * zz
        d_shocks += d_zz
        d_spill, d_inflow = d_nz * decay, d_n
        d_weights = z * d_n + matvec(zz, d_spill) + spill * (2 * d_nn)
        both = d_spill + weights * (2 * d_nn)
        d_kept = d_n * n + dot(both, nz) + 2 * d_nn * kept * nn
        d_variance = d_nn * _floored((var1 - revealed) * f + exit_noise * out * (var1 + var2 * out))[1]
        half = (d_spill + weights * d_nn) * 0.5
        d_zz = d_zz * decays + outer(half, weights) + outer(weights, half)
        d_n, d_nn, d_z, d_nz = kept * d_n, kept * kept * d_nn, d_z * decay + weights * d_n, both * kept
        if len(smoothing):
            _pack(smoothing, t * PACKED, d_n, d_nn, d_z, d_nz, d_zz)

        d_loaded = dot(d_weights, on_arrivals)
        d_f = hidden * (d_inflow + d_loaded) + d_variance * (var1 - revealed)
        d_out = d_variance * exit_noise * (var1 + 2 * var2 * out) - dot(d_weights, on_exits)
        d_var1 += d_variance * (f + exit_noise * out)
        d_var2 += d_variance * exit_noise * out * out
        d_rates.exit_noise[slot] += d_variance * out * (var1 + var2 * out)
        if counted:
            d_carried += d_inflow * (arrivals - f) - d_loaded * f
            d_revealed -= d_variance * f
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
            d_demand = matvec(zz, d_with_z) + with_z * undone + nz * d_with_n - z * d_surprise
            half = (d_with_z + demand * d_spread) * 0.5
            d_zz = d_zz + outer(half, demand) + outer(demand, half)
            d_z, d_nz = d_z - demand * d_surprise, d_nz + demand * d_with_n
            d_spread *= _floored(arrival_var * f)[1]
            d_arrival_var += d_spread * f
            d_f += dot(d_demand, on_arrivals) - d_surprise + d_spread * arrival_var

        d_beta = d_out * anchor - d_kept
        d_rates.arrival_rate[slot] += d_f * rates.arrival_factor[row]
        d_rates.arrival_factor[row] += d_f * rates.arrival_rate[slot]
        d_rates.exit_rate[slot] += d_beta * rates.exit_factor[row]
        d_rates.exit_factor[row] += d_beta * rates.exit_rate[slot]
        if not math.isnan(readings.occupancy[t]):
            score, gain = tape[at + READ_SCORE], load(tape, at + READ_GAIN, STATES)
            pulled, moved = matvec(d_zz, gain), dot(d_z, gain)
            d_n, d_nz = score - moved, d_z * score - pulled * 2.0
            d_nn = dot(gain, pulled) + (score * (0.5 * score - moved) - 0.5 * tape[at + READ_PRECISION])
        elif anchor > 0 and len(smoothing) == 0:
            d_n += d_out * beta
    _pack(d_state, 0, d_n, d_nn, d_z, d_nz, d_zz)

    store(d_rates.decay, 0, load(d_rates.decay, 0, STATES) + d_decay + matvec(d_decays, decay) * 2.0)
    store(tape, 0, d_shocks)
    for k in range(STATES):
        d_shock = tape[k * (STATES + 1)]
        d_rates.decay[k] -= 2 * d_shock * rates.size[k] ** 2 * rates.decay[k]
        d_rates.size[k] += 2 * d_shock * rates.size[k] * (1 - rates.decay[k] ** 2)
    d_rates.noise[SIGMA1] += 2 * sigma1 * (d_var1 + d_revealed * link * link) + d_carried * link / arrival_noise
    d_rates.noise[SIGMA2] += 2 * sigma2 * d_var2
    d_rates.noise[ARRIVAL_NOISE] += 2 * arrival_noise * d_arrival_var - d_carried * carried / arrival_noise
    d_rates.noise[ARRIVAL_LINK] += 2 * link * var1 * d_revealed + d_carried * sigma1 / arrival_noise


@inline
def _zeros_like(rates: Rates) -> Rates:
    slots, rows = len(rates.arrival_rate), len(rates.arrival_factor)
    by_slot = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    by_state = np.zeros(STATES), np.zeros(STATES)
    return Rates(
        by_slot[0], by_slot[1], by_slot[2], np.zeros(rows), np.zeros(rows), by_state[0], by_state[1], np.zeros(4)
    )


@kernel
def log_likelihood_and_gradient(rates: Rates, hours: Hours, readings: Readings) -> tuple[float, Rates]:
    count = len(readings.occupancy)
    blocks = (count + BLOCK - 1) // BLOCK
    state, tape = _first_state(rates, readings), _new_tape(BLOCK)
    checkpoints = np.empty(blocks * PACKED)
    total = 0.0
    for block in range(blocks):
        for k in range(PACKED):
            checkpoints[block * PACKED + k] = state[k]
        total += _forward(rates, hours, readings, state, block * BLOCK, min(count, (block + 1) * BLOCK), tape)
    d_state, d_rates, no_smoothing = np.zeros(PACKED), _zeros_like(rates), np.empty(0)
    for block in range(blocks - 1, -1, -1):
        start, stop = block * BLOCK, min(count, (block + 1) * BLOCK)
        if block < blocks - 1:
            _forward(rates, hours, readings, checkpoints[block * PACKED :], start, stop, tape)
        _backward(rates, hours, readings, d_state, start, stop, tape, d_rates, no_smoothing)
    for k in range(STATES):
        d_rates.size[k] += 2 * rates.size[k] * d_state[ZZ + k * (STATES + 1)]
    return total, d_rates


@kernel
def _states_at(rates: Rates, hours: Hours, readings: Readings, origins: np.ndarray) -> np.ndarray:
    state, tape = _first_state(rates, readings), _new_tape(BLOCK)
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
    tape, smoothing = np.zeros(count * TAPED), np.empty(count * PACKED if smooth else 0)
    start = np.int64(0)
    _forward(rates, hours, readings, _first_state(rates, readings), start, count, tape)
    if smooth:
        _backward(rates, hours, readings, np.zeros(PACKED), start, count, tape.copy(), _zeros_like(rates), smoothing)
    return tape.reshape(count, TAPED), smoothing.reshape(-1, PACKED)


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


def innovations(rates: Rates, hours: Hours, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's standardised surprise and its log-density, given all earlier hours. NaN where there is none."""
    tape, _ = _taped(rates, hours, readings, False)
    precision = np.where(np.isnan(readings.occupancy), np.nan, tape[:, READ_PRECISION])
    precision[0] = np.nan
    surprise = tape[:, READ_SCORE] / np.sqrt(precision)
    return surprise, 0.5 * (np.log(precision / (2 * math.pi)) - surprise**2)
