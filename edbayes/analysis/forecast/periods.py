"""Counts of patients, peaks and patient-hours by hour, shift or day. Each is worked out path by path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edbayes.analysis.shifts import hourly_load, worked_shifts
from edbayes.analysis.thresholds import Threshold, Thresholds, patient_thresholds
from edbayes.data import calendar
from edbayes.errors import InputError, suggest
from edbayes.model.interface import Posterior
from edbayes.model.spec import Spec
from edbayes.units import Duration
from edbayes.values import USUAL_STAYS, USUAL_TARGET, length_of_time, refuse_idle_over

_OF_READINGS, _FLOWS = ("occupancy", "peak"), ("arrivals", "departures")
OF_STAYS = ("breaches", "admissions")
QUANTITIES, PERIODS = (*_OF_READINGS, *_FLOWS, "patient-hours", *OF_STAYS), ("hour", "shift", "day")
_LONGEST_PERIOD = 26


@dataclass(frozen=True)
class Quantity:
    """What a forecast is `of`, and the periods that it goes `by`."""

    of: str = "occupancy"
    by: str = "hour"
    over: float | None = None  # for those that are OF_STAYS: the hours of stay at which a patient breaches

    def __post_init__(self) -> None:
        if self.of not in QUANTITIES:
            raise InputError(f"Cannot forecast '{self.of}'. {suggest(self.of, QUANTITIES)}")
        if self.by not in PERIODS:
            raise InputError(f"Cannot forecast by '{self.by}'. {suggest(self.by, PERIODS)}")

    @property
    def needs_arrivals(self) -> bool:
        return self.of in _FLOWS

    @property
    def label(self) -> str:
        what = {"occupancy": "Mean occupancy", "peak": "Peak occupancy"}.get(self.of, self.of.capitalize())
        return f"{f'Stays that pass {self.over:g} h' if self.of == 'breaches' else what} in each {self.by}"

    def thresholds(self, posterior: Posterior, threshold: Threshold) -> Thresholds:
        """They apply to the quantity itself. Kept names and percentiles are of occupancy, and so are no default."""
        of_occupancy = self.of in _OF_READINGS
        if threshold is None and not (of_occupancy and (posterior.stats or posterior.inputs.spec["thresholds"])):
            return Thresholds(np.empty(0), [])
        found = patient_thresholds(posterior.inputs, threshold, "forecast")
        if not of_occupancy and any(found.names) and not isinstance(threshold, Mapping):
            raise InputError(f"Percentiles and kept names are of occupancy. For {self.of}, give a plain number.")
        return found

    def periods(self, time: pd.DatetimeIndex, shift_starts: Mapping[str, int]) -> pd.DataFrame:
        """`first`, `start`, `hours` and any `shift`, for paths over `time`. The first hour is the origin."""
        hours = time[1:] if self.of in _OF_READINGS else time[:-1]  # a flow belongs to the hour after a reading
        if self.by == "shift":
            shifts = worked_shifts(hours, shift_starts)
            first, named = shifts["first"].to_numpy(), {"shift": shifts["shift"].astype(str)}
        else:
            number = np.maximum.accumulate(calendar.local_days(hours)) if self.by == "day" else np.arange(len(hours))
            first, named = np.unique(number, return_index=True)[1], {}
        lengths = np.diff(first, append=len(hours))
        return pd.DataFrame({"first": first, "start": hours[first], **named, "hours": lengths})

    def horizon(self, origin: pd.Timestamp, hours: int, shift_starts: Mapping[str, int]) -> int:
        """Long enough to finish the last period, lest a part of a day be read as the whole."""
        first = self.periods(calendar.hours_from(origin, hours + _LONGEST_PERIOD + 1), shift_starts)["first"]
        return int(first[first >= hours].iloc[0])

    def values(self, first: np.ndarray, occupancy: np.ndarray, counted: np.ndarray | None) -> np.ndarray:
        """Periods x paths, from hours x paths. `counted` is each hour's arrivals, or its breaches or admissions."""
        if self.of == "peak":
            return np.maximum.reduceat(occupancy[1:], first)
        if self.of == "occupancy":
            return np.add.reduceat(occupancy[1:], first) / np.diff(first, append=len(occupancy) - 1)[:, None]
        if self.of == "patient-hours":
            return np.add.reduceat(hourly_load(occupancy), first)
        counts = np.asarray(counted) - np.diff(occupancy, axis=0) * (self.of == "departures")
        return np.rint(np.add.reduceat(counts, first)).clip(0).astype(np.int64)


def breach_hours(spec: Spec, over: Duration | None) -> float:
    """The stay that was asked for, or else the one that staff work to, or else the usual target."""
    if over is None:
        return spec["patients"]["target"] or USUAL_TARGET
    if not 0 < (hours := length_of_time(over, "the stay to be over", USUAL_STAYS)) < np.inf:
        raise InputError(f"The stay to be over is {over!r}. Give a length above zero, such as 4h.")
    return hours


def quantity_of(posterior: Posterior, of: str, by: str, over: Duration | None) -> Quantity:
    """One that this fit can forecast."""
    quantity, model = Quantity(str(of).replace("_", "-"), by), posterior.model
    refuse_idle_over(quantity.of, over)
    if quantity.needs_arrivals and not model.can("flows"):
        raise InputError(f"This fit saw no arrivals, so it cannot forecast {quantity.of}. Fit a visit log.")
    if quantity.of not in OF_STAYS:
        return quantity
    refit = f"Run `edbayes fit LOG --model patients{' --column admitted=HEADER' * (of == 'admissions')} --out FIT`."
    if not model.can("stays"):
        raise InputError(f"This fit counts heads, so it cannot forecast {of}. {refit}")
    if of == "admissions" and not model.can("admissions"):
        raise InputError(f"This fit does not know who was admitted, so it cannot forecast {of}. {refit}")
    return replace(quantity, over=breach_hours(posterior.inputs.spec, over))
