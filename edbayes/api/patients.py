"""The questions about single patients that can be put to a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from edbayes import values
from edbayes.analysis.forecast.periods import breach_hours
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk.exposure import Grouping, Period
from edbayes.analysis.stays import KINDS, VERY_LONG, StayQuestion
from edbayes.analysis.trials import is_predictive, require_stays
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.long_run import LongRunQuestions
from edbayes.errors import InputError
from edbayes.scenario import Change, Scenario, scenario_of
from edbayes.units import Duration

_MOST_LIMITS = 100


class PatientQuestions(LongRunQuestions):
    """The third part of `Fit`."""

    @with_shared_arguments
    def stays(
        self,
        over: Duration | Sequence[Duration] | None = None,
        *,
        by: Grouping = None,
        arrivals: Change = None,
        stay: Change = None,
        during: str | None = None,
        shifts: str | None = None,
        period: Period = None,
        interval: float = INTERVAL,
        seed: int = 0,
        effort: float = 1.0,
        growth: str | None = None,
        share: str | float | None = None,
        scenario: Scenario | None = None,
        **levers: Change,
    ) -> pd.DataFrame:
        """What share of stays are too long, as things are or after some changes? It needs the patient model.

        Parameters
        ----------
        over : str, timedelta or list, optional
            The length of stay, such as "4h". By default the fit's ``target``, or else 4 hours. For a ``period``, the
            default is that and 12 hours.
        by : str or list of str, optional
            A row for each "stream" or "admitted", or for each "shift", "weekday", "hour", "week" or "month" of arrival,
            or for several.
        {arrivals, stay, during, shifts, period, growth, interval, seed, effort}
        share : str or float, optional
            The target, such as "5%": the most that may be longer than the shortest of ``over``.
        {scenario, **levers}

        Returns
        -------
        pandas.DataFrame
            ``mean, lower, upper`` are the share of stays that are longer than ``over`` hours, and ``observed`` is that
            share in the data. ``per_week`` is their number, and ``mean_stay`` is in hours. By week or month, or for a
            period ahead, the interval is for what those dates bring. With changes, these are the scenario's, and
            ``ratio, ratio_lower, ratio_upper, stay_ratio, baseline_per_week`` compare it with today.

            For a ``period``, or by week or month, ``stays, stays_lower, stays_upper`` predict the number of such stays.
            With ``share``, ``probability`` is the chance that the row's own patients meet the target.

        Examples
        --------
        >>> log = eb.simulate("patients", weeks=6, seed=1)
        >>> roles = {"stream": "stream", "admitted": "admitted", "ready": "ready"}
        >>> patients = eb.fit(eb.read(log, columns=roles), "patients", quick=True, seed=1)
        >>> patients.stays("4h", by="stream")["stream"].tolist()
        ['majors', 'minors']
        """
        require_stays(self._posterior.model)
        scenario = scenario_of(scenario, arrivals=arrivals, stay=stay, during=during, **levers)
        hours, names = self._lengths(over), [] if by is None else values.listed(by)
        if over is None and period is not None and hours[0] < VERY_LONG:
            hours = np.append(hours, VERY_LONG)
        goal = None if share is None else values.share(share, "The share")
        self._repeat_caveats(scenarios=[scenario])
        kinds, of_hours = [name for name in KINDS if name in names], [name for name in names if name not in KINDS]
        question = self._question(0, period, interval, seed, effort, of_hours, shifts, of_stays=True, growth=growth)
        return StayQuestion(question, hours, kinds, goal, period is not None or is_predictive(question)).table(scenario)

    def _lengths(self, over: Duration | Sequence[Duration] | None) -> np.ndarray:
        """In hours, and rising."""
        given = [None] if over is None else values.listed(over)
        if not 0 < len(hours := np.unique([breach_hours(self.spec, one) for one in given])) <= _MOST_LIMITS:
            raise InputError(
                f"The stay to be over is {over!r}. Give up to {_MOST_LIMITS} lengths above zero, such as 4h."
            )
        return hours

    def _length(self, over: Duration | None) -> float:
        require_stays(self._posterior.model)
        if len(hours := self._lengths(over)) > 1:
            raise InputError(f"The stay to be over is {over!r}. This answer takes one length, such as 4h.")
        return float(hours[0])
