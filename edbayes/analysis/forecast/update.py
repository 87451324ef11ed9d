"""Bring a fit's census up to date."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.data import calendar, screening
from edbayes.data.calendar import HOUR
from edbayes.data.census import Census
from edbayes.data.visits.counting import count_hours
from edbayes.errors import InputError, warn
from edbayes.model.inputs import ModelInputs

_FEW_DUE = 7  # patients. By chance alone, none of so many would come about once in a thousand times.


def updated(inputs: ModelInputs, latest: Census | None, origin: pd.Timestamp | None) -> ModelInputs:
    """The census up to the origin: by default the last hour of `latest`, whose readings overrule the fit's."""
    old = inputs.census
    if latest is not None and len(latest) == 0:
        raise InputError("The latest data has no hours. Give at least the current reading.")
    sources = [old] if latest is None else [old, latest]
    if latest is not None and (
        (latest.time.tz is None) != (old.time.tz is None) or (latest.time[0] - old.time[0]) % HOUR
    ):
        raise InputError("The latest data is not on the fit's clock. Give both a time zone, or neither.")
    first = (
        min(source.time[0] for source in sources).tz_convert(old.time.tz) if old.tz else min(s.time[0] for s in sources)
    )
    count = ((sources[-1].time[-1] if origin is None else origin) - first) // HOUR + 1
    if not 0 < count <= limits.MAX_SPAN_YEARS * calendar.HOURS_PER_YEAR:
        raise InputError(
            f"The forecast must start within {limits.MAX_SPAN_YEARS} years after {first}. Check its dates."
        )
    time, visits = calendar.hours_from(first, count), None
    if latest is not None:
        _compare_overlap(old, latest)
        sources[-1] = latest = _through_silence(inputs, latest, time[-1])
        if (log := latest.whole_log or latest.visits) is not None:
            visits = log.between(-np.inf, time[-1].timestamp())
    occupancy, arrivals = np.full((2, count), np.nan)
    for source in sources:
        offset = (source.time[0] - first) // HOUR
        for merged, values in ((occupancy, source.occupancy), (arrivals, source.arrivals)):
            if values is not None:
                values = values[: max(0, count - offset)]
                np.copyto(merged[offset : offset + len(values)], values, where=~np.isnan(values))
    if np.isnan(occupancy).all():
        raise InputError("There is no reading to start the forecast from. Give the latest census with --data.")
    census = Census(time, occupancy, arrivals, visits=visits)
    inputs.ready_for(census.time)
    return replace(
        inputs, fitted_profile=inputs.profile, census=census, doubted=screened(inputs, census, hindsight=True)
    )


def _through_silence(fitted: ModelInputs, latest: Census, origin: pd.Timestamp) -> Census:
    """A log's census ends with its last arrival. It is counted on to the origin if few more were due by then."""
    if latest.whole_log is None or origin <= latest.time[-1]:
        return latest
    log = latest.whole_log.between(-np.inf, origin.timestamp())
    time = calendar.hours_from(latest.time[-1], (origin - latest.time[-1]) // HOUR + 1)
    slot, start = calendar.slots(time), int(time[0].timestamp())
    after_last = (np.arange(1, len(time)) - (log.arrival.max(initial=0) - start) / 3600).clip(0, 1)
    if not calendar.weekly_mean(fitted.slot, fitted.arrivals)[slot[:-1]] @ after_last <= _FEW_DUE:
        return latest
    # The reader ends a census early if the log seems to lack those present. It may be that nobody is.
    is_cut = log.arrival[-1] >= start + 3600 and not np.isnan(log.departure).any()
    if is_cut and fitted.profile.weekly[slot[-1]] > _FEW_DUE:
        return latest
    departure = np.nan_to_num(log.departure, nan=origin.timestamp())
    counts = count_hours(log.arrival.astype(np.int64), departure.astype(np.int64), start, len(time))
    occupancy = np.r_[latest.occupancy, counts.occupancy[1:]]
    arrivals = np.r_[np.asarray(latest.arrivals)[:-1], counts.arrivals[:-1], np.nan]
    return Census(latest.time[:-1].append(time), occupancy, arrivals, visits=log)


def _compare_overlap(old: Census, latest: Census) -> None:
    """Hours that both hold should mostly agree. If not, this is another department's file, or another clock's."""
    fitted, new = pd.Series(old.occupancy, old.time), pd.Series(latest.occupancy, latest.time)

    def gaps(hours_late: int) -> pd.Series:
        return (new.shift(-hours_late, freq="h") - fitted).dropna().abs()

    if len(differences := gaps(0)) < 6 or (differences > 1).mean() < 0.3:
        return
    late = next((hours for hours in range(-14, 15) if len(found := gaps(hours)) >= 6 and (found > 1).mean() < 0.1), 0)
    cause = f"They agree when moved by {-late:+d} h: check its time zone." if late else "Is it the same department?"
    share = (differences > 1).mean()
    warn(f"The latest data differs from the fit's in {share:.0%} of the hours they share. {cause}", "differing data")


def screened(fitted: ModelInputs, census: Census, hindsight: bool) -> np.ndarray:
    """Doubt a census's readings by the habits of the fitted period."""
    if not fitted.spec["data"]["screen"] or np.isnan(fitted.census.occupancy).all():
        return np.zeros(len(census), np.int8)
    return screening.doubt(census, screening.learn_habits(fitted.census), hindsight)
