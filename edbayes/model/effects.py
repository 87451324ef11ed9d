"""Calendar effects and covariates: the columns that multiply the weekly rates by exp(columns . effect)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from edbayes.data import calendar
from edbayes.data.census import Census
from edbayes.data.covariates import values_at, warn_of_codes
from edbayes.errors import InputError, warn
from edbayes.model.spec import Spec

TERMS = ("arrival_term", "exit_term")  # a user's own additions to the logarithms of the two rates
_ANNUAL_HARMONICS = 3
_YEAR = 365.25
SEASONS_KNOWN = 700  # days. With fewer, the annual cycle bends to take up a step.
_PAST_WAVES = {f"past change {k}": (k - 0.5) * np.pi for k in range(1, 5)}  # radians over the data
_SHORTEST_REGIME = 7  # days with readings on each side of a change
_HOLIDAY_OFFSETS = {"holiday": 0, "day before holiday": -1, "day after holiday": 1}


@dataclass(frozen=True)
class Effects:
    """Which columns a fit has, and all that is needed to rebuild them for any hours."""

    scales: dict[str, float] = field(default_factory=dict)  # column name: prior sd
    holiday_region: str | None = None
    holidays: dict[str, str] = field(default_factory=dict)  # date: name, kept so that no library release changes a fit
    holiday_years: list[int] = field(default_factory=list)  # the first and last year that those dates cover
    middle_day: float = 0.0
    covariates: dict[str, list[float]] = field(default_factory=dict)  # name: its mean and sd
    changes: list[str] = field(default_factory=list)  # the dates on which the rates may step
    term_times: list[int] = field(default_factory=list)  # when each value of a user's own term begins, in seconds
    centres: dict[str, float] = field(default_factory=dict)  # column name: its expected effect on load, if not 0
    fitted_days: list[int] = field(default_factory=list)  # the first and the last, if there is a `past change`

    @property
    def names(self) -> list[str]:
        return list(self.scales)

    @property
    def has_seasons(self) -> bool:
        return "annual cos 1" in self.scales

    @property
    def expected_load(self) -> np.ndarray:
        """For each column, before the data is seen. It comes through longer stays, where a model can tell."""
        return np.array([self.centres.get(name, 0.0) for name in self.scales])

    def unbending(self, fitted_days: int) -> np.ndarray:
        """Whether each column is one that cannot bend to take up a step."""
        smooth = ("trend", "past change ") + ("annual ",) * (fitted_days < SEASONS_KNOWN)
        return np.array([name in self.covariates or not name.startswith(smooth) for name in self.names], bool)

    def drift_by_end(self, fitted: pd.DatetimeIndex, covariates: pd.DataFrame | None) -> np.ndarray:
        """For each column that wanders and does not come back, its last value over its mean. Otherwise 0."""
        row, design = self.design(fitted, covariates)
        wanders = ~self.unbending(SEASONS_KNOWN)
        return (design[row[-1]] - design[row].mean(0))[: len(wanders)] * wanders

    def column_of(self, change: str) -> int:
        return self.names.index(f"change: {change}")

    def design(self, time: pd.DatetimeIndex, covariates: pd.DataFrame | None) -> tuple[np.ndarray, np.ndarray]:
        """Each hour's row, and the matrix of distinct rows. With TERMS, a last column says which value applies."""
        if not (self.scales or self.term_times):
            return np.zeros(len(time), np.int64), np.zeros((1, 0))
        days, by_hour = calendar.local_days(time), self.covariates or self.term_times
        days, row = (days, np.arange(len(time))) if by_hour else np.unique(days, return_inverse=True)
        columns = {"trend": (days - self.middle_day) / _YEAR}
        for k in range(1, _ANNUAL_HARMONICS + 1):
            angle = 2 * np.pi * k * days / _YEAR
            columns |= {f"annual cos {k}": np.cos(angle), f"annual sin {k}": np.sin(angle)}
        if self.fitted_days:  # a random walk back from the last day, as its slowest waves. Each has a mean of 0.
            back = np.interp(days, self.fitted_days, [1, 0])
            columns |= {name: np.sin(turn * back) - 1 / turn for name, turn in _PAST_WAVES.items()}
        # -1 before a change, so that the weekly rates are the last regime's, and an effect is after over before.
        for change, first in zip(self.changes, _day_numbers(self.changes), strict=True):
            columns[f"change: {change}"] = -1.0 * (days < first)
        if "holiday" in self.scales:
            named = self._holidays(time)
            dates, names = _day_numbers(named), np.array(list(named.values()))
            for name in set(named.values()) | set(self.holidays.values()):
                columns[f"holiday: {name}"] = np.isin(days, dates[names == name])
            for name, offset in _HOLIDAY_OFFSETS.items():
                columns[name] = np.isin(days - offset, dates) & ((offset == 0) | ~np.isin(days, dates))
        if self.covariates and covariates is not None:
            centre, spread = np.array(list(self.covariates.values())).T
            values = (values_at(covariates, list(self.covariates), time) - centre) / spread
            columns |= dict(zip(self.covariates, values.T, strict=True))
        steps = [self._term_steps(time)] if self.term_times else []
        matrix = np.column_stack([*(columns[name] for name in self.scales), *steps]).astype(float)
        if by_hour:  # daily values need only a row a day
            differs = np.r_[True, (matrix[1:] != matrix[:-1]).any(1)]
            row, matrix = np.cumsum(differs) - 1, matrix[differs]
        return row.astype(np.int64), matrix

    def seen_once(self, fitted: pd.DatetimeIndex) -> list[str]:
        """The changes that may be seasons: the data has an annual cycle, but their date in no other year."""
        first, last = calendar.local_days(fitted[[0, -1]])
        once = (_day_numbers(self.changes) - _YEAR < first) & (_day_numbers(self.changes) + _YEAR > last)
        return np.array(self.changes, str)[once & self.has_seasons].tolist()

    def as_seasons(
        self, design: np.ndarray, row: np.ndarray, time: pd.DatetimeIndex, fitted: pd.DatetimeIndex
    ) -> np.ndarray:
        """`design` for hours ahead, if changes that were seen once come round again: each date is as it last was."""
        last, found = calendar.local_days(fitted[-1:])[0], design.copy()
        last_seen = last - (last - calendar.local_days(time)) % round(_YEAR)
        for change in self.seen_once(fitted):
            found[row, self.column_of(change)] = -1.0 * (last_seen < _day_numbers([change]))
        return found

    def _term_steps(self, time: pd.DatetimeIndex) -> np.ndarray:
        """Each value holds until the next, and the last for as long as the one before it."""
        edges = np.r_[self.term_times, 2 * self.term_times[-1] - self.term_times[-2]]
        steps = np.searchsorted(edges, time.as_unit("s").asi8, "right") - 1
        if (outside := (steps < 0) | (steps == len(self.term_times))).any():
            raise InputError(
                f"The model's own term has no value for {time[outside][0]:%Y-%m-%d %H:%M}, and only your code can give "
                f"one. Build the model with times that cover {time[0]:%Y-%m-%d} to {time[-1]:%Y-%m-%d}, and fit again."
            )
        return steps

    def _holidays(self, time: pd.DatetimeIndex) -> dict[str, str]:
        first, last = self.holiday_years
        years = range(time[0].year, time[-1].year + 1)
        if first <= years[0] and years[-1] <= last:
            return self.holidays
        if self.holiday_region is None:
            warn(f"Your holiday dates cover {first} to {last}. Other years are taken to have no holidays.")
            return self.holidays
        more = calendar.public_holidays(self.holiday_region, years)
        return self.holidays | {day: name for day, name in more.items() if not first <= int(day[:4]) <= last}


def choose_effects(spec: Spec, census: Census, covariates: pd.DataFrame | None, has_arrivals: bool = False) -> Effects:
    """The effects that the model asks for and the data is long enough to show."""
    prior = spec["effects"]
    scales: dict[str, float] = {}
    centres: dict[str, float] = {}
    span: list[int] = []
    days = calendar.local_days(census.time[~np.isnan(census.occupancy)])
    region, dates, years = _holiday_source(spec, census)
    if dates and not prior["holiday"] and spec["calendar"]["holidays"] != "auto":
        warn('The model names holidays, but gives them no effect. Set [effects] holiday, as in holiday = "15%".')
    if dates and prior["holiday"]:
        calendar.warn_of_country(region, census.own_zone)
        scales |= {name: prior["holiday"] / (2 if offset else 1) for name, offset in _HOLIDAY_OFFSETS.items()}
        # Christmas is no guide to a bank holiday, so each named holiday in the data departs from the common effect.
        within = (days[0] <= _day_numbers(dates)) & (_day_numbers(dates) <= days[-1])
        scales |= {
            f"holiday: {name}": prior["holiday"] for name in sorted(set(np.array(list(dates.values()))[within]) - {""})
        }
    if prior["annual"] and np.ptp(days) >= 360:
        for k in range(1, _ANNUAL_HARMONICS + 1):
            scales |= {f"annual {part} {k}": prior["annual"] / k for part in ("cos", "sin")}
        if prior["winter"] and (midwinter := calendar.midwinter_of(census.own_zone)) is not None:
            angle = 2 * np.pi * midwinter / _YEAR
            centres = {"annual cos 1": prior["winter"] * np.cos(angle), "annual sin 1": prior["winter"] * np.sin(angle)}
        if prior["past_change"] and np.ptp(days) < SEASONS_KNOWN:
            # Counted arrivals and exits each take a walk, and crowding amplifies both.
            size = prior["past_change"] * np.sqrt(2 * np.ptp(days) / _YEAR) / (2 if has_arrivals else 1)
            scales |= {name: size / turn for name, turn in _PAST_WAVES.items()}
            span = days[[0, -1]].tolist()
    if prior["trend"] and np.ptp(days) >= 1.5 * _YEAR:
        scales["trend"] = prior["trend"]
    changes = _checked_changes(spec["calendar"]["changes"], days)
    scales |= {f"change: {change}": prior["change"] for change in changes}
    standards = {}
    if covariates is not None:
        names = list(covariates.columns)
        for name, values in zip(names, values_at(covariates, names, census.time).T, strict=True):
            if name.startswith(("annual ", "past change ", "holiday: ")) or name in (
                "trend",
                *_HOLIDAY_OFFSETS,
                *scales,
            ):
                raise InputError(f"The covariate name '{name}' is taken by a calendar effect. Rename the column.")
            if np.ptp(values) == 0:
                raise InputError(f"The covariate '{name}' never changes, so it can explain nothing. Drop it.")
            warn_of_codes(name, values, census.time)
            standards[name], scales[name] = [float(values.mean()), float(values.std())], prior["covariate"]
    return Effects(
        scales, region, dates, years, float(days.mean()), standards, changes, centres=centres, fitted_days=span
    )


def taken_as_seasons(spec: Spec, draws: int) -> np.ndarray:
    """Whether each draw's histories ahead follow `Effects.as_seasons`. Those that do are evenly spread."""
    return np.diff(np.floor(np.arange(draws + 1) * spec["effects"]["change_is_season"] + 0.5)) > 0


def _checked_changes(changes: list[str], days: np.ndarray) -> list[str]:
    lengths = np.bincount(np.searchsorted(_day_numbers(changes), np.unique(days), "right"), minlength=len(changes) + 1)
    if changes and lengths[short := int(lengths.argmin())] < _SHORTEST_REGIME:
        side = f"before the change of {changes[0]}" if short == 0 else f"after the change of {changes[short - 1]}"
        first, last = days[[0, -1]].astype("datetime64[D]")
        raise InputError(
            f"There are {lengths[short]} days of readings {side}{' and before the next' * (0 < short < len(changes))}, "
            f"and it needs {_SHORTEST_REGIME}. The data runs from {first} to {last}. Check the date, or leave it out."
        )
    return changes


def _day_numbers(dates: Iterable[str]) -> np.ndarray:
    return np.array(list(dates), "datetime64[D]").astype(np.int64)


def _holiday_source(spec: Spec, census: Census) -> tuple[str | None, dict[str, str], list[int]]:
    source = spec["calendar"]["holidays"]
    if isinstance(source, list):
        return None, dict.fromkeys(source, ""), [int(day[:4]) for day in source[:1] + source[-1:]]
    region = calendar.holiday_region_of(census.own_zone) if source == "auto" else None if source == "none" else source
    years = range(census.time[0].year - 1, census.time[-1].year + 4)
    try:
        dates = calendar.public_holidays(region, years) if region else {}
    except InputError:
        if source != "auto":
            raise
        dates = {}
    return (region, dates, [years[0], years[-1]]) if dates else (None, {}, [])
