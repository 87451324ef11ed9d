"""A fit, and every question that can be put to it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, overload

import pandas as pd

from edbayes.analysis import summary
from edbayes.analysis.crowding import curve_table
from edbayes.analysis.diagnostics.latest import check_latest, warn_about_latest
from edbayes.analysis.forecast.paths import look_ahead
from edbayes.analysis.forecast.periods import Measure
from edbayes.analysis.forecast.totals import checked_alert
from edbayes.analysis.forecast.update import updated
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk import answers, by_draw
from edbayes.analysis.risk.capacity import capacity
from edbayes.analysis.risk.exposure import Grouping, Period, exposure_of
from edbayes.analysis.risk.impact import impact
from edbayes.analysis.scenario import Change, Scenario, parse_scenario
from edbayes.analysis.thresholds import Threshold, patient_thresholds, resolve_thresholds
from edbayes.api.results import Forecast
from edbayes.data import screening
from edbayes.data.census import Census
from edbayes.data.covariates import Covariates
from edbayes.data.times.moments import Moment, moment
from edbayes.errors import InputError, warn
from edbayes.model import storage
from edbayes.model.posterior import Posterior
from edbayes.model.spec import Spec
from edbayes.report.display import fit_html, fit_text

if TYPE_CHECKING:
    import xarray as xr


class _LongRun(TypedDict, total=False):
    """The keywords that an editor offers in each overload. A test holds them to the methods' own."""

    shifts: str | None
    period: Period
    interval: float
    seed: int
    effort: float


class _ByGroup(_LongRun, total=False):
    by: Grouping


class _WhatIf(_ByGroup, total=False):
    arrivals: Change
    stay: Change
    noise: Change
    during: str | None


class Fit:
    """A posterior and its census. Get one from `fit`, `load` or `stated`.

    The long-run questions share these arguments:

    threshold: patients (120), a percentile of the history ("95%"), a name kept with the fit, a multiple of a
        shift's usual patient-hours ("1.4x"), a list, or a dict by name. By default the kept names, or else "95%".
    by: "shift", "weekday", "hour", "month", or a list of them.
    shifts: only these hours, such as "Mon-Fri afternoon" or "busiest 10".
    period: "fitted", "next-year", "2027-01", or "2027-01-01..2027-03-31". By default the fitted one, from its last
        change if it has any.
    during: the hours in which a change applies, such as "Mon-Fri 12-18".
    interval: the probability inside `lower` and `upper`.
    effort: a factor on the amount of simulation. It goes first on more of the posterior's draws, which lowers `mcse`.
    per_draw: in place of the table, an `xarray.Dataset` with the answer for every `chain` and `draw`.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @property
    def census(self) -> Census:
        return self._posterior.inputs.census

    @property
    def spec(self) -> Spec:
        return self._posterior.inputs.spec

    @property
    def doubted(self) -> pd.DataFrame:
        """The stretches of readings that looked like a faulty feed, and were treated as missing."""
        return screening.doubted_stretches(self.census, self._posterior.inputs.doubted)

    @property
    def notes(self) -> list[str]:
        """What was done to the data, and assumed about it."""
        posterior = self._posterior
        return summary.data_notes(posterior.inputs) + summary.fitting_notes(posterior) + summary.model_notes(posterior)

    @cached_property
    def idata(self) -> Any:
        """The posterior, the prior and their predictions, for ArviZ."""
        from edbayes.analysis.diagnostics.inference import inference_data

        return inference_data(self._posterior)

    def save(self, path: str | os.PathLike) -> None:
        """Write one NetCDF file. An earlier file at that path stays whole until the new one is."""
        storage.save(self._posterior, path)

    def with_covariates(self, covariates: Covariates) -> Fit:
        """This fit with more values of its covariates, such as those of the days to be forecast."""
        return Fit(replace(self._posterior, inputs=self._posterior.inputs.given(covariates)))

    def summary(self, *, interval: float = INTERVAL) -> pd.DataFrame:
        """The parameters, with times in hours and rates per hour."""
        self._repeat_caveats(in_minutes=True)
        return summary.parameter_table(self._posterior, interval)

    def check(self, data: Any = None) -> pd.DataFrame:
        """Convergence and posterior-predictive checks, each with a verdict and advice.

        With newer `data`, the checks are of its last four weeks instead: are they unusual for this fit, and is it
        arrivals or stays?
        """
        rows = self._posterior.checks
        if data is not None:
            self._repeat_caveats()
            rows = check_latest(self._posterior, updated(self._posterior.inputs, self._whole_counts(data), None))
        return pd.DataFrame(rows, columns=["check", "value", "passed", "advice"])

    def impact(
        self, threshold: Threshold = None, *, interval: float = INTERVAL, seed: int = 0, effort: float = 1.0
    ) -> pd.DataFrame:
        """What each of the fit's `changes` did: after over before, allowing for drift and seasons.

        `stay` is at a given level of crowding, so it allows for demand too. `occupancy` and `risk` compare the hours
        after the change with what they would have been without it.
        """
        self._repeat_caveats()
        patient_thresholds(self._posterior.inputs, threshold, "comparison of before and after")
        return impact(self._question(threshold, None, interval, seed, effort))

    def states(self, *, smoothed: bool = True, interval: float = INTERVAL) -> pd.DataFrame:
        """How far arrivals and exits ran above their usual rate in each hour, in total and state by state."""
        self._repeat_caveats()
        table = summary.state_table(self._posterior, smoothed, interval)
        if not self._posterior.inputs.parameters.has_arrivals:
            warn("This fit saw no arrivals, so it can only weakly tell high demand from slow exits.")
        return table

    def crowding(self, *, interval: float = INTERVAL) -> pd.DataFrame:
        """Exits an hour and the mean `stay` at each steady `occupancy`, beside the exits that were `observed`."""
        self._repeat_caveats(of_load=True)
        return curve_table(self._posterior, interval)

    @overload
    def risk(
        self, threshold: Threshold = ..., *, per_draw: Literal[True], **options: Unpack[_ByGroup]
    ) -> xr.Dataset: ...
    @overload
    def risk(
        self, threshold: Threshold = ..., *, per_draw: bool = ..., **options: Unpack[_ByGroup]
    ) -> pd.DataFrame: ...
    def risk(
        self,
        threshold: Threshold = None,
        *,
        by: Grouping = None,
        shifts: str | None = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        per_draw: bool = False,
    ) -> pd.DataFrame | xr.Dataset:
        """The long-run share of hours over a threshold, beside the share that was `observed`.

        `hours`, `hours_lower` and `hours_upper` predict the count of such hours in the period itself. For a period
        ahead, they start from how the department now stands, and allow for change from year to year.
        """
        self._repeat_caveats()
        question = self._question(threshold, period, interval, seed, effort, by, shifts)
        return (by_draw if per_draw else answers).risk(question)

    @overload
    def what_if(
        self, threshold: Threshold = ..., *, per_draw: Literal[True], **options: Unpack[_WhatIf]
    ) -> xr.Dataset: ...
    @overload
    def what_if(
        self, threshold: Threshold = ..., *, per_draw: bool = ..., **options: Unpack[_WhatIf]
    ) -> pd.DataFrame: ...
    def what_if(
        self,
        threshold: Threshold = None,
        *,
        arrivals: Change = None,
        stay: Change = None,
        noise: Change = None,
        during: str | None = None,
        by: Grouping = None,
        shifts: str | None = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        per_draw: bool = False,
    ) -> pd.DataFrame | xr.Dataset:
        """The risk under changes such as arrivals="+10%" and stay="-20min" together, as a ratio to the baseline.

        `stay` is the change at a given level of crowding. `occupancy_ratio` and `stay_ratio` are what the means become,
        knock-on included, and `overloaded` is the share of draws in which the department cannot keep up.
        """
        scenario = self._scenario(during, arrivals=arrivals, stay=stay, noise=noise)
        question = self._question(threshold, period, interval, seed, effort, by, shifts)
        return (by_draw if per_draw else answers).what_if(question, scenario)

    @overload
    def elasticity(
        self, threshold: Threshold = ..., *, per_draw: Literal[True], **options: Unpack[_LongRun]
    ) -> xr.Dataset: ...
    @overload
    def elasticity(
        self, threshold: Threshold = ..., *, per_draw: bool = ..., **options: Unpack[_LongRun]
    ) -> pd.DataFrame: ...
    def elasticity(
        self,
        threshold: Threshold = None,
        *,
        shifts: str | None = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        per_draw: bool = False,
    ) -> pd.DataFrame | xr.Dataset:
        """The percent change in the risk for a 1% change in each lever."""
        self._repeat_caveats(of_load=True)
        question = self._question(threshold, period, interval, seed, effort, shifts=shifts)
        return (by_draw if per_draw else answers).elasticity(question)

    def sweep(
        self,
        threshold: Threshold = None,
        *,
        arrivals: tuple[Change, Change] | None = None,
        stay: tuple[Change, Change] | None = None,
        noise: tuple[Change, Change] | None = None,
        points: int = 9,
        during: str | None = None,
        shifts: str | None = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
    ) -> pd.DataFrame:
        """What-ifs along each given range, such as stay=("-30min", "+30min"), or along all three levers."""
        given = {"arrivals": arrivals, "stay": stay, "noise": noise}
        ranges = {lever: ends for lever, ends in given.items() if ends is not None} or answers.SWEEP_RANGES
        table = answers.sweep(
            self._question(threshold, period, interval, seed, effort, shifts=shifts), ranges, points, during
        )
        self._repeat_caveats(in_minutes=(table["unit"] == "min").any(), of_load=set(ranges) != {"noise"})
        return table

    def rank_shifts(
        self,
        threshold: Threshold = None,
        *,
        stay: Change = "-10%",
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
    ) -> pd.DataFrame:
        """The week's shifts, by the hours over threshold a year that speeding up that shift alone would remove."""
        scenario = self._scenario(None, stay=stay)
        if self._posterior.stats and not self._posterior.inputs.parameters.has_arrivals and not scenario.stay_hours:
            self._repeat_stay_caveat()  # how long a speed-up is felt depends on the stay
        return answers.rank_shifts(self._question(threshold, period, interval, seed, effort), scenario)

    def plan(
        self,
        threshold: Threshold = None,
        *,
        hours_per_year: float,
        probability: float = 0.9,
        during: str | None = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """The `change` in each lever, alone, that keeps to a target with this posterior probability.

        A positive change is slack: for arrivals, the growth that the department can absorb. `mean`, `lower`
        and `upper` describe the change that would only just meet the target.
        """
        from edbayes.analysis.risk.plan import plan

        self._repeat_caveats(in_minutes=True, of_load=True)
        patient_thresholds(self._posterior.inputs, threshold, "plan")
        question = self._question(threshold, period, interval, seed, effort)
        return plan(question, hours_per_year, probability, during, progress)

    def capacity(
        self,
        probability: float = 0.95,
        *,
        by: Grouping = None,
        shifts: str | None = None,
        arrivals: Change = None,
        stay: Change = None,
        noise: Change = None,
        during: str | None = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
    ) -> pd.DataFrame:
        """The `places` that suffice in this share of hours, as things are or after the changes of a what-if.

        `mean`, `lower` and `upper` describe each posterior draw's own number, and `observed` is the data's.
        """
        scenario = self._scenario(during, arrivals=arrivals, stay=stay, noise=noise)
        return capacity(self._question(0, period, interval, seed, effort, by, shifts), probability, scenario)

    def exchange_rates(
        self,
        threshold: Threshold = None,
        *,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
    ) -> pd.DataFrame:
        """The minutes off the stay that are worth as much as 15% less noise, and as 10% fewer arrivals."""
        from edbayes.analysis.risk.plan import exchange_rates

        self._repeat_caveats(in_minutes=True, of_load=True)
        return exchange_rates(self._question(threshold, period, interval, seed, effort))

    def forecast(
        self,
        hours: int = 24,
        threshold: Threshold = None,
        *,
        data: Any = None,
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
    ) -> Forecast:
        """The next hours, from the last hour of the census or of newer `data`, which is filtered and not refitted.

        `origin`, a time or "now", starts from another hour. `surge` adds patients once, at a time such as "14:00".
        `of` is "occupancy", "peak", "arrivals", "departures" or "patient-hours", and `by` is "hour", "shift" or "day".
        `alert` adds a column that is true once `probability_any` has reached that chance.
        """
        inputs, zone = self._posterior.inputs, self.census.time.tz
        scenario = self._scenario(during, arrivals=arrivals, stay=stay, noise=noise)
        measure = Measure(str(of).replace("_", "-"), by)
        thresholds = measure.thresholds(self._posterior, threshold)
        if alert is not None and checked_alert(alert) and not len(thresholds.values):
            raise InputError("An alert needs a threshold. Give one, such as --threshold 90.")
        data = None if data is None else self._whole_counts(data)
        if origin == "now" and zone is None:
            warn("This fit has no time zone, so 'now' is this machine's clock. Fit with --tz if that may differ.")
        if origin is not None:
            origin = pd.Timestamp.now(zone) if origin == "now" else moment(origin, zone, "The origin")
        if surge and not scenario.stay_hours:
            self._repeat_stay_caveat()
        latest = updated(inputs, data, origin)
        ensemble = look_ahead(self._posterior, latest, hours, scenario, surge, surge_at, seed, measure)
        warn_about_latest(self._posterior, latest)
        history = pd.Series(latest.occupancy, latest.census.time).iloc[-max(48, min(hours, 336)) :]
        table = ensemble.table(thresholds, interval, quantiles)
        table = table if alert is None else table.assign(alert=table["probability_any"] >= alert)
        return Forecast._of(table, ensemble, history, interval)

    def _latest(self, data: Any, tz: str | None = None, **reading: Any) -> Census:
        from edbayes.data.reading import read_like

        return read_like(data, self.census.recipe, tz=tz or self.census.tz, **reading)

    def _whole_counts(self, data: Any) -> Census:
        from edbayes.data.reading import require_whole_counts

        require_whole_counts(census := data if isinstance(data, Census) else self._latest(data))
        return census

    def log_likelihood(self, *, block: str = "1 day") -> Any:
        """`idata` with the log-likelihood of occupancy in blocks of hours, for ArviZ's `loo` and `compare`.

        With a block of "1 hour", its predictions are one step ahead, as `loo_pit` needs.
        """
        from edbayes.analysis.diagnostics.inference import with_log_likelihood

        return with_log_likelihood(self._posterior, block)

    def sensitivity(self, threshold: Threshold = None, *, seed: int = 0) -> pd.DataFrame:
        """How much the headline answers move when the priors, or the likelihood, are raised to a power."""
        from edbayes.analysis.diagnostics.sensitivity import sensitivity

        self._repeat_caveats()
        return sensitivity(self._question(threshold, None, INTERVAL, seed, 1.0))

    def report(
        self,
        out: str | os.PathLike,
        threshold: Threshold = None,
        *,
        name: str | None = None,
        seed: int = 0,
        progress: bool = True,
    ) -> Path:
        """Write one self-contained HTML page for the department called `name`."""
        from edbayes.report.questions import write_report

        return write_report(self, out, threshold, name, seed, progress)

    def __repr__(self) -> str:
        return fit_text(self._posterior)

    def _repr_html_(self) -> str:
        return fit_html(self._posterior)

    def _question(
        self,
        threshold: Threshold,
        period: Period,
        interval: float,
        seed: int,
        effort: float,
        by: Grouping = None,
        shifts: str | None = None,
    ) -> answers.Question:
        thresholds = resolve_thresholds(self._posterior.inputs, threshold)
        exposure = exposure_of(self._posterior, period, by, shifts, whole_shifts=thresholds.relative)
        inputs = self._posterior.inputs.ready_for(exposure.time, fall_back=True)
        posterior = self._posterior if inputs is self._posterior.inputs else replace(self._posterior, inputs=inputs)
        return answers.Question(posterior, thresholds, exposure, interval, seed, effort)

    def _scenario(self, during: str | None, **changes: Change) -> Scenario:
        scenario = parse_scenario(self.spec, during, **changes)
        self._repeat_caveats(scenario.stay_hours != 0, any((scenario.arrivals, scenario.stay, scenario.stay_hours)))
        return scenario

    def _repeat_caveats(self, in_minutes: bool = False, of_load: bool = False) -> None:
        for caveat in summary.caveats(self._posterior):
            warn(*caveat)
        if of_load and (from_prior := summary.crowding_caveat(self._posterior)):
            warn(from_prior)
        if in_minutes:
            self._repeat_stay_caveat()

    def _repeat_stay_caveat(self) -> None:
        if caveat := summary.stay_caveat(self._posterior):
            warn(caveat)
