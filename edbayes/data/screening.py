"""Find readings that a faulty feed is more likely to have produced than a department.

Doubted hours are treated as missing. They stay in the census, and the user is told which they are.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from edbayes.data.calendar import SLOT_HOUR, WEEK, slots
from edbayes.data.census import Census

REASONS = ("", "frozen feed", "false drop", "spike", "stalled feed")
FROZEN, DROP, SPIKE, STALLED = 1, 2, 3, 4  # the last is found only at the end of newer data
_FROZEN_ODDS = 1e-6  # a run of repeats this unlikely is a frozen feed
_JUMP = 5.0  # in standard deviations of an hour's change


@dataclass(frozen=True)
class WeeklyNorms:
    """What is ordinary in each hour of the week. A step is the change since the hour before."""

    level: np.ndarray
    step_sd: np.ndarray
    repeat_chance: np.ndarray
    ceiling: float


def learn_habits(census: Census) -> WeeklyNorms:
    slot, n = slots(census.time), census.occupancy
    level = pd.Series(n).groupby(slot).median().reindex(range(WEEK)).fillna(np.nanmedian(n)).to_numpy()
    step = np.diff(n, prepend=np.nan)
    unusual = pd.Series(np.abs(step - (level[slot] - level[slot - 1])))
    step_sd = unusual.groupby(slot % 24).quantile(0.9).reindex(range(24)).fillna(np.inf).to_numpy() / 1.645
    repeats, pairs = (np.bincount(slot % 24, weights, 24) for weights in (step == 0, ~np.isnan(step)))
    chance = (repeats + 1) / (pairs + 2)
    return WeeklyNorms(level, np.maximum(step_sd, 1.0)[SLOT_HOUR], chance[SLOT_HOUR], 3 * np.nanquantile(n, 0.99) + 20)


def doubt(census: Census, norms: WeeklyNorms, hindsight: bool = True) -> np.ndarray:
    """An index into REASONS for each hour. Without hindsight, an hour's verdict uses no later hour."""
    slot, n = slots(census.time), census.occupancy
    reasons = np.zeros(len(n), np.int8)
    known = np.flatnonzero(~np.isnan(n))
    if len(known) < 2:
        return reasons
    slot, n = slot[known], n[known]
    level, gap = norms.level[slot], np.diff(known, prepend=known[0] - 1)
    sd = norms.step_sd[slot] * np.sqrt(np.minimum(gap, 4))
    step = np.diff(n, prepend=n[0])
    jump = (step - np.diff(level, prepend=level[0])) / sd
    verdict = np.zeros(len(n), np.int8)

    repeat = (step == 0) & (n > 0)
    repeat[0] = False
    if census.arrivals is not None:  # arrivals that go on changing show that the feed is alive
        repeat &= ~(np.abs(np.diff(census.arrivals, prepend=[np.nan, np.nan]))[known] > 0)
    # A department that is emptier than usual repeats itself more often.
    chance = norms.repeat_chance[slot] ** np.sqrt(np.minimum(1, (n + 1) / (level + 1)))
    run = np.cumsum(~repeat)
    inputs = pd.Series(-np.log(chance) * repeat).groupby(run)
    frozen = (inputs.transform("sum") if hindsight else inputs.cumsum()).to_numpy() > -np.log(_FROZEN_ODDS)
    if hindsight:
        # A short freeze gives itself away when the feed catches up.
        frozen |= np.isin(run, run[np.abs(jump) > _JUMP] - 1) & (np.bincount(run)[run] > 2)
        after = np.r_[jump[1:], 0]
        verdict[(np.minimum(np.abs(jump), np.abs(after)) > 1.5 * _JUMP) & (jump * after < 0)] = SPIKE
    verdict[frozen & repeat] = FROZEN
    verdict[n > norms.ceiling] = SPIKE

    before = np.r_[n[0], n[:-1]]
    low = np.maximum(1, 0.15 * np.minimum(before, level))
    for first in np.flatnonzero((n <= low) & (jump < -_JUMP + 1) & (n < 0.25 * level)):
        last = first
        while last < len(n) and n[last] <= low[first] and level[last] > low[first]:
            last += 1
        verdict[first:last] = DROP
    reasons[known] = verdict
    return reasons


def doubted_stretches(census: Census, reasons: np.ndarray) -> pd.DataFrame:
    """One row for each unbroken stretch of doubted hours."""
    at = np.flatnonzero(reasons)
    begins = (np.diff(at, prepend=-2) > 1) | (reasons[at] != reasons[at - 1])
    first, last = at[begins], at[np.roll(begins, -1)]
    return pd.DataFrame(
        {
            "start": census.time[first],
            "end": census.time[last],
            "hours": last - first + 1,
            "reading": census.occupancy[first].astype(int),
            "reason": [REASONS[code] for code in reasons[first]],
        }
    )
