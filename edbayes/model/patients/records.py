"""A census's visits on the model's clock: hours since its first reading, as they were known when it ended."""

from dataclasses import dataclass

import numpy as np

from edbayes.data.census import Census

UNKNOWN = -1


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """Arrays by visit. A time that has not come yet is infinite."""

    arrival: np.ndarray
    ready: np.ndarray  # when care ended: the departure, for a patient who did not board
    departure: np.ndarray
    stream: np.ndarray
    admitted: np.ndarray  # 1, 0 or UNKNOWN
    in_batch: np.ndarray  # whether the record was closed in a batch
    streams: tuple[str, ...]
    watched: np.ndarray  # by hour: whether the log is complete in it

    @property
    def counted(self) -> np.ndarray:
        """Which visits began in a watched hour."""
        hour = np.floor(self.arrival).astype(int)
        return (hour >= 0) & self.watched[hour.clip(0)]

    @property
    def boarded(self) -> np.ndarray:
        return self.ready < self.departure

    @property
    def stay(self) -> np.ndarray:
        return self.departure - self.arrival

    def watched_until(self, times: np.ndarray) -> np.ndarray:
        """When the log next stops being complete."""
        breaks = np.flatnonzero(~np.r_[self.watched, False])
        return breaks[np.searchsorted(breaks, np.floor(times))].astype(float)


def records_of(census: Census, watched: np.ndarray) -> Records:
    """Nothing from after the last of the `watched` hours is read."""
    visits, zero = census.visits, census.time[:1].as_unit("s").asi8[0]
    assert visits is not None
    end = len(watched) - int(watched[::-1].argmax())
    rows = (visits.arrival - zero) / 3600 < end

    def hours(seconds: np.ndarray) -> np.ndarray:
        found = (seconds[rows] - zero) / 3600
        return np.where(found < end, found, np.inf)

    arrival, departure = hours(visits.arrival), hours(visits.departure)
    in_batch = np.zeros(len(arrival), bool) if visits.closed_in_batch is None else visits.closed_in_batch[rows]
    ready = departure if visits.ready is None else np.minimum(hours(visits.ready), departure)
    if visits.admitted is not None and (visits.admitted != UNKNOWN).any():
        admitted = visits.admitted[rows].astype(int)
    else:
        admitted = np.zeros(len(arrival), int) if visits.ready is None else np.isfinite(visits.ready[rows]) * 1
    # An export may fill in the outcome of a patient who is still in care, or only one of the two outcomes.
    admitted = np.where(np.isinf(ready) & (admitted.max(initial=0) > 0), UNKNOWN, admitted)
    admitted = np.where((admitted == UNKNOWN) & (ready < departure), 1, admitted)
    ready = np.where(admitted == 1, ready, departure)  # only the admitted board
    stream = np.zeros(len(arrival), int) if visits.stream is None else visits.stream[rows].astype(int)
    names = ("all",) if visits.stream is None else tuple(visits.streams)
    return Records(arrival, ready, departure, stream, admitted, in_batch & np.isfinite(departure), names, watched[:end])
