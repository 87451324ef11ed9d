"""Visits to hourly counts, in one pass and without sorting. Times are whole seconds."""

from typing import NamedTuple

import numpy as np

HOUR = 3600
DAY = 24 * HOUR
QUARTER_HOUR = HOUR // 4
LONGEST_COUNTED_STAY = 60 * DAY


class HourlyCounts(NamedTuple):
    occupancy: np.ndarray
    arrivals: np.ndarray
    departures: np.ndarray
    patient_hours: np.ndarray


def count_hours(arrival: np.ndarray, departure: np.ndarray, first: int, hours: int) -> HourlyCounts:
    """The hourly fields of a `Census` for `hours` hours from `first`. Visits may reach past either end."""

    def tally(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Slot 0 takes everything before the first hour, and the last slot everything after the last.
        slot, into_hour = np.divmod(np.clip(times - first, -1, hours * HOUR) + HOUR, HOUR)
        events = np.bincount(slot, minlength=hours + 2).astype(float)
        return events, events * HOUR - np.bincount(slot, weights=into_hour, minlength=hours + 2)

    arrivals, seconds_gained = tally(arrival)
    departures, seconds_lost = tally(departure)
    occupancy = np.cumsum(arrivals - departures)[:hours]
    patient_hours = occupancy + (seconds_gained - seconds_lost)[1:-1] / HOUR
    return HourlyCounts(occupancy, arrivals[1:-1], departures[1:-1], patient_hours)


def count_stays(stay: np.ndarray) -> np.ndarray:
    """Visits by quarter hours of stay. The last count takes in all stays of 60 days or more."""
    return np.bincount(np.minimum(stay, LONGEST_COUNTED_STAY) // QUARTER_HOUR)
