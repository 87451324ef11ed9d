"""From data or a model file to a census, a fit or a backtest."""

import datetime
import os
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.analysis.diagnostics.checks import run_checks
from edbayes.analysis.forecast import backtest as backtesting
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.replicates import simulate_census
from edbayes.analysis.streams import checked_seed
from edbayes.analysis.summary import caveats, doubt_notes
from edbayes.analysis.thresholds import Threshold, resolve_thresholds
from edbayes.api.fits import Fit
from edbayes.api.results import Backtest
from edbayes.data import calendar
from edbayes.data.census import Census
from edbayes.data.reading import read, require_fittable
from edbayes.data.times.moments import Moment, moment
from edbayes.data.times.zones import zone_name
from edbayes.errors import InputError, warn
from edbayes.files import check_writable
from edbayes.model.inputs import ModelInputs, prepare_inputs
from edbayes.model.posterior import Posterior
from edbayes.model.spec import Model, Spec, load_spec
from edbayes.model.stated import stated_posterior
from edbayes.sampling.settings import Sampling
from edbayes.units import parse_hours

Duration = str | float | datetime.timedelta
Holidays = str | Iterable[str | datetime.date] | None
_STAY_MARGIN = 1.05  # a stated mean stay is taken to be right within this factor


def census(data: Any, **reading: Any) -> pd.DataFrame:
    """The hourly table `time, occupancy, arrivals, departures`. Takes the arguments of `read`."""
    return read(data, **reading).table


def spec(model: Model = "default", **sections: Mapping[str, Any]) -> Spec:
    """A model by name or TOML path, with keys replaced: `spec("paper", noise={"sigma1": 1})`."""
    return load_spec(model, **sections)


def stated(model: Model, *, weeks: int = 52, start: Moment = "2024-01-01", tz: str | None = None) -> Fit:
    """A model at the values that its file states. It answers like a fit, but has no data and no uncertainty."""
    return Fit(_stated(model, weeks, start, tz))


def simulate(
    model: Model, weeks: int, *, start: Moment = "2024-01-01", tz: str | None = None, seed: int | None = None
) -> pd.DataFrame:
    """A simulated hourly table, from the values that a model file states."""
    return simulate_census(_stated(model, weeks, start, tz), chosen_seed(seed)).table


def _stated(model: Model, weeks: int, start: Moment, tz: str | None) -> Posterior:
    most = limits.MAX_SPAN_YEARS * 52
    if not isinstance(weeks, int | np.integer) or not 1 <= weeks <= most:
        raise InputError(f"Cannot simulate {weeks} weeks. Give a whole number from 1 to {most}.")
    first = moment(start, ZoneInfo(zone_name(tz)) if tz else None, "The start")
    return stated_posterior(load_spec(model), calendar.hours_from(first, weeks * calendar.WEEK))


def fit(
    data: Any,
    model: Model = "default",
    *,
    tz: str | None = None,
    until: Moment | None = None,
    mean_stay: Duration | Mapping[str, Duration] | None = None,
    holidays: Holidays = None,
    thresholds: Mapping[str, Any] | None = None,
    covariates: pd.DataFrame | Mapping[str, pd.DataFrame] | None = None,
    sampler: str = Sampling.sampler,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int = Sampling.tune,
    target_accept: float = Sampling.target_accept,
    seed: int | None = None,
    progress: bool = True,
    site: str | None = None,
    out: str | os.PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Any:
    """Fit a model to a census, or to anything that `read` takes, and check the result.

    `until` is the last hour used. `mean_stay` is for data without arrivals. `thresholds` are names to keep with
    the fit. `covariates` has a time index and a column for each thing that may move the rates. With `draws` left
    out, sampling is extended or repeated, up to four times, until it converges. The `Fit` is saved at `out`.

    With `site`, the header of a column, or with a dict of sites' data, every site is fitted and the result is a
    `Region`. Then `out` is a folder, from which an interrupted run resumes; `mean_stay`, `thresholds` and
    `covariates` may be dicts by site; and the work runs on `workers` local processes, or on a Dask `scheduler`
    given as an address or a client.
    """
    settings = Sampling(chosen_seed(seed), sampler, chains, draws, tune, target_accept, progress)
    if _has_sites(data, site, workers, scheduler, mean_stay, covariates):
        from edbayes.region import runs as region_runs
        from edbayes.region import sites as region_sites

        run, shared = region_runs.Run(workers, scheduler, progress), chosen_spec(model, None, holidays)
        return region_runs.fit_sites(
            region_sites.censuses(data, site, tz=tz),
            site,
            out,
            run,
            model=shared,
            until=until,
            mean_stay=mean_stay,
            thresholds=thresholds,
            covariates=covariates,
            settings=settings,
            seed_given=seed is not None,
        )
    if out is not None:
        check_writable(out, [*(data if isinstance(data, list | tuple) else [data]), model])
    hours, chosen = up_to(read(data, tz=tz), until), chosen_spec(model, mean_stay, holidays, thresholds)
    result = Fit(checked_posterior(hours, chosen, covariates, settings))
    if out is not None:
        result.save(out)
    return result


def up_to(hours: Census, until: Moment | None) -> Census:
    if until is None:
        return hours
    return hours[: np.count_nonzero(hours.time <= moment(until, hours.time.tz, "--until", last=True))]


def _has_sites(data: Any, site: str | None, workers: int | None, scheduler: Any, *settings: Any) -> bool:
    if site is not None or isinstance(data, Mapping):
        return True
    if workers is not None or scheduler is not None or any(isinstance(value, Mapping) for value in settings):
        raise InputError("Workers, a scheduler and settings by site are for many sites. Name their column with site=.")
    return False


def build_model(
    data: Any, model: Model = "default", *, tz: str | None = None, covariates: pd.DataFrame | None = None
) -> Any:
    """The plain `pm.Model` whose posterior `fit` samples, to inspect or extend."""
    from edbayes.model.build import pymc_model

    return pymc_model(_inputs(read(data, tz=tz), load_spec(model), covariates))


def backtest(
    data: Any,
    model: Model = "default",
    *,
    tz: str | None = None,
    train: float = 0.7,
    every: int = 7,
    hours: int = 24,
    refit: Duration | None = None,
    threshold: Threshold | Mapping[str, Threshold] = None,
    interval: float = INTERVAL,
    mean_stay: Duration | Mapping[str, Duration] | None = None,
    holidays: Holidays = None,
    covariates: pd.DataFrame | Mapping[str, pd.DataFrame] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    site: str | None = None,
    folder: str | os.PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Any:
    """Fit the first share `train` of the hours, then forecast `hours` ahead from `every` so many, and score that.

    `refit`, such as "8 weeks", fits again that often on all the data so far. The result is a `Backtest`.
    `site`, `workers` and `scheduler` are as in `fit`, and give one table of scores across the sites. Each finished
    site is kept in `folder`, from which an interrupted run resumes.
    """
    settings = Sampling(chosen_seed(seed), draws=draws, progress=progress)
    if _has_sites(data, site, workers, scheduler, mean_stay, covariates):
        from edbayes.region import backtests as region_backtests
        from edbayes.region import runs as region_runs
        from edbayes.region import sites as region_sites

        run, shared = region_runs.Run(workers, scheduler, progress), chosen_spec(model, None, holidays)
        return region_backtests.backtest_sites(
            region_sites.censuses(data, site, tz=tz),
            folder,
            run,
            model=shared,
            mean_stay=mean_stay,
            threshold=threshold,
            covariates=covariates,
            settings=settings,
            seed_given=seed is not None,
            options={"train": train, "every": every, "hours": hours, "refit": refit, "interval": interval},
        )
    if folder is not None:
        raise InputError("A folder keeps the finished sites of many. Name their column with site=, or leave it out.")
    chosen = chosen_spec(model, mean_stay, holidays)
    trial = backtesting.backtest(
        read(data, tz=tz),
        lambda past: checked_posterior(past, chosen, covariates, settings),
        train,
        every,
        hours,
        None if refit is None else parse_hours(refit, "the time between refits"),
        chosen,
        threshold,
        interval,
        settings.seed,
    )
    return Backtest._of(trial)


def chosen_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else checked_seed(seed)


def chosen_spec(
    model: Model, mean_stay: Any, holidays: Holidays, thresholds: Mapping[str, float | str] | None = None
) -> Spec:
    chosen, changes = load_spec(model), {"thresholds": dict(thresholds or {})}
    if mean_stay is not None:
        if not (stay := parse_hours(mean_stay, "the mean stay")) > 1:
            raise InputError(
                f"The mean stay is '{mean_stay}'. The model's hourly step needs one over 1 hour, such as 3.9h."
            )
        changes["exits"] = {"mean_stay": [stay / _STAY_MARGIN, stay * _STAY_MARGIN]}  # type: ignore[dict-item]
    if holidays is not None:
        changes["calendar"] = {"holidays": holidays if isinstance(holidays, str) else list(map(str, holidays))}  # type: ignore[dict-item]
        changes["effects"] = {"holiday": chosen["effects"]["holiday"] or load_spec()["effects"]["holiday"]}
    return load_spec(chosen, **changes)


def _inputs(hours: Census, chosen: Spec, covariates: pd.DataFrame | None) -> ModelInputs:
    require_fittable(hours)
    inputs = prepare_inputs(hours, chosen, covariates)
    resolve_thresholds(inputs, None)
    for note in doubt_notes(inputs):
        warn(note)
    if inputs.parameters.has_arrivals:
        low, high = chosen["exits"]["mean_stay"]
        stay = np.nanmean(inputs.occupancy) / np.nanmean(inputs.arrivals)
        if high / low < 1.5 and not low / 1.1 < stay < high * 1.1:
            warn(f"The arrivals imply a mean stay of {stay:.1f} h, not the given {low:.1f}-{high:.1f} h. Leave it out.")
    return inputs


def checked_posterior(hours: Census, chosen: Spec, covariates: pd.DataFrame | None, settings: Sampling) -> Posterior:
    inputs = _inputs(hours, chosen, covariates)
    from edbayes.sampling.sampler import sample

    posterior = sample(inputs, settings)
    posterior = replace(posterior, checks=run_checks(posterior))
    for caveat in caveats(posterior):
        warn(caveat)
    return posterior
