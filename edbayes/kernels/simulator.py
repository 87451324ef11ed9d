"""The forward simulator for the model in `arrays`, LANES paths at a time in float32.

Drawing normal numbers would cost far more than the model does. So each step reads a window, at a hashed
offset, from one shuffled pool of evenly spaced normal quantiles. Every path sees independent picks from
the pool, and no two streams share their noise. The offsets depend only on a stream's key and the hour:
results are the same on any number of threads, and scenarios with one key share their random numbers.

The state n is a real number, and may dip under zero so that its mean stays right in an almost empty
department. What is recorded is n rounded to a whole number, and never negative.

Here alone, the states cannot take exits below zero or above n. The filter needs them linear, and its readings keep
it near the truth. A free path has no such anchor: a spell of negative exits would grow it exponentially.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from edbayes.kernels.arrays import ARRIVAL_LINK, BEND, EXIT_WEIGHT, SIGMA1, SIGMA2, SLOPE, STATES, Hours, Rates
from edbayes.kernels.cycle import weekly_cycle
from edbayes.kernels.jit import inline, kernel
from edbayes.kernels.simd import absolute, aligned, any_below, fill, greater, load, maximum, minimum, rint, sqrt, store

LANES = 64
_POOL_BITS = 13  # small enough for the first-level cache
_FAR = 5.5  # sd from a threshold at which a step's chance of passing it, 2e-8, is not worth computing
_FLUSH = 4096  # hours that a float32 sum can take before small terms are lost


def _noise_pool() -> np.ndarray:
    size = 1 << _POOL_BITS
    lower = np.array([NormalDist().inv_cdf((rank + 0.5) / size) for rank in range(size // 2)])
    pool = np.random.RandomState(0).permutation(np.r_[lower, -lower])  # RandomState's stream is frozen
    return (np.r_[pool, pool[:LANES]] / pool.std()).astype(np.float32)


_POOL = _noise_pool()


class Start(NamedTuple):
    """(n, z) at the first hour is `mean + root @ standard normal`. From there, z reverts to `centre`.

    When the rates have only just changed, `usual` starts `lag` patients above its new cycle, and settles as n would.
    """

    mean: np.ndarray
    root: np.ndarray
    centre: np.ndarray
    lag: float = 0.0


@inline
def _mix(bits: Any) -> Any:
    """The SplitMix64 finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def _normal(pool: np.ndarray, stream: Any, counter: int) -> Any:
    bits = _mix(stream + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15))
    return load(pool, np.int64(bits >> np.uint64(64 - _POOL_BITS)), LANES)


@inline
def _begin(rates: Rates, start: Start, pool: np.ndarray, key: Any, block: int) -> Any:
    """A block's stream, its n, its states, their shocks' mean and sd, how many are in use, and the usual n."""
    stream = _mix(key + _mix(np.uint64(block + 1)))
    z, shocks, used = aligned((STATES + 1) * LANES, np.float32), np.empty((STATES, 2), np.float32), 0
    for i in range(STATES + 1):
        value = fill(load(pool, 0, LANES), start.mean[i])
        for j in range(STATES + 1):
            value += _normal(pool, stream, -1 - j) * start.root[i, j]
        store(z, (i - 1) % (STATES + 1) * LANES, value)
    for k in range(STATES):
        shocks[k, 0] = start.centre[k] * (1 - rates.decay[k])
        shocks[k, 1] = rates.size[k] * np.sqrt(1 - rates.decay[k] ** 2)
        if rates.size[k] > 0:
            used = k + 1
    return (
        stream,
        load(z, STATES * LANES, LANES),
        z,
        shocks,
        used,
        np.abs(weekly_cycle(rates.arrival_rate, rates.exit_rate)),
    )


@inline
def _step(
    rates: Rates,
    hours: Hours,
    t: int,
    n: Any,
    z: Any,
    shocks: Any,
    used: int,
    cycle: np.ndarray,
    pool: np.ndarray,
    stream: Any,
    lag: float,
) -> Any:
    """Advance the states. Returns the next n, its conditional mean and sd, and the expected arrivals."""
    slot, row = hours.slot[t], hours.row[t]
    f = rates.arrival_rate[slot] * rates.arrival_factor[row]
    beta = rates.exit_rate[slot] * rates.exit_factor[row]
    demand, service = fill(n, 1.0), fill(n, 0.0)
    for k in range(used):
        state = load(z, k * LANES, LANES)
        demand += state * hours.arrival_loading[slot, k]
        service += state * hours.exit_loading[slot, k]
        shock = _normal(pool, stream, t * (STATES + 1) + k + 1) * shocks[k, 1] + shocks[k, 0]
        store(z, k * LANES, state * rates.decay[k] + shock)
    var1, var2 = rates.noise[SIGMA1] ** 2, (rates.noise[SIGMA2] * hours.systematic[slot]) ** 2
    noise_shape = rates.noise_shape[slot]
    out, inflow = maximum(n, 0.0) * beta, demand * f
    slope, usual = rates.noise[SLOPE], cycle[slot] * rates.arrival_factor[row] / rates.exit_factor[row] + lag
    exits = n * (beta * slope) - beta * (slope - 1) * usual
    if rates.noise[BEND] != 0:
        excess = maximum(n - usual, 0.0)
        exits += excess * excess * (beta * rates.noise[BEND]) / (excess + (1 + 0.5 * usual))
    if used:
        exits = minimum(maximum(exits + out * service, minimum(exits, 0.0)), maximum(exits, n))
    mean = n + inflow - exits
    of_arrivals = var1 * f * (noise_shape + (1 - noise_shape) * rates.noise[ARRIVAL_LINK] ** 2) + 1e-12
    sd = sqrt(out * (out * (var2 * noise_shape) + var1 * noise_shape * rates.noise[EXIT_WEIGHT]) + of_arrivals)
    return mean + sd * _normal(pool, stream, t * (STATES + 1)), mean, sd, inflow


@inline
def _normal_tail(x: Any) -> Any:
    """P(Z > x) to within 1e-6 (Abramowitz and Stegun 26.2.19), with no exponential."""
    y = minimum(absolute(x), 7.0)  # cut off at 7, before the power below can overflow
    p = ((((y * 5.383e-6 + 4.88906e-5) * y + 3.80036e-5) * y + 3.2776263e-3) * y + 2.11410061e-2) * y + 4.9867347e-2
    p = p * y + 1.0
    p *= p
    p *= p
    p *= p
    tail = greater(7.0, y) * 0.5 / (p * p)
    return absolute(greater(0.0, x) - tail)


@inline
def _flush(sums: np.ndarray, totals: np.ndarray) -> None:
    flat = totals.reshape(-1)
    for at in range(len(sums)):
        flat[at] += sums[at]
        sums[at] = 0


@kernel
def _exceedance(
    rates: Rates,
    hours: Hours,
    start: Start,
    pool: np.ndarray,
    key: Any,
    blocks: tuple[int, int],
    group: np.ndarray,
    levels: np.ndarray,
    totals: np.ndarray,
) -> None:
    sums = aligned(totals.size, np.float32)
    sums[:] = 0
    for block in range(blocks[0], blocks[1]):
        stream, n, z, shocks, used, cycle = _begin(rates, start, pool, key, block)
        for first in range(0, len(group) - 1, _FLUSH):
            for t in range(first, min(first + _FLUSH, len(group) - 1)):
                n, mean, sd, _ = _step(rates, hours, t, n, z, shocks, used, cycle, pool, stream, 0.0)
                if group[t + 1] >= 0:
                    for j in range(len(levels)):
                        at = (group[t + 1] * len(levels) + j) * LANES
                        room = levels[j] - mean
                        if any_below(room, sd * _FAR):
                            store(sums, at, load(sums, at, LANES) + _normal_tail(room / sd))
            _flush(sums, totals)


def add_exceedance(
    rates: Rates,
    hours: Hours,
    start: Start,
    key: np.uint64,
    blocks: tuple[int, int],
    group: np.ndarray,
    thresholds: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add to `totals[group, threshold, lane]` each hour's chance of being over, skipping hours of group -1.

    The one-step tail probability has the same mean as a count of hits, and less noise. No path is kept.
    """
    _exceedance(rates, hours, start, _POOL, key, blocks, group, np.floor(thresholds) + 0.5, totals)


@kernel
def _shift_exceedance(
    rates: Rates,
    hours: Hours,
    start: Start,
    pool: np.ndarray,
    key: Any,
    blocks: tuple[int, int],
    group: np.ndarray,
    usual: np.ndarray,
    multiples: np.ndarray,
    totals: np.ndarray,
) -> None:
    sums = aligned(totals.size, np.float32)
    sums[:] = 0
    for block in range(blocks[0], blocks[1]):
        stream, n, z, shocks, used, cycle = _begin(rates, start, pool, key, block)
        load_so_far = fill(n, 0.0)
        for t in range(len(group) - 1):
            before = maximum(n, 0.0)
            n = _step(rates, hours, t, n, z, shocks, used, cycle, pool, stream, 0.0)[0]
            load_so_far += (before + maximum(n, 0.0)) * 0.5
            if not np.isnan(usual[t]):
                if group[t] >= 0:
                    for j in range(len(multiples)):
                        at = (group[t] * len(multiples) + j) * LANES
                        store(sums, at, load(sums, at, LANES) + greater(load_so_far, multiples[j] * usual[t]))
                load_so_far = fill(n, 0.0)
        _flush(sums, totals)


def add_shift_exceedance(
    rates: Rates,
    hours: Hours,
    start: Start,
    key: np.uint64,
    blocks: tuple[int, int],
    group: np.ndarray,
    multiples: np.ndarray,
    totals: np.ndarray,
    usual: np.ndarray,
) -> None:
    """Like `add_exceedance`, for shifts whose patient-hours pass a multiple of `usual`.

    `usual` is NaN except in each shift's last hour, and that hour's group is the shift's.
    """
    _shift_exceedance(rates, hours, start, _POOL, key, blocks, group, usual, multiples, totals)


@kernel
def _paths(
    rates: Rates,
    hours: Hours,
    start: Start,
    pool: np.ndarray,
    key: Any,
    surge: np.ndarray,
    paths: np.ndarray,
    flows: np.ndarray,
) -> None:
    count, wanted = paths.shape
    lanes = np.empty(4 * LANES, np.float32)
    for block in range((wanted + LANES - 1) // LANES):
        stream, n, z, shocks, used, cycle = _begin(rates, start, pool, key, block)
        lag = start.lag
        for t in range(count):
            n += surge[t]
            store(lanes, 0, rint(maximum(n, 0.0)))
            for lane in range(min(LANES, wanted - block * LANES)):
                paths[t, block * LANES + lane] = lanes[lane]
            n, mean, sd, inflow = _step(rates, hours, t, n, z, shocks, used, cycle, pool, stream, lag)
            lag *= 1 - rates.exit_rate[hours.slot[t]] * rates.exit_factor[hours.row[t]]
            if len(flows) and block == 0:
                store(lanes, LANES, inflow)
                store(lanes, 2 * LANES, n - mean)
                store(lanes, 3 * LANES, sd)
                for part in range(3):
                    flows[t, part] = lanes[(part + 1) * LANES]


def paths(
    rates: Rates, hours: Hours, start: Start, key: np.uint64, count: int, surge: np.ndarray | None = None
) -> np.ndarray:
    """Occupancy as hours x paths. `surge[t]` extra patients are present from hour t."""
    result = np.empty((len(hours.slot), count), np.int32)
    extra = np.zeros(len(result)) if surge is None else surge
    _paths(rates, hours, start, _POOL, key, extra, result, np.empty((0, 3)))
    return result


@kernel
def _branches(
    rates: Rates, hours: Hours, starts: Start, pool: np.ndarray, keys: np.ndarray, origins: np.ndarray, out: np.ndarray
) -> None:
    no_surge, no_flows = np.zeros(out.shape[1]), np.empty((0, 3))
    for k, origin in enumerate(origins):
        ahead = Hours(
            hours.slot[origin:], hours.row[origin:], hours.arrival_loading, hours.exit_loading, hours.systematic
        )
        _paths(
            rates,
            ahead,
            Start(starts.mean[k], starts.root[k], starts.centre, starts.lag),
            pool,
            keys[k],
            no_surge,
            out[k],
            no_flows,
        )


def branches(rates: Rates, hours: Hours, starts: Start, keys: np.ndarray, origins: np.ndarray, span: int) -> np.ndarray:
    """`paths` from many origins at once, as origins x span x LANES."""
    if origins[-1] + span > len(hours.slot):
        raise ValueError("the calendar ends before the last forecast does")
    result = np.empty((len(origins), span, LANES), np.int32)
    _branches(rates, hours, starts, _POOL, keys, origins, result)
    return result


def path_with_flows(rates: Rates, hours: Hours, start: Start, key: np.uint64) -> tuple[np.ndarray, np.ndarray]:
    """One path, and for each hour its expected arrivals, its noise e and the sd of e."""
    result, flows = np.empty((len(hours.slot), 1), np.int32), np.empty((len(hours.slot), 3))
    _paths(rates, hours, start, _POOL, key, np.zeros(len(result)), result, flows)
    return result[:, 0], flows
