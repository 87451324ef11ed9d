"""Is the feed of newer data alive? A dead one must not pass for a quiet department, nor for a full one.

Each fault is judged against what the fitted hours had, so it needs no model.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from edbayes.data import calendar, screening
from edbayes.data.calendar import HOUR, WEEK
from edbayes.data.notes import counted
from edbayes.data.times.moments import Moment
from edbayes.errors import InputError
from edbayes.model.inputs import ModelInputs
from edbayes.units import Duration, duration
from edbayes.values import length_of_time

USUAL_MAX_AGE = "6h"
SOUND = "ok"
DEAD = "dead feed"  # the kind of caveat with which a page says that it is no all-clear
START = ("origin", "data_end", "present")  # the columns that every forecast adds
_SLOW, _STOPPED = 0.6, 0.03  # a flow over what is usual: on a slow day, and in a feed that has stalled
_EVIDENCE = 8.0  # the logarithm of the likelihood ratio from which a flow has stopped
_RISE_SDS, _RISE_HOURS = 5.0, range(3, 13)
_FEW = 0.35  # of the usual number present
_THIN, _FEWEST_HOURS = 0.75, 36  # of a quiet spell's arrivals and of the usual occupancy, over so many hours or more
_SHORT_SDS = 4.0  # by which such a count must also fall short
_IF_REAL = "Check the export, and ask the department: if this is real, it is far fuller than usual."
_REMEDY = "Check that the export is whole, and that it has the patients who are still present."


class Fault(NamedTuple):
    kind: Literal["stale", "stalled", "half-written"]
    text: str


@dataclass(frozen=True, eq=False)
class Feed:
    """`latest` doubts the readings that come after departures stopped."""

    latest: ModelInputs
    faults: list[Fault]

    @property
    def start(self) -> dict[str, pd.Timestamp | int]:
        """A forecast's `origin`, the hour of its last trusted reading, and that reading."""
        time, last = self.latest.census.time, np.flatnonzero(~np.isnan(self.latest.occupancy))[-1]
        return dict(zip(START, (time[-1], time[last], int(self.latest.occupancy[last])), strict=True))

    @property
    def state(self) -> str:
        return self.faults[0].kind if self.faults else SOUND

    def aged(self, max_age: Duration, now: pd.Timestamp) -> "Feed":
        if not 0 < (hours := length_of_time(max_age, "the data's greatest age", (0, 72))) < np.inf:
            raise InputError(f"The data's greatest age is {max_age!r}. Give a length above zero, such as 6h.")
        if (age := now - (end := self.start["data_end"])) / HOUR <= hours:
            return self
        text = (
            f"The data is stale: its last trusted reading is from {end:%Y-%m-%d %H:%M}, which is "
            f"{duration(age.total_seconds())} old, and --max-age is {hours:g} h. Check that the export still runs."
        )
        return replace(self, faults=[*self.faults, Fault("stale", text)])


def age_limit(max_age: Duration | None, alert: float | None, origin: Moment | None) -> Duration | None:
    """A scheduled alert has one, unless it was given another."""
    return USUAL_MAX_AGE if max_age is None and alert is not None and origin == "now" else max_age


def examined(fitted: ModelInputs, latest: ModelInputs) -> Feed:
    """Of the newer data in `latest`, up to its last hour."""
    read = np.flatnonzero(~np.isnan(latest.census.occupancy))
    last, time = read[-1], latest.census.time
    if np.isnan(fitted.occupancy).all():  # a stated model has no hours to judge by
        return Feed(latest, [])
    lacks = (find(fitted, latest, last) for find in (_no_arrivals, _too_few_present, _too_few_arrivals))
    faults = [Fault("half-written", f"The data seems to lack rows: {text}. {_REMEDY}") for text in lacks if text][:1]
    if stopped := _no_departures(fitted, latest, last):
        hours, seen, due = stopped
        text = (
            f"The feed seems to have stalled: since {time[last - hours]:%Y-%m-%d %H:%M} it has "
            f"{counted(seen, 'departure')}, where about {due:.0f} were due. Its readings from then on are not trusted."
        )
        doubted = latest.doubted.copy()
        # They stopped at some time in the hour before, so the reading that ends that hour is already too high.
        doubted[read[read >= max(last - hours, read[0] + 1)]] = screening.STALLED
        return Feed(replace(latest, doubted=doubted), [Fault("stalled", f"{text} {_IF_REAL}"), *faults])
    if hours := _only_rises(fitted, latest, last):
        first, now = latest.census.occupancy[[last - hours, last]]
        text = (
            f"The feed may have stalled: since {time[last - hours]:%Y-%m-%d %H:%M} occupancy has gone from {first:.0f} "
            f"to {now:.0f} without a fall, as it would if departures were no longer recorded."
        )
        faults.insert(0, Fault("stalled", f"{text} {_IF_REAL}"))
    return Feed(latest, faults)


def _departures(occupancy: np.ndarray, arrivals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In each hour but the last, with the number of patients who could have left in it."""
    return arrivals[:-1] - np.diff(occupancy), occupancy[:-1] + arrivals[:-1] / 2


def _has_stopped(seen: np.ndarray, due: np.ndarray) -> tuple[int, int, float] | None:
    """For hours that run back from the last: those in which a flow is likeliest to have stopped, and their totals."""
    seen, due = (np.where(np.isnan(seen + due), 0, part).cumsum() for part in (seen, due))
    evidence = seen * np.log(_STOPPED / _SLOW) + due * (_SLOW - _STOPPED)
    if not len(evidence) or evidence.max() < _EVIDENCE:
        return None
    return int(at := evidence.argmax()) + 1, int(seen[at]), float(due[at])


def _no_departures(fitted: ModelInputs, latest: ModelInputs, last: int) -> tuple[int, int, float] | None:
    left, there = _departures(fitted.occupancy, fitted.arrivals)
    known, hour = ~np.isnan(left), fitted.slot[:-1] % 24
    share = np.bincount(hour[known], left[known], 24) / np.bincount(hour[known], there[known], 24).clip(1)
    recent = slice(max(last - WEEK, 0), last + 1)
    left, there = _departures(latest.census.occupancy[recent], np.asarray(latest.census.arrivals)[recent])
    return _has_stopped(left[::-1], (share[latest.slot[recent][:-1] % 24] * there)[::-1])


def _only_rises(fitted: ModelInputs, latest: ModelInputs, last: int) -> int:
    """Where arrivals are not counted: the hours of a rise that is far beyond the fitted ones, or 0."""
    present, weekly = latest.census.occupancy, np.array(fitted.profile.weekly)
    if not np.isnan(np.asarray(latest.census.arrivals)[last - 1] + fitted.arrivals).all():
        return 0
    excess, found = fitted.occupancy - weekly[fitted.slot], 0
    for hours in _RISE_HOURS:
        readings = present[max(last - hours, 0) : last + 1]
        if (np.diff(readings[~np.isnan(readings)]) < 0).any() or hours > last:
            break
        rises = (excess[hours:] - excess[:-hours])[fitted.slot[hours:] % 24 == latest.slot[last] % 24]
        rise = np.diff((present - weekly[latest.slot])[[last - hours, last]])[0]
        if np.isfinite(rises).any() and rise > _RISE_SDS * max(np.sqrt(np.nanmean(rises**2)), 1):
            found = hours
    return found


def _no_arrivals(fitted: ModelInputs, latest: ModelInputs, last: int) -> str | None:
    """A log in order of arrival that is cut short still has the departures of its last rows."""
    if (visits := latest.census.visits) is None or not len(visits):
        return None
    came, left = visits.arrival[-1], np.nanmax(visits.departure, initial=-np.inf)
    starts = latest.census.time[last:].as_unit("s").asi8
    silent = (np.minimum(starts + 3600, left) - np.maximum(starts, came)).clip(0) / 3600
    due = np.nansum(calendar.weekly_mean(fitted.slot, fitted.arrivals)[latest.slot[last:]] * silent)
    if not _has_stopped(np.zeros(1), np.array([due])):
        return None
    return (
        f"its departures go on for {duration(left - came)} after its last arrival, while about {due:.0f} more were due"
    )


def _too_few_present(fitted: ModelInputs, latest: ModelInputs, last: int) -> str | None:
    """A log that has open rows does not leave out those present, so with few of them it is only a quiet day."""
    visits = latest.census.visits
    if visits and visits.left_blank is not None and visits.left_blank[np.isnan(visits.departure)].any():
        return None
    present, usual = latest.census.occupancy[last], fitted.profile.weekly[latest.slot[last]]
    if visits is None:  # only a table's last number can be cut short, so a quiet season is no fault
        week = slice(max(last - WEEK, 0), last + 1)
        readings, weekly = latest.census.occupancy[week], np.array(fitted.profile.weekly)[latest.slot[week]]
        usual *= min(np.nansum(readings) / max(weekly[~np.isnan(readings)].sum(), 1), 1)
    if present >= min(_FEW * usual, usual - _SHORT_SDS * np.sqrt(usual)):
        return None
    return f"it ends with {counted(int(present), 'patient')} present, where about {usual:.0f} are usual"


def _too_few_arrivals(fitted: ModelInputs, latest: ModelInputs, last: int) -> str | None:
    """Over up to a week, so that one holiday is no fault. Lost rows thin the occupancy too, as a full ward does not."""
    weekly, first = calendar.weekly_mean(fitted.slot, fitted.arrivals), last - WEEK
    if (fitted_end := latest.census.time.searchsorted(fitted.census.time[-1])) < last:
        first = max(first, fitted_end)  # a short log is not pooled with the fitted hours
    recent = slice(max(first, 0), last)
    came, due = np.asarray(latest.census.arrivals)[recent], weekly[latest.slot[recent]]
    if (hours := int((known := ~np.isnan(came + due)).sum())) < _FEWEST_HOURS:
        return None
    present, usual = latest.census.occupancy[recent], np.array(fitted.profile.weekly)[latest.slot[recent]]
    if np.nansum(present[known]) >= _THIN * usual[known & ~np.isnan(present)].sum():
        return None
    came, due = came[known].sum(), due[known].sum()
    spans = pd.DataFrame({"came": fitted.arrivals, "due": weekly[fitted.slot]}).dropna().rolling(hours).sum()
    quiet = (spans["came"] / spans["due"]).quantile(0.1)
    if not came < min(_THIN * quiet * due, due - _SHORT_SDS * np.sqrt(due)):
        return None
    return f"its last {hours} hours have {came:,.0f} arrivals, where about {due:,.0f} are usual"
