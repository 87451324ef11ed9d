"""How often simulated paths are over some thresholds. No path is kept.

Scenarios run side by side, because they share their states and noise, which are over half of the work.
"""

from typing import NamedTuple

import numpy as np

from edbayes.kernels.jit import inline, kernel
from edbayes.kernels.noise import LANES, POOL
from edbayes.kernels.rates import Transition, Week
from edbayes.kernels.simd import Lanes, absolute, any_below, fill, greater, load_row, maximum, minimum, sqrt, store_row
from edbayes.kernels.simulator import (
    PathInputs,
    at_slot,
    begin,
    disturbances_in,
    paths_of,
    recall,
    require_memory,
    step,
)

_FAR = 5.5  # sd from a threshold at which a step's chance of passing it, 2e-8, is not worth computing
_FLUSH = 4096  # hours that a float32 sum can take before small terms are lost


class Tally(NamedTuple):
    """What to count. Hours of group -1 are skipped.

    With no `usual`, it is each hour's chance of being over `levels`. That one-step tail has the same mean as a count
    of hits, and less noise. Otherwise it is the shifts whose patient-hours pass `levels` times `usual`, which is NaN
    except in each shift's last hour. That hour's group is the shift's.

    Where there are scenarios to compare, it also counts by `hour_group`: the patients present, the hours outside the
    `seen` range, and the arrivals.
    """

    group: np.ndarray
    levels: np.ndarray
    usual: np.ndarray
    hour_group: np.ndarray
    seen: tuple[float, float]


class _Work(NamedTuple):
    z: np.ndarray
    present: np.ndarray  # by scenario
    loads: np.ndarray  # patient-hours so far in the shift
    sums: np.ndarray  # in float32, until they are flushed to the totals
    census_sums: np.ndarray
    memory: np.ndarray


def exceedance(inputs: PathInputs, weeks: Week, blocks: range, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
    """Sums over the blocks, for `weeks` of scenarios x slots. The paths start as the first scenario does.

    They are scenarios x groups x levels x lanes, and scenarios x hour groups x (present, unseen, arrived) x lanes.
    """
    require_memory(inputs)
    totals = np.zeros((len(weeks.usual), tally.group.max() + 1, len(tally.levels), LANES))
    census = np.zeros((len(weeks.usual), tally.hour_group.max() + 1, 3, LANES))
    count, recalled = len(totals), len(inputs.start.memory)
    z, memory = paths_of(len(inputs.rates.size)), paths_of(count * recalled).reshape(count, recalled, LANES)
    work = _Work(
        z, paths_of(count), paths_of(count), paths_of(totals.size // LANES), paths_of(census.size // LANES), memory
    )
    _add_blocks(inputs, weeks, POOL, (blocks.start, blocks.stop), tally, work, totals, census)
    return totals, census


@inline
def _normal_tail(x: Lanes) -> Lanes:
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
    for at in range(sums.size):
        totals.flat[at] += sums.flat[at]
        sums.flat[at] = 0


@inline
def _add(sums: np.ndarray, row: int, values: Lanes) -> None:
    store_row(sums, row, load_row(sums, row, values) + values)


@inline
def _count_hour(tally: Tally, sums: np.ndarray, first: int, outcome: Transition) -> None:
    _, mean, scale, skew, _ = outcome
    for j in range(len(tally.levels)):
        if any_below(tally.levels[j] - mean, scale * _FAR):
            # n is over the level while e lies between the roots of a quadratic.
            room = (tally.levels[j] - mean) / scale - skew
            root = 1.0 - skew * room * 4.0
            half = sqrt(maximum(root, 0.0)) * 0.5 + 0.5
            over = _normal_tail(room / half)
            if any_below(half, skew * _FAR):
                over -= _normal_tail(half / skew)
            _add(sums, first + j, over * greater(root, 0.0))


@inline
def _count_shift(tally: Tally, sums: np.ndarray, first: int, t: int, load: Lanes) -> Lanes:
    """Returns the patient-hours to carry on with."""
    for j in range(len(tally.levels) if tally.group[t] >= 0 else 0):
        _add(sums, first + j, greater(load, tally.levels[j] * tally.usual[t]))
    return load if np.isnan(tally.usual[t]) else fill(load, 0.0)


@kernel
def _add_blocks(
    inputs: PathInputs,
    weeks: Week,
    pool: np.ndarray,
    blocks: tuple[int, int],
    tally: Tally,
    work: _Work,
    totals: np.ndarray,
    census: np.ndarray,
) -> None:
    count, groups, levels = totals.shape[:3]
    (z, present, loads, sums, census_sums, memory), first_slot = work, inputs.hours.slot[0]
    for block in range(blocks[0], blocks[1]):
        n, streams = begin(inputs, pool, block, z)
        for s in range(count):
            store_row(present, s, n + (weeks.usual[s, first_slot] - weeks.usual[0, first_slot]))
            store_row(loads, s, fill(n, 0.0))
            recall(inputs.start, memory[s])
        for t in range(len(tally.group) - 1):
            slot, row = np.uint32(inputs.hours.slot[t]), np.uint32(inputs.hours.row[t])  # to skip the test for a minus
            shocks = disturbances_in(inputs, t, pool, streams, z)
            for s in range(count):
                before = load_row(present, s, n)
                outcome = step(inputs.rates, at_slot(weeks, (s, slot)), slot, row, before, memory[s], shocks)
                n = outcome.n
                store_row(present, s, n)
                if len(tally.usual):
                    load = load_row(loads, s, n) + (maximum(before, 0.0) + maximum(n, 0.0)) * 0.5
                    store_row(loads, s, _count_shift(tally, sums, (s * groups + tally.group[t]) * levels, t, load))
                elif tally.group[t + 1] >= 0:
                    _count_hour(tally, sums, (s * groups + tally.group[t + 1]) * levels, outcome)
                if count > 1 and tally.hour_group[t + 1] >= 0:
                    at = (s * census.shape[1] + tally.hour_group[t + 1]) * 3
                    _add(census_sums, at, n)
                    _add(census_sums, at + 1, greater(tally.seen[0], n) + greater(n, tally.seen[1]))
                    _add(census_sums, at + 2, outcome.arrivals)
            if (t + 1) % _FLUSH == 0 or t + 2 == len(tally.group):
                _flush(sums, totals)
                _flush(census_sums, census)
