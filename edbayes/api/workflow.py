"""One site: from data or a model file to a census, a checked posterior or a backtest."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from edbayes import limits, values
from edbayes.analysis.diagnostics.checks import run_checks
from edbayes.analysis.forecast.backtest import Trial, backtest
from edbayes.analysis.replicates import simulate_census
from edbayes.analysis.summary import caveats, doubt_notes
from edbayes.analysis.thresholds import resolve_thresholds
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.fits import Fit
from edbayes.arrays import Json, Tensor, Values
from edbayes.data import calendar
from edbayes.data.census import Census
from edbayes.data.covariates import Covariates, read_covariates
from edbayes.data.formats.sources import Source
from edbayes.data.reading import read, require_fittable
from edbayes.data.times.moments import Moment, first_and_last, moment
from edbayes.data.times.zones import zone_name
from edbayes.errors import InputError, warn
from edbayes.model.catalogue import prepare_model, stated_log
from edbayes.model.daily_arrivals import STAY_MARGIN, DailyArrivals, with_daily_arrivals
from edbayes.model.effects import TERMS
from edbayes.model.histories import checked_seed
from edbayes.model.interface import Model, Posterior
from edbayes.model.schema import as_written
from edbayes.model.spec import ModelSource, Spec, load_spec
from edbayes.model.stated import stated_posterior
from edbayes.sampling.settings import Sampling
from edbayes.units import Duration

if TYPE_CHECKING:
    from edbayes.model.build import PymcModel


@with_shared_arguments
def census(data: Source | Census, **reading: Any) -> pd.DataFrame:
    """Turn a visit log or a census table into hourly counts.

    Parameters
    ----------
    {data}
    **reading : dict
        The keywords of ``read``.

    Returns
    -------
    pandas.DataFrame
        ``time, occupancy, arrivals, departures``.

    Examples
    --------
    >>> eb.census(table, start="2024-01-02 08:00", end="2024-01-02 09:00").shape
    (2, 4)
    """
    return read(data, **reading).table


@with_shared_arguments
def spec(model: ModelSource = "default", **sections: Mapping[str, Json]) -> Spec:
    """A model with some of its keys replaced, as a model file would do.

    Parameters
    ----------
    {model}
    **sections : dict
        For each section of a model file, the keys to replace. A pair is the central 90% of a prior, and a single value
        fixes the parameter.

    Returns
    -------
    Spec
        A model for ``fit``, ``simulate`` and the others.

    Examples
    --------
    >>> eb.spec("default", exits={"mean_stay": ["3h", "5h"]}, rhythm={"enabled": False})
    <edbayes model 'default', with states: demand, service, level, pace>
    """
    return load_spec(model, **as_written(sections, "eb.spec"))


@with_shared_arguments
def stated(model: ModelSource, *, weeks: int = 52, start: Moment = "2024-01-01", tz: str | None = None) -> Fit:
    """A model at the values that its file states, with no data and no uncertainty.

    Parameters
    ----------
    {model}
    weeks : int
        The length of the period that its answers describe.
    {start, tz}

    Returns
    -------
    Fit
        It answers like any other.

    Examples
    --------
    >>> eb.stated("paper-trapezoid").what_if(120, arrivals="+10%")["mean"].round(1)
    0    2.7
    Name: mean, dtype: float64
    """
    return Fit(stated_posterior(load_spec(model), _hours(weeks, start, tz)))


@with_shared_arguments
def simulate(
    model: ModelSource, weeks: int, *, start: Moment = "2024-01-01", tz: str | None = None, seed: int | None = None
) -> pd.DataFrame:
    """A simulated hourly table or visit log, from the values that a model file states.

    Parameters
    ----------
    {model}
    weeks : int
        How long to simulate.
    {start, tz, fresh seed}

    Returns
    -------
    pandas.DataFrame
        ``time, occupancy, arrivals, departures``. The patient model gives a row for each ``simulated_visit``, with
        ``arrival, ready, departure, stream, admitted``.

    Examples
    --------
    >>> eb.simulate("default", weeks=2, seed=1).shape
    (336, 4)
    """
    chosen, time, seed = load_spec(model), _hours(weeks, start, tz), chosen_seed(seed)
    if (log := stated_log(chosen, time, seed)) is not None:
        return log
    return simulate_census(stated_posterior(chosen, time), seed).table


def _hours(weeks: int, start: Moment, tz: str | None) -> pd.DatetimeIndex:
    most = limits.MAX_SPAN_YEARS * 52
    if not isinstance(weeks, int | np.integer) or not 1 <= weeks <= most:
        raise InputError(f"Cannot simulate {weeks} weeks. Give a whole number from 1 to {most}.")
    first = moment(start, None if tz is None else ZoneInfo(zone_name(tz)), "The start")
    return calendar.hours_from(first, weeks * calendar.WEEK)


def up_to(hours: Census, until: Moment | None) -> Census:
    if until is None:
        return hours
    return hours[: np.count_nonzero(hours.time <= moment(until, hours.time.tz, "--until", last=True))]


@with_shared_arguments
def build_model(
    data: Source | Census,
    model: ModelSource = "default",
    *,
    tz: str | None = None,
    covariates: Covariates | None = None,
    mean_stay: Duration | None = None,
    holidays: Iterable | None = None,
    changes: Moment | Iterable[Moment] | None = None,
    priors: Values | None = None,
    arrival_term: Tensor = None,
    exit_term: Tensor = None,
    target: Duration | None = None,
    daily_arrivals: DailyArrivals | None = None,
) -> "PymcModel":
    """The plain ``pm.Model`` whose posterior ``fit`` samples. Add to it, and give it back as ``fit(data, model=...)``.

    Parameters
    ----------
    {data, model, tz, covariates, mean_stay, holidays, changes, priors}
    arrival_term : PyMC variable, optional
        Added to the logarithm of the arrival rate. It belongs to the enclosing ``pm.Model``, and lies over a dimension
        whose coordinates are times.
    exit_term : PyMC variable, optional
        The same, for the exit rate.
    {target, daily_arrivals}

    Returns
    -------
    pymc.Model
        The census is its observed variable ``occupancy``.

    Examples
    --------
    >>> import pymc as pm
    >>> with eb.build_model(table) as model:
    ...     audit = pm.Normal("audit", mu=model["mean_stay"], sigma=0.1, observed=4.6)
    >>> model.observed_RVs
    [occupancy, audit]
    """
    terms = {name: term for name, term in zip(TERMS, (arrival_term, exit_term), strict=True) if term is not None}
    chosen, hours = chosen_spec(model, mean_stay, holidays, changes=changes, target=target), read(data, tz=tz)
    return _prepared(hours, told_of(daily_arrivals, chosen, hours, mean_stay), covariates).pymc_model(priors, terms)


def trial(
    past: Census,
    chosen: Spec,
    covariates: Covariates | None,
    settings: Sampling,
    options: Mapping[str, Any],
    priors: Values | None = None,
) -> Trial:
    """One site's backtest. `options` holds train, every, hours, refit, threshold, interval and over."""
    table = None if covariates is None else read_covariates(covariates, past)

    def fit(hours: Census, earlier: Posterior | None) -> Posterior:
        return checked_posterior(hours, chosen, table, settings, priors, None if priors else earlier)

    return backtest(past, fit, spec=chosen, seed=settings.seed, **options)


def chosen_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else checked_seed(seed)


def chosen_spec(
    model: ModelSource,
    mean_stay: object,
    holidays: Iterable | None,
    thresholds: Mapping[str, float | str] | None = None,
    changes: Moment | Iterable[Moment] | None = None,
    target: Duration | None = None,
) -> Spec:
    if thresholds and (isinstance(thresholds, str) or not isinstance(thresholds, Iterable)):
        raise InputError(f"The thresholds to keep are {thresholds!r}. Give each a name, as in {{'severe': 120}}.")
    chosen, keys = load_spec(model), dict[str, dict[str, Json]](thresholds=dict(thresholds or {}))
    if target is not None:
        if not chosen.of_patients:
            raise InputError("Only the patient model knows of a target. Add --model patients, or leave it out.")
        keys["patients"] = {"target": f"{values.length_of_time(target, 'the target', values.USUAL_STAYS)}h"}
    if mean_stay is not None:
        if chosen.of_patients:
            raise InputError("The patient model reads each stay from the log. Leave out the mean stay.")
        if not (stay := values.length_of_time(mean_stay, "the mean stay", values.USUAL_STAYS)) > 1:
            raise InputError(
                f"The mean stay is '{mean_stay}'. The model's hourly step needs one over 1 hour, such as 3.9h."
            )
        keys["exits"] = {"mean_stay": [stay / STAY_MARGIN, stay * STAY_MARGIN]}
    if holidays is not None:
        keys["calendar"] = {"holidays": values.holidays(holidays, "--holidays")}
        keys["effects"] = {"holiday": chosen["effects"]["holiday"] or load_spec()["effects"]["holiday"]}
    if changes is not None:
        starts = [first_and_last(one, "A change")[0] for one in values.listed(changes)]
        keys.setdefault("calendar", {})["changes"] = values.dates(starts, "--change")
    for name, level in keys["thresholds"].items():
        values.threshold_name(name, level)
    return load_spec(chosen, **keys)


def told_of(daily_arrivals: DailyArrivals | None, chosen: Spec, hours: Census, mean_stay: object) -> Spec:
    if daily_arrivals is None:
        return chosen
    if mean_stay is not None:
        raise InputError("The daily arrivals give the mean stay. Leave out --mean-stay.")
    require_fittable(hours)
    return with_daily_arrivals(chosen, hours, daily_arrivals)


def _prepared(hours: Census, chosen: Spec, covariates: Covariates | None) -> Model:
    require_fittable(hours)
    model = prepare_model(hours, chosen, covariates)
    resolve_thresholds(model.inputs, None)
    for note in doubt_notes(model.inputs):
        warn(note)
    if text := model.caveat("fitting"):
        warn(text, "fitting")
    return model


def fitted(data: Source | Census, model: ModelSource, seed: int, progress: bool, tz: str | None = None) -> Fit:
    """`fit` with its defaults, for the analyses that make a fit of their own."""
    return Fit(checked_posterior(read(data, tz=tz), load_spec(model), None, Sampling(seed, progress=progress)))


def checked_posterior(
    hours: Census,
    chosen: Spec,
    covariates: Covariates | None,
    settings: Sampling,
    priors: Values | None = None,
    earlier: Posterior | None = None,
) -> Posterior:
    model = _prepared(hours, chosen, covariates)
    return _sampled(model, settings, model.pymc_model(priors) if priors else None, earlier)


def posterior_of_own(
    own: "PymcModel",
    hours: Census,
    thresholds: Mapping[str, float | str] | None,
    settings: Sampling,
    **for_building: object,
) -> Posterior:
    """From a `pm.Model` that `build_model` began."""
    from edbayes.model.build import built_from

    model = built_from(own).model
    inputs = model.inputs
    if late := [name for name, value in for_building.items() if value is not None]:
        raise InputError(f"The PyMC model is already built. Give {late[0]}= to `eb.build_model`, and not to `eb.fit`.")
    if not hours.table.equals(inputs.census.table):
        raise InputError("The PyMC model was built from other data. Give both the same census, with the same tz.")
    inputs = replace(inputs, spec=chosen_spec(inputs.spec, None, None, thresholds))
    resolve_thresholds(inputs, None)
    return _sampled(replace(model, inputs=inputs), settings, own)


def _sampled(model: Model, settings: Sampling, own: "PymcModel | None", earlier: Posterior | None = None) -> Posterior:
    from edbayes.sampling.sampler import sample

    posterior = sample(model, settings, own, earlier)
    posterior = replace(posterior, checks=run_checks(posterior))
    for caveat in caveats(posterior):
        warn(caveat)
    return posterior
