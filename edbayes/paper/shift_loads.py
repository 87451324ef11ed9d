"""Measures the data and simulated histories alike: over the same hours, with the same gaps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from edbayes.analysis.shifts import hourly_load, worked_shifts
from edbayes.data.calendar import WEEK
from edbayes.model.inputs import ModelInputs

LONGEST_BRIDGE = 2  # missing readings in a row. Some feeds lack one every day, and would never give a whole shift.


@dataclass(frozen=True, eq=False)
class Groups:
    """Rows of a matrix, sorted into numbered groups. Rows of group -1 are left out."""

    group: np.ndarray
    members: sparse.csr_array

    @classmethod
    def of(cls, group: np.ndarray, size: int) -> "Groups":
        rows = np.flatnonzero(group >= 0)
        return cls(group, sparse.csr_array((np.ones(len(rows)), (group[rows], rows)), shape=(size, len(group))))

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.members.indptr)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Groups x columns, NaN for an empty group."""
        return self.members @ values / np.where(self.counts > 0, self.counts, np.nan)[:, None]

    def variance(self, values: np.ndarray) -> np.ndarray:
        counts = np.where(self.counts > 1, self.counts, np.nan)[:, None]
        return (self.mean(values**2) - self.mean(values) ** 2).clip(0) * counts / (counts - 1)


def by_slot(inputs: ModelInputs, known: np.ndarray) -> Groups:
    return Groups.of(np.where(known, inputs.slot, -1), WEEK)


class ShiftLoads:
    """Patient-hours in each whole shift, by the trapezoid rule, which also bridges short gaps."""

    def __init__(self, inputs: ModelInputs, known: np.ndarray) -> None:
        self.worked = worked_shifts(inputs.census.time, inputs.spec["calendar"]["shifts"])
        position, last = np.arange(len(known)), len(known) - 1
        before = np.maximum.accumulate(np.where(known, position, -1))
        after = np.minimum.accumulate(np.where(known, position, last + 1)[::-1])[::-1]
        usable = (before >= 0) & (after <= last) & (after - before <= LONGEST_BRIDGE + 1)
        broken = np.add.reduceat(np.r_[~(usable[:-1] & usable[1:]), True], self.worked["first"].to_numpy()) > 0
        self.counted = self.worked["whole"].to_numpy() & ~broken
        self.labels = list(self.worked["shift"].cat.categories)
        self.by_shift = Groups.of(np.where(self.counted, self.worked["shift"].cat.codes, -1), len(self.labels))

        hour, share = position[usable], ((position - before) / np.maximum(after - before, 1))[usable]
        bridge = sparse.csr_array(
            (np.r_[1 - share, share], (np.r_[hour, hour], np.r_[before[usable], after[usable]])), shape=(last + 1,) * 2
        )
        shift_of_hour = np.repeat(np.arange(len(self.worked)), self.worked["hours"])[:-1]
        self._weights = Groups.of(shift_of_hour, len(self.worked)).members @ hourly_load(bridge)

    def loads(self, occupancy: np.ndarray) -> np.ndarray:
        """Shifts x histories from hours x histories, NaN for a shift that is not counted."""
        return np.where(self.counted[:, None], self._weights @ occupancy, np.nan)

    def relative(self, loads: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The loads of the `chosen` shifts of the week, each over its own history's mean for that shift."""
        rows = self.counted & chosen[self.by_shift.group]
        return loads[rows] / self.by_shift.mean(loads)[self.by_shift.group[rows]].clip(1e-9)
