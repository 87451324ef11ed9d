"""The questions about the long run that can be put to a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, overload

import pandas as pd

from edbayes import values
from edbayes.analysis.forecast.periods import breach_hours
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk import answers, by_draw
from edbayes.analysis.risk.capacity import capacity
from edbayes.analysis.risk.exposure import Grouping, Period, exposure_of
from edbayes.analysis.risk.impact import impact
from edbayes.analysis.risk.reach import warn_of_growth
from edbayes.analysis.thresholds import Threshold, patient_thresholds, resolve_thresholds
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.description import Description
from edbayes.scenario import LEVERS, Change, Scenario, growth_of, levers_of, moved, scenario_of
from edbayes.units import Duration

if TYPE_CHECKING:
    import xarray as xr

_SPEED_UP = "-10%"
_GROWTH_DRAWS, _GROWTH_EFFORT = 100, 0.1  # enough to see whether the department keeps up


class _LongRun(TypedDict, total=False):
    """The keywords that an editor offers in each overload. A test holds them to the methods' own."""

    shifts: str | None
    period: Period
    growth: str | None
    interval: float
    seed: int
    effort: float


class _ByGroup(_LongRun, total=False):
    by: Grouping


class _WhatIf(_ByGroup, total=False):
    arrivals: Change
    stay: Change
    noise: Change
    boarding: Change
    during: str | None
    scenario: Scenario | None


class LongRunQuestions(Description):
    """The second part of `Fit`."""

    @with_shared_arguments
    def impact(
        self,
        threshold: Threshold = None,
        *,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        over: Duration | None = None,
    ) -> pd.DataFrame:
        """What each of the fit's ``changes`` did: after over before, allowing for drift and seasons.

        ``stay`` is at a given level of crowding, so it allows for demand too. ``occupancy`` and ``risk`` compare the
        hours after the change with what they would have been without it.

        The patient model adds the ``share over`` a stay, and each stream's ``mean stay``, against the same arrivals
        with no change in the pace of care. ``share over, from arrivals`` is what the change in arrivals did alone.

        Parameters
        ----------
        {threshold, interval, seed, effort, over}

        Returns
        -------
        pandas.DataFrame
            ``change, quantity, mean, lower, upper, threshold``. Each row is a ratio, so 0.8 is a fall of 20%.
            The patient model's rows also have ``over`` or ``stream``, and give ``scenario`` over ``baseline``.

        Examples
        --------
        >>> before = eb.simulate("paper-trapezoid", weeks=6, seed=1)
        >>> after = eb.simulate(eb.spec("paper-trapezoid", values={"beta": 0.32}), 6, start="2024-02-12", seed=2)
        >>> changed = eb.fit(pd.concat([before, after]), "paper-trapezoid", changes="2024-02-12", seed=1)
        >>> changed.impact(80)[["quantity", "mean"]].round(2)
            quantity  mean
        0   arrivals  0.98
        1       stay  0.81
        2  occupancy  0.80
        3       risk  0.28
        """
        self._repeat_caveats()
        patient_thresholds(self._posterior.inputs, threshold, "comparison of before and after")
        if not (has_stays := self._posterior.model.can("stays")):
            values.refuse_unused("needs each patient's stay. Run `edbayes fit LOG --model patients`.", over=over)
        question = self._question(threshold, None, interval, seed, effort)
        return impact(question, breach_hours(self.spec, over) if has_stays else None)

    @overload
    def risk(
        self, threshold: Threshold = ..., *, per_draw: Literal[True], **options: Unpack[_ByGroup]
    ) -> xr.Dataset: ...

    @overload
    def risk(
        self, threshold: Threshold = ..., *, per_draw: bool = ..., **options: Unpack[_ByGroup]
    ) -> pd.DataFrame: ...

    @with_shared_arguments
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
        growth: str | None = None,
        per_draw: bool = False,
    ) -> pd.DataFrame | xr.Dataset:
        """How often is the department over a threshold?

        Parameters
        ----------
        {threshold, by, shifts, period, growth, interval, seed, effort, per_draw}

        Returns
        -------
        pandas.DataFrame or xarray.Dataset
            ``mean, lower, upper`` are the long-run share of hours, and ``mcse`` the simulation's error in ``mean``.
            ``hours_per_year`` is that share of a year, and ``observed`` the share in the data. ``hours, hours_lower,
            hours_upper`` predict the count in the period itself. For a period ahead, they allow for change from year to
            year.

        Examples
        --------
        >>> fit.risk(80)[["threshold", "mean", "lower", "upper", "observed"]].round(3)
           threshold   mean  lower  upper  observed
        0         80  0.087  0.066  0.112     0.086
        """
        self._repeat_caveats()
        question = self._question(threshold, period, interval, seed, effort, by, shifts, growth=growth)
        return (by_draw if per_draw else answers).risk(question)

    @overload
    def what_if(
        self, threshold: Threshold = ..., *, per_draw: Literal[True], **options: Unpack[_WhatIf]
    ) -> xr.Dataset: ...

    @overload
    def what_if(
        self, threshold: Threshold = ..., *, per_draw: bool = ..., **options: Unpack[_WhatIf]
    ) -> pd.DataFrame: ...

    @with_shared_arguments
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
        growth: str | None = None,
        per_draw: bool = False,
        scenario: Scenario | None = None,
        **levers: Change,
    ) -> pd.DataFrame | xr.Dataset:
        """What would some changes, made together, do to the risk?

        Parameters
        ----------
        {threshold, arrivals, stay, noise, during, by, shifts, period, growth, interval, seed, effort, per_draw}
        {scenario, **levers}

        Returns
        -------
        pandas.DataFrame or xarray.Dataset
            ``mean, lower, upper`` are the ratio of the ``scenario``'s risk to the ``baseline``. ``occupancy_ratio`` and
            ``stay_ratio`` are what those two means become, knock-on included. ``overloaded`` is the share of draws in
            which the department cannot keep up. For a ``period``, ``hours, hours_lower, hours_upper`` predict the
            scenario's count in the period itself, as in ``risk``, and ``baseline_hours`` is the mean without them.

        Examples
        --------
        >>> fit.what_if(80, arrivals="+10%")[["mean", "lower", "upper", "occupancy_ratio"]].round(2)
           mean  lower  upper  occupancy_ratio
        0  2.19   1.98   2.44             1.14
        """
        scenario = scenario_of(scenario, arrivals=arrivals, stay=stay, noise=noise, during=during, **levers)
        self._repeat_caveats(scenarios=[scenario])
        question = self._question(threshold, period, interval, seed, effort, by, shifts, growth=growth)
        if per_draw:
            return by_draw.what_if(question, scenario)
        return answers.what_if(question, scenario, with_counts=period is not None)

    @overload
    def elasticity(
        self, threshold: Threshold = ..., *, per_draw: Literal[True], **options: Unpack[_LongRun]
    ) -> xr.Dataset: ...

    @overload
    def elasticity(
        self, threshold: Threshold = ..., *, per_draw: bool = ..., **options: Unpack[_LongRun]
    ) -> pd.DataFrame: ...

    @with_shared_arguments
    def elasticity(
        self,
        threshold: Threshold = None,
        *,
        shifts: str | None = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        growth: str | None = None,
        per_draw: bool = False,
    ) -> pd.DataFrame | xr.Dataset:
        """The percent change in the risk for a 1% change in each lever.

        Parameters
        ----------
        {threshold, shifts, period, growth, interval, seed, effort, per_draw}

        Returns
        -------
        pandas.DataFrame or xarray.Dataset
            ``lever, mean, lower, upper, mcse``.

        Examples
        --------
        >>> fit.elasticity(80)[["lever", "mean"]].round(1)
              lever  mean
        0  arrivals   9.3
        1      stay   8.5
        2     noise   0.8
        """
        self._repeat_caveats("load")
        question = self._question(threshold, period, interval, seed, effort, shifts=shifts, growth=growth)
        return (by_draw if per_draw else answers).elasticity(question)

    @with_shared_arguments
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
        growth: str | None = None,
        scenario: Scenario | None = None,
        **levers: tuple[Change, Change],
    ) -> pd.DataFrame:
        """What-ifs along a range of each lever, for ``plot.sweep``. With no range given, every lever is swept.

        Parameters
        ----------
        {threshold}
        arrivals : tuple of two str, optional
            The range of changes in arrivals, such as ("-10%", "+10%").
        stay : tuple of two str, optional
            The same for the stay, such as ("-30min", "+30min").
        noise : tuple of two str, optional
            The same for the systematic noise of exits.
        points : int
            How many changes to try in each range.
        {during, shifts, period, growth, interval, seed, effort}
        scenario : Scenario, optional
            Changes to other levers, which are made at every point.
        {**levers}

        Returns
        -------
        pandas.DataFrame
            ``lever, change, unit``, and the ratio of risks in ``mean, lower, upper``.

        Examples
        --------
        >>> fit.sweep(80, stay=("-20min", "+20min"), points=3)[["change", "mean"]].round(2)
           change  mean
        0   -20.0  0.53
        1     0.0  1.00
        2    20.0  1.70
        """
        backdrop, given = (
            scenario_of(scenario, during=during),
            dict(arrivals=arrivals, stay=stay, noise=noise, **levers),
        )
        scenario_of(None, **dict.fromkeys(given))  # refuses a keyword that is no lever
        every = {
            lever: LEVERS[lever].sweep for lever in self._posterior.model.levers if lever not in levers_of(backdrop)
        }
        ranges = {lever: ends for lever, ends in given.items() if ends is not None} or every
        question = self._question(threshold, period, interval, seed, effort, shifts=shifts, growth=growth)
        table = answers.sweep(question, ranges, points, backdrop)
        self._repeat_caveats(scenarios=[moved(backdrop, lever, end) for lever in ranges for end in ranges[lever]])
        return table

    @with_shared_arguments
    def rank_shifts(
        self,
        threshold: Threshold = None,
        *,
        stay: Change = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        growth: str | None = None,
        scenario: Scenario | None = None,
    ) -> pd.DataFrame:
        """Where would extra staff help most? It tries one speed-up in each shift of the week.

        Parameters
        ----------
        {threshold}
        stay : str, optional
            The speed-up, as the change in stay that it would make if it lasted all week. By default -10%.
        {period, growth, interval, seed, effort}
        scenario : Scenario, optional
            Other changes to try in each shift, in place of ``stay``.

        Returns
        -------
        pandas.DataFrame
            For each ``shift``, best first: the crowded hours removed a year in ``mean, lower, upper``, and
            ``share_removed``.

        Examples
        --------
        >>> fit.rank_shifts(80)[["shift", "mean"]].head(1).round()
                   shift  mean
        0  Mon afternoon  62.0
        """
        scenario = scenario_of(scenario, stay=_SPEED_UP if scenario is None and stay is None else stay)
        self._repeat_caveats("stay", scenarios=[scenario])  # how long a speed-up is felt depends on the stay
        return answers.rank_shifts(self._question(threshold, period, interval, seed, effort, growth=growth), scenario)

    @with_shared_arguments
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
        growth: str | None = None,
        scenario: Scenario | None = None,
        **levers: Change,
    ) -> pd.DataFrame:
        """How many places suffice, as things are or after the changes of a what-if?

        Parameters
        ----------
        probability : float
            The share of hours in which they must hold everyone present.
        {by, shifts, arrivals, stay, noise, during, period, growth, interval, seed, effort, scenario, **levers}

        Returns
        -------
        pandas.DataFrame
            ``places`` is the answer. ``mean, lower, upper`` describe each posterior draw's own number, and ``observed``
            is the data's. With a change, ``baseline_places`` is the number without it.

        Examples
        --------
        >>> fit.capacity(0.95, by="shift")[["shift", "places", "observed"]]
               shift  places  observed
        0    morning      82        82
        1  afternoon      94        93
        2      night      77        75
        """
        scenario = scenario_of(scenario, arrivals=arrivals, stay=stay, noise=noise, during=during, **levers)
        self._repeat_caveats(scenarios=[scenario])
        return capacity(
            self._question(0, period, interval, seed, effort, by, shifts, growth=growth), probability, scenario
        )

    @with_shared_arguments
    def exchange_rates(
        self,
        threshold: Threshold = None,
        *,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        growth: str | None = None,
    ) -> pd.DataFrame:
        """The minutes off the stay that are worth as much as 15% less noise, and as 10% fewer arrivals.

        Parameters
        ----------
        {threshold, period, growth, interval, seed, effort}

        Returns
        -------
        pandas.DataFrame
            ``change, unit, mean, lower, upper``.

        Examples
        --------
        >>> fit.exchange_rates(80)[["change", "mean"]].round()
                  change  mean
        0     noise -15%   4.0
        1  arrivals -10%  33.0
        """
        from edbayes.analysis.risk.plan import exchange_rates

        self._repeat_caveats("load", "stay")
        return exchange_rates(self._question(threshold, period, interval, seed, effort, growth=growth))

    @with_shared_arguments
    def sensitivity(self, threshold: Threshold = None, *, seed: int = 0) -> pd.DataFrame:
        """How far do the headline answers depend on the priors? It uses power scaling, and needs no refit.

        Parameters
        ----------
        {threshold, seed}

        Returns
        -------
        pandas.DataFrame
            For each ``answer``: the ``prior`` that moves it most, the ``shift`` in posterior standard deviations if
            that prior were twice as strong, the factor on its ``width``, and a verdict in ``passed`` and ``advice``.

        Examples
        --------
        >>> len(fit.sensitivity(80))
        7
        """
        from edbayes.analysis.diagnostics.sensitivity import sensitivity

        self._repeat_caveats()
        return sensitivity(self._question(threshold, None, INTERVAL, seed, 1.0))

    def _question(
        self,
        threshold: Threshold,
        period: Period,
        interval: float,
        seed: int,
        effort: float,
        by: Grouping = None,
        shifts: str | None = None,
        of_stays: bool = False,
        growth: str | None = None,
    ) -> answers.Question:
        thresholds = resolve_thresholds(self._posterior.inputs, threshold)
        exposure = exposure_of(self._posterior, period, by, shifts, thresholds.relative, of_stays)
        posterior = self._posterior.with_inputs(self._posterior.inputs.ready_for(exposure.time, fall_back=True))
        question = answers.Question(posterior, thresholds, exposure, interval, seed, effort, growth=growth_of(growth))
        if question.growth:
            self._repeat_caveats("load")
            brief = replace(question, thresholds=resolve_thresholds(posterior.inputs, 0), effort=_GROWTH_EFFORT)
            warn_of_growth(posterior, brief.against_today(Scenario(), _GROWTH_DRAWS))
        return question
