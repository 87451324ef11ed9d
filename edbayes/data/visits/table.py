"""The visits behind a census. They hold no identifier, and are never saved or printed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, repr=False)
class Visits:
    """Arrays by visit, in order of arrival. Times are seconds on the clock of `census.time.as_unit("s").asi8`.

    `departure` is NaN for a patient still present. Those present when the census begins arrived before it.
    """

    arrival: NDArray[np.float64]
    departure: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.arrival)

    def __repr__(self) -> str:
        return f"<{len(self):,} visits>"

    def between(self, start: float, end: float) -> Self:
        """The visits under way at some time in [start, end), as they were known at `end`."""
        rows = (self.arrival < end) & ~(self.departure < start)
        departure = self.departure[rows]
        departure[departure >= end] = np.nan
        return replace(self, arrival=self.arrival[rows], departure=departure)
