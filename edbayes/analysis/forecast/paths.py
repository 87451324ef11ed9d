"""A forecast from the last hour of a census, carrying parameter, state and future uncertainty."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.analysis.forecast.periods import Quantity
from edbayes.analysis.intervals import summarise, tails, whole_quantiles
from edbayes.analysis.risk.reach import warn_of_unseen
from edbayes.analysis.thresholds import Thresholds
from edbayes.data import calendar
from edbayes.data.times.moments import moment
from edbayes.errors import InputError
from edbayes.kernels.jit import in_threads
from edbayes.model.histories import Ahead, Horizon
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.scenario import Scenario, amounts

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
    quantity: Quantity = Quantity()
    counted: np.ndarray | None = None  # in the hour after each reading: what the quantity needs of `Ahead`

    def measured(self, quantity: Quantity | None = None) -> tuple[pd.DataFrame, np.ndarray]:
        """The periods' labels, and their values as periods x paths."""
        if (quantity := quantity or self.quantity) == Quantity():
            return pd.DataFrame({"time": self.time[1:], "horizon": np.arange(1, len(self.time))}), self.samples[1:]
        periods = quantity.periods(self.time, self.shift_starts)
        return periods, quantity.values(periods.pop("first").to_numpy(), self.samples, self.counted)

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
        blank = {"probability": np.nan} if self.quantity == Quantity() else {}
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(hourly | blank)

    def bands(self, interval: float) -> pd.DataFrame:
        """The quantiles of a fan chart, from the origin on, with their levels as columns."""
        levels = sorted({*tails(interval), *tails(min(0.5, interval)), 0.5})
        return pd.DataFrame(whole_quantiles(np.sort(self.samples, axis=1), tuple(levels)), self.time, levels)

    def patient_hours(self, interval: float) -> pd.DataFrame:
        labels, loads = self.measured(Quantity("patient-hours", "shift"))
        return labels.assign(**{end: values.round(1) for end, values in summarise(loads.T, interval).items()})

    def recovery(self, interval: float) -> pd.DataFrame:
        if self.recovery_hours is None:
            raise InputError("This forecast has no surge to recover from. Give one, as in surge=30, surge_at='14:00'.")
        lower, upper = whole_quantiles(np.sort(self.recovery_hours), tails(interval))
        row = {"quantity": "hours until 90% of the surge is expected to have gone", "mean": self.recovery_hours.mean()}
        return pd.DataFrame([row | {"lower": lower, "upper": upper}])


def ensemble(posterior: Posterior, horizon: Horizon) -> Ahead:
    """As origins x hours x the paths of every draw."""
    posterior.model.require_levers(horizon.scenario)
    continued, count = posterior.model.continuation(posterior, horizon), len(horizon.origins)

    def room(hours: int, kind: type = np.int32) -> np.ndarray:
        return np.empty((count, hours, horizon.draws, horizon.paths), kind)

    flows, stays = horizon.hours * horizon.with_arrivals, horizon.hours * (horizon.over is not None)
    parts = room(len(horizon.surge)), room(flows, np.float32), room(stays), room(stays)

    def run(draw: int) -> None:
        for whole, part in zip(parts, continued(draw), strict=False):
            if whole.size:
                whole[:, :, draw] = part

    in_threads(run, horizon.draws)
    return Ahead(*(part.reshape(*part.shape[:2], horizon.draws * horizon.paths) for part in parts))


def from_origins(
    posterior: Posterior,
    latest: ModelInputs,
    origins: np.ndarray,
    hours: int,
    seed: int,
    draws: int,
    with_arrivals: bool = False,
    over: float | None = None,
) -> Ahead:
    """Of things as they are: occupancy in each hour after an origin, and the counts in the hour before that."""
    horizon = Horizon(latest, origins, hours, np.zeros(hours + 1), min(draws, posterior.size), seed)
    paths = posterior.affordable(horizon.paths)
    found = ensemble(posterior, replace(horizon, paths=paths, with_arrivals=with_arrivals, over=over))
    return found._replace(occupancy=found.occupancy[:, 1:])


def look_ahead(
    posterior: Posterior,
    latest: ModelInputs,
    hours: int,
    scenario: Scenario,
    surge: float,
    surge_at: str | None,
    seed: int,
    quantity: Quantity,
) -> Ensemble:
    if not isinstance(hours, int | np.integer) or not 1 <= hours <= limits.MAX_HORIZON_HOURS:
        raise InputError(f"The horizon is {hours} hours. Give a whole number from 1 to {limits.MAX_HORIZON_HOURS}.")
    if not 0 <= surge <= 100_000 or (surge_at and not surge):
        raise InputError(f"The surge is {surge}. Give a number of extra patients, such as 30.")
    shift_starts = latest.spec["calendar"]["shifts"]
    hours = quantity.horizon(latest.census.time[-1], hours, shift_starts)
    time = calendar.hours_from(latest.census.time[-1], hours + 1)
    posterior.inputs.ready_for(time)
    extra = np.zeros(hours + 1 + (_RECOVERY_HOURS if surge else 0))  # past the horizon, to see the recovery
    extra[_surge_hour(surge_at, time)] = surge
    draws, origin = min(_DRAWS, posterior.size), np.array([len(latest.census) - 1])
    each = -(-(_PATHS if hours <= 1000 else _PATHS // 4) // draws)
    horizon = Horizon(latest, origin, hours, extra, draws, seed, each, scenario, quantity.needs_arrivals, quantity.over)
    whole, arrivals, breaches, admissions = (values[0] for values in ensemble(posterior, horizon))
    samples, recovery = whole[: hours + 1], None
    counted = {"breaches": breaches, "admissions": admissions}.get(quantity.of)
    if quantity.needs_arrivals:
        counted = arrivals + extra[1 : hours + 1, None]
    if surge:
        # Single paths are whole numbers, too coarse for a tenth of a surge, so each draw's mean is followed.
        without = ensemble(posterior, replace(horizon, surge=0 * extra, with_arrivals=False, over=None)).occupancy[0]
        gone = (whole - without)[extra.argmax() :].reshape(-1, draws, each).mean(-1) <= _RECOVERED * surge
        recovery = np.where(gone.any(0), gone.argmax(0), np.inf)
    if not 0 <= samples.min() <= samples.max() < _RUNAWAY:  # past the largest integer, a count comes out negative
        raise InputError("This forecast runs away, to millions of patients. Check the changes and any covariates.")
    if surge or amounts(scenario):
        low, high = posterior.inputs.profile.seen
        warn_of_unseen(posterior, ((samples[1:] < low) | (samples[1:] > high)).mean(), "this change")
    return Ensemble(time, samples, shift_starts, recovery, quantity, counted)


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
