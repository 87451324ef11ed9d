"""What the pace can see of the crowd.

The counts are each group's patients in care, its boarders, and its recent arrivals. A gauge is the logarithm of a sum
of them. A signal is a gauge, as it stands or less what is usual at that hour of the week, between a knot and a top.
Past the top, only a pool's own excess counts, and `parameters` gives it a slope at which throughput never falls.
No count depends on who will be admitted, so all are known at the moment. A scenario moves no knot.
"""

from dataclasses import dataclass

import numpy as np

from edbayes.data.calendar import WEEK
from edbayes.model.patients.kinds import MIXED, Kinds
from edbayes.model.patients.records import Records
from edbayes.model.patients.simulator_kernel import RECENT_STEPS, STEPS

CUSHION = 2  # added to a count, so that one patient more is no great change in an empty unit
IN_CARE, BOARDERS, RECENT = range(3)
_NO_KNOT = -99.0
_KNOT_LEVELS, _TOP = (0.25, 0.5, 0.7, 0.85, 0.95), 0.99  # quantiles of a gauge


@dataclass(frozen=True)
class Crowd:
    """Plain lists, so that a fit can save them."""

    members: list[list[int]]  # gauges x counts
    usual: list[list[float]]  # gauges x hours of the week
    tops: list[list[float]]  # (as it stands, less the usual) x gauges
    own: list[list[int]]  # pools x two gauges of their own patients
    signals: list[str]
    gauge: list[int]  # by signal, as are the rest
    relative: list[bool]
    knot: list[float]
    centre: list[float]
    pools: list[list[int]]  # those that feel it

    @property
    def bends(self) -> np.ndarray:
        return np.array(self.knot) > _NO_KNOT

    def signals_at(self, counts: np.ndarray, slot: np.ndarray) -> np.ndarray:
        """The signals and then each pool's two excesses, by step, from counts x steps."""
        gauges = np.log(np.array(self.members, float) @ counts + CUSHION)
        values = np.array([gauges, gauges - np.array(self.usual)[:, slot]])
        held = np.minimum(values, np.array(self.tops)[:, :, None])
        above = np.maximum(held[np.array(self.relative, int), self.gauge], np.array(self.knot)[:, None])
        return np.vstack([above - np.array(self.centre)[:, None], *(values - held)[:, np.array(self.own)].max(2)])


def counts_at_steps(
    arrival: np.ndarray, ready: np.ndarray, departure: np.ndarray, group: np.ndarray, groups: int, hours: int
) -> np.ndarray:
    """Counts x steps, at the start of each and at the end of the last."""
    steps = hours * STEPS + 1

    def passed(times: np.ndarray) -> np.ndarray:
        step = (np.floor(times * STEPS) + 1).clip(0, steps).astype(int)
        events = np.bincount(group * (steps + 1) + step, minlength=groups * (steps + 1))
        return events.reshape(groups, -1)[:, :steps].cumsum(1)

    came, done, left = passed(arrival), passed(ready), passed(departure)
    return np.vstack([came - done, done - left, came - passed(arrival + RECENT_STEPS / STEPS)])


def counts_of(records: Records, kinds: Kinds) -> np.ndarray:
    """A patient whose record was closed in a batch counts for no longer than their stream's mean stay."""
    known, streams = np.isfinite(records.departure) & ~records.in_batch, len(kinds.streams)
    hours, visits = (np.bincount(records.stream[known], part, streams) for part in (records.stay[known], None))
    typical = (hours + hours.sum() / visits.sum()) / (visits + 1)
    gone = np.where(
        records.in_batch, np.where(records.boarded, records.ready, records.arrival) + typical[records.stream], np.inf
    )
    times = records.arrival, np.minimum(records.ready, gone), np.minimum(records.departure, gone)
    return counts_at_steps(
        *times, np.array(kinds.stream_group)[records.stream], len(kinds.groups), len(records.watched)
    )


def crowd_of(records: Records, kinds: Kinds, slot: np.ndarray) -> Crowd:
    wanted, present = _wanted(kinds), [IN_CARE, BOARDERS][: 1 + kinds.has_boarding]
    own = [[_members(kinds, counts, group) for counts in ([IN_CARE], present)] for group in kinds.pool_group]
    own[kinds.care_pools :] = [[_members(kinds, [BOARDERS], MIXED)] * 2] * kinds.has_boarding
    members = sorted({members for members, _, _ in wanted}.union(*own))
    watched = records.watched.repeat(STEPS)
    sums = np.array(members, float) @ counts_of(records, kinds)[:, :-1][:, watched]
    gauges, slot = np.log(sums + CUSHION), slot[: len(records.watched)].repeat(STEPS)[watched]
    steps = np.bincount(slot, minlength=WEEK)
    usual = np.array([(np.bincount(slot, one, WEEK) + 1e-9 * one.mean()) / (steps + 1e-9) for one in gauges]).round(4)
    # An hour counts for less if it is usually almost empty, so that a unit that closes has its knots in its day.
    busy = (np.exp(usual.max(0))[slot] - CUSHION).clip(1e-6)
    weights = np.minimum(busy, busy.mean() / 2)
    tops = np.quantile([gauges, gauges - usual[:, slot]], _TOP, axis=2, weights=weights, method="inverted_cdf")
    rows = []
    for (summed, relative, bends), (name, pools) in wanted.items():
        gauge = members.index(summed)
        values = np.minimum(gauges[gauge] - relative * usual[gauge, slot], tops[int(relative), gauge])
        knots = np.quantile(values, _KNOT_LEVELS, weights=weights, method="inverted_cdf")
        named = {float(knot): f"{name} over {level:.0%}" for knot, level in zip(knots, _KNOT_LEVELS, strict=True)}
        for knot, label in (named if bends else {_NO_KNOT: name}).items():
            rows.append((label, gauge, relative, knot, float(np.maximum(values, knot).mean()), sorted(pools)))
    return Crowd(
        [list(one) for one in members],
        usual.tolist(),
        tops.tolist(),
        [[members.index(one) for one in two] for two in own],
        *map(list, zip(*rows, strict=True)),
    )


def _wanted(kinds: Kinds) -> dict[tuple[tuple[int, ...], bool, bool], tuple[str, set[int]]]:
    """From a gauge's members, whether it is relative and whether it bends, to its name and the pools that feel it."""
    groups, in_care = len(kinds.groups), range(kinds.care_pools)
    present = [IN_CARE, BOARDERS] if kinds.has_boarding else [IN_CARE]
    wanted: dict[tuple[tuple[int, ...], bool, bool], tuple[str, set[int]]] = {}

    def add(name: str, counts: list[int], group: int, relative: bool, bends: bool, pools: range | list[int]) -> None:
        name = name if group == MIXED or groups == 1 else f"{kinds.groups[group]} {name}"
        key = _members(kinds, counts, group), relative, bends
        wanted.setdefault(key, (name + " for the hour" * (relative and bends), set()))[1].update(pools)

    for group in range(groups):
        add("in care", [IN_CARE], group, True, False, range(len(kinds.pools)))
        add("just arrived", [RECENT], group, True, False, in_care)
        if own := [pool for pool in in_care if kinds.pool_group[pool] == group]:
            add("present", present, group, False, True, own)  # as when places run out
            add("in care", [IN_CARE], group, True, True, own)  # as when staff, who follow the clock, do
            add("just arrived", [RECENT], group, True, True, own)  # those behind a patient in a queue delay them less
    if kinds.has_boarding:
        add("boarding", [BOARDERS], MIXED, True, False, range(len(kinds.pools)))
    add("in care", [IN_CARE], MIXED, False, True, in_care)
    return wanted


def _members(kinds: Kinds, counts: list[int], group: int) -> tuple[int, ...]:
    members = np.zeros((3, len(kinds.groups)), int)
    members[counts, slice(None) if group == MIXED else group] = 1
    return tuple(members.ravel().tolist())
