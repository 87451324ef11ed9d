"""The forward simulator, LANES paths at a time in float32. The type of `rates.stays` chooses its step.

The state n is a real number, and may dip under zero so that its mean stays right in an almost empty
department. What is recorded is n rounded to a whole number, and never negative.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from edbayes.arrays import Tensor
from edbayes.kernels.jit import INLINED, allocating_kernel, inline, kernel
from edbayes.kernels.noise import LANES, POOL, normals, stream_of
from edbayes.kernels.rates import Disturbances, Hours, Rates, Transition, Week
from edbayes.kernels.simd import Index, Lanes, aligned, fill, load, load_row, maximum, rint, store_row

_Streams = tuple[np.uint64, np.uint64, int]  # two of random numbers, and how many states are in use


class Start(NamedTuple):
    """(n, z) at the first hour is `mean + root @ standard normal`.

    `memory` is what a step recalls of the past: one number of its own, and then the patients in each stage of a stay.
    """

    mean: np.ndarray
    root: np.ndarray
    memory: np.ndarray


class PathInputs(NamedTuple):
    """All that one draw's paths follow from, but for a scenario."""

    rates: Rates
    hours: Hours
    drift: np.ndarray  # hours x 2: known relative changes in arrivals and in exits, which add to those of the states
    start: Start
    key: Tensor  # that of a random stream, or one for each origin


def step(
    rates: Rates, week: Week, slot: Index, row: Index, n: Lanes, memory: np.ndarray, shocks: Disturbances
) -> Transition:
    """`week` is one slot's, and `memory` is brought up to date."""
    raise TypeError("only a kernel can take a step")


@overload(step, jit_options=INLINED, strict=False)
def _choose_step(
    rates: types.NamedTuple, week: Week, slot: Index, row: Index, n: Lanes, memory: np.ndarray, shocks: Disturbances
) -> Callable:
    return rates[-1].instance_class.step


def require_memory(inputs: PathInputs) -> None:
    """A kernel checks no index, so too short a memory would be written past its end."""
    if inputs.start.memory.shape[-1] <= len(getattr(inputs.rates.stays, "weights", ())):
        raise ValueError("the start lacks the patients in some stage of a stay")


@allocating_kernel
def paths_of(rows: int) -> np.ndarray:
    """Zeros, with a value for each path in each row."""
    values = aligned(rows * LANES, np.float32).reshape(rows, LANES)
    values[:] = 0
    return values


@inline
def begin(inputs: PathInputs, pool: np.ndarray, block: int, z: np.ndarray) -> tuple[Lanes, _Streams]:
    """Draw a block's states into `z`. Returns its n and its streams."""
    start, stream, used = inputs.start, stream_of(inputs.key, block), 0
    n = fill(load(pool, 0, LANES), 0.0)
    for i in range(len(z) + 1):
        value = fill(n, start.mean[i])
        for j in range(len(z) + 1):
            value += normals(pool, stream, -1 - j, n) * start.root[i, j]
        if i == 0:
            n = value
        else:
            store_row(z, i - 1, value)
            used = i if inputs.rates.size[i - 1] > 0 else used
    return n, (stream, stream_of(stream, 0), used)


@inline
def at_slot(week: Week, slot: Index | tuple[int, Index]) -> Week:
    """For many scenarios, `slot` is the scenario's number and the slot."""
    return Week(week[0][slot], week[1][slot], week[2][slot], week[3][slot], week[4][slot])


@inline
def recall(start: Start, memory: np.ndarray) -> None:
    for k in range(len(start.memory)):
        store_row(memory, k, fill(load(memory, 0, LANES), start.memory[k]))


@inline
def disturbances_in(inputs: PathInputs, t: int, pool: np.ndarray, streams: _Streams, z: np.ndarray) -> Disturbances:
    """The states `z` then move on to the next hour."""
    (stream, second_stream, used), hours, counter = streams, inputs.hours, t * (len(z) + 1)
    slot, normal = np.uint32(hours.slot[t]), normals(pool, stream, counter, load(pool, 0, LANES))
    demand, service = fill(normal, 1.0 + inputs.drift[t, 0]), fill(normal, 0.0)
    for k in range(used):
        state, decay = load_row(z, k, normal), inputs.rates.decay[k]
        demand += state * hours.arrival_loading[slot, k]
        service += state * hours.exit_loading[slot, k]
        shock = normals(pool, stream, counter + k + 1, normal) * (inputs.rates.size[k] * math.sqrt(1 - decay * decay))
        store_row(z, k, state * decay + shock)
    return Disturbances(demand, service, normals(pool, second_stream, t, normal), normal, inputs.drift[t, 1])


@inline
def _paths(
    inputs: PathInputs,
    week: Week,
    pool: np.ndarray,
    surge: np.ndarray,
    work: tuple[np.ndarray, ...],
    paths: np.ndarray,
    flows: np.ndarray,
) -> None:
    (count, wanted), (z, memory, lanes) = paths.shape, work
    for block in range((wanted + LANES - 1) // LANES):
        n, streams = begin(inputs, pool, block, z)
        recall(inputs.start, memory)
        for t in range(count):
            n += surge[t]
            store_row(memory, 1, load_row(memory, 1, n) + surge[t])
            store_row(lanes, 0, rint(maximum(n, 0.0)))
            for lane in range(min(LANES, wanted - block * LANES)):
                paths[t, block * LANES + lane] = lanes[0, lane]
            slot, row = inputs.hours.slot[t], inputs.hours.row[t]
            shocks = disturbances_in(inputs, t, pool, streams, z)
            n, mean, sd, _, arrivals = step(inputs.rates, at_slot(week, slot), slot, row, n, memory, shocks)
            if len(flows):
                store_row(lanes, 0, arrivals)
                store_row(lanes, 1, n - mean)
                store_row(lanes, 2, sd)
                for part in range(3):
                    for lane in range(min(LANES, wanted - block * LANES)):
                        flows[part, t, block * LANES + lane] = lanes[part, lane]


@kernel
def _branches(
    inputs: PathInputs,
    week: Week,
    pool: np.ndarray,
    origins: np.ndarray,
    surge: np.ndarray,
    work: tuple[np.ndarray, ...],
    out: np.ndarray,
    flows: np.ndarray,
) -> None:
    rates, hours, drift, starts, keys = inputs
    for k in range(len(origins)):
        ahead = Hours(hours.slot[origins[k] :], hours.row[origins[k] :], hours.arrival_loading, hours.exit_loading)
        start = Start(starts.mean[k], starts.root[k], starts.memory[k])
        _paths(PathInputs(rates, ahead, drift[origins[k] :], start, keys[k]), week, pool, surge, work, out[k], flows[k])


def branches(
    inputs: PathInputs, week: Week, origins: np.ndarray, surge: np.ndarray, count: int = LANES, with_flows: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Occupancy as origins x hours x paths, for inputs with a start and a key for each origin.

    `surge[t]` extra patients have just come, t hours on. The second array is empty, or holds three like the first:
    each hour's arrivals as the step gives them, its last noise, and that noise's scale.
    """
    if origins[-1] + len(surge) > len(inputs.hours.slot):
        raise ValueError("the calendar ends before the last forecast does")
    require_memory(inputs)
    result = np.empty((len(origins), len(surge), count), np.int32)
    work = paths_of(len(inputs.rates.size)), paths_of(inputs.start.memory.shape[1] + 1), paths_of(3)
    flows = np.empty((len(origins), 3 * with_flows, len(surge), count), np.float32)
    _branches(inputs, week, POOL, origins, surge, work, result, flows)
    return result, flows.swapaxes(0, 1)


def paths_and_flows(
    inputs: PathInputs, week: Week, count: int, surge: np.ndarray | None = None, with_flows: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """`branches` from the first hour alone."""
    one = inputs._replace(start=Start(*(np.array([part]) for part in inputs.start)), key=np.array([inputs.key]))
    surge = np.zeros(len(inputs.drift)) if surge is None else surge
    occupancy, flows = branches(one, week, np.zeros(1, int), surge, count, with_flows)
    return occupancy[0], flows[:, 0]


def paths(inputs: PathInputs, week: Week, count: int, surge: np.ndarray | None = None) -> np.ndarray:
    """Occupancy as hours x paths, from the first hour."""
    return paths_and_flows(inputs, week, count, surge, with_flows=False)[0]
