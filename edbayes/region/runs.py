"""Fit every site. A site's result depends on its own data, name and earlier fit, and on no other site."""

from __future__ import annotations

import hashlib
import json
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edbayes import __version__
from edbayes.api import workflow
from edbayes.api.fits import Fit
from edbayes.data.census import Census
from edbayes.data.covariates import Covariates, covariate_table
from edbayes.data.sufficiency import require_fittable
from edbayes.data.times.moments import Moment
from edbayes.errors import InputError
from edbayes.model import storage
from edbayes.model.interface import Posterior
from edbayes.model.spec import Spec
from edbayes.progress import progress_bar
from edbayes.region.fits import Region
from edbayes.region.folder import Folder, caveats_to_json, digest
from edbayes.region.sites import OTHER_SITES, Sites, kept_thresholds, per_site, warn_by_kind, warn_of_failures
from edbayes.region.workers import Job, Outcome, Scheduler, run_jobs
from edbayes.sampling.settings import Sampling
from edbayes.units import Duration, parse_hours
from edbayes.values import length_of_time

SiteInputs = tuple[Census, Spec, pd.DataFrame | None]  # with its covariates


@dataclass(frozen=True)
class Run:
    """What a fit and a backtest of many sites share. `seed` is the user's own, if one was given."""

    model: Spec
    mean_stay: Duration | Mapping[str, Duration] | None
    covariates: Covariates | Mapping[str, Covariates] | None
    settings: Sampling
    seed: int | None
    workers: int | None
    scheduler: Scheduler
    wait: Duration

    def __post_init__(self) -> None:
        workers, scheduler = self.workers, self.scheduler
        if workers is not None and scheduler is not None:
            raise InputError("Both workers and a scheduler were given. A Dask cluster has its own: leave one out.")
        if workers is not None and not (hasattr(workers, "__index__") and workers >= 1):
            raise InputError(f"The number of workers is {workers!r}. Give a whole number from 1 up.")
        if not (scheduler is None or isinstance(scheduler, str) or hasattr(scheduler, "scheduler_info")):
            raise InputError(f"A scheduler is a Dask address or a Client, not a {type(scheduler).__name__}.")
        if not length_of_time(self.wait, "the wait", usual=(0, 1)) > 0:
            raise InputError(f"The wait is '{self.wait}'. Give a time such as 10min.")

    def inputs(
        self, sites: Sites, until: Moment | None = None, thresholds: Mapping[str, object] | None = None
    ) -> tuple[dict[str, SiteInputs], dict[str, str]]:
        """For the sites worth sending to a worker, longest first so that the run ends evenly; and why the rest are not.

        Files of covariates are read here, since a worker may not see them.
        """
        stays, kept = per_site(self.mean_stay, sites, "mean stay"), kept_thresholds(thresholds, sites)
        given = self.covariates if isinstance(self.covariates, Mapping) else {OTHER_SITES: self.covariates}
        tables = {site: None if one is None else covariate_table(one) for site, one in given.items()}
        tables, usable, failures = per_site(tables, sites, "table of covariates"), {}, {}
        for site, census in sites.items():
            try:
                spec = workflow.chosen_spec(self.model, stays[site], None, kept[site])
            except InputError as error:
                raise InputError(f"Site {site}: {error}") from None
            try:
                if isinstance(census, InputError):
                    raise census
                require_fittable(census := workflow.up_to(census, until))
                usable[site] = census, spec, tables[site]
            except InputError as error:
                failures[site] = str(error)
        return dict(sorted(usable.items(), key=lambda pair: -len(pair[1][0]))), failures

    def sampling(self, seed: int, site: str) -> Sampling:
        return replace(self.settings, seed=site_seed(seed, site), progress=False)

    def say(self, text: str) -> None:
        if self.settings.progress:
            print(text, file=sys.stderr, flush=True)

    def each(self, jobs: Mapping[str, Job], receive: Callable[[str, Outcome], str]) -> None:
        """Hand each outcome to `receive`, which says in a word how it went."""
        bar = progress_bar("Sites", len(jobs), self.settings.progress)
        patience = 3600 * parse_hours(self.wait, "the wait")
        with closing(run_jobs(jobs, self.workers, self.scheduler, patience)) as outcomes, bar as advance:
            for count, (site, outcome) in enumerate(outcomes, start=1):
                self.say(f"[{count}/{len(jobs)}] {site}: {receive(site, outcome)}")
                advance()


def site_seed(seed: int, site: str) -> int:
    return int(digest(json.dumps([seed, site]).encode())[:8], 16)


def fit_sites(
    sites: Sites,
    header: str | None,
    out: str | os.PathLike | None,
    run: Run,
    until: Moment | None,
    thresholds: Mapping[str, object] | None,
    earlier: Fit | Region | None,
) -> Region:
    """A site starts from its fit in the Region `earlier`, or else from one of older data that `out` holds."""
    if not isinstance(earlier, Region | None):
        raise InputError("Many sites start from a folder of their earlier fits. Give that, and not one fit.")
    given: dict[str, bytes] = {}
    for site in sites:
        with suppress(InputError):  # a missing or damaged one only costs the warm-up
            given |= {site: earlier._folder.get(site)} if earlier and site in earlier else {}
    usable, failures = run.inputs(sites, until, thresholds)
    if not usable:  # before the folder is touched
        warn_of_failures(failures, len(sites))
    folder = Folder(out)
    with folder.writing():
        seed = run.settings.seed if run.seed is not None or folder.index.seed is None else folder.index.seed
        inputs = {site: (*own, run.sampling(seed, site)) for site, own in usable.items()}
        folder.begin(header, seed, {site: fingerprint(*inputs[site]) if site in inputs else "" for site in sites})
        for site, reason in failures.items():
            folder.fail(site, reason)
        jobs: dict[str, Job] = {
            site: partial(_fit, *inputs[site], given.get(site), folder.outdated(site))
            for site in inputs
            if not folder.has(site)
        }
        run.say(f"Fitting {len(jobs)} of {len(sites)} sites. Already done: {len(inputs) - len(jobs)}.")

        def receive(site: str, outcome: Outcome) -> str:
            if outcome.failure:
                folder.fail(site, outcome.failure)
                return "failed"
            content, verdict = outcome.value
            folder.put(site, content, verdict | {"warnings": caveats_to_json(outcome.caveats)})
            return verdict["status"]

        run.each(jobs, receive)
    region = Region(folder)
    warn_of_failures(dict(sorted(folder.index.failures.items())), len(sites))
    warn_by_kind({site: folder.caveats(site) for site in region})
    return region


def fingerprint(census: Census, spec: Spec, covariates: pd.DataFrame | None, settings: Sampling, *more: object) -> str:
    """Of all that a result depends on, but the census's notes: their row numbers move with other sites' rows."""
    arrays = {name: value for name, value in vars(census).items() if isinstance(value, np.ndarray)}
    if spec.of_patients and census.visits:
        arrays |= {f"visits {name}": one for name, one in vars(census.visits).items() if isinstance(one, np.ndarray)}
        more += census.visits.streams
    described = [__version__, spec.name, spec.text, asdict(settings), census.tz, census.time[0], list(arrays), *more]
    found = hashlib.sha256(json.dumps(described, default=str).encode())
    for values in arrays.values():
        found.update(np.nan_to_num(values.astype("<f8"), nan=-1).tobytes())
    if covariates is not None:
        found.update(covariates.to_csv().encode())
    return found.hexdigest()


def _fit(
    census: Census, spec: Spec, covariates: pd.DataFrame | None, settings: Sampling, given: bytes | None, own: bytes
) -> tuple[bytes, dict]:
    earlier = None
    with suppress(InputError):  # there may be none
        found = storage.from_bytes(given or own, "The earlier fit")
        earlier = found if given or found.inputs.census.time.asi8[-1] < census.time.as_unit("us").asi8[-1] else None
    posterior = workflow.checked_posterior(census, spec, covariates, settings, earlier=earlier)
    return storage.to_bytes(posterior), _verdict(posterior)


def _verdict(posterior: Posterior) -> dict[str, Any]:
    failed = [check for check in posterior.checks if not check["passed"]]
    return {
        "status": "quick" if posterior.is_quick else "converged" if posterior.converged else "not converged",
        "hours": int(np.count_nonzero(~np.isnan(posterior.inputs.occupancy))),
        **{name: np.asarray(value).item() for name, value in posterior.convergence.items()},
        "failed_checks": "; ".join(check["check"] for check in failed),
        "reason": " ".join(check["advice"].split(". ")[0].rstrip(".") + "." for check in failed),
        "zone": posterior.inputs.census.tz,
    }
