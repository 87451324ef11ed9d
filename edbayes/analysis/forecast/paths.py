"""A forecast from the last hour of a census, carrying parameter, state and future uncertainty."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.analysis.forecast.origins import origin_keys
from edbayes.analysis.forecast.periods import Measure
from edbayes.analysis.intervals import summarise, tails, whole_quantiles
from edbayes.analysis.replicates import arrivals_in
from edbayes.analysis.risk.reach import warn_of_unseen
from edbayes.analysis.scenario import Scenario
from edbayes.analysis.simulation import no_drift
from edbayes.analysis.thresholds import Thresholds
from edbayes.data import calendar
from edbayes.data.times.moments import moment
from edbayes.errors import InputError
from edbayes.kernels import simulator
from edbayes.kernels.jit import in_threads
from edbayes.model.filtering import Filtering
from edbayes.model.inputs import ModelInputs
from edbayes.model.posterior import Posterior

_DRAWS = 200
_PATHS = 12800
_RECOVERED = 0.1  # the share of a surge that may remain
_RECOVERY_HOURS = 336
_RUNAWAY = 10_000_000  # patients


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Sample paths as hours x paths. The first row is the origin."""

    time: pd.DatetimeIndex
    samples: np.ndarray
    shift_starts: Mapping[str, int]
    recovery_hours: np.ndarray | None = None
    measure: Measure = Measure()
    arrivals: np.ndarray | None = None  # in the hour after each reading, if the measure needs them

    def measured(self, measure: Measure | None = None) -> tuple[pd.DataFrame, np.ndarray]:
        """The periods' labels, and their values as periods x paths."""
        if (measure := measure or self.measure) == Measure():
            return pd.DataFrame({"time": self.time[1:], "horizon": np.arange(1, len(self.time))}), self.samples[1:]
        periods = measure.periods(self.time, self.shift_starts)
        return periods, measure.values(periods.pop("first").to_numpy(), self.samples, self.arrivals)

    def table(self, thresholds: Thresholds, interval: float, quantiles: Sequence[float]) -> pd.DataFrame:
        """One row for each threshold and period."""
        quantiles = np.atleast_1d(quantiles).tolist()
        if not all(isinstance(level, float) and 0 < level < 1 for level in quantiles):
            raise InputError(f"The quantiles are {list(quantiles)}. Give numbers between 0 and 1, such as 0.25.")
        labels, ahead = self.measured()
        names = ["lower", "upper", "median", *(f"q{level:g}" for level in quantiles)]
        values = whole_quantiles(np.sort(ahead, axis=1), (*tails(interval), 0.5, *quantiles))
        hourly = {**dict(labels.items()), "mean": ahead.mean(1)}
        hourly |= dict(zip(names, values.T, strict=True))
        peak, parts = np.maximum.accumulate(ahead), []
        for index, level in enumerate(thresholds.values):
            label = {name: column[index] for name, column in thresholds.columns().items()}
            chances = {"probability": (ahead > level).mean(1), "probability_any": (peak > level).mean(1)}
            parts.append(pd.DataFrame(hourly | label | chances))
        blank = {"probability": np.nan} if self.measure == Measure() else {}
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(hourly | blank)

    def bands(self, interval: float) -> pd.DataFrame:
        """The quantiles of a fan chart, from the origin on, with their levels as columns."""
        levels = sorted({*tails(interval), *tails(min(0.5, interval)), 0.5})
        return pd.DataFrame(whole_quantiles(np.sort(self.samples, axis=1), tuple(levels)), self.time, levels)

    def patient_hours(self, interval: float) -> pd.DataFrame:
        labels, loads = self.measured(Measure("patient-hours", "shift"))
        return labels.assign(**{end: values.round(1) for end, values in summarise(loads.T, interval).items()})

    def recovery(self, interval: float) -> pd.DataFrame:
        if self.recovery_hours is None:
            raise InputError("This forecast has no surge to recover from. Give one, as in surge=30, surge_at='14:00'.")
        lower, upper = whole_quantiles(np.sort(self.recovery_hours), tails(interval))
        row = {"quantity": "hours until 90% of the surge is expected to have gone", "mean": self.recovery_hours.mean()}
        return pd.DataFrame([row | {"lower": lower, "upper": upper}])


def look_ahead(
    posterior: Posterior,
    latest: ModelInputs,
    hours: int,
    scenario: Scenario,
    surge: float,
    surge_at: str | None,
    seed: int,
    measure: Measure,
) -> Ensemble:
    if not isinstance(hours, int | np.integer) or not 1 <= hours <= limits.MAX_HORIZON_HOURS:
        raise InputError(f"The horizon is {hours} hours. Give a whole number from 1 to {limits.MAX_HORIZON_HOURS}.")
    if not 0 <= surge <= 100_000 or (surge_at and not surge):
        raise InputError(f"The surge is {surge}. Give a number of extra patients, such as 30.")
    if measure.needs_arrivals and not latest.has_arrivals:
        raise InputError(f"This fit saw no arrivals, so it cannot forecast {measure.of}. Fit a visit log.")
    shift_starts = latest.spec["calendar"]["shifts"]
    hours = measure.horizon(latest.census.time[-1], hours, shift_starts)
    time = calendar.hours_from(latest.census.time[-1], hours + 1)
    posterior.inputs.ready_for(time)
    ahead, design = latest.hours(time)
    extra = np.zeros(hours + 1)
    if surge:  # run on past the horizon, to see the recovery
        after = calendar.slots(calendar.hours_from(time[-1] + calendar.HOUR, _RECOVERY_HOURS))
        ahead = ahead._replace(slot=np.r_[ahead.slot, after], row=np.r_[ahead.row, np.full(len(after), ahead.row[-1])])
        extra = surge * (np.arange(len(ahead.slot)) == _surge_hour(surge_at, time)).astype(float)
    rates, chosen = posterior.rates(design, _DRAWS), posterior.spread_draws(_DRAWS)
    weeks, drift = scenario.week(posterior, rates), no_drift(posterior, ahead)
    lags = (Scenario().week(posterior, rates).usual - weeks.usual)[:, ahead.slot[0]]
    lags *= (rates.arrival_factor / rates.exit_factor)[:, ahead.row[0]]
    filtering, keys = Filtering(posterior, latest), origin_keys(seed, len(chosen), time[:1])[:, 0]
    each = -(-(_PATHS if hours <= 1000 else _PATHS // 4) // len(chosen))
    samples, recovery = np.empty((hours + 1, len(chosen), each), np.int32), np.empty(len(chosen))
    arrivals = np.empty(samples.shape if measure.needs_arrivals else 0, np.float32)

    def run(draw: int) -> None:
        start = simulator.Start(
            *(part[0] for part in filtering.starts(chosen[draw], np.array([len(latest.census) - 1])))
        )
        start.memory[0] = lags[draw]
        course, week = simulator.Course(rates.draw(draw), ahead, drift, start, keys[draw]), weeks.draw(draw)
        paths, flows = simulator.paths_and_flows(course, week, each, extra, measure.needs_arrivals)
        samples[:, draw] = paths[: hours + 1]
        if measure.needs_arrivals:
            usual = arrivals_in(course, week, flows[:, : hours + 1], np.arange(hours + 1), int(keys[draw]))
            arrivals[:, draw] = usual + np.r_[extra[1:], 0][: hours + 1, None]
        if surge:
            # Single paths are whole numbers, too coarse for a tenth of a surge, so their mean is followed.
            gone = (paths - simulator.paths(course, week, each))[extra.argmax() :].mean(1) <= _RECOVERED * surge
            recovery[draw] = gone.argmax() if gone.any() else np.inf

    in_threads(run, len(chosen))
    if not 0 <= samples.min() <= samples.max() < _RUNAWAY:  # past the largest integer, a count comes out negative
        raise InputError("This forecast runs away, to millions of patients. Check the changes and any covariates.")
    if surge or not scenario.changes_nothing:
        low, high = posterior.inputs.profile.seen
        warn_of_unseen(posterior, ((samples[1:] < low) | (samples[1:] > high)).mean(), "this change")
    arrived = arrivals.reshape(hours + 1, -1) if measure.needs_arrivals else None
    return Ensemble(time, samples.reshape(hours + 1, -1), shift_starts, recovery if surge else None, measure, arrived)


def _surge_hour(when: str | None, time: pd.DatetimeIndex) -> int:
    """The first hour of the forecast at or after a moment, or a time of day. The origin's own hour means at once."""
    if when is None:
        return 1
    if clock := re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", str(when).strip()):
        matches = time.hour == (int(clock[1]) + (int(clock[2] or 0) > 0)) % 24
    else:
        asked = moment(when, time.tz, "The surge's time")
        matches = (time >= asked) & (time < asked + calendar.HOUR)
    if not matches.any():
        raise InputError(f"The surge at {when} is outside the forecast, {time[1]} to {time[-1]}. Forecast for longer.")
    return max(1, int(matches.argmax()))
