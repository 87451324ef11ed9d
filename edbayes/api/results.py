"""Tables that carry a little more than their columns. Anything derived from one is a plain DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from edbayes.analysis.forecast.feed import START
from edbayes.analysis.forecast.paths import Ensemble
from edbayes.analysis.forecast.periods import Quantity
from edbayes.analysis.forecast.totals import alarm_scores, total_scores
from edbayes.api.arguments import with_shared_arguments
from edbayes.report.display import forecast_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from edbayes.analysis.forecast.backtest import Trial

ALERTS = (0.1, 0.25, 0.5, 0.75)


class Forecast(pd.DataFrame):
    """One row for each hour, shift or day ahead, and threshold.

    `probability` is the chance of being over the threshold in that row, and `probability_any` the chance of
    having been over it in any row since the origin.
    """

    _metadata = ["_ensemble", "_history", "_interval"]
    _ensemble: Ensemble
    _history: pd.Series
    _interval: float

    @classmethod
    def _of(cls, table: pd.DataFrame, ensemble: Ensemble, history: pd.Series, interval: float) -> Forecast:
        forecast = cls(table)
        forecast._ensemble, forecast._history, forecast._interval = ensemble, history, interval
        return forecast

    @property
    def origin(self) -> pd.Timestamp:
        """The last hour seen."""
        return self._ensemble.time[0]

    def paths(self, count: int = 100) -> pd.DataFrame:
        """Sample paths, with a row for each hour, shift or day, and a column for each path.

        Parameters
        ----------
        count : int
            How many paths.

        Returns
        -------
        pandas.DataFrame
            Times by paths.

        Examples
        --------
        >>> fit.forecast(24).paths(50).shape
        (24, 50)
        """
        labels, samples = self._ensemble.measured()
        chosen = np.unique(np.linspace(0, samples.shape[1] - 1, np.clip(count, 0, samples.shape[1])).astype(int))
        return pd.DataFrame(samples[:, chosen], pd.DatetimeIndex(labels.iloc[:, 0]))

    def patient_hours(self) -> pd.DataFrame:
        """Patient-hours in each shift, over those of its ``hours`` that the forecast covers.

        Returns
        -------
        pandas.DataFrame
            A row for each shift, with ``mean, lower, upper``.

        Examples
        --------
        >>> fit.forecast(24).patient_hours()[["hours", "mean"]].round()
           hours   mean
        0      7  363.0
        1      8  482.0
        2      8  610.0
        3      1   70.0
        """
        start = {name: self[name].iloc[0] for name in (*START, "feed") if name in self and len(self)}
        return self._ensemble.patient_hours(self._interval).assign(**start)

    def recovery(self) -> pd.DataFrame:
        """How long a surge takes to clear: until 90% of the extra patients are expected to have gone.

        Returns
        -------
        pandas.DataFrame
            The hours in ``mean, lower, upper``.

        Examples
        --------
        >>> fit.forecast(48, surge=30, surge_at="14:00").recovery()["mean"].round()
        0    20.0
        Name: mean, dtype: float64
        """
        return self._ensemble.recovery(self._interval)

    @with_shared_arguments
    def plot(self, ax: Axes | None = None) -> Axes:  # type: ignore[override]
        """A fan chart after the latest readings, or a range for each period.

        Parameters
        ----------
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that it drew on.

        Examples
        --------
        >>> ax = fit.forecast(24, threshold=80).plot()
        """
        from edbayes.plots.forecasts import fan_chart, period_ranges

        if self._ensemble.quantity != Quantity():
            return period_ranges(pd.DataFrame(self), self._ensemble.quantity.label, self._interval, ax)
        return fan_chart(self._ensemble.bands(self._interval), self._history, self.get("threshold", []), ax)

    def __repr__(self) -> str:
        lines, table = forecast_view(pd.DataFrame(self), self._history, self._interval, self._ensemble.quantity)
        return "\n".join([*lines, "", table.to_string(index=False, max_rows=pd.get_option("display.max_rows"))])

    def _repr_html_(self) -> str:
        lines, table = forecast_view(pd.DataFrame(self), self._history, self._interval, self._ensemble.quantity)
        return f"<p>{'<br>'.join(map(escape, lines))}</p>{table.to_html(index=False, max_rows=12)}"


class Backtest(pd.DataFrame):
    """Scores by forecaster and horizon. Lower is better, and ``coverage`` should equal the interval.

    Examples
    --------
    The examples of its methods use this backtest:

    >>> hours = eb.simulate("paper-trapezoid", weeks=8, seed=1)
    >>> scores = eb.backtest(hours, "paper-trapezoid", threshold=90, seed=1)
    """

    _metadata = ["_trial"]
    _trial: Trial

    @classmethod
    def _of(cls, trial: Trial) -> Backtest:
        scores = cls(trial.scores)
        scores._trial = trial
        return scores

    @property
    def forecasts(self) -> pd.DataFrame:
        """`origin, horizon, quantile, value`, at the quantiles 0.05, 0.10 ... 0.95."""
        return self._trial.quantiles

    @property
    def totals(self) -> pd.DataFrame:
        """Scores for the `arrivals` in each forecast's whole horizon, and for its `peak`.

        The patient model also has its `breaches`, and with outcomes its `admissions`.
        """
        return total_scores(self._trial.totals)

    def alarms(self, alert: float | Sequence[float] = ALERTS) -> pd.DataFrame:
        """How ``forecast(alert=...)`` would have done, from the origins that were not over the threshold already.

        ``warning_hours`` is the median time from a hit to the first reading over the threshold.

        Parameters
        ----------
        alert : float or sequence of float
            The chances at which to sound it.

        Returns
        -------
        pandas.DataFrame
            ``threshold, alert, forecasts, hits, false_alarms, misses, warning_hours``.

        Examples
        --------
        >>> scores.alarms([0.25, 0.5])["alert"].tolist()
        [0.25, 0.5]
        """
        return alarm_scores(self._trial.alarms, np.atleast_1d(alert).tolist())

    @with_shared_arguments
    def plot(self, ax: Axes | None = None) -> Axes:  # type: ignore[override]
        """CRPS by horizon, beside the baselines.

        Parameters
        ----------
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that it drew on.

        Examples
        --------
        >>> ax = scores.plot()
        """
        from edbayes.plots.forecasts import scores_by_horizon

        return scores_by_horizon(self._trial.scores, ax)

    @with_shared_arguments
    def plot_pit(self, ax: Axes | None = None) -> Axes:
        """Where readings fell within their forecasts. A calibrated model gives a flat histogram.

        Parameters
        ----------
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that it drew on.

        Examples
        --------
        >>> ax = scores.plot_pit()
        """
        from edbayes.plots.forecasts import pit_histogram

        return pit_histogram(self._trial.pit(), ax)

    @with_shared_arguments
    def plot_reliability(self, ax: Axes | None = None) -> Axes:
        """How often a threshold was passed, against the chance that was forecast.

        Parameters
        ----------
        {ax}

        Returns
        -------
        matplotlib.axes.Axes
            The axes that it drew on.

        Examples
        --------
        >>> ax = scores.plot_reliability()
        """
        from edbayes.plots.forecasts import reliability_diagram

        return reliability_diagram(self._trial.reliability(), ax)
