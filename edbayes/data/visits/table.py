"""The visits behind a census. They hold no identifier, and are never saved or printed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from edbayes.data.visits.batches import closed_in_batch

UNKNOWN = -1


@dataclass(frozen=True, eq=False, repr=False)
class Visits:
    """Arrays by visit, in order of arrival. Times are seconds on the clock of `census.time.as_unit("s").asi8`.

    `departure` is NaN for a patient still present. Those present when the census begins arrived before it.
    Where `closed_in_batch`, the visit is only known to have ended by then: its record was closed with many others,
    or was open when an outage began. `ready` is NaN where there is no such time. `admitted` is 1, 0 or UNKNOWN.
    `stream` indexes `streams`, which has those that occur, largest first: match two tables' streams by name.
    `hints` says how to name columns that look like these roles.
    """

    arrival: NDArray[np.float64]
    departure: NDArray[np.float64]
    closed_in_batch: NDArray[np.bool]
    ready: NDArray[np.float64] | None = None
    admitted: NDArray[np.int8] | None = None
    stream: NDArray[np.intp] | None = None
    streams: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()
    left_blank: NDArray[np.bool] | None = None  # whether the row itself had no departure

    def __len__(self) -> int:
        return len(self.arrival)

    def __repr__(self) -> str:
        return f"<{len(self):,} visits>"

    def between(self, start: float, end: float) -> Self:
        """The visits under way at some time in [start, end), as they were known at `end`."""
        rows = (self.arrival < end) & ~(self.departure < start)
        known = {name: values[rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        has_left = is_decided = known["departure"] < end
        known["departure"][~has_left] = np.nan
        known["closed_in_batch"] &= has_left
        if self.ready is not None:
            known["ready"][known["ready"] >= end] = np.nan
            is_decided = has_left | ~np.isnan(known["ready"])
        if self.admitted is not None:
            known["admitted"][~is_decided] = UNKNOWN
        streams = self.streams
        if self.stream is not None:
            sizes = np.bincount(known["stream"])
            order = np.argsort(-sizes, kind="stable")
            known["stream"] = np.argsort(order)[known["stream"]]
            streams = tuple(streams[code] for code in order if sizes[code])
        return replace(self, **known, streams=streams, hints=self.hints)

    def with_own_batches(self, tz: str | None) -> Self:
        """With the records closed in a batch found from these visits alone, as if the log had no others."""
        ended = ~np.isnan(self.departure)
        cut_off = ended & (False if self.left_blank is None else self.left_blank)
        arrival, departure = (np.nan_to_num(times).astype(np.int64) for times in (self.arrival, self.departure))
        return replace(self, closed_in_batch=closed_in_batch(arrival, departure, ended & ~cut_off, tz) | cut_off)
