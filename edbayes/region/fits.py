"""The fits of many sites, and one table across them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk.exposure import Grouping, Period
from edbayes.analysis.thresholds import is_relative
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.fits import Fit
from edbayes.data.census import Census
from edbayes.data.times.moments import Moment
from edbayes.errors import Caveat, InputError, suggest
from edbayes.model import storage
from edbayes.region.folder import Folder, file_name
from edbayes.region.sites import (
    SiteData,
    Sites,
    SiteThresholds,
    censuses,
    per_site,
    stacked,
    warn_by_kind,
    warn_of_failures,
)
from edbayes.region.workers import attempt
from edbayes.scenario import Change, Scenario, scenario_of
from edbayes.units import Duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATUS = ["site", "status", "hours", "r_hat", "ess_bulk", "divergences", "failed_checks", "reason", "file"]


class Region(Mapping[str, Fit]):
    """A mapping from each fitted site to its ``Fit``. Get one from ``fit(data, site=...)`` or ``load(folder)``.

    Its tables begin with ``site`` and end with ``caveats``. A site that has no answer is named in a warning.

    Examples
    --------
    The examples of its methods use two simulated sites:

    >>> sites = {name: eb.simulate("paper-trapezoid", 8, seed=k) for k, name in enumerate(["North", "South"])}
    >>> region = eb.fit(sites, "paper-trapezoid", workers=1, seed=1)
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def __getitem__(self, site: str) -> Fit:
        site = str(site)  # a column of codes holds numbers
        if site not in self._folder.index.sites:
            raise KeyError(f"There is no site '{site}'. {suggest(site, self)}")
        if site not in self:
            raise KeyError(f"The site '{site}' has no fit. {self._folder.why_not(site)}")
        return Fit(storage.from_bytes(self._folder.get(site), file_name(site)))

    def __contains__(self, site: object) -> bool:
        return self._folder.has(str(site))

    def __iter__(self) -> Iterator[str]:
        return filter(self._folder.has, self._folder.index.sites)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        counts = self.status["status"].value_counts()
        return f"<edbayes region of {counts.sum()} sites: {', '.join(f'{n} {what}' for what, n in counts.items())}>"

    @property
    def status(self) -> pd.DataFrame:
        """For every site: converged, not converged, quick, failed or unfinished; its failed checks; and the reason."""
        folder, rows = self._folder, []
        for site in folder.index.sites:
            if site in self:
                row = folder.index.fits[site]["verdict"] | {"file": file_name(site) if folder.path else ""}
            else:
                status = "failed" if site in folder.index.failures else "unfinished"
                row = {"status": status, "failed_checks": "", "reason": folder.why_not(site), "file": ""}
            rows.append({"site": site} | row)
        return pd.DataFrame(rows, columns=_STATUS).astype({"hours": "Int64", "divergences": "Int64"})

    @with_shared_arguments
    def risk(
        self,
        threshold: SiteThresholds = None,
        *,
        by: Grouping = None,
        shifts: str | None = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        growth: str | None = None,
    ) -> pd.DataFrame:
        """Each site's long-run share of hours over its threshold.

        Parameters
        ----------
        {each threshold, by, shifts, period, growth, interval, seed, effort}

        Returns
        -------
        pandas.DataFrame
            The columns of ``Fit.risk``, by site.

        Examples
        --------
        >>> region.risk({"North": 90, "*": 100})[["site", "threshold", "mean"]].round(2)
            site  threshold  mean
        0  North         90  0.09
        1  South        100  0.04
        """
        thresholds = per_site(threshold, self._folder.index.sites, "threshold")
        if len({is_relative(one) for one in thresholds.values()}) > 1:
            raise InputError("Multiples such as 1.4x count shifts, and other thresholds count hours. Use one kind.")
        risk = partial(
            Fit.risk, by=by, shifts=shifts, period=period, interval=interval, seed=seed, effort=effort, growth=growth
        )
        return self._ask(lambda site: risk(self[site], thresholds[site]), {})

    @with_shared_arguments
    def forecast(
        self,
        hours: int = 24,
        threshold: SiteThresholds = None,
        *,
        data: SiteData | None = None,
        site: str | None = None,
        origin: Moment | None = None,
        quantiles: Sequence[float] = (),
        arrivals: Change = None,
        stay: Change = None,
        noise: Change = None,
        during: str | None = None,
        surge: float = 0,
        surge_at: str | None = None,
        interval: float = INTERVAL,
        seed: int = 0,
        of: str = "occupancy",
        by: str = "hour",
        alert: float | None = None,
        scenario: Scenario | None = None,
        over: Duration | None = None,
        max_age: Duration | None = None,
        **levers: Change,
    ) -> pd.DataFrame:
        """Each site's next hours.

        A site whose readings stop early is carried forward to the hour at which most sites' readings end.

        Parameters
        ----------
        hours : int
            How far ahead.
        {each threshold}
        data : DataFrame, path or dict, optional
            The latest readings of all the sites.
        site : str, optional
            The header of their column of sites. By default the fit's.
        {origin, quantiles, arrivals, stay, noise, during, surge, surge_at, interval, seed, of}
        by : str
            A row for each "hour", "shift" or "day".
        {alert, scenario, over, max_age, **levers}

        Returns
        -------
        pandas.DataFrame
            The columns of ``Fit.forecast``, by site.

        Examples
        --------
        >>> region.forecast(1)[["site", "mean"]].round()
            site  mean
        0  North  76.0
        1  South  77.0
        """
        thresholds = per_site(threshold, self._folder.index.sites, "threshold")
        latest = None if data is None else self._latest(data, site)
        # With no origin, a greatest age is measured from now, and not from where the other sites end.
        origins = {} if latest is None or max_age is not None else _origins(latest)
        forecast = partial(Fit.forecast, quantiles=quantiles, interval=interval, seed=seed, of=of, by=by, alert=alert)
        scenario = scenario_of(scenario, arrivals=arrivals, stay=stay, noise=noise, during=during, **levers)
        forecast = partial(forecast, scenario=scenario, surge=surge, over=over, max_age=max_age)

        def ahead(name: str) -> pd.DataFrame:
            census = None if latest is None else latest.get(name, InputError("The latest data has no row for it."))
            if isinstance(census, InputError):
                raise census
            start = origins.get(name) if origin is None else origin
            return forecast(self[name], hours, thresholds[name], data=census, origin=start, surge_at=surge_at)

        return self._ask(ahead, {} if latest is None else latest.caveats)

    @with_shared_arguments
    def plot(self, threshold: SiteThresholds = None, *, ax: Axes | None = None, interval: float = INTERVAL) -> Axes:
        """The sites in order of risk, each with its interval and the share of hours that was observed.

        Parameters
        ----------
        {each threshold, ax, interval}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that it drew on.

        Examples
        --------
        >>> ax = region.plot(100)
        """
        from edbayes.region.plots import risk_by_site

        return risk_by_site(self.risk(threshold, interval=interval), interval, ax)

    def _latest(self, data: SiteData, site: str | None, **reading: Any) -> Sites:
        zones = {self._folder.index.fits[name]["verdict"]["zone"] for name in self}
        already_read = isinstance(data, Mapping) and all(isinstance(one, Census | InputError) for one in data.values())
        if reading.get("tz") is None and len(zones) == 1 and not already_read:
            reading["tz"] = zones.pop()
        # Sites from one file were all read alike. Those from a dict may not have been.
        first = next(iter(self), None) if self._folder.index.header and not already_read else None
        recalled = None if first is None else self[first].census.recipe
        latest = censuses(data, site or self._folder.index.header, recalled, **reading)
        if unknown := [name for name in latest if name not in self._folder.index.sites]:
            caveat = Caveat("It is in the latest data, but not in the region. Fit it first.")
            warn_by_kind(dict.fromkeys(unknown, [caveat]))
        if len(unknown) == len(latest):
            raise InputError("The latest data has none of the region's sites. Name their column with --site.")
        return Sites({name: census for name, census in latest.items() if name not in unknown}, latest.caveats)

    def _ask(self, question: Callable[[str], pd.DataFrame], of_data: Mapping[str, Sequence[Caveat]]) -> pd.DataFrame:
        outcomes = {site: attempt(partial(question, site)) for site in self}
        failures = {site: outcome.failure for site, outcome in outcomes.items() if outcome.failure}
        failures |= {site: self._folder.why_not(site) for site in self._folder.index.sites if site not in self}
        warn_of_failures(failures, len(self._folder.index.sites))
        caveats = {site: outcome.caveats for site, outcome in outcomes.items() if site not in failures}
        warn_by_kind(caveats)
        tables = {site: outcomes[site].value for site in caveats}
        return stacked(tables, {site: [*of_data.get(site, ()), *caveats[site]] for site in caveats})


def _origins(latest: Sites) -> dict[str, pd.Timestamp]:
    """The median last hour of the sites on a clock, or a site's own if later. One wrong date cannot move the rest."""
    ends = {site: census.time[-1] for site, census in latest.items() if isinstance(census, Census)}
    origins = {}
    for site, end in ends.items():
        alike = sorted(other for other in ends.values() if (other.tz is None) == (end.tz is None))
        origins[site] = max(end, alike[max(0, min(len(alike) // 2, len(alike) - 2))])
    return origins
