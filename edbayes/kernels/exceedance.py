"""How often simulated paths are over some thresholds. No path is kept.

Scenarios run side by side, because they share their states and noise, which are over half of the work.
"""

from typing import Any, NamedTuple

import numpy as np

from edbayes.kernels.arrays import Hours, Rates
from edbayes.kernels.cycle import weekly_cycle
from edbayes.kernels.jit import inline, kernel
from edbayes.kernels.simd import absolute, aligned, any_below, fill, greater, load, maximum, minimum, store
from edbayes.kernels.simulator import LANES, POOL, Start, begin, chance_in, step

_FAR = 5.5  # sd from a threshold at which a step's chance of passing it, 2e-8, is not worth computing
_FLUSH = 4096  # hours that a float32 sum can take before small terms are lost


class Scenarios(NamedTuple):
    """What stands in for these fields of Rates and Hours, as scenarios x slots."""

    arrival_rate: np.ndarray
    exit_rate: np.ndarray
    systematic: np.ndarray


class Tally(NamedTuple):
    """What to count. Hours of group -1 are skipped.

    With no `usual`, it is each hour's chance of being over `levels`. That one-step tail has the same mean as a count
    of hits, and less noise. Otherwise it is the shifts whose patient-hours pass `levels` times `usual`, which is NaN
    except in each shift's last hour. That hour's group is the shift's.
    """

    group: np.ndarray
    levels: np.ndarray
    usual: np.ndarray

    @classmethod
    def of_hours(cls, group: np.ndarray, thresholds: np.ndarray) -> "Tally":
        return cls(group, np.floor(thresholds) + 0.5, np.empty(0))


def exceedance(
    rates: Rates, hours: Hours, scenarios: Scenarios, start: Start, key: np.uint64, blocks: range, tally: Tally
) -> np.ndarray:
    """Sums over the blocks, as scenarios x groups x levels x lanes. `start` is that of the first scenario."""
    totals = np.zeros((len(scenarios.systematic), tally.group.max() + 1, len(tally.levels), LANES))
    _add_blocks(rates, hours, scenarios, start, POOL, key, (blocks.start, blocks.stop), tally, totals)
    return totals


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
def _add_blocks(
    rates: Rates,
    hours: Hours,
    scenarios: Scenarios,
    start: Start,
    pool: np.ndarray,
    key: Any,
    blocks: tuple[int, int],
    tally: Tally,
    totals: np.ndarray,
) -> None:
    group, levels, usual = tally
    arrival_rate, exit_rate, systematic = scenarios
    count, groups, last = totals.shape[0], totals.shape[1], len(group) - 1
    sums, cycles = aligned(totals.size, np.float32), np.empty(arrival_rate.shape)
    present, loads = aligned(count * LANES, np.float32), aligned(count * LANES, np.float32)
    sums[:] = 0
    for s in range(count):
        for k, value in enumerate(weekly_cycle(arrival_rate[s], exit_rate[s])):
            cycles[s, k] = abs(value)
    for block in range(blocks[0], blocks[1]):
        stream, n, z, shocks, used = begin(rates, start, pool, key, block)
        loads[:] = 0
        for s in range(count):
            store(present, s * LANES, n + (cycles[s, hours.slot[0]] - cycles[0, hours.slot[0]]))
        for t in range(last):
            slot, row = np.uint32(hours.slot[t]), np.uint32(hours.row[t])  # unsigned, to skip the test for a minus
            chance = chance_in(rates, hours, t, z, shocks, used, pool, stream)
            for s in range(count):
                weekly = arrival_rate[s, slot], exit_rate[s, slot], cycles[s, slot], systematic[s, slot]
                before = load(present, s * LANES, LANES)
                n, mean, sd, _ = step(rates, slot, row, weekly, 0.0, before, chance, used)
                store(present, s * LANES, n)
                if len(usual):
                    so_far = load(loads, s * LANES, LANES) + (maximum(before, 0.0) + maximum(n, 0.0)) * 0.5
                    store(loads, s * LANES, so_far if np.isnan(usual[t]) else fill(n, 0.0))
                    for j in range(len(levels) if group[t] >= 0 else 0):
                        at = ((s * groups + group[t]) * len(levels) + j) * LANES
                        store(sums, at, load(sums, at, LANES) + greater(so_far, levels[j] * usual[t]))
                elif group[t + 1] >= 0:
                    for j in range(len(levels)):
                        room = levels[j] - mean
                        if any_below(room, sd * _FAR):
                            at = ((s * groups + group[t + 1]) * len(levels) + j) * LANES
                            store(sums, at, load(sums, at, LANES) + _normal_tail(room / sd))
            if (t + 1) % _FLUSH == 0:
                _flush(sums, totals)
        _flush(sums, totals)
