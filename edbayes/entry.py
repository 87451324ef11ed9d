"""`fit`, `backtest` and `load`, which serve one site or many. Each imports the long work only when it is called."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.thresholds import Threshold
from edbayes.api.fits import Fit
from edbayes.api.results import Backtest
from edbayes.data.census import Census
from edbayes.data.covariates import Covariates, covariate_table
from edbayes.data.times.moments import Moment
from edbayes.errors import InputError
from edbayes.files import check_writable
from edbayes.model import storage
from edbayes.model.spec import Model
from edbayes.sampling.settings import Sampling

if TYPE_CHECKING:
    from edbayes.data.formats.sources import Source
    from edbayes.region.backtests import RegionBacktest
    from edbayes.region.fits import Region

Duration = str | float | datetime.timedelta
Holidays = str | Iterable[str | datetime.date] | None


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
    scheduler: Any
    priors: Mapping[str, Any] | None


class _FitOptions(_Options, total=False):
    until: Moment | None
    thresholds: Mapping[str, Any] | None
    sampler: str
    chains: int
    tune: int
    target_accept: float
    out: str | os.PathLike | None
    changes: Moment | Iterable[Moment] | None


class _TrialOptions(_Options, total=False):
    train: float
    every: int
    hours: int
    refit: Duration | None
    threshold: Threshold | Mapping[str, Threshold]
    interval: float
    folder: str | os.PathLike | None


@overload
def fit(data: Any, model: Model = ..., *, site: str, **options: Unpack[_FitOptions]) -> Region: ...
@overload
def fit(data: Mapping[str, Any], model: Model = ..., *, site: None = ..., **options: Unpack[_FitOptions]) -> Region: ...
@overload
def fit(
    data: Source | Census, model: Model | Any = ..., *, site: None = ..., **options: Unpack[_FitOptions]
) -> Fit: ...
def fit(
    data: Any,
    model: Model | Any = "default",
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
    target_accept: float = Sampling.target_accept,
    seed: int | None = None,
    progress: bool = True,
    site: str | None = None,
    out: str | os.PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    changes: Moment | Iterable[Moment] | None = None,
    priors: Mapping[str, Any] | None = None,
) -> Fit | Region:
    """Fit a model to a census, or to anything that `read` takes, and check the result.

    `until` is the last hour used. `mean_stay` is for data without arrivals. `thresholds` are names to keep with
    the fit. `covariates` is a table or a file, with times and a column for each thing that may move the rates.
    With `draws` left out, sampling is extended or repeated, up to four times, until it converges. `out` saves it.
    `changes` are the dates of lasting changes, such as a new ward: arrivals and exits may step at the start of each.

    `priors` gives PyMC distributions to parameters, named as in `Fit.summary`: {"sigma2": pm.Uniform.dist(0.1, 0.5)}.
    `model` may also be a `pm.Model` from `build_model` of the same data, with your own additions.

    With `site`, the header of a column, or with a dict of sites' data, every site is fitted and the result is a
    `Region`. Then `out` is a folder, from which an interrupted run resumes; `mean_stay`, `thresholds` and
    `covariates` may be dicts by site; and the work runs on `workers` local processes, or on a Dask `scheduler`
    given as an address or a client.
    """
    from edbayes.api.workflow import checked_posterior, chosen_seed, chosen_spec, posterior_of_own, up_to
    from edbayes.data.reading import read

    settings = Sampling(chosen_seed(seed), sampler, chains, draws, tune, target_accept, progress)
    if _has_sites(data, site, workers, scheduler, mean_stay, covariates):
        from edbayes.region.runs import Run, fit_sites
        from edbayes.region.sites import censuses

        _require_model_file(model, priors)
        chosen = chosen_spec(model, None, holidays, changes=changes)
        run = Run(chosen, mean_stay, _tables(covariates), settings, seed, workers, scheduler)
        return fit_sites(censuses(data, site, tz=tz), site, out, run, until, thresholds)
    if out is not None:
        check_writable(out, [*(data if isinstance(data, list | tuple) else [data]), model])
    hours = up_to(read(data, tz=tz), until)
    if _is_pymc(model):
        late = {"mean_stay": mean_stay, "holidays": holidays, "covariates": covariates, "changes": changes}
        result = Fit(posterior_of_own(model, hours, thresholds, settings, priors=priors, **late))
    else:
        chosen = chosen_spec(model, mean_stay, holidays, thresholds, changes)
        result = Fit(checked_posterior(hours, chosen, covariates, settings, priors))
    if out is not None:
        result.save(out)
    return result


@overload
def backtest(data: Any, model: Model = ..., *, site: str, **options: Unpack[_TrialOptions]) -> RegionBacktest: ...
@overload
def backtest(
    data: Mapping[str, Any], model: Model = ..., *, site: None = ..., **options: Unpack[_TrialOptions]
) -> RegionBacktest: ...
@overload
def backtest(
    data: Source | Census, model: Model = ..., *, site: None = ..., **options: Unpack[_TrialOptions]
) -> Backtest: ...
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
    covariates: Covariates | Mapping[str, Covariates] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    site: str | None = None,
    folder: str | os.PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    priors: Mapping[str, Any] | None = None,
) -> Backtest | RegionBacktest:
    """Fit the first share `train` of the hours, then forecast `hours` ahead from `every` so many, and score that.

    `refit`, such as "8 weeks", fits again that often on all the data so far. The result is a `Backtest`.
    `site`, `workers` and `scheduler` are as in `fit`, and give one table of scores across the sites. Each finished
    site is kept in `folder`, from which an interrupted run resumes.
    """
    from edbayes.api.workflow import chosen_seed, chosen_spec, trial
    from edbayes.data.reading import read

    settings = Sampling(chosen_seed(seed), draws=draws, progress=progress)
    options = {"train": train, "every": every, "hours": hours, "refit": refit, "interval": interval}
    if _has_sites(data, site, workers, scheduler, mean_stay, covariates):
        from edbayes.region.backtests import backtest_sites
        from edbayes.region.runs import Run
        from edbayes.region.sites import censuses

        _require_model_file(model, priors)
        chosen = chosen_spec(model, None, holidays)
        run = Run(chosen, mean_stay, _tables(covariates), settings, seed, workers, scheduler)
        return backtest_sites(censuses(data, site, tz=tz), folder, run, threshold, options)
    if folder is not None:
        raise InputError("A folder keeps the finished sites of many. Name their column with site=, or leave it out.")
    if _is_pymc(model):
        raise InputError(
            "A backtest fits earlier hours, and a PyMC model holds all of its own. Build one from the earlier hours, "
            "fit it, and call `forecast(data=...)`. Priors alone can be given here, with priors=."
        )
    chosen, asked = chosen_spec(model, mean_stay, holidays), {"threshold": threshold, **options}
    return Backtest._of(trial(read(data, tz=tz), chosen, covariates, settings, asked, priors))


def load(path: str | os.PathLike) -> Fit | Region:
    """Open a saved `Fit`, or the folder of a `Region`."""
    if Path(path).expanduser().is_dir():
        from edbayes.region.fits import load_region

        return load_region(path)
    return Fit(storage.load(path))


def _has_sites(data: Any, site: str | None, workers: int | None, scheduler: Any, *settings: Any) -> bool:
    if site is not None or isinstance(data, Mapping):
        return True
    if workers is not None or scheduler is not None or any(isinstance(value, Mapping) for value in settings):
        raise InputError("Workers, a scheduler and settings by site are for many sites. Name their column with site=.")
    return False


def _is_pymc(model: Any) -> bool:
    return hasattr(model, "free_RVs")


def _require_model_file(model: Any, priors: Mapping[str, Any] | None) -> None:
    if priors or _is_pymc(model):
        raise InputError("Many sites take their priors from a model file. For PyMC's own, fit each site by itself.")


def _tables(covariates: Covariates | Mapping[str, Covariates] | None) -> Any:
    """Files are read here, since a worker may not see them."""
    if isinstance(covariates, Mapping):
        return {site: _tables(one) for site, one in covariates.items()}
    return None if covariates is None else covariate_table(covariates)
