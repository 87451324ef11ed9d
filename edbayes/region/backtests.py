"""Backtest every site, keeping each finished one so that an interrupted run can resume."""

from __future__ import annotations

import io
import json
import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from edbayes.analysis.forecast.backtest import Trial
from edbayes.api import workflow
from edbayes.api.results import ALERTS, Backtest
from edbayes.files import atomic_write, make_folder
from edbayes.region.folder import caveats_from_json, caveats_to_json, file_name
from edbayes.region.runs import Run, fingerprint
from edbayes.region.sites import Sites, SiteThresholds, per_site, stacked, warn_by_kind, warn_of_failures
from edbayes.region.workers import Job, Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RegionBacktest(pd.DataFrame):
    """Scores by site, forecaster and horizon. `sites` maps each site to its own `Backtest`."""

    _metadata = ["sites"]
    sites: dict[str, Backtest]

    @property
    def forecasts(self) -> pd.DataFrame:
        """`site, origin, horizon, quantile, value`."""
        return self._by_site(lambda one: one.forecasts)

    @property
    def totals(self) -> pd.DataFrame:
        """Each site's `Backtest.totals`."""
        return self._by_site(lambda one: one.totals)

    def alarms(self, alert: float | Sequence[float] = ALERTS) -> pd.DataFrame:
        """Each site's `Backtest.alarms`."""
        return self._by_site(lambda one: one.alarms(alert))

    def _by_site(self, table_of: Callable[[Backtest], pd.DataFrame]) -> pd.DataFrame:
        tables = {site: table_of(one) for site, one in self.sites.items()}
        return pd.concat(tables, names=["site"]).reset_index("site").reset_index(drop=True)

    def plot(self, ax: Axes | None = None) -> Axes:  # type: ignore[override]
        """Each site's CRPS over all horizons, beside the baselines."""
        from edbayes.region.plots import scores_by_site

        return scores_by_site(self[self["horizon"] == "all"].drop_duplicates(["site", "forecaster"]), ax)


class _BacktestCache:
    """Each site's result as a zip of Parquet tables. It is a cache: what cannot be read is done again."""

    def __init__(self, folder: str | os.PathLike) -> None:
        self._folder = make_folder(folder, parents=False)

    def first_seed(self, fresh: int) -> int:
        path = self._folder / "backtest.seed"
        with suppress(OSError, ValueError):
            return int(path.read_text(encoding="ascii"))
        with atomic_write(path) as temporary:
            temporary.write_text(str(fresh), encoding="ascii")
        return fresh

    def get(self, site: str, inputs: str) -> Outcome | None:
        with suppress(OSError, KeyError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(self._path(site)) as kept:
            if kept.read("inputs").decode() == inputs:
                tables = {part.name: pd.read_parquet(io.BytesIO(kept.read(part.name))) for part in fields(Trial)}
                return Outcome(Trial(**tables), caveats=caveats_from_json(json.loads(kept.read("caveats"))))
        return None

    def put(self, site: str, inputs: str, outcome: Outcome) -> None:
        with atomic_write(self._path(site)) as temporary, zipfile.ZipFile(temporary, "w") as kept:
            kept.writestr("inputs", inputs)
            kept.writestr("caveats", json.dumps(caveats_to_json(outcome.caveats)))
            for name, table in vars(outcome.value).items():
                kept.writestr(name, table.to_parquet())

    def _path(self, site: str) -> Path:
        return (self._folder / file_name(site)).with_suffix(".backtest")


def backtest_sites(
    sites: Sites, folder: str | os.PathLike | None, run: Run, threshold: SiteThresholds, options: Mapping[str, object]
) -> RegionBacktest:
    thresholds = per_site(threshold, sites, "threshold")
    usable, failures = run.inputs(sites)
    cache = None if folder is None else _BacktestCache(folder)
    seed = run.settings.seed if run.seed is not None or cache is None else cache.first_seed(run.settings.seed)
    jobs: dict[str, Job] = {}
    inputs, outcomes = {}, {}
    for site, own in usable.items():
        given = *own, run.sampling(seed, site)
        inputs[site] = fingerprint(*given, asked := {"threshold": thresholds[site], **options})
        if cache and (outcome := cache.get(site, inputs[site])):
            outcomes[site] = outcome
        else:
            jobs[site] = partial(workflow.trial, *given, asked)
    progress = f"Already done: {len(outcomes)}." if cache else "With --folder, an interrupted run could resume."
    run.say(f"Backtesting {len(jobs)} of {len(sites)} sites. {progress}")

    def receive(site: str, outcome: Outcome) -> str:
        if outcome.failure:
            failures[site] = outcome.failure
            return "failed"
        outcomes[site] = outcome
        if cache:
            cache.put(site, inputs[site], outcome)
        return "scored"

    run.each(jobs, receive)
    warn_of_failures(dict(sorted(failures.items())), len(sites))
    caveats = {site: outcomes[site].caveats for site in sorted(outcomes)}
    warn_by_kind(caveats)
    each = {site: Backtest._of(outcomes[site].value) for site in caveats}
    scores = RegionBacktest(table := stacked(each, caveats))
    scores.sites, scores.attrs = each, table.attrs
    return scores
