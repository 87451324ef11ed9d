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
from edbayes.kernels.simd import aligned, fill, load, maximum, minimum, rint, sqrt, store

LANES = 64
_POOL_BITS = 13  # small enough for the first-level cache


def _noise_pool() -> np.ndarray:
    size = 1 << _POOL_BITS
    lower = np.array([NormalDist().inv_cdf((rank + 0.5) / size) for rank in range(size // 2)])
    pool = np.random.RandomState(0).permutation(np.r_[lower, -lower])  # RandomState's stream is frozen
    return (np.r_[pool, pool[:LANES]] / pool.std()).astype(np.float32)


POOL = _noise_pool()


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
def begin(rates: Rates, start: Start, pool: np.ndarray, key: Any, block: int) -> Any:
    """A block's stream, its n, its states, their shocks' mean and sd, and how many are in use."""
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
    return stream, load(z, STATES * LANES, LANES), z, shocks, used


@inline
def chance_in(
    rates: Rates, hours: Hours, t: int, z: np.ndarray, shocks: np.ndarray, used: int, pool: np.ndarray, stream: Any
) -> Any:
    """What no scenario changes in an hour: the states' effect on arrivals and on exits, and a normal number.

    The states move on to the next hour.
    """
    slot, normal = np.uint32(hours.slot[t]), _normal(pool, stream, t * (STATES + 1))
    demand, service = fill(normal, 1.0), fill(normal, 0.0)
    for k in range(used):
        state = load(z, k * LANES, LANES)
        demand += state * hours.arrival_loading[slot, k]
        service += state * hours.exit_loading[slot, k]
        shock = _normal(pool, stream, t * (STATES + 1) + k + 1) * shocks[k, 1] + shocks[k, 0]
        store(z, k * LANES, state * rates.decay[k] + shock)
    return demand, service, normal


@inline
def step(rates: Rates, slot: Any, row: Any, weekly: Any, lag: float, n: Any, chance: Any, used: int) -> Any:
    """The next n, its conditional mean and sd, and the expected arrivals.

    `weekly` holds a scenario's arrival rate, exit rate, usual n and factor on systematic noise, in this slot.
    """
    arrival_rate, exit_rate, cycle, systematic = weekly
    demand, service, normal = chance
    f, beta = arrival_rate * rates.arrival_factor[row], exit_rate * rates.exit_factor[row]
    var1, var2 = rates.noise[SIGMA1] ** 2, (rates.noise[SIGMA2] * systematic) ** 2
    noise_shape = rates.noise_shape[slot]
    out, inflow = maximum(n, 0.0) * beta, demand * f
    slope, usual = rates.noise[SLOPE], cycle * rates.arrival_factor[row] / rates.exit_factor[row] + lag
    exits = n * (beta * slope) - beta * (slope - 1) * usual
    if rates.noise[BEND] != 0:
        excess = maximum(n - usual, 0.0)
        exits += excess * excess * (beta * rates.noise[BEND]) / (excess + (1 + 0.5 * usual))
    if used:
        exits = minimum(maximum(exits + out * (service * systematic), minimum(exits, 0.0)), maximum(exits, n))
    mean = n + inflow - exits
    of_arrivals = var1 * f * (noise_shape + (1 - noise_shape) * rates.noise[ARRIVAL_LINK] ** 2) + 1e-12
    sd = sqrt(out * (out * (var2 * noise_shape) + var1 * noise_shape * rates.noise[EXIT_WEIGHT]) + of_arrivals)
    return mean + sd * normal, mean, sd, inflow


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
    lanes, cycle = np.empty(4 * LANES, np.float32), np.abs(weekly_cycle(rates.arrival_rate, rates.exit_rate))
    for block in range((wanted + LANES - 1) // LANES):
        stream, n, z, shocks, used = begin(rates, start, pool, key, block)
        lag = start.lag
        for t in range(count):
            n += surge[t]
            store(lanes, 0, rint(maximum(n, 0.0)))
            for lane in range(min(LANES, wanted - block * LANES)):
                paths[t, block * LANES + lane] = lanes[lane]
            slot, row = hours.slot[t], hours.row[t]
            weekly = rates.arrival_rate[slot], rates.exit_rate[slot], cycle[slot], hours.systematic[slot]
            chance = chance_in(rates, hours, t, z, shocks, used, pool, stream)
            n, mean, sd, inflow = step(rates, slot, row, weekly, lag, n, chance, used)
            lag *= 1 - rates.exit_rate[slot] * rates.exit_factor[row]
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
    _paths(rates, hours, start, POOL, key, extra, result, np.empty((0, 3)))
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
    _branches(rates, hours, starts, POOL, keys, origins, result)
    return result


def path_with_flows(rates: Rates, hours: Hours, start: Start, key: np.uint64) -> tuple[np.ndarray, np.ndarray]:
    """One path, and for each hour its expected arrivals, its noise e and the sd of e."""
    result, flows = np.empty((len(hours.slot), 1), np.int32), np.empty((len(hours.slot), 3))
    _paths(rates, hours, start, POOL, key, np.zeros(len(result)), result, flows)
    return result[:, 0], flows
