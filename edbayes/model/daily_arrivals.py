"""What arrivals that are known only by the day, or in total, tell a fit of occupancy alone.

Their mean gives the mean stay, by Little's law. Each day's own count also shows how much fuller a busy day is, which
is the crowding. Both become priors, so the likelihood is still that of the occupancy.
"""

import logging
import math
import os
import re
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from edbayes.data import calendar
from edbayes.data.census import Census
from edbayes.data.covariates import covariate_table
from edbayes.errors import InputError, warn
from edbayes.files import with_home
from edbayes.model.inputs import ModelInputs, prepare_inputs
from edbayes.model.priors import Prior, within
from edbayes.model.schema import Range
from edbayes.model.spec import Spec, load_spec

DailyArrivals: TypeAlias = float | str | os.PathLike | pd.Series | pd.DataFrame
STAY_MARGIN = 1.05  # a stated mean stay is taken to be right within this factor

_log = logging.getLogger("edbayes")
_HOW = "Give a day's mean, such as 250, a year's total, such as 91000/year, or a table of dates and counts."
_TOTAL = re.compile(r"(\d+(?:\.\d+)?)\s*(?:/\s*(day|year))?")
_LONGEST_STAY = 72  # hours, beyond which the number was more likely an hour's
_FEWEST_DAYS, _FEWEST_READINGS = 56, 18  # to measure crowding, and in a day that counts
_KNOT_DAYS = 42  # of the curve that takes out seasons, in which stays and arrivals may rise together
_LINKED_DAYS = 7  # over which days' errors are taken to be correlated


def with_daily_arrivals(spec: Spec, census: Census, given: DailyArrivals) -> Spec:
    inputs = prepare_inputs(census, spec)
    if inputs.has_arrivals:
        raise InputError("This data has its own hourly arrivals, which say more. Leave out the daily arrivals.")
    counts = _read(given, census)
    if isinstance(counts, float):
        return load_spec(spec, exits={"mean_stay": _stay_prior(np.nanmean(inputs.occupancy), counts)})
    days = _daily_occupancy(inputs).to_frame("present").assign(came=counts)
    if len(both := days.dropna()) < _FEWEST_DAYS:
        warn(
            f"The daily arrivals share {len(both)} days with the occupancy, and measuring crowding takes "
            f"{_FEWEST_DAYS}. So only their mean is used, for the mean stay."
        )
        return with_daily_arrivals(spec, census, float(counts.mean()))
    exits = {"mean_stay": (stay := _stay_prior(*both.mean()))}
    least, most = spec["exits"]["crowding"]
    if isinstance(prior := within(Range(1 - most, 1 - least)), Prior):
        exits["crowding"] = _crowding_prior(prior, *response(days, lags=1 + math.ceil(3 * stay[1] / 24)))
    return load_spec(spec, exits=exits)


def response(days: pd.DataFrame, lags: int) -> tuple[float, float]:
    """The percent more `present` for 1% more who `came`, on that day and some before, and its standard error."""
    relative, number = days / days.mean(), np.arange(len(days))
    knots = np.linspace(0, len(days) - 1, 2 + len(days) // _KNOT_DAYS)
    seasons = np.array([np.interp(number, knots, hat) for hat in np.eye(len(knots))]).T
    came = [relative["came"].shift(lag) for lag in range(lags + 1)]
    x, y = np.column_stack([*came, seasons, np.eye(7)[number % 7, 1:]]), relative["present"].to_numpy()
    known = np.isfinite(x.sum(1) + y)
    x, y = np.where(known[:, None], x, 0), np.where(known, y, 0)
    solver, spare = np.linalg.pinv(x), known.sum() - x.shape[1]
    weights = solver[: lags + 1].sum(0)
    if spare < _FEWEST_DAYS / 2 or np.linalg.matrix_rank(x) < np.linalg.matrix_rank(x[:, lags + 1 :]) + lags + 1:
        raise InputError(
            "The daily arrivals cannot show crowding: too few days follow each other, or the counts repeat from week "
            "to week. Give each day's own count, or else only their mean."
        )
    parts = weights * (y - x @ solver @ y)
    variance = parts @ np.convolve(parts, np.bartlett(2 * _LINKED_DAYS + 3), "same")  # Newey and West's
    return float(weights @ y), math.sqrt(variance * known.sum() / spare)


def _crowding_prior(elasticity: Prior, slope: float, error: float) -> list[float]:
    """The central 90% of the model file's prior, once it has seen that occupancy grows `slope` times as fast."""
    standard = np.linspace(-8, 8, 16_001)
    values = np.exp(elasticity.centre + elasticity.spread * standard)
    log_density = -(standard**2 + ((1 / values - slope) / error) ** 2) / 2
    mass = np.exp(log_density - log_density.max()).cumsum()
    least, most = 1 - np.interp([0.95, 0.05], mass / mass[-1], values)
    _log.info(
        f"From the daily arrivals: on days with 1% more, {slope:.2f}% more are present. So with 10% more present, "
        f"stays change by {least / 10:+.1%} to {most / 10:+.1%}."
    )
    return [float(least), float(most)]


def _stay_prior(present: float, per_day: float) -> list[float]:
    stay = 24 * float(present / per_day) if per_day else math.inf
    finding = f"With {per_day:.4g} arrivals a day and {present:.1f} patients present, the mean stay is {stay:.1f} h."
    if not 1 < stay < math.inf:
        raise InputError(f"{finding} The model needs one over 1 hour. {_HOW}")
    if stay > _LONGEST_STAY:
        warn(f"{finding} If that is too long, check that they are a whole day's, and of the same patients.")
    else:
        _log.info(finding)
    return [stay / STAY_MARGIN, stay * STAY_MARGIN]


def _daily_occupancy(inputs: ModelInputs) -> pd.Series:
    """By date. A missing hour is taken to be as far above the usual as the rest of its day."""
    usual = np.array(inputs.profile.weekly)[inputs.slot]
    dates = pd.DatetimeIndex(calendar.local_days(inputs.census.time).astype("datetime64[D]"))
    excess = pd.Series(inputs.occupancy - usual).groupby(dates)
    return (excess.mean() + pd.Series(usual).groupby(dates).mean()).where(excess.count() >= _FEWEST_READINGS)


def _read(given: DailyArrivals, census: Census) -> float | pd.Series:
    """A day's mean, or the counts by date."""
    if isinstance(given, Real | str) and (total := _TOTAL.fullmatch(str(given).strip().lower())):
        return float(total[1]) / (calendar.HOURS_PER_YEAR / 24 if total[2] == "year" else 1)
    is_file = isinstance(given, str | os.PathLike) and with_home(given).is_file()
    if not (is_file or isinstance(given, pd.Series | pd.DataFrame)):
        raise InputError(f"The daily arrivals are {given!r}, which is no number and no file. {_HOW}")
    table = covariate_table(given, date_order=census.recipe.date_order if census.recipe else None)  # type: ignore[arg-type]
    source = str(given) if is_file else "The table of daily arrivals"
    if table.shape[1] != 1 or table.isna().all(axis=None):
        raise InputError(f"{source} needs one column of counts beside its dates. Remove any others.")
    counts = table.iloc[:, 0].astype(float).tz_localize(None)
    counts.index = counts.index.normalize()
    for wrong, fault in ((counts.index.duplicated(), "several rows"), ((counts < 0).to_numpy(), "a negative count")):
        if wrong.any():
            raise InputError(f"{source} has {fault} for {counts.index[wrong][0]:%Y-%m-%d}. Give each day one count.")
    return counts
