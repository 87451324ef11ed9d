"""A newer log's visits in a fit's terms. No outcome is read: a patient is boarding once their ready time has passed."""

from typing import NamedTuple

import numpy as np

from edbayes.data.census import Census
from edbayes.data.labels import ROWS_OF_A_LABEL, label_key
from edbayes.data.notes import ROWS_NAMED, counted, first_few, quoted
from edbayes.data.visits.patients import NO_STREAM, OTHER_STREAMS
from edbayes.data.visits.table import UNKNOWN, Visits
from edbayes.model.patients.kinds import Kinds


class Log(NamedTuple):
    """By visit. Times are hours, and infinite if they have not come."""

    arrival: np.ndarray
    ready: np.ndarray  # when care ended
    departure: np.ndarray
    stream: np.ndarray  # the fit's number for it, or UNKNOWN

    def rows(self, chosen: np.ndarray) -> "Log":
        return Log(*(part[chosen] for part in self))

    def since(self, hour: int) -> "Log":
        """With its times counted from that hour."""
        return Log(self.arrival - hour, self.ready - hour, self.departure - hour, self.stream)


def log_of(kinds: Kinds, census: Census) -> Log | None:
    """In order of arrival, and in hours from the census's first."""
    if (visits := census.visits) is None:
        return None
    zero, departure = census.time[:1].as_unit("s").asi8[0], np.nan_to_num(visits.departure, nan=np.inf)
    ready = departure if visits.ready is None or not kinds.has_boarding else np.fmin(visits.ready, departure)
    arrival, ready, departure = ((times - zero) / 3600 for times in (visits.arrival, ready, departure))
    return Log(arrival, ready, departure, _streams(kinds, visits))


def _streams(kinds: Kinds, visits: Visits) -> np.ndarray:
    if len(kinds.streams) == 1 or visits.stream is None:
        return np.full(len(visits), 0 if len(kinds.streams) == 1 else UNKNOWN)
    places = {label_key(name): place for place, name in enumerate(kinds.streams)}
    rare = places.get(OTHER_STREAMS, UNKNOWN)
    found = [places.get(label_key(name), UNKNOWN if name == NO_STREAM else rare) for name in visits.streams]
    return np.array(found, np.int64)[visits.stream]


def live_caveats(kinds: Kinds, visits: Visits | None) -> list[str]:
    """Of the patients who are present when these visits end."""
    if visits is None:
        return []
    present, found = np.isnan(visits.departure), []
    if kinds.has_boarding and visits.ready is None:
        found.append(
            "The latest log has no ready times, so those who wait for a ward are taken to be still in care. "
            "Name that column with --column ready=HEADER."
        )
    guess = "Each one's stream is drawn from the fit's, given their time so far."
    if not (unknown := present & (_streams(kinds, visits) == UNKNOWN)).any():
        return found
    if visits.stream is None:
        return [*found, f"The latest log has no streams. {guess} Name that column with --column stream=HEADER."]
    # A value that few rows have may be one patient's, so it is not quoted.
    codes = [code for code in np.unique(visits.stream[unknown]) if (visits.stream == code).sum() >= ROWS_OF_A_LABEL]
    names = f" ({first_few([quoted(visits.streams[code]) for code in codes[:ROWS_NAMED]], len(codes))})" * bool(codes)
    return [
        *found,
        f"The fit has not seen the stream of {counted(unknown.sum(), 'patient')} now present{names}. {guess} "
        "If a stream is new or renamed, fit again.",
    ]
