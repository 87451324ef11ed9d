"""The loops of the likelihood and of its gradient. NumPy takes the logarithms and exponentials between them.

Time is in steps. The work done in a leg is a difference of one running sum, so a gradient costs the steps and the legs.
"""

from typing import NamedTuple

import numpy as np

from edbayes.kernels.jit import inline
from edbayes.kernels.simd import Lanes, dot, fill, load, maximum, minimum, store
from edbayes.model.patients.compiled import kernel
from edbayes.model.patients.work_kernel import KNOTS, log_normal_density, log_normal_tail

ENDED, GOING_ON, ENDED_BY = range(3)
WIDTH = 8  # rows that are scored at once. Each run is filled up to a multiple of it, with rows of no weight.


class Spans(NamedTuple):
    """The legs that were seen, in runs of one leg, ending and pair of bins of time so far."""

    runs: np.ndarray  # runs x (first row, row after the last, leg, pool, form, ending, first bin, last bin), unsigned
    arrival: np.ndarray  # by row, as are the next three
    start: np.ndarray
    end: np.ndarray
    weight: np.ndarray
    edges: np.ndarray  # of the bins of time so far


class Rows(NamedTuple):
    """Room for one evaluation, by row. `score` replaces each but `slopes` with what follows its colon."""

    work: np.ndarray  # : the gradient by it
    log_work: np.ndarray  # : the row's term
    scale: np.ndarray  # as a logarithm: the gradient by it
    sharpness: np.ndarray  # : the gradient by its logarithm
    slopes: np.ndarray


@kernel
def spread(spells: np.ndarray, weekly: np.ndarray, effects: np.ndarray, daily: np.ndarray, out: np.ndarray) -> None:
    """Add the three tables to each line of `out`.

    A spell is steps that follow one another in the week, on one day and with one row of effects. Its columns are the
    first step, their number, the first's place in the week, the row and the day.
    """
    for line in range(len(out)):
        for spell in range(len(spells)):
            first, count, place, row, day = spells[spell]
            level = effects[line, row] + daily[line, day]
            for step in range(count):
                out[line, first + step] += weekly[line, place + step] + level


@kernel
def gather(spells: np.ndarray, weekly: np.ndarray, effects: np.ndarray, daily: np.ndarray, by: np.ndarray) -> None:
    """The reverse of `spread`: add each line of `by` to the three tables."""
    for line in range(len(by)):
        for spell in range(len(spells)):
            first, count, place, row, day = spells[spell]
            total = 0.0
            for step in range(count):
                weekly[line, place + step] += by[line, first + step]
            for step in range(count):
                total += by[line, first + step]
            effects[line, row] += total
            daily[line, day] += total


@inline
def done_by(done: np.ndarray, pool: int, time: float) -> float:
    step = np.uint32(time)
    return done[pool, step] + (time - step) * (done[pool, np.uint32(step + 1)] - done[pool, step])


@inline
def _pull(by_done: np.ndarray, time: float, amount: float) -> None:
    step = np.uint32(time)
    later = amount * (time - step)
    by_done[step] += amount - later
    by_done[np.uint32(step + 1)] += later


@kernel
def work_done(spans: Spans, lines: np.ndarray, haste: np.ndarray, done: np.ndarray, rows: Rows) -> None:
    """Fill `done`, the running sum of the pace, and each row's work, scale and sharpness.

    `lines` has the pools' paces, their log scales of work, and their sharpnesses. `haste` is pools x bins.
    """
    runs, arrival, start, end, _, edges = spans
    pools, (work, _, scale, sharpness, _) = len(haste), rows
    for pool in range(pools):
        total = done[pool, 0] = 0.0
        for step in range(lines.shape[1]):
            total += lines[pool, step]
            done[pool, step + 1] = total
    for run in range(len(runs)):
        first, stop, _, pool, _, _, first_bin, last_bin = runs[run]
        opening, closing = haste[pool, first_bin], haste[pool, last_bin]
        scales, sharpnesses = lines[pools + pool], lines[2 * pools + pool]
        for row in range(first, stop):
            work[row] = closing * done_by(done, pool, end[row]) - opening * done_by(done, pool, start[row])
            scale[row], sharpness[row] = scales[np.uint32(start[row])], sharpnesses[np.uint32(start[row])]
        for edge in range(first_bin, last_bin):
            drop, age = haste[pool, edge] - haste[pool, edge + 1], edges[edge]
            for row in range(first, stop):
                work[row] += drop * done_by(done, pool, arrival[row] + age)


@kernel
def score(
    spans: Spans,
    rows: Rows,
    median: np.ndarray,
    knots: np.ndarray,
    hinges: np.ndarray,
    blur: float,
    by_median: np.ndarray,
    by_hinges: np.ndarray,
) -> None:
    """A row's log-likelihood is its term, the logarithm of its slope, and for a leg that ended its log pace then.

    Gradients by the two tables are added to the last two arrays. Their jump at a knot is spread over `blur`.
    """
    works, logs, scales, sharpnesses, slopes = rows
    sums, steepness = np.empty((KNOTS + 3) * WIDTH), 1 / max(blur, 1e-12)
    for run in range(len(spans.runs)):
        first, stop, leg, _, form, ending, _, _ = spans.runs[run]
        sums[:] = 0.0
        for row in range(np.int64(first), np.int64(stop), WIDTH):
            log_work, weight = load(logs, row, WIDTH), load(spans.weight, row, WIDTH)
            sharpness = load(sharpnesses, row, WIDTH)
            relative = (log_work - median[leg] - load(scales, row, WIDTH)) * sharpness
            slope, bend = fill(relative, hinges[form, KNOTS + 1]), fill(relative, 0.0)
            z = slope * relative + hinges[form, KNOTS]
            for knot in range(KNOTS):
                beyond = relative - knots[form, knot]
                past, passed = maximum(beyond, 0.0), minimum(maximum(beyond * steepness + 0.5, 0.0), 1.0)
                rise = past * hinges[form, knot]
                z, slope, bend = z + rise * past * 0.5, slope + rise, bend + passed * hinges[form, knot]
            if ending == ENDED:
                store(logs, row, z * z * -0.5 - log_work + log_normal_density(0.0))
                store(slopes, row, slope * sharpness)
                by_z, by_slope, direct = z * weight * -1.0, weight / slope, weight
            else:
                sign = 1.0 if ending == GOING_ON else -1.0
                store(logs, row, z)
                for one in range(row, row + WIDTH):
                    tail = log_normal_tail(sign * logs[one])
                    logs[one], scales[one], slopes[one] = tail, -sign * np.exp(log_normal_density(logs[one]) - tail), 1
                by_z, by_slope, direct = load(scales, row, WIDTH) * weight, fill(z, 0.0), fill(z, 0.0)
            by_relative = by_z * slope + by_slope * bend
            for knot in range(KNOTS):
                past = maximum(relative - knots[form, knot], 0.0)
                _add(sums, knot, (by_z * past * 0.5 + by_slope) * past)
            _add(sums, KNOTS, by_z)
            _add(sums, KNOTS + 1, by_z * relative + by_slope)
            by_log_work = by_relative * sharpness
            _add(sums, KNOTS + 2, by_log_work)
            store(scales, row, by_log_work * -1.0)
            store(sharpnesses, row, by_relative * relative + direct)
            store(works, row, (by_log_work - direct) / load(works, row, WIDTH))
        for column in range(KNOTS + 2):
            by_hinges[form, column] += _total(sums, column)
        by_median[leg] -= _total(sums, KNOTS + 2)


@inline
def _add(sums: np.ndarray, place: int, values: Lanes) -> None:
    store(sums, place * WIDTH, load(sums, place * WIDTH, WIDTH) + values)


@inline
def _total(sums: np.ndarray, place: int) -> float:
    values = load(sums, place * WIDTH, WIDTH)
    return dot(values, fill(values, 1.0))


@kernel
def pull_back(
    spans: Spans,
    by_rows: Rows,
    lines: np.ndarray,
    haste: np.ndarray,
    done: np.ndarray,
    ends: np.ndarray,
    by_haste: np.ndarray,
) -> None:
    """The reverse of `work_done`, after `score`. `ends` is pools x steps.

    `lines` is replaced by the gradient by its logarithms. That by `haste` is added to `by_haste`.
    """
    runs, arrival, start, end, _, edges = spans
    (by_work, _, by_scale, by_sharpness, _), pools, by_done = by_rows, len(haste), np.empty(done.shape[1])
    for pool in range(pools):
        by_scales, by_sharpnesses = lines[pools + pool], lines[2 * pools + pool]
        by_done[:], by_scales[:], by_sharpnesses[:] = 0.0, 0.0, 0.0
        for run in range(len(runs)):
            first, stop, _, own_pool, _, _, first_bin, last_bin = runs[run]
            if own_pool != pool:
                continue
            opening, closing, opened, closed = haste[pool, first_bin], haste[pool, last_bin], 0.0, 0.0
            for row in range(first, stop):
                _pull(by_done, end[row], closing * by_work[row])
                _pull(by_done, start[row], -opening * by_work[row])
                by_scales[np.uint32(start[row])] += by_scale[row]
                by_sharpnesses[np.uint32(start[row])] += by_sharpness[row]
            # The first bin's haste is 1, and has no gradient.
            for row in range(first, stop if last_bin else first):
                closed += by_work[row] * done_by(done, pool, end[row])
                opened += by_work[row] * done_by(done, pool, start[row])
            by_haste[pool, last_bin] += closed
            by_haste[pool, first_bin] -= opened
            for edge in range(first_bin, last_bin):
                drop, age, passed = haste[pool, edge] - haste[pool, edge + 1], edges[edge], 0.0
                for row in range(first, stop):
                    _pull(by_done, arrival[row] + age, drop * by_work[row])
                    passed += by_work[row] * done_by(done, pool, arrival[row] + age)
                by_haste[pool, edge] += passed
                by_haste[pool, edge + 1] -= passed
        later, pace = 0.0, lines[pool]
        for step in range(len(pace) - 1, -1, -1):
            later += by_done[np.uint64(step + 1)]
            pace[np.uint64(step)] = later * pace[np.uint64(step)] + ends[pool, np.uint64(step)]
