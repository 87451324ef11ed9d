"""How far arrivals and the pace are running from what is usual, judged from hourly counts alone.

Arrivals are held against their expectation. Occupancy is held against histories that are given the same arrivals.
Nothing that is said of an hour depends on a later one.
"""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from edbayes.data import calendar
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.patients.arrivals import BURST_HOURS
from edbayes.model.patients.layout import Layout
from edbayes.model.patients.simulator import Hours, Simulator, empty_record
from edbayes.model.patients.simulator_kernel import Luck
from edbayes.scenario import Scenario

FLOWS = ("arrivals", "exits")  # which follow the first two series
_HISTORIES = 4
_FEWEST_HOURS = 12  # that make a day, or a window, worth judging
_STAY_NOISE = 1.3  # the variance of one stay over the squared mean, with that of the histories it is held against
_ODD = 3.0  # standard deviations: a day that is further out says no more about the next
_ODD_FACTORS = (np.arange(100) + 0.5) / 100  # on an odd day's arrivals, each as likely
_ODD_DAY = math.log(0.5)  # in hindsight, an odd day's arrivals are under half of those of the week around it


class Tracker:
    def __init__(
        self,
        model: Layout,
        posterior: Posterior,
        latest: ModelInputs,
        faster: float = 1.0,
        kept: np.ndarray | None = None,
    ) -> None:
        """`kept` says which calendar effects count as usual. The histories' pace is multiplied by `faster`."""
        self._model, simulator = model, Simulator(model, posterior, _HISTORIES)
        lead, streams = model.settling_hours, len(model.kinds.streams)
        course, design = Hours.of(latest, latest.census.time, lead)
        course = course._replace(
            known=np.r_[np.full(lead, -1), np.nan_to_num(latest.arrivals, nan=-1)].astype(np.int64)
        )
        (arrivals, speed), expected = simulator.levers(Scenario()), np.zeros((2, len(latest.census)))
        for index in range(len(simulator)):
            draw = simulator.draw(index, design if kept is None else design * kept, (arrivals, speed * faster))
            still = np.zeros((course.day[-1] + 1, draw.weekly.shape[1])), np.ones(course.block[-1] + 1)
            simulator.run(draw, course, Luck(*still, np.uint64(index)), out := empty_record(len(course.slot), streams))
            groups = slice(3 * len(model.kinds.pools), None)
            rates = np.exp(draw.weekly[course.slot, groups] + draw.effects[course.row, groups])
            expected += np.array([rates @ np.bincount(model.kinds.stream_group, draw.share), out.occupancy])[:, lead:]
        # An hour's entries are those that are known at its start: its occupancy, and the arrivals of the hour before.
        seen = np.array([np.r_[np.nan, latest.arrivals[:-1]], latest.occupancy])
        expected = np.array([np.r_[0, expected[0, :-1]], expected[1]]) / len(simulator)
        self._known = ~np.isnan(seen)
        self.seen, self.expected = np.nan_to_num(seen), expected * self._known
        self._counted = self._known[1] & self._known[0]
        self._day = course.day[lead:].astype(int) - int(course.day[lead])
        self._first_hours = np.searchsorted(self._day, np.arange(self._day[-1] + 2))
        self._first_date = calendar.local_days(latest.census.time[:1])[0]
        wide, series = Simulator(model, posterior, 100), len(model.parameters.series)
        self._processes = np.array([[0, series], [1, series + 1]])  # flows x (quick, slow)
        self._sizes, self._memories = (np.median(one, 0)[self._processes] for one in (wide.sizes, wide.memories))
        self._burst, self._count = float(np.median(wide.values["burst_size"])), 2 * series
        self._odd_days = float(np.median(wide.values["odd_days"]))
        self._forecasts: list[tuple[np.ndarray, np.ndarray]] = []

    def gap(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Each flow's level in these hours, and the variance that chance gives it."""
        seen, expected = self.seen[:, first:stop].sum(1) + 0.5, self.expected[:, first:stop].sum(1) + 0.5
        level = np.log(seen / expected) / [1, -self._model.amplification]
        hours, visits = self._known[:, first:stop].sum(1), expected / [1, self._model.observed.mean_stay]
        bursts = self._burst**2 * BURST_HOURS / np.maximum(hours, BURST_HOURS)
        # Where arrivals were not counted, the histories have others, and their chance adds to the gap in occupancy.
        uncounted = 1 - self._counted[first:stop].sum() / max(hours[1], 1)
        variance = np.array([1, _STAY_NOISE + 1.3 * uncounted]) / visits + bursts * [1, uncounted]
        return level, np.where(hours > 0, variance, np.inf)

    def start(self, origin: int, rng: np.random.Generator, paths: int) -> np.ndarray:
        """Paths x processes: their values on the day of this hour, given the counts up to it. NaN if not tracked."""
        day = self._day[origin]
        mean, covariance = self._updated(day, origin + 1)
        found = np.full((paths, self._count), np.nan)
        noise = np.einsum(
            "fij,pfj->pfi", np.linalg.cholesky(covariance + 1e-12 * np.eye(2)), rng.standard_normal((paths, 2, 2))
        )
        found[:, self._processes] = mean + noise
        return found

    def odd_day(self, origin: int, rng: np.random.Generator, paths: int) -> np.ndarray:
        """By path: the factor on `start`'s arrivals if this hour's day is an odd one, given its arrivals, or NaN."""
        day = self._day[origin]
        hours, (mean, covariance) = slice(self._first_hours[day], origin + 1), self._forecasts[day]
        seen, expected = self.seen[0, hours].sum(), self.expected[0, hours].sum() * math.exp(mean[0].sum())
        bursts = self._burst**2 * BURST_HOURS / max(self._known[0, hours].sum(), BURST_HOURS)
        shape, means = 1 / (covariance[0].sum() + bursts), (expected + 1e-9) * np.r_[_ODD_FACTORS, 1]
        logs = seen * np.log(means / (means + shape)) - shape * np.log(means + shape)  # a negative binomial's
        weights = np.exp(logs - logs.max()) * np.r_[np.full(len(_ODD_FACTORS), self._odd_days / len(_ODD_FACTORS)), 1]
        moved = self._updated(day, origin + 1)[0][0].sum() - mean[0].sum()
        return rng.choice(np.r_[_ODD_FACTORS, np.nan], paths, p=weights / weights.sum()) / math.exp(moved)

    def prepare(self, origin: int) -> None:
        """Filter the days up to this hour's, so that threads can then call `start`."""
        if not self._forecasts:
            self._forecasts.append((np.zeros((2, 2)), self._sizes[:, :, None] ** 2 * np.eye(2)))
        memory = self._memories
        for day in range(len(self._forecasts) - 1, self._day[origin]):
            mean, covariance = self._updated(day, self._first_hours[day + 1])
            shocks = (self._sizes**2 * (1 - memory**2))[:, :, None] * np.eye(2)
            self._forecasts.append((memory * mean, memory[:, :, None] * covariance * memory[:, None] + shocks))

    def _updated(self, day: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Kalman's step, by a day's hours before `stop`. A flow's level is the sum of its two processes."""
        (mean, covariance), (level, noise) = self._forecasts[day], self.gap(self._first_hours[day], stop)
        shared = covariance.sum(2)
        variance = shared.sum(1) + noise
        error, gain = level - mean.sum(1), shared / variance[:, None]
        error = error.clip(-_ODD * np.sqrt(variance), _ODD * np.sqrt(variance))
        return mean + gain * error[:, None], covariance - gain[:, :, None] * shared[:, None]

    def daily(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each flow: dates, and its level on each. An odd day, such as an unlisted holiday, shows no level."""
        spans = list(zip(self._first_hours, self._first_hours[1:], strict=False))
        levels = np.array([self.gap(*span)[0] for span in spans])
        known = np.array([self._known[:, slice(*span)].sum(1) >= _FEWEST_HOURS for span in spans])
        around = pd.Series(levels[:, 0]).where(known[:, 0]).rolling(7, 1, center=True).median().to_numpy()
        known[known[:, 0] & (levels[:, 0] - around < _ODD_DAY)] = False
        dates = (self._first_date + np.arange(len(spans))).astype("datetime64[D]")
        return {flow: (dates[known[:, k]], levels[known[:, k], k]) for k, flow in enumerate(FLOWS)}

    def recent(self, hours: int) -> dict[str, tuple]:
        """Arrivals and stays in the last hours, over the usual, and the chance of so large a gap."""
        first = max(len(self._day) - hours, 0)
        (level, noise), lags = self.gap(first, len(self._day)), np.arange(math.ceil(hours / 24))
        lasting = (self._memories[..., None, None] ** np.abs(lags[:, None] - lags)).mean((2, 3))
        sd = np.sqrt(noise + (self._sizes**2 * lasting).sum(1))
        return {
            flow: (math.exp(sign * level[k]), 2 * NormalDist().cdf(-abs(level[k]) / sd[k]))
            for k, (flow, sign) in enumerate(zip(FLOWS, (1, -1), strict=True))
            if self._known[k, first:].sum() >= _FEWEST_HOURS
        }
