"""The stretches of time for which a visit log holds every patient: not its edges, and not its outages."""

import numpy as np

from edbayes.data.times.zones import offsets_at
from edbayes.data.visits.counting import DAY, HOUR

WEEK_HOURS = 168
OUTAGE_ARRIVALS = 20  # a gap in which this many were due is no accident, even in a season half as busy
OUTAGE_HOURS = 2


def recorded_stretches(arrival: np.ndarray, first: int, hours: int, tz: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The first and last arrival of each stretch between outages, from arrivals in order.

    A gap is judged by how many usually arrive at those hours of the week, so a nightly closure is none.
    """
    instants = first + HOUR * np.arange(hours + 1)
    arrived_before = np.searchsorted(arrival, instants)
    counts = np.diff(arrived_before)
    busy = np.flatnonzero(counts)
    gaps = np.diff(busy) - 1
    usual = np.ones(hours, bool)
    for i in np.flatnonzero(gaps > WEEK_HOURS):
        usual[busy[i] + 1 : busy[i + 1]] = False
    period = WEEK_HOURS if usual.sum() >= 2 * WEEK_HOURS else 24
    slot = (instants[:-1] + offsets_at(instants[:-1], tz)) // HOUR % period
    rate = np.bincount(slot, counts, period) / np.maximum(np.bincount(slot, usual, period), 1)
    due = np.cumsum(rate[slot])
    outage = (gaps >= OUTAGE_HOURS) & (due[busy[1:] - 1] - due[busy[:-1]] >= OUTAGE_ARRIVALS)
    resumed = arrived_before[busy[1:][outage]]
    return arrival[np.append(0, resumed)], arrival[np.append(resumed - 1, -1)]


def whole_spans(
    arrival: np.ndarray, departure: np.ndarray, stays: np.ndarray, starts: np.ndarray, ends: np.ndarray, tz: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Narrow each stretch to the part in which no patient is missing. Visits are in order of arrival.

    Those who came before a stretch began are gone after one long stay. If the export took only visits that had
    ended, the same length is unsound before the stretch ends.
    """
    typical, long = (int(stay) for stay in np.quantile(stays, [0.5, 0.999], method="higher"))
    reach = int(stays.max()) + DAY

    def staying_on(moment: int) -> int:
        low, high = np.searchsorted(arrival, [moment - reach, moment], side="right")
        return int(np.count_nonzero(departure[low:high] >= moment + typical))

    since, until = starts + long, ends.copy()
    midnights = ends + DAY - (ends + offsets_at(ends, tz)) % DAY
    for i, (start, end) in enumerate(zip(starts, ends, strict=True)):
        low, high = np.searchsorted(arrival, [start, end + 1])
        if high > low:  # cut by departure, a log opens with a thin tail of earlier arrivals
            since[i] = max(since[i], departure[low:high].min())
        earlier = [staying_on(moment) for moment in range(end - DAY, max(since[i], end - 15 * DAY), -DAY)]
        usual = np.median(earlier) if earlier else staying_on(max(since[i], end - long)) / 2
        # In a small department one or two may stay on by chance, but hardly past the midnight of a cut.
        past_midnight = (departure[low:high] > midnights[i]).any()
        if staying_on(end) < max(1 if past_midnight else 5, usual / 3):
            until[i] = end - long
    return since, until
