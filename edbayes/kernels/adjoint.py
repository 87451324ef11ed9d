"""The filter's exact gradient: each step of `kalman`, run backwards.

`d` is the derivative of the log-likelihood by a belief, field by field, and d_x is that by x.
"""

import math

import numpy as np

from edbayes.kernels import kalman
from edbayes.kernels.jit import allocating_kernel, inline, kernel
from edbayes.kernels.kalman import Belief, Fading, Record, Series, System, Update
from edbayes.kernels.simd import Lanes, diagonal, dot, fill, load, matvec, outer, row_sum, store

BLOCK = 512  # hours whose record stays in the processor's cache
_WHOLE = 50_000  # hours that are recorded in one go. Longer data is filtered twice, a block at a time.


@inline
def back_observe(d: Belief, update: Update) -> Belief:
    score, precision, _, gain = update
    pulled, moved = matvec(d.zz, gain), dot(d.z, gain)
    d_yy = dot(gain, pulled) + (score * (0.5 * score - moved) - 0.5 * precision)
    return Belief(score - moved, d_yy, d.z, d.z * score - pulled * 2.0, d.zz)


@inline
def back_observe_side(d: Belief, after: Belief, update: Update, loading: Lanes) -> tuple[Belief, float, Lanes, float]:
    """Returns d before the update, and the derivatives by its excess, loading and variance."""
    score, precision, gain_y, gain = update
    pulled, cross, moved = matvec(d.zz, gain), dot(d.yz, gain), dot(d.z, gain) + d.y * gain_y
    d_with_z, d_with_y = d.z * score - pulled * 2.0 - d.yz * gain_y, d.y * score - cross - 2 * d.yy * gain_y
    d_excess = moved - score
    d_variance = dot(gain, pulled) + gain_y * (cross + d.yy * gain_y) + score * (0.5 * score - moved) - 0.5 * precision
    # Only the belief after the update is recorded. This term stands for the difference.
    undone = (dot(gain, d_with_z) + 2 * d_variance + d_with_y * gain_y + d_excess * score) / precision
    d_loading = matvec(after.zz, d_with_z) + gain * undone + after.yz * d_with_y - after.z * d_excess
    d_zz = _plus_symmetric(d.zz, d_with_z + loading * d_variance, loading)
    before = Belief(d.y, d.yy, d.z - loading * d_excess, d.yz + loading * d_with_y, d_zz)
    return before, d_excess, d_loading, d_variance


@inline
def back_predict(
    d: Belief, now: Belief, slope: float, loading: Lanes, fading: Fading
) -> tuple[Belief, Lanes, float, Lanes]:
    """Returns d an hour earlier, and the derivatives by the loading, by the slope and by the logarithm of decay.

    That by the slope leaves out its product with y - anchor.
    """
    decay, decays, _ = fading
    d_z, d_with_z, d_zz = d.z * decay, d.yz * decay, d.zz * decays
    with_z, both = matvec(now.zz, loading) + now.yz * slope, d_with_z + loading * (2 * d.yy)
    d_loading = now.z * d.y + matvec(now.zz, d_with_z) + with_z * (2 * d.yy)
    d_slope = dot(both, now.yz) + 2 * d.yy * slope * now.yy
    d_log_decay = d_z * now.z + d_with_z * with_z + row_sum(d_zz * now.zz) * 2.0
    d_zz = _plus_symmetric(d_zz, d_with_z + loading * d.yy, loading)
    earlier = Belief(slope * d.y, slope * slope * d.yy, d_z + loading * d.y, both * slope, d_zz)
    return earlier, d_loading, d_slope, d_log_decay


@inline
def _plus_symmetric(matrix: Lanes, left: Lanes, right: Lanes) -> Lanes:
    half = left * 0.5
    return matrix + outer(half, right) + outer(right, half)


@inline
def no_derivative(like: Lanes) -> Belief:
    zero = fill(like, 0.0)
    return Belief(0.0, 0.0, zero, zero, outer(zero, zero))


@kernel
def _backward(
    system: System, series: Series, shape: tuple, carry: Record, first: int, record: Record, out: System
) -> None:
    """Take the d in `carry` back over a recorded block. `out.decay` and `out.size` sum d_log_decay and d_shocks."""
    fading = kalman.fading_of(system, shape)
    d, d_log_decay, d_shocks = (
        kalman.read_belief(carry, 0, fading[0]),
        load(out.decay, 0, shape),
        load(out.size, 0, shape),
    )
    for hour in range(min(len(record.y_yy), len(series.y) - first) - 1, -1, -1):
        t, updates = np.uint32(first + hour), np.uint32(2 * hour)
        now, (a, b) = kalman.read_belief(record, np.uint32(hour), d.z), kalman.loadings_at(series, t, d.z)
        out.mean[t], out.variance[t] = d.y, d.yy * kalman.floored(system.variance[t])[1]
        d_shocks += diagonal(d.zz)
        loading = kalman.step_loading(system, series, t, a)
        d, d_loading, d_slope, by_decay = back_predict(d, now, system.slope[t], loading, fading)
        d_log_decay += by_decay
        out.slope[t] = d_slope + out.mean[t] * (now.y - series.anchor[t])
        out.scale_a[t], out.scale_b[t] = dot(d_loading, a), dot(d_loading, b)
        if kalman.has_side(series, t):
            update = kalman.read_update(record, updates + np.uint32(1), a)
            d, d_excess, d_loading, d_variance = back_observe_side(d, now, update, a * system.side_mean[t])
            out.side_mean[t] = dot(d_loading, a) - d_excess
            out.side_variance[t] = d_variance * kalman.floored(system.side_variance[t])[1]
        if not math.isnan(series.y[t]):
            d = back_observe(d, kalman.read_update(record, updates, a))
    kalman.write_belief(carry, 0, d)
    store(out.decay, 0, d_log_decay)
    store(out.size, 0, d_shocks)


@allocating_kernel
def log_likelihood_and_gradient(system: System, series: Series, shape: tuple) -> tuple[float, System]:
    count, sides, states = len(series.y), len(system.side_mean), len(shape)
    span = count if count <= _WHOLE else BLOCK
    blocks, total = (count + span - 1) // span, 0.0
    ends, record = kalman.new_record(blocks + 1, states), kalman.new_record(span, states)
    kalman.write_first_belief(system, series, shape, ends)
    for block in range(blocks):
        total += kalman.forward(system, series, shape, ends, block, record)

    by_hour = np.empty(count), np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    out = System(*by_hour, np.zeros(sides), np.zeros(sides), np.zeros(states), np.zeros(states))
    carry = kalman.new_record(1, states)
    kalman.write_belief(carry, 0, no_derivative(load(system.decay, 0, shape)))
    for block in range(blocks - 1, -1, -1):
        if block < blocks - 1:
            kalman.forward(system, series, shape, ends, block, record)
        _backward(system, series, shape, carry, block * span, record, out)
    for k in range(states):  # the shocks are size^2 (1 - decay^2), and the first zz is size^2
        decay, size, d_shocks = system.decay[k], system.size[k], out.size[k]
        out.decay[k] = out.decay[k] / (decay + 1e-300) - 2 * d_shocks * size**2 * decay
        out.size[k] = 2 * size * (d_shocks * (1 - decay**2) + carry.zz[k * (states + 1)])
    return total, out
