"""Which hours a long-run risk is about, and how they are grouped."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.data import calendar
from edbayes.data.calendar import DAYS, HOUR, WEEK
from edbayes.data.times.moments import Moment, moment
from edbayes.errors import InputError, suggest, warn
from edbayes.model.cycle import periodic_mean
from edbayes.model.effects import SEASONS_KNOWN
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior

Period: TypeAlias = Moment | tuple[Moment, Moment] | None
Grouping = str | Sequence[str] | None
SEASONS = "seasons"  # a kind of caveat


@dataclass(frozen=True, eq=False)
class Exposure:
    time: pd.DatetimeIndex
    group: np.ndarray  # each hour's row in `labels`, or -1 if it is left out
    labels: pd.DataFrame

    @classmethod
    def whole(cls, time: pd.DatetimeIndex) -> "Exposure":
        return cls(time, np.zeros(len(time), np.int64), pd.DataFrame(index=range(1)))

    @property
    def description(self) -> str:
        return f"{self.time[0]:%Y-%m-%d} to {self.time[-1]:%Y-%m-%d}"

    @property
    def hours(self) -> np.ndarray:
        return np.bincount(self.group[self.group >= 0], minlength=len(self.labels))

    @property
    def hours_per_year(self) -> np.ndarray:
        """Each group's hours in a year like the period. A month counts once, however often the period holds it."""
        if "month" not in self.labels:
            return self.hours * calendar.HOURS_PER_YEAR / len(self.time)
        month = self.labels["month"].to_numpy()
        days = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])[month - 1]
        return self.hours * 24 * days / np.bincount(self.time.month)[month]


def exposure_of(
    posterior: Posterior,
    period: Period = None,
    by: Grouping = None,
    shifts: str | None = None,
    whole_shifts: bool = False,
    of_stays: bool = False,
) -> Exposure:
    time = _period_hours(posterior.inputs, period)
    starts, slot = posterior.inputs.spec["calendar"]["shifts"], calendar.slots(time)
    names = [] if by is None else [name.strip() for name in (by.split(",") if isinstance(by, str) else by)]
    shift = calendar.weekly_shifts(starts)[0][slot]
    choices = {
        "shift": (shift % len(starts), sorted(starts, key=starts.__getitem__)),
        "weekday": (shift // len(starts) if whole_shifts or "shift" in names else slot // 24, DAYS),
        "hour": (slot % 24, range(24)),
        "month": (np.asarray(time.month) - 1 if "month" in names else slot, range(1, 13)),
    }
    if of_stays:  # a week is named by its Monday
        mondays, week = np.unique(calendar.local_days(time) - slot // 24, return_inverse=True)
        choices["week"] = week, mondays.astype("datetime64[D]").astype(str).tolist()
    code = np.zeros(len(time), np.int64)
    for name in names:
        if name not in choices:
            raise InputError(
                f"Cannot group by '{name}'. {suggest(name, [*choices, *['stream', 'admitted'] * of_stays])}"
            )
        code = code * len(choices[name][1]) + choices[name][0]
    chosen = chosen_slots(posterior, shifts)[slot]
    if not chosen.any():
        raise InputError(f"No hour of the period falls in '{shifts}'. Widen one of them.")
    _, first, inverse = np.unique(code[chosen], return_index=True, return_inverse=True)
    group = np.full(len(time), -1)
    group[chosen] = inverse
    labels = {name: np.array(choices[name][1])[choices[name][0][chosen][first]] for name in names}
    return Exposure(time, group, pd.DataFrame(labels, index=range(len(first))))


def usual_occupancy(posterior: Posterior) -> np.ndarray:
    """The observed mean in each hour of the week, or the model's where there is no reading."""
    values = posterior.values(50)
    observed = calendar.weekly_mean(posterior.inputs.slot, posterior.inputs.occupancy)
    return np.where(np.isnan(observed), periodic_mean(values["arrival_rate"], values["exit_rate"]).mean(0), observed)


def chosen_slots(posterior: Posterior, shifts: str | None) -> np.ndarray:
    """The slots meant by days and hours, or by 'busiest 10'."""
    starts = posterior.inputs.spec["calendar"]["shifts"]
    if shifts is None:
        return np.ones(WEEK, bool)
    if not (busiest := re.fullmatch(r"busiest[ :=-]?(\d+)|(\d+)[ -]busiest", str(shifts).strip())):
        return calendar.select_slots(shifts, starts)
    shift = calendar.weekly_shifts(starts)[0]
    load = np.bincount(shift, usual_occupancy(posterior)) / np.bincount(shift)
    return np.isin(shift, np.argsort(-load, kind="stable")[: int(busiest[1] or busiest[2])])


def regimes(inputs: ModelInputs) -> list[pd.DatetimeIndex]:
    """The fitted hours, cut at each change."""
    time = inputs.census.time
    cuts = [0, *(time.searchsorted(moment(change, time.tz, "A change")) for change in inputs.effects.changes), None]
    return [time[first:stop] for first, stop in pairwise(cuts)]


def _period_hours(inputs: ModelInputs, period: Period) -> pd.DatetimeIndex:
    fitted = inputs.census.time
    words = re.sub(r"[ _-]", "", period.lower()) if isinstance(period, str) else None
    if period is None and inputs.effects.changes:
        return regimes(inputs)[-1]
    if period is None or words == "fitted":
        return fitted
    if words in ("nextyear", "comingyear"):
        first, stop = fitted[-1] + HOUR, fitted[-1] + HOUR * (1 + 365 * 24)
    else:
        ends = (
            list(period)
            if isinstance(period, tuple | list)
            else period.split("..", 1)
            if isinstance(period, str)
            else [period]
        )
        if len(ends) not in (1, 2):
            raise InputError(f"The period has {len(ends)} parts. Give its first and last, or ask for each part alone.")
        what = "A period ('fitted', 'next-year', 2027, 2027-01 or FIRST..LAST), at each end,"
        first = moment(ends[0], fitted.tz, what)
        stop = moment(ends[-1], fitted.tz, what, last=True) + pd.Timedelta(seconds=1)
    first = fitted[0] + HOUR * int(np.ceil((first - fitted[0]) / HOUR))
    count = int(np.ceil((stop - first) / HOUR))
    if not 0 < count <= limits.MAX_SPAN_YEARS * calendar.HOURS_PER_YEAR:
        raise InputError(f"The period must run forwards, for at most {limits.MAX_SPAN_YEARS} years. Check its dates.")
    beyond = max(stop - HOUR - fitted[-1], fitted[0] - first)
    if beyond > pd.Timedelta(0) and not np.isnan(inputs.occupancy).all():
        _warn_of_seasons(inputs)
        if beyond > pd.Timedelta(days=2 * 366):
            warn("The period is over two years from the data. The answer assumes that nothing else changes by then.")
    return calendar.hours_from(first, count)


def _warn_of_seasons(inputs: ModelInputs) -> None:
    effects, fitted = inputs.effects, inputs.census.time
    if not effects.has_seasons:
        warn("This fit has no annual cycle (that needs a year of data), so it treats all seasons alike.", SEASONS)
    elif len(fitted) < 24 * SEASONS_KNOWN:
        expected = "in which winter is a little busier" if effects.centres else "that favours no season"
        warn(
            "With under two years of data, seasons cannot be told from drift or from a step. So the months ahead lean "
            f"on a prior {expected}, and their order is uncertain. Plan on the ranges.",
            SEASONS,
        )
    if changes := effects.seen_once(fitted):
        chance = inputs.spec["effects"]["change_is_season"]
        taken = (
            f"Counts ahead give that a chance of {chance:.0%}. If you know that it will last, fit with "
            "change_is_season = 0 in the model file's [effects]."
            if chance
            else "These answers take it to last."
        )
        warn(f"The change of {' and of '.join(changes)} may be a season, which the data has met only once. {taken}")
