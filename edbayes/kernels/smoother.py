"""What the filter says of the states, and of each reading's surprise."""

import math
from collections.abc import Iterator

import numpy as np

from edbayes.kernels import adjoint, kalman
from edbayes.kernels.jit import allocating_kernel, kernel
from edbayes.kernels.kalman import Record, Series, System, shape_of
from edbayes.kernels.noise import POOL, normals, place, stream_of
from edbayes.kernels.simd import dot, load, load_row, matvec, sqrt, store_row

_POOL = POOL.astype(float)
_HOURS_AT_ONCE = 1024


def _blocks(system: System, series: Series, span: int = _HOURS_AT_ONCE) -> Iterator[tuple[int, Record]]:
    """Each block's first hour and its record, which the next block overwrites."""
    firsts, shape = range(0, len(series.y), span), shape_of(system)
    ends, record = kalman.new_record(len(firsts) + 1, len(shape)), kalman.new_record(span, len(shape))
    kalman.write_first_belief(system, series, shape, ends)
    for block, first in enumerate(firsts):
        kalman.forward(system, series, shape, ends, block, record)
        yield first, record


def _filtered(system: System, series: Series) -> Record:
    return next(_blocks(system, series, len(series.y)))[1]


def _moments(
    record: Record, rows: slice | np.ndarray = slice(None), cross_weight: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of (y, z)."""
    y_yy, (z, yz, zz) = record.y_yy[rows], (part.reshape(len(record.y_yy), -1)[rows] for part in record[1:4])
    covariance = np.empty((len(z), z.shape[1] + 1, z.shape[1] + 1))
    covariance[:, 0, 0], covariance[:, 1:, 1:] = y_yy[:, 1], zz.reshape(*z.shape, z.shape[1])
    covariance[:, 0, 1:] = covariance[:, 1:, 0] = cross_weight * yz
    return np.column_stack([y_yy[:, 0], z]), covariance


def states_at_origins(system: System, series: Series, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of (y, z) at each ascending origin, given its y but not yet its side value."""
    parts = []
    for first, record in _blocks(system, series):
        hours = origins[(first <= origins) & (origins < first + _HOURS_AT_ONCE)]
        mean, covariance = _moments(record, hours - first)
        if len(series.side):  # undo that update
            seen = ~np.isnan(series.side[hours])
            rows = 2 * (hours - first)[seen] + 1
            score, precision, gain_y = record.scalars[rows].T
            gain = np.column_stack([gain_y, record.gain_z.reshape(-1, len(system.decay))[rows]])
            mean[seen] -= gain * (score / precision)[:, None]
            covariance[seen] += gain[:, :, None] * gain[:, None] / precision[:, None, None]
        parts.append((mean, covariance))
    return np.concatenate([mean for mean, _ in parts]), np.concatenate([covariance for _, covariance in parts])


def prediction_errors(system: System, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Each y less its expectation given all earlier hours, and the variance of that. NaN where there is none."""
    found = np.concatenate([record.scalars[::2, :2].copy() for _, record in _blocks(system, series)])[: len(series.y)]
    found[np.isnan(series.y)] = found[0] = np.nan
    return found[:, 0] / found[:, 1], 1 / found[:, 1]


def innovations(system: System, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Each y's standardised surprise and its log-density."""
    error, variance = prediction_errors(system, series)
    return error / np.sqrt(variance), -0.5 * (np.log(2 * math.pi * variance) + error**2 / variance)


@allocating_kernel
def log_densities(system: System, series: Series, shape: tuple) -> np.ndarray:
    """Of each hour's y and then of its side value, given all before it. They are 0 where there is none."""
    count, found = len(series.y), np.zeros(2 * len(series.y))
    blocks = (count + _HOURS_AT_ONCE - 1) // _HOURS_AT_ONCE
    ends, record = kalman.new_record(blocks + 1, len(shape)), kalman.new_record(_HOURS_AT_ONCE, len(shape))
    kalman.write_first_belief(system, series, shape, ends)
    for at in range(2 * count):
        block, row = divmod(at, 2 * _HOURS_AT_ONCE)
        if row == 0:
            kalman.forward(system, series, shape, ends, block, record)
        if kalman.has_side(series, at // 2) if at % 2 else not math.isnan(series.y[at // 2]):
            score, precision = record.scalars[row, 0], record.scalars[row, 1]
            found[at] = -0.5 * (score * score / precision + math.log(2 * math.pi / precision))
    return found


@kernel
def _smooth(system: System, series: Series, shape: tuple, record: Record, derivatives: Record | None) -> None:
    """Either record the later likelihood's derivative by each belief, or move `record.z` to its smoothed mean."""
    fading = kalman.fading_of(system, shape)
    d = adjoint.no_derivative(fading[0])
    for t in range(len(series.y) - 1, -1, -1):
        now = kalman.read_belief(record, t, d.z)
        d = adjoint.back_predict(d, now, system.slope[t], kalman.step_loading(system, series, t, d.z), fading)[0]
        if derivatives is None:
            store_row(record.z, t, now.z + matvec(now.zz, d.z) + now.yz * d.y)
        else:
            kalman.write_belief(derivatives, t, d)
        if kalman.has_side(series, t):
            loading = kalman.loadings_at(series, t, d.z)[0] * system.side_mean[t]
            d = adjoint.back_observe_side(d, now, kalman.read_update(record, 2 * t + 1, d.z), loading)[0]
        if not math.isnan(series.y[t]):
            d = adjoint.back_observe(d, kalman.read_update(record, 2 * t, d.z))


def states_in_every_hour(system: System, series: Series, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of (y, z) in every hour, given the data to the end of that hour, or all of it."""
    record = _filtered(system, series)
    mean, covariance = _moments(record)
    if not smooth:
        return mean, covariance
    derivatives = kalman.new_record(len(series.y), len(system.decay))
    _smooth(system, series, shape_of(system), record, derivatives)
    # These are the smoother's r and (r r' - N) / 2.
    d_mean, d_covariance = _moments(derivatives, cross_weight=0.5)
    correction = 2 * d_covariance - d_mean[:, :, None] * d_mean[:, None, :]
    return mean + (covariance @ d_mean[..., None])[..., 0], covariance + covariance @ correction @ covariance


def smoothed_mean(system: System, series: Series) -> np.ndarray:
    """z as hours x states."""
    record = _filtered(system, series)
    _smooth(system, series, shape_of(system), record, None)
    return record.z.reshape(len(series.y), -1)


@kernel
def _subtract_prior_draw(
    system: System, series: Series, shape: tuple, pool: np.ndarray, key: np.uint64, path: np.ndarray
) -> None:
    """Draw a path of z, and take what it and fresh noise would add to both series out of them, in place."""
    decay, size, stream = load(system.decay, 0, shape), load(system.size, 0, shape), stream_of(key, 0)
    shock, y = size * sqrt(1.0 - decay * decay), 0.0
    store_row(path, 0, normals(pool, stream, -1, decay) * size)
    for t in range(len(series.y)):
        z = load_row(path, t, decay)
        series.y[t] -= y
        if kalman.has_side(series, t):
            noise = math.sqrt(kalman.floored(system.side_variance[t])[0]) * pool[place(stream, 3 * t + 1)]
            series.side[t] -= system.side_mean[t] * dot(kalman.loadings_at(series, t, z)[0], z) + noise
        noise = math.sqrt(kalman.floored(system.variance[t])[0]) * pool[place(stream, 3 * t + 2)]
        y = system.slope[t] * y + dot(kalman.step_loading(system, series, t, z), z) + noise
        if t + 1 < len(series.y):
            store_row(path, t + 1, z * decay + normals(pool, stream, 3 * t, z) * shock)


def sampled_states(system: System, series: Series, key: np.uint64) -> np.ndarray:
    """One path of z from its law given all the data, by Durbin and Koopman's simulation smoother."""
    series = series._replace(y=series.y.copy(), side=series.side.copy())
    path = np.empty((len(series.y), len(system.decay)))
    _subtract_prior_draw(system, series, shape_of(system), _POOL, key, path)
    return path + smoothed_mean(system, series)
