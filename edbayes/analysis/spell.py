"""One spell far above all the others. A crisis and a run of unrecorded exits look alike, so the user is asked."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from edbayes.data.calendar import WEEK
from edbayes.model.inputs import ModelInputs

_SETTLING = pd.Timedelta(days=3)  # for it to build up, or to clear


class Spell(NamedTuple):
    first: pd.Timestamp
    last: pd.Timestamp
    peak: float
    elsewhere: float  # the highest reading of other weeks
    share: float  # of the data's fullest 1% of hours, which lie in its own weeks
    is_early: bool  # more of the data comes after it than before

    @property
    def option(self) -> str:
        if self.is_early:
            return f"--start {self.last + _SETTLING:%Y-%m-%d}"
        return f"--end {self.first - _SETTLING:%Y-%m-%d}"

    @property
    def note(self) -> str:
        return (
            f"One spell stands out: from {self.first:%Y-%m-%d %H:%M} to {self.last:%Y-%m-%d %H:%M} it reached "
            f"{self.peak:.0f} patients, against {self.elsewhere:.0f} at other times. Of the fullest 1% of hours, "
            f"{self.share:.0%} are within a week of its peak. If the records were at fault, fit again with "
            f"{self.option}. If not, rely on no risk of such a crisis: the model has seen only one."
        )

    @property
    def remedy(self) -> str:
        return f"The spell from {self.first:%Y-%m-%d} may be the cause. To leave it out, fit again with {self.option}."


def spell_in(inputs: ModelInputs) -> Spell | None:
    n = np.nan_to_num(inputs.occupancy)
    is_near = np.abs(np.arange(len(n)) - n.argmax()) <= WEEK
    elsewhere = n[~is_near].max(initial=0)
    if np.count_nonzero(n) < 6 * WEEK or n.max() <= 1.3 * elsewhere + 10:
        return None
    first, last = inputs.census.time[np.flatnonzero(n > elsewhere)[[0, -1]]]
    share = is_near[n >= np.nanquantile(inputs.occupancy, 0.99)].mean()
    return Spell(first, last, n.max(), elsewhere, share, bool(2 * n.argmax() < len(n)))
