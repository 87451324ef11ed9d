"""A fit. What takes newer data is here, with the report. It inherits the rest."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from edbayes.analysis.diagnostics.latest import check_latest, warn_about_latest
from edbayes.analysis.forecast.feed import Feed, age_limit, examined
from edbayes.analysis.forecast.paths import look_ahead
from edbayes.analysis.forecast.periods import OF_STAYS, quantity_of
from edbayes.analysis.forecast.totals import checked_alert
from edbayes.analysis.forecast.update import updated
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk.exposure import Period
from edbayes.analysis.thresholds import Threshold
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.decisions import Decisions
from edbayes.api.results import Forecast
from edbayes.data.calendar import HOUR
from edbayes.data.census import Census
from edbayes.data.covariates import Covariates
from edbayes.data.times.moments import Moment, moment
from edbayes.data.window import AsOf
from edbayes.errors import InputError, warn
from edbayes.files import PAGE, check_writable, make_folder
from edbayes.scenario import Change, Scenario, scenario_of
from edbayes.units import Duration
from edbayes.values import refuse_unused

if TYPE_CHECKING:
    from edbayes.data.formats.sources import Source

_NEEDS_DATA = "is for newer data, and none was given. Name it with --data."


class Fit(Decisions):
    """A fitted model and its census, and every question that can be put to them.

    Get one from ``fit``, ``load`` or ``stated``. In its tables ``mean`` is the estimate, and ``lower``
    and ``upper`` bound its interval. If the fit failed a check, every answer warns of that.

    Examples
    --------
    The examples of its methods all use this simulated department:

    >>> table = eb.simulate("default", weeks=20, tz="Europe/London", seed=1)
    >>> fit = eb.fit(table[: 16 * 168], thresholds={"busy": 80}, seed=1, progress=False)
    """

    def with_covariates(self, covariates: Covariates) -> Fit:
        """This fit with more values of its covariates, such as those of the days to be forecast.

        Parameters
        ----------
        covariates : DataFrame, Series or path
            Times, and the columns that the fit has.

        Returns
        -------
        Fit
            The same posterior, which can now answer for those times too.

        Examples
        --------
        >>> days = pd.date_range("2024-01-01", periods=31)
        >>> heat = pd.Series(np.sin(range(31)), days, name="heat")
        >>> hours = eb.simulate("paper-trapezoid", weeks=4, seed=1)
        >>> warm = eb.fit(hours, "paper-trapezoid", covariates=heat[:28], quick=True, seed=1)
        >>> len(warm.with_covariates(heat[28:]).forecast(48))
        48
        """
        return Fit(self._posterior.with_inputs(self._posterior.inputs.given(covariates)))

    def check(self, data: Source | Census | None = None, *, max_age: Duration | None = None) -> pd.DataFrame:
        """Did the sampler converge, and does the model reproduce the data?

        Parameters
        ----------
        data : Census, DataFrame or path, optional
            Newer data. The checks are then of its last four weeks: are they unusual for this fit, and is it arrivals or
            stays? ``new readings`` fails if the feed has stalled, or lacks rows.
        max_age : str or timedelta, optional
            It also fails if the data's last trusted reading is now older than this, such as "2 days".

        Returns
        -------
        pandas.DataFrame
            ``check, value, passed, advice``.

        Examples
        --------
        >>> fit.check(table)[["check", "value", "passed"]].round(2)
                   check  value  passed
        0   new readings   1.00    True
        1   new arrivals   0.97    True
        2      new stays   1.02    True
        3  new forecasts   0.88    True
        """
        rows = self._posterior.checks
        if data is None:
            refuse_unused(_NEEDS_DATA, max_age=max_age)
        else:
            self._repeat_caveats()
            rows = check_latest(self._posterior, self._feed(self._whole_counts(data), max_age))
        return pd.DataFrame(rows, columns=["check", "value", "passed", "advice"])

    @with_shared_arguments
    def forecast(
        self,
        hours: int = 24,
        threshold: Threshold = None,
        *,
        data: Source | Census | None = None,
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
    ) -> Forecast:
        """What do the next hours hold?

        Parameters
        ----------
        hours : int
            How far ahead.
        threshold : float, str, list or dict, optional
            The levels whose chance of being passed is wanted, as in ``risk``.
        data : Census, DataFrame or path, optional
            Newer data, to start from its last hour. It brings the hidden states up to date, and nothing is refitted.
            The patient model starts from a visit log's patients: those with no departure are still there.
        {origin, quantiles, arrivals, stay, noise, during, surge, surge_at, interval, seed, of}
        by : str
            A row for each "hour", "shift" or "day".
        {alert, scenario, over, max_age, **levers}

        Returns
        -------
        Forecast
            ``mean, lower, upper, median`` describe what will be counted. ``probability`` is the chance of being over
            the threshold in that row, and ``probability_any`` the chance in any row up to it. ``origin`` is the hour
            that it starts from, ``data_end`` that of the last trusted reading, and ``present`` that reading.

        Examples
        --------
        >>> fit.forecast(3, 80, data=table)[["mean", "lower", "upper"]].round()
           mean  lower  upper
        0  39.0     33     45
        1  37.0     30     44
        2  35.0     27     44
        """
        inputs = self._posterior.inputs
        scenario = scenario_of(scenario, arrivals=arrivals, stay=stay, noise=noise, during=during, **levers)
        self._repeat_caveats(*(("stay",) if surge else ()), scenarios=[scenario])
        quantity = quantity_of(self._posterior, of, by, over)
        thresholds = quantity.thresholds(self._posterior, threshold)
        if alert is not None and checked_alert(alert) and not len(thresholds.values):
            raise InputError("An alert needs a threshold. Give one, such as --threshold 90.")
        start = None if origin is None else self._origin(origin)
        latest = updated(inputs, None if data is None else self._whole_counts(data, start or "last hour"), start)
        feed = Feed(latest, []) if data is None else examined(inputs, latest)
        if (max_age := age_limit(max_age, alert, origin)) is not None:
            feed = feed.aged(max_age, start or self._origin("now"))
        latest = feed.latest
        ensemble = look_ahead(self._posterior, latest, hours, scenario, surge, surge_at, seed, quantity)
        warn_about_latest(self._posterior, feed)
        if quantity.of in OF_STAYS and latest.census.visits is None:
            warn(
                f"With no visit log, the patients who are present are simulated, and {quantity.of} in the first hours "
                "are less sure. Give the log of the last days with --data."
            )
        history = pd.Series(latest.occupancy, latest.census.time).iloc[-max(48, min(hours, 336)) :]
        table = ensemble.table(thresholds, interval, quantiles)
        table = table if alert is None else table.assign(alert=table["probability_any"] >= alert)
        table = table.assign(**feed.start) if max_age is None else table.assign(**feed.start, feed=feed.state)
        return Forecast._of(table, ensemble, history, interval)

    def _feed(self, latest: Census, max_age: Duration | None) -> Feed:
        feed = examined(inputs := self._posterior.inputs, updated(inputs, latest, None))
        return feed if max_age is None else feed.aged(max_age, self._origin("now"))

    def _origin(self, origin: Moment) -> pd.Timestamp:
        """The start of its hour."""
        zone, last = self.census.time.tz, self.census.time[-1]
        if origin == "now" and zone is None:
            warn("This fit has no time zone, so 'now' is this machine's clock. Fit with --tz if that may differ.")
        start = pd.Timestamp.now(zone) if origin == "now" else moment(origin, zone, "The origin")
        return last + (start - last) // HOUR * HOUR

    def _latest(self, data: Source | Census, as_of: AsOf = None, tz: str | None = None, **reading: Any) -> Census:
        """A model that starts from single patients reads their rows `as_of` the origin."""
        from edbayes.data.reading import read_like

        as_of = as_of if self._posterior.model.can("stays") else None
        return read_like(data, self.census.recipe, as_of, tz=tz or self.census.tz, **reading)

    def _whole_counts(self, data: Source | Census, as_of: AsOf = None) -> Census:
        from edbayes.data.reading import require_whole_counts

        require_whole_counts(census := data if isinstance(data, Census) else self._latest(data, as_of))
        return census

    @with_shared_arguments
    def report(
        self,
        out: str | os.PathLike,
        threshold: Threshold = None,
        *,
        name: str | None = None,
        seed: int = 0,
        progress: bool = True,
        hours_per_year: float | None = None,
        over: Duration | None = None,
        share: str | float | None = None,
        data: Source | Census | None = None,
        max_age: Duration | None = None,
        period: Period = None,
        growth: str | None = None,
        hours: float | None = None,
        files: str | os.PathLike | None = None,
    ) -> Path:
        """Write one self-contained HTML page for the department's director.

        That of a patient fit leads with the target for stays, and ends with what to do first. With ``data`` it is
        the weekly page: the latest weeks against what the fit expected, whether to fit again, and the next days.
        With ``period`` or ``growth`` it is a board paper: that period month by month, and what brings it back.

        Parameters
        ----------
        out : str or path
            The page to write.
        threshold : float, str, list or dict, optional
            As in ``risk``, but not a multiple. The first leads, and any others get only their risk.
        name : str, optional
            The department's name, for the title.
        {seed, progress}
        hours_per_year : float, optional
            The target that its plan must meet. By default, half of the present hours over the threshold. A patient fit
            has this plan only if it is asked for.
        {over}
        share : str or float, optional
            A patient fit's target, such as "5%": the most stays that may be too long. By default, half of today's.
        data : Census, DataFrame or path, optional
            Newer data, for the weekly page. If its feed has stalled or lacks rows, the page says so first, and there
            is a warning whose ``kind`` is "dead feed".
        max_age : str or timedelta, optional
            The feed is also dead if its last trusted reading is now older than this, such as "2 days".
        period : str, optional
            The dates of a board paper, such as "2026-12..2027-02". With ``growth`` alone, the year after the data.
        {growth}
        hours : float, optional
            A board paper's target: the most crowded hours in its period. By default those without the growth, or with
            no growth, half.
        files : str or path, optional
            A folder in which to save the page's charts as SVG, and its tables as CSV.

        Returns
        -------
        pathlib.Path
            The page.

        Examples
        --------
        >>> fit.report("report.html", 80, name="Simulated department", hours_per_year=300).name
        'report.html'
        """
        from edbayes.report.board import Outlook, write_board_paper
        from edbayes.report.contents import Asked
        from edbayes.report.export import save_parts
        from edbayes.report.questions import write_report
        from edbayes.report.weekly import write_weekly_page

        of_stays = self._posterior.model.can("stays") or over is not None or share is not None
        asked = Asked(threshold, hours_per_year, self._length(over) if of_stays else None, share, seed)
        check_writable(out, [data], PAGE)
        if data is None:
            refuse_unused(_NEEDS_DATA, max_age=max_age)
        folder = None if files is None else make_folder(files)
        if data is not None:
            reason = "is for a plan, and the weekly page has none. Leave it out, or leave out --data."
            refuse_unused(reason, hours_per_year=hours_per_year, share=share, period=period, growth=growth, hours=hours)
            page = write_weekly_page(self, out, asked, name, self._whole_counts(data), max_age)  # type: ignore[arg-type]
        elif period is None and growth is None:
            refuse_unused("is a target for a period. Give --period, or else --hours-per-year.", hours=hours)
            page = write_report(self, out, asked, name, progress)  # type: ignore[arg-type]
        else:
            if period is not None or hours is not None:
                reason = "is a rate, and a board paper's target is for its own period. Give that with --hours."
                refuse_unused(reason, hours_per_year=hours_per_year)
            outlook = Outlook(
                "next-year" if period is None else period, growth, hours_per_year if hours is None else hours
            )
            page = write_board_paper(self, out, asked, outlook, name, progress)  # type: ignore[arg-type]
        if folder is not None:
            save_parts(page, folder)
        return page
