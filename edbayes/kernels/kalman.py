"""A Kalman filter for a series y that hidden states push about. It knows no model, and takes any number of states.

    z[t+1]  = decay z[t] + noise                      independent AR(1) states, each with a long-run sd of `size`
    y[t+1]  = mean + slope (y[t] - anchor) + (scale_a A + scale_b B) . z[t] + Normal(0, variance)
    side[t] = side_mean (1 + A . z[t]) + Normal(0, side_variance)

A and B are rows of loadings. Either series may have gaps. The likelihood is conditional on the first y.
Names: y and z are means; yy, yz and zz are covariances. `adjoint` has each step's derivative.
"""

import math
from typing import NamedTuple

import numpy as np

from edbayes.arrays import Tensor
from edbayes.kernels.jit import allocating_kernel, inline, kernel
from edbayes.kernels.simd import (
    Index,
    Lanes,
    aligned,
    diagonal_matrix,
    dot,
    fill,
    load,
    load_row,
    matvec,
    outer,
    store_row,
)

# A whole number has a probability of at most 1, and a normal density stays under 1 from this variance up.
MIN_VARIANCE = 1 / (2 * math.pi)
Fading = tuple[Lanes, Lanes, Lanes]


class System(NamedTuple):
    """The coefficients: by hour, and the last two by state."""

    mean: Tensor
    slope: Tensor
    variance: Tensor
    scale_a: Tensor
    scale_b: Tensor
    side_mean: Tensor
    side_variance: Tensor
    decay: Tensor
    size: Tensor


class Series(NamedTuple):
    """The data, NaN where unknown. An empty `side` is unknown throughout."""

    y: Tensor
    side: Tensor
    anchor: Tensor
    phase: Tensor  # each hour's row of the loadings
    loading_a: Tensor
    loading_b: Tensor


class Belief(NamedTuple):
    y: float
    yy: float
    z: Lanes
    yz: Lanes
    zz: Lanes


class Update(NamedTuple):
    """What one observation did. Its surprise is score / precision, and moves each mean by its gain."""

    score: float
    precision: float
    gain_y: float
    gain_z: Lanes


class Record(NamedTuple):
    """Beliefs and updates, a row an hour. The last two fields have one row for y, and then one for the side series."""

    y_yy: np.ndarray
    z: np.ndarray
    yz: np.ndarray
    zz: np.ndarray
    scalars: np.ndarray
    gain_z: np.ndarray


def shape_of(system: System) -> tuple[float, ...]:
    """A tuple's length is part of its type, so passing this compiles a kernel for that number of states."""
    return (0.0,) * len(system.decay)


@inline
def observe(prior: Belief, reading: float) -> tuple[Belief, Update]:
    """y is read exactly."""
    precision = 1 / prior.yy
    score, gain = (reading - prior.y) * precision, prior.yz * precision
    known = Belief(reading, 0.0, prior.z + prior.yz * score, fill(gain, 0.0), prior.zz - outer(prior.yz, gain))
    return known, Update(score, precision, 1.0, gain)


@inline
def observe_side(prior: Belief, excess: float, loading: Lanes, variance: float) -> tuple[Belief, Update]:
    """excess = loading . z + noise is read."""
    with_z, with_y = matvec(prior.zz, loading), dot(prior.yz, loading)
    precision = 1 / (dot(loading, with_z) + variance)
    score, gain_y, gain = (excess - dot(loading, prior.z)) * precision, with_y * precision, with_z * precision
    y, yy = prior.y + with_y * score, prior.yy - with_y * gain_y
    belief = Belief(y, yy, prior.z + with_z * score, prior.yz - with_z * gain_y, prior.zz - outer(with_z, gain))
    return belief, Update(score, precision, gain_y, gain)


@inline
def predict(now: Belief, system: System, series: Series, t: Index, fading: Fading) -> Belief:
    decay, decays, shocks = fading
    slope, loading = system.slope[t], step_loading(system, series, t, now.z)
    with_z = matvec(now.zz, loading) + now.yz * slope
    y = system.mean[t] + slope * (now.y - series.anchor[t]) + dot(loading, now.z)
    yy = dot(loading, with_z + now.yz * slope) + (slope * slope * now.yy + floored(system.variance[t])[0])
    return Belief(y, yy, now.z * decay, with_z * decay, now.zz * decays + shocks)


@inline
def floored(variance: float) -> tuple[float, float]:
    """The variance, bent smoothly away from zero, and the slope of that bend."""
    if variance >= 2 * MIN_VARIANCE:
        return variance, 1.0
    return MIN_VARIANCE + variance * variance / (4 * MIN_VARIANCE), variance / (2 * MIN_VARIANCE)


@inline
def loadings_at(series: Series, t: Index, like: Lanes) -> tuple[Lanes, Lanes]:
    phase = np.uint32(series.phase[t])  # unsigned, so that numba need not test it for a minus
    return load_row(series.loading_a, phase, like), load_row(series.loading_b, phase, like)


@inline
def step_loading(system: System, series: Series, t: Index, like: Lanes) -> Lanes:
    a, b = loadings_at(series, t, like)
    return a * system.scale_a[t] + b * system.scale_b[t]


@inline
def has_side(series: Series, t: Index) -> bool:
    return len(series.side) > 0 and not math.isnan(series.side[t])


@inline
def fading_of(system: System, shape: tuple) -> Fading:
    """What an hour does to the states: the factors on z and on zz, and what is added to zz."""
    decay, size = load(system.decay, 0, shape), load(system.size, 0, shape)
    return decay, outer(decay, decay), diagonal_matrix(size * size * (1.0 - decay * decay))


@allocating_kernel
def new_record(rows: int, states: int) -> Record:
    z, yz, zz = aligned(rows * states, np.float64), aligned(rows * states, np.float64), rows * states**2
    gain_z = aligned(2 * rows * states, np.float64)
    return Record(np.empty((rows, 2)), z, yz, aligned(zz, np.float64), np.empty((2 * rows, 3)), gain_z)


@inline
def write_belief(record: Record, row: Index, belief: Belief) -> None:
    record.y_yy[row, 0], record.y_yy[row, 1] = belief.y, belief.yy
    store_row(record.z, row, belief.z)
    store_row(record.yz, row, belief.yz)
    store_row(record.zz, row, belief.zz)


@inline
def read_belief(record: Record, row: Index, like: Lanes) -> Belief:
    z, yz = load_row(record.z, row, like), load_row(record.yz, row, like)
    return Belief(record.y_yy[row, 0], record.y_yy[row, 1], z, yz, load_row(record.zz, row, outer(z, z)))


@inline
def write_update(record: Record, row: Index, update: Update) -> None:
    record.scalars[row, 0], record.scalars[row, 1], record.scalars[row, 2] = update[:3]
    store_row(record.gain_z, row, update.gain_z)


@inline
def read_update(record: Record, row: Index, like: Lanes) -> Update:
    gain_z = load_row(record.gain_z, row, like)
    return Update(record.scalars[row, 0], record.scalars[row, 1], record.scalars[row, 2], gain_z)


@kernel
def write_first_belief(system: System, series: Series, shape: tuple, record: Record) -> None:
    """That before any data. It gives the first y a density of 1."""
    size = load(system.size, 0, shape)
    zero = fill(size, 0.0)
    write_belief(record, 0, Belief(series.y[0], MIN_VARIANCE, zero, zero, diagonal_matrix(size * size)))


@kernel
def forward(system: System, series: Series, shape: tuple, ends: Record, block: int, record: Record) -> float:
    """Filter one block of hours, as many as `record` holds, from the belief in `ends[block]` to the next one.

    Returns their log-likelihood, and records each hour's belief after its updates.
    """
    fading, first = fading_of(system, shape), block * len(record.y_yy)
    belief, deviance, variances = read_belief(ends, block, fading[0]), 0.0, 1.0
    for hour in range(min(len(record.y_yy), len(series.y) - first)):
        t, row, updates = np.uint32(first + hour), np.uint32(hour), np.uint32(2 * hour)
        if not math.isnan(series.y[t]):
            belief, update = observe(belief, series.y[t])
            deviance += update.score**2 / update.precision
            variances *= 2 * math.pi / update.precision
            write_update(record, updates, update)
        if has_side(series, t):
            mean, variance = system.side_mean[t], floored(system.side_variance[t])[0]
            loading = loadings_at(series, t, belief.z)[0] * mean
            belief, update = observe_side(belief, series.side[t] - mean, loading, variance)
            deviance += update.score**2 / update.precision
            variances *= 2 * math.pi / update.precision
            write_update(record, updates + np.uint32(1), update)
        write_belief(record, row, belief)
        belief = predict(belief, system, series, t, fading)
        if variances > 1e100:  # one logarithm for many hours
            deviance, variances = deviance + math.log(variances), 1.0
    write_belief(ends, block + 1, belief)
    return -0.5 * (deviance + math.log(variances))
