"""The questions that start from a target, or ask what to do first."""

from typing import cast

import pandas as pd

from edbayes import values
from edbayes.analysis.decisions.moves import moves_of
from edbayes.analysis.decisions.ranking import distinct_moves, rank_levers
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.exposure import Period
from edbayes.analysis.thresholds import Threshold, patient_thresholds
from edbayes.analysis.trials import Trials
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.patients import PatientQuestions
from edbayes.data.calendar import HOURS_PER_YEAR
from edbayes.errors import InputError, warn
from edbayes.progress import progress_bar
from edbayes.units import Duration

_PROBABILITY = 0.9


class Decisions(PatientQuestions):
    """The fourth part of `Fit`."""

    @with_shared_arguments
    def plan(
        self,
        threshold: Threshold = None,
        *,
        hours_per_year: float | None = None,
        hours: float | None = None,
        over: Duration | None = None,
        share: str | float | None = None,
        probability: float | None = None,
        during: str | None = None,
        period: Period = None,
        growth: str | None = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """What would it take? The change in each lever, alone, that keeps to a target for crowding or for stays.

        Parameters
        ----------
        {threshold}
        hours_per_year : float, optional
            A target for crowding: the most hours a year over the threshold.
        hours : float, optional
            Or the most hours over the threshold in the ``period`` itself.
        {over}
        share : str or float, optional
            Or a target for stays, such as "5%": the most that may be longer than ``over``. It needs the patient model.
        probability : float, optional
            The probability with which the change must be enough, by default 0.9. For ``hours`` it is the chance that
            the period keeps to the target, and by default the expected count must.
        {during, period, growth, interval, seed, effort, progress}

        Returns
        -------
        pandas.DataFrame
            ``lever, change, value, unit, reachable, advice``. ``change`` is the answer, and a positive one is slack.
            ``mean, lower, upper`` describe the change that would only just meet the target. A plan for stays also has
            rows for some ``patients`` alone, and the ``share`` that each change leaves. One for ``hours`` has the
            ``hours, hours_lower, hours_upper`` that each leaves, and the ``probability`` of keeping to the target.

        Examples
        --------
        >>> plan = fit.plan(80, hours_per_year=300, effort=0.2, progress=False)
        >>> plan["change"].tolist()[:2]  # for the stay, and for arrivals
        ['-38min', '-11.1%']
        """
        # SciPy would slow every other answer.
        from edbayes.analysis.decisions.target import Target, reach_target
        from edbayes.analysis.risk.period_plan import HoursTarget, period_plan
        from edbayes.analysis.risk.plan import levers_in_order, plan

        sure = _PROBABILITY if probability is None else probability
        if share is None:
            if (hours_per_year is None) == (hours is None):
                raise InputError(
                    "A plan needs a target, and only one. Give --hours or --hours-per-year for crowding, or --share "
                    "for stays."
                )
            values.refuse_unused("goes with --share, and not with a target in hours. Leave it out.", over=over)
            if period is None:
                values.refuse_unused("is a target for a period. Give --period, or else --hours-per-year.", hours=hours)
            self._repeat_caveats("load", "stay")
            patient_thresholds(self._posterior.inputs, threshold, "plan")
            question = self._question(threshold, period, interval, seed, effort, growth=growth)
            if hours_per_year is not None:
                if period is not None:
                    _warn_of_rate(question, hours_per_year)
                return plan(question, hours_per_year, sure, during, progress)
            target = HoursTarget(cast(float, hours), probability, during)
            return period_plan(question, target, levers_in_order(question), progress)
        reason = "is for a target of crowded hours, and --share for one of stays. Ask for each plan alone."
        values.refuse_unused(reason, hours_per_year=hours_per_year, hours=hours, threshold=threshold)
        length, goal = self._length(over), values.share(share, "The share")
        self._repeat_caveats("load", "stay")
        trials = Trials.for_decisions(self._question(0, period, interval, seed, effort, growth=growth), [length])
        with progress_bar("Planning", len(moves := moves_of(self._posterior.model)), progress) as count:
            return reach_target(trials, moves, Target(goal, sure, during), count)

    @with_shared_arguments
    def rank_levers(
        self,
        threshold: Threshold = None,
        *,
        over: Duration | None = None,
        period: Period = None,
        growth: str | None = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """What should be done first? It tries a cut of 10% in each lever and stream. It needs the patient model.

        Parameters
        ----------
        threshold : float or str, optional
            What counts as crowded, as in ``risk``, but only one, and not a multiple.
        {over, period, growth, interval, seed, effort, progress}

        Returns
        -------
        pandas.DataFrame
            For each ``lever`` and its ``patients``, best first: the long stays avoided a year in ``mean, lower,
            upper``, the crowded hours avoided in ``hours, hours_lower, hours_upper``, and the new share of long stays
            over today's in ``ratio, ratio_lower, ratio_upper``. Where one gains and another loses, ``advice`` says why.

        Examples
        --------
        >>> patients.rank_levers(45, progress=False).loc[0, ["lever", "change"]].tolist()
        ['stay', 'majors=-10%']
        """
        hours, thresholds = self._length(over), patient_thresholds(self._posterior.inputs, threshold, "ranking")
        if threshold is not None and len(thresholds.values) > 1:
            raise InputError("A ranking takes one threshold. Ask for each alone.")
        self._repeat_caveats("load", "stay")
        trials = Trials.for_decisions(
            self._question(thresholds.values[0], period, interval, seed, effort, growth=growth), [hours]
        )
        moves = distinct_moves(moves_of(self._posterior.model))
        with progress_bar("Ranking", len(moves), progress) as count:
            return rank_levers(trials, moves, count)


def _warn_of_rate(question: Question, hours_per_year: float) -> None:
    years = len(question.exposure.time) / HOURS_PER_YEAR
    if abs(years - 1) > 0.01:
        warn(
            f"--hours-per-year is a rate: {hours_per_year:g} a year allows {round(hours_per_year * years, 1):g} "
            f"in this period. For a target in the period's own hours, give --hours {hours_per_year:g}.",
            "rate",
        )
