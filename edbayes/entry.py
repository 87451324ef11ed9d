"""`fit`, `backtest` and `load`, which serve one site or many. Each imports the long work only when it is called."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypedDict, Unpack, overload, runtime_checkable

from edbayes import limits
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.thresholds import Threshold
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.fits import Fit
from edbayes.api.results import Backtest
from edbayes.arrays import Values
from edbayes.data.covariates import Covariates
from edbayes.data.times.moments import Moment
from edbayes.errors import InputError
from edbayes.files import FIT, check_writable, with_home
from edbayes.model import storage
from edbayes.model.daily_arrivals import DailyArrivals
from edbayes.model.spec import ModelSource
from edbayes.sampling.settings import Sampling
from edbayes.units import Duration

if TYPE_CHECKING:
    from edbayes.region.backtests import RegionBacktest
    from edbayes.region.fits import Region
    from edbayes.region.sites import OneSite, SiteData
    from edbayes.region.workers import Scheduler

Holidays = str | Iterable[str | datetime.date] | None
Priors = Values | None  # PyMC's distributions, by parameter


@runtime_checkable
class PymcModel(Protocol):
    """What tells a `pm.Model`, without the wait for PyMC's import."""

    free_RVs: list


class _Options(TypedDict, total=False):
    """The keywords that an editor offers in each overload. A test holds them to the functions' own."""

    tz: str | None
    mean_stay: Duration | Mapping[str, Duration] | None
    holidays: Holidays
    covariates: Covariates | Mapping[str, Covariates] | None
    draws: int | None
    seed: int | None
    progress: bool
    workers: int | None
    scheduler: Scheduler
    wait: Duration
    priors: Priors
    target: Duration | None


class _FitOptions(_Options, total=False):
    until: Moment | None
    thresholds: Mapping[str, Any] | None
    sampler: str
    chains: int
    tune: int
    target_accept: float | None
    out: str | os.PathLike | None
    changes: Moment | Iterable[Moment] | None
    quick: bool
    start_from: Fit | Region | str | os.PathLike | None
    daily_arrivals: DailyArrivals | None


class _BacktestOptions(_Options, total=False):
    train: float
    every: int
    hours: int
    refit: Duration | None
    threshold: Threshold | Mapping[str, Threshold]
    interval: float
    folder: str | os.PathLike | None
    over: Duration | None


@overload
def fit(data: SiteData, model: ModelSource = ..., *, site: str, **options: Unpack[_FitOptions]) -> Region: ...
@overload
def fit(
    data: Mapping[str, OneSite], model: ModelSource = ..., *, site: None = ..., **options: Unpack[_FitOptions]
) -> Region: ...
@overload
def fit(
    data: OneSite, model: ModelSource | PymcModel = ..., *, site: None = ..., **options: Unpack[_FitOptions]
) -> Fit: ...
@with_shared_arguments
def fit(
    data: SiteData,
    model: ModelSource | PymcModel = "default",
    *,
    tz: str | None = None,
    until: Moment | None = None,
    mean_stay: Duration | Mapping[str, Duration] | None = None,
    holidays: Holidays = None,
    thresholds: Mapping[str, Any] | None = None,
    covariates: Covariates | Mapping[str, Covariates] | None = None,
    sampler: str = Sampling.sampler,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int = Sampling.tune,
    target_accept: float | None = Sampling.target_accept,
    seed: int | None = None,
    progress: bool = True,
    site: str | None = None,
    out: str | os.PathLike | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    changes: Moment | Iterable[Moment] | None = None,
    priors: Priors = None,
    quick: bool = False,
    start_from: Fit | Region | str | os.PathLike | None = None,
    wait: Duration = limits.WAIT_FOR_WORKERS,
    target: Duration | None = None,
    daily_arrivals: DailyArrivals | None = None,
) -> Fit | Region:
    """Fit a model to a department's history, and check the result.

    Parameters
    ----------
    {data}
    model : str, path, Spec or pymc.Model
        "default", "patients", one of the paper's models, a TOML file, the result of ``spec``, or that of
        ``build_model`` with your own additions.
    {tz}
    until : str or Timestamp, optional
        The last hour to use.
    {mean_stay, holidays}
    thresholds : dict, optional
        Names to keep with the fit, such as ``{"severe": 120}``.
    {covariates}
    sampler : str
        "nutpie" or "pymc" for that library's NUTS, or "edbayes" for HMC in strides, which is faster and is not NUTS.
    chains : int
        The number of chains.
    {draws}
    tune : int
        Warm-up draws in each chain.
    target_accept : float, optional
        Nearer to 1 gives smaller steps. By default 0.7 for nutpie, and 0.8 for the others.
    {fresh seed, progress, site}
    out : str or path, optional
        Save the fit here. For many sites it is a folder, from which an interrupted run resumes.
    {workers, scheduler, changes, priors}
    quick : bool
        Give a rough approximation, for trying models and priors. Every answer says so.
    start_from : Fit, Region or path, optional
        An earlier fit of the same department, such as last week's, which spares most of the warm-up.
    {wait, target, daily_arrivals}

    Returns
    -------
    Fit or Region
        A ``Region`` for many sites.

    Examples
    --------
    >>> hours = eb.simulate("paper-trapezoid", weeks=8, seed=1)
    >>> small = eb.fit(hours, "paper-trapezoid", seed=1)
    >>> small.risk(100)[["mean", "lower", "upper"]].round(3)
        mean  lower  upper
    0  0.038  0.028  0.048
    """
    from edbayes.api.workflow import checked_posterior, chosen_seed, chosen_spec, posterior_of_own, told_of, up_to
    from edbayes.data.reading import read

    settings = Sampling(chosen_seed(seed), sampler, chains, draws, tune, target_accept, progress, quick)
    earlier = load(start_from) if isinstance(start_from, str | os.PathLike) else start_from
    if earlier is not None and (priors or isinstance(model, PymcModel)):
        raise InputError("A fit with your own PyMC priors or model cannot start from an earlier one. Leave that out.")
    if _has_sites(data, site, workers, scheduler, wait, mean_stay, covariates):
        from edbayes.region.runs import Run, fit_sites
        from edbayes.region.sites import censuses

        if daily_arrivals is not None:
            raise InputError("Daily arrivals are for one site. Give each site's mean stay, or fit it by itself.")
        chosen = chosen_spec(_model_file(model, priors), None, holidays, changes=changes, target=target)
        run = Run(chosen, mean_stay, covariates, settings, seed, workers, scheduler, wait)
        return fit_sites(censuses(data, site, tz=tz), site, out, run, until, thresholds, earlier)
    if not isinstance(earlier, Fit | None):
        raise InputError("One site starts from one fit. Give a Fit or its file, such as last week's, and not a folder.")
    check_writable(out, [*(data if isinstance(data, list | tuple) else [data]), model, daily_arrivals], FIT)
    hours = up_to(read(data, tz=tz), until)
    if isinstance(model, PymcModel):
        late = {
            "mean_stay": mean_stay,
            "holidays": holidays,
            "covariates": covariates,
            "changes": changes,
            "target": target,
            "daily_arrivals": daily_arrivals,
        }
        result = Fit(posterior_of_own(model, hours, thresholds, settings, priors=priors, **late))
    else:
        chosen = chosen_spec(model, mean_stay, holidays, thresholds, changes, target)
        chosen = told_of(daily_arrivals, chosen, hours, mean_stay)
        result = Fit(
            checked_posterior(hours, chosen, covariates, settings, priors, earlier._posterior if earlier else None)
        )
    if out is not None:
        result.save(out)
    return result


@overload
def backtest(
    data: SiteData, model: ModelSource = ..., *, site: str, **options: Unpack[_BacktestOptions]
) -> RegionBacktest: ...
@overload
def backtest(
    data: Mapping[str, OneSite], model: ModelSource = ..., *, site: None = ..., **options: Unpack[_BacktestOptions]
) -> RegionBacktest: ...
@overload
def backtest(
    data: OneSite, model: ModelSource = ..., *, site: None = ..., **options: Unpack[_BacktestOptions]
) -> Backtest: ...
@with_shared_arguments
def backtest(
    data: SiteData,
    model: ModelSource = "default",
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
    covariates: Covariates | Mapping[str, Covariates] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    site: str | None = None,
    folder: str | os.PathLike | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    priors: Priors = None,
    wait: Duration = limits.WAIT_FOR_WORKERS,
    target: Duration | None = None,
    over: Duration | None = None,
) -> Backtest | RegionBacktest:
    """Can the forecasts be trusted? Fit the earlier hours, then score forecasts of the rest beside two baselines.

    Parameters
    ----------
    {data, model, tz}
    train : float
        The share of hours to fit on.
    every : int
        Hours from one forecast's origin to the next.
    hours : int
        How far ahead each looks.
    refit : str or timedelta, optional
        Fit again this often, such as "8 weeks", on all the data so far.
    threshold : float, str, list or dict, optional
        The levels whose chances are scored, as in ``Fit.risk``.
    {interval, mean_stay, holidays, covariates, draws, fresh seed, progress, site}
    folder : str or path, optional
        For many sites: keep each finished one here, so that an interrupted run resumes.
    {workers, scheduler, priors, wait, target, over}

    Returns
    -------
    Backtest
        ``forecaster, horizon, crps, mae, coverage, brier``. For many sites it also has ``site``.

    Examples
    --------
    >>> hours = eb.simulate("paper-trapezoid", weeks=8, seed=1)
    >>> scores = eb.backtest(hours, "paper-trapezoid", threshold=90, seed=1)
    >>> scores.query("horizon == 'all'")[["forecaster", "crps", "coverage"]].round(2)
        forecaster  crps  coverage
    0      edbayes  7.15      0.87
    1  persistence  8.04      0.85
    2  climatology  8.68      0.64
    """
    from edbayes.api.workflow import chosen_seed, chosen_spec, trial
    from edbayes.data.reading import read

    settings = Sampling(chosen_seed(seed), draws=draws, progress=progress)
    options = {"train": train, "every": every, "hours": hours, "refit": refit, "interval": interval, "over": over}
    if _has_sites(data, site, workers, scheduler, wait, mean_stay, covariates):
        from edbayes.region.backtests import backtest_sites
        from edbayes.region.runs import Run
        from edbayes.region.sites import censuses

        chosen = chosen_spec(_model_file(model, priors), None, holidays, target=target)
        run = Run(chosen, mean_stay, covariates, settings, seed, workers, scheduler, wait)
        return backtest_sites(censuses(data, site, tz=tz), folder, run, threshold, options)
    if folder is not None:
        raise InputError("A folder keeps the finished sites of many. Name their column with site=, or leave it out.")
    if isinstance(model, PymcModel):
        raise InputError(
            "A backtest fits earlier hours, and a PyMC model holds all of its own. Build one from the earlier hours, "
            "fit it, and call `forecast(data=...)`. Priors alone can be given here, with priors=."
        )
    chosen, asked = chosen_spec(model, mean_stay, holidays, target=target), {"threshold": threshold, **options}
    return Backtest._of(trial(read(data, tz=tz), chosen, covariates, settings, asked, priors))


def load(path: str | os.PathLike) -> Fit | Region:
    """Open a saved fit.

    Parameters
    ----------
    path : str or path
        A fit's file, or the folder of many sites.

    Returns
    -------
    Fit or Region
        A ``Region`` for a folder.

    Examples
    --------
    >>> fit.save("ed.nc")
    >>> eb.load("ed.nc").census.tz
    'Europe/London'
    """
    if with_home(path).is_dir():
        from edbayes.region.fits import Region
        from edbayes.region.folder import Folder

        return Region(Folder(path).with_index(required=True))
    return Fit(storage.load(path))


def _has_sites(
    data: SiteData, site: str | None, workers: int | None, scheduler: Scheduler, wait: Duration, *settings: object
) -> bool:
    if scheduler is None and wait != limits.WAIT_FOR_WORKERS:
        raise InputError("--wait is for a Dask cluster with no workers. Give its --scheduler, or leave it out.")
    if site is not None or isinstance(data, Mapping):
        return True
    if workers is not None or scheduler is not None or any(isinstance(value, Mapping) for value in settings):
        raise InputError("Workers, a scheduler and settings by site are for many sites. Name their column with site=.")
    return False


def _model_file(model: ModelSource | PymcModel, priors: Priors) -> ModelSource:
    if priors or isinstance(model, PymcModel):
        raise InputError("Many sites take their priors from a model file. For PyMC's own, fit each site by itself.")
    return model
