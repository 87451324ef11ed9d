"""What the predictive checks compare, measured alike on the data and on each of the model's histories."""

from dataclasses import dataclass

import numpy as np

from edbayes.data.calendar import WEEK, weekly_mean
from edbayes.model.interface import Drift, Posterior
from edbayes.scenario import Scenario

LAGS = (1, 2, 3, 6, 12, 24, 48)
PERCENTILES = (95, 99)
_DAY_STARTS = 5  # when few are present, so that most stays fall within one day
_FEWEST_DAYS = 18


@dataclass(frozen=True)
class Statistics:
    weekly_mean: np.ndarray
    hourly_sd: np.ndarray
    sd: float
    autocorrelation: np.ndarray
    high: np.ndarray  # the share of hours over each of the data's PERCENTILES
    empty: float
    response: float  # the percent by which a day's occupancy rises with 1% more arrivals, or NaN


class Summariser:
    """It reads only the hours that the data has."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, inputs = posterior, posterior.inputs
        self._slot, self._known = inputs.slot, ~np.isnan(inputs.occupancy)
        self._counted = self._known & ~np.isnan(inputs.arrivals) & posterior.model.can("flows")
        self.levels = np.nanpercentile(inputs.occupancy, PERCENTILES, method="inverted_cdf")

    def __call__(self, occupancy: np.ndarray, arrivals: np.ndarray) -> Statistics:
        slot, known = self._slot, self._known
        weeks = np.bincount(slot, known, WEEK)
        values = np.where(known, occupancy, 0.0)
        mean = np.bincount(slot, values, WEEK) / weeks.clip(1)
        excess = (values - mean[slot]) * known
        squares = np.bincount(slot, excess**2, WEEK)
        variance = squares.sum() / known.sum() + 1e-9
        products = [(excess[lag:] * excess[:-lag]).sum() / max(1, (known[lag:] & known[:-lag]).sum()) for lag in LAGS]
        return Statistics(
            mean[weeks > 0],
            np.sqrt(squares.reshape(7, 24).sum(0) / weeks.reshape(7, 24).sum(0).clip(1)),
            np.sqrt(variance),
            np.array(products) / variance,
            np.array([np.count_nonzero(values > level) for level in self.levels]) / known.sum(),
            np.count_nonzero(known & (values == 0)) / known.sum(),
            self._response(values, arrivals),
        )

    def _response(self, occupancy: np.ndarray, arrivals: np.ndarray) -> float:
        """Each day's departure from the usual week is compared with the day before's, which takes out drift."""
        slot, counted = self._slot[self._counted], self._counted
        day = (np.flatnonzero(counted) + self._slot[0] - _DAY_STARTS + 24) // 24
        full = np.bincount(day) >= 20
        if np.count_nonzero(pairs := full[1:] & full[:-1]) < _FEWEST_DAYS:
            return np.nan
        present, arrived = (
            np.diff(np.bincount(day, hourly - weekly_mean(slot, hourly)[slot]))[pairs] / (hourly.mean() + 1e-9)
            for hourly in (occupancy[counted], arrivals[counted])
        )
        return present @ arrived / (arrived @ arrived + 1e-9)

    def of_histories(self, count: int, seed: int, drift: Drift) -> list[Statistics]:
        posterior, time = self._posterior, self._posterior.inputs.census.time
        histories = posterior.model.histories(posterior, time, [Scenario()], count, seed, drift)
        return histories.map(lambda paths: self(paths.occupancy[:, 0], paths.arrivals[:, 0]), with_arrivals=True)
