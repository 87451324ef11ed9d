"""The share of stays over a limit, from simulated patients. Stays are grouped by when they began."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.analysis.intervals import summarise
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.counts import period_histories
from edbayes.analysis.risk.longrun import Estimate
from edbayes.analysis.risk.reach import TOLERATED_OVERLOAD, warn_of_reach
from edbayes.data.calendar import WEEK, slots
from edbayes.errors import InputError, warn
from edbayes.kernels.jit import in_threads
from edbayes.model.histories import Stays
from edbayes.scenario import Scenario, amounts

KINDS = ("stream", "admitted")
VISITS, TOTAL_STAY, OVER = range(3)  # what is counted
_DRAWS, _REACH_DRAWS = 500, 100
_PATIENTS = 2e7  # simulated for each scenario, at an effort of 1
_FEWEST_PATHS, _MOST_PATHS = 2, 16  # for each draw


@dataclass(frozen=True, eq=False)
class StayQuestion:
    """A question about the stays that are `over` some hours, for each group of its exposure and of `kinds`."""

    question: Question
    over: np.ndarray
    kinds: Sequence[str]  # among KINDS, and in their order

    def __post_init__(self) -> None:
        model = self.question.posterior.model
        lacking = {"stream": not model.names_for("arrivals"), "admitted": "admitted" not in model.names_for("stay")}
        for kind in filter(lacking.get, self.kinds):
            raise InputError(f"This fit has no '{kind}' to group by. Fit the log again with --column {kind}=HEADER.")

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A row for each limit, group of hours and kind of patient, in that order."""
        values = {"stream": self.question.posterior.model.names_for("arrivals"), "admitted": (False, True)}
        table = pd.DataFrame({"over": self.over}).merge(self.question.exposure.labels, "cross")
        for kind in self.kinds:
            table = table.merge(pd.DataFrame({kind: values[kind]}), "cross")
        return table

    @property
    def is_predictive(self) -> bool:
        """Whether it asks what some dates will bring, and not for the long-run share of hours like the fitted ones."""
        exposure, fitted = self.question.exposure, self.question.posterior.inputs.census.time
        return bool({"week", "month"} & set(exposure.labels)) or exposure.time[-1] > fitted[-1]

    def table(self, scenario: Scenario) -> pd.DataFrame:
        question, scenarios = self.question, [Scenario(), scenario] if amounts(scenario) else [Scenario()]
        (counted, ran_away), overloaded = self._simulated(scenarios), 0.0
        visits, hours, over = counted[-1].mean((0, 1))
        share = self._summary(counted[-1], lambda one: _ratio(one[..., OVER, :], one[..., VISITS, :]))
        seen = self._observed()
        columns = share | {"observed": _ratio(seen[OVER], seen[VISITS]), "mean_stay": _ratio(hours, visits)}
        columns["per_week"] = over / self._weeks()
        if np.isnan(seen[OVER]).any():
            warn(
                "A fit keeps totals, and no visits, so `observed` is blank here. It has them for the whole fitted "
                "period by kind of patient or by hour of the week, and for whole days. Count any others in the log."
            )
        if len(scenarios) > 1:
            columns |= self._compared(counted, columns)
            means = question.simulate(*scenarios, draws=_REACH_DRAWS).means
            warn_of_reach(question.posterior, means)
            overloaded = means.overloaded[0]
        if ran_away and not overloaded:
            warn(f"In {ran_away:.0%} of histories the department cannot keep up. They are left out.", "overload")
        if max(ran_away, overloaded) > TOLERATED_OVERLOAD:  # the figures would only say where the simulation stopped
            columns |= dict.fromkeys(set(columns) - {"observed"}, np.nan * visits)
        table = self.labels.assign(**columns, period=question.exposure.description)
        return table[(counted[..., VISITS, :].any((0, 1, 2)) | (seen[VISITS] > 0)) | (ran_away == 1)].reset_index(
            drop=True
        )

    def _compared(self, counted: np.ndarray, own: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        def ratio(both: np.ndarray) -> np.ndarray:
            before, after = np.moveaxis(_ratio(both[..., OVER, :], both[..., VISITS, :]), -2, 0)
            return _ratio(after, before)

        found = self._summary(np.moveaxis(counted, 0, 2), ratio)
        before = counted[0].mean((0, 1))
        columns = {"ratio": found["mean"], "ratio_lower": found["lower"], "ratio_upper": found["upper"]}
        columns["stay_ratio"] = _ratio(own["mean_stay"], _ratio(before[TOTAL_STAY], before[VISITS]))
        columns["baseline_per_week"] = before[OVER] / self._weeks()
        warn(
            "The interval of this ratio allows for chance, and not for the model's own error. On simulated departments "
            "it is too narrow, most of all near saturation."
        )
        if ((columns["ratio_lower"] > 1) & (own["per_week"] < columns["baseline_per_week"])).any():
            warn(
                "The share of long stays rises while their number falls, because the patients who no longer come are "
                "mostly quick ones. Compare per_week with baseline_per_week."
            )
        return columns

    def _simulated(self, scenarios: list[Scenario]) -> tuple[np.ndarray, float]:
        """Scenarios x draws x paths x what is counted x rows, and the share that ran away. The rest count for them."""
        question, exposure = self.question, self.question.exposure
        parts = period_histories(question.posterior, exposure.time, _DRAWS, question.seed, scenarios)
        draws, each = len(parts[0][1]), parts[0][1].arrival_rate[0].mean(0)[slots(exposure.time)].sum()
        paths = question.effort * np.clip(_PATIENTS / draws / max(each, 1), _FEWEST_PATHS, _MOST_PATHS)
        if not 0 < paths * draws * len(scenarios) * 3 * len(self.labels) <= limits.MAX_STORED_VALUES:
            raise InputError(
                "This table is too large, or its effort is not above 0. Ask for fewer rows or less effort."
            )
        counted = np.zeros((len(scenarios), draws, max(int(paths), _FEWEST_PATHS), 3, len(self.labels)))
        streams = np.arange(len(question.posterior.model.names_for("arrivals")) or 1) * ("stream" in self.kinds)

        def run(draw: int) -> None:
            for scenario, path in np.ndindex(len(scenarios), counted.shape[2]):
                for hours, histories in parts:
                    if (cell := exposure.group[hours]).max() >= 0:
                        found = histories.stays(draw, self.over.tolist(), cell, scenario, path, streams)
                        counted[scenario, draw, path] += self._by_row(found)

        in_threads(run, draws)
        ran_away = np.isnan(counted).any((0, 3, 4))
        counted[:, ran_away] = 0
        return counted / (1 - ran_away.mean() or 1), ran_away.mean()

    def _by_row(self, stays: Stays) -> np.ndarray:
        found = np.zeros((3, len(self.over), len(self.question.exposure.labels), *stays.visits.shape[1:]))
        for counted, values in zip(found, (stays.visits, stays.hours, np.moveaxis(stays.over, -1, 0)), strict=True):
            counted[:, : len(stays.visits)] = values
        return (found if "admitted" in self.kinds else found.sum(-1)).reshape(3, -1)

    def _observed(self) -> np.ndarray:
        """In the hours that the data shares with the period."""
        exposure, posterior = self.question.exposure, self.question.posterior
        position = exposure.time.get_indexer(posterior.inputs.census.time)
        if (cell := np.where(position < 0, -1, exposure.group[position])).max() < 0:
            return np.zeros((3, len(self.labels)))
        return np.vstack(
            [posterior.model.observed_stays(cell, len(exposure.labels), one, self.kinds) for one in self.over]
        ).T

    def _weeks(self) -> np.ndarray:
        """The length of the period that each row counts over."""
        exposure = self.question.exposure
        hours = np.full(len(exposure.labels), len(exposure.time))
        if dated := [name for name in ("week", "month") if name in exposure.labels]:
            hours = exposure.labels.assign(hours=exposure.hours).groupby(dated)["hours"].transform("sum").to_numpy()
        return np.tile(hours.repeat(len(self.labels) // len(hours) // len(self.over)), len(self.over)) / WEEK

    def _summary(self, counted: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray]) -> dict[str, np.ndarray]:
        """Over single histories, or else over each draw's own long-run value. Where a history has none, that of all."""
        interval, paths, whole = self.question.interval, counted.shape[1], statistic(counted.sum((0, 1)))

        def filled(values: np.ndarray) -> np.ndarray:
            return np.where(np.isnan(values), whole, values)

        if self.is_predictive:
            return summarise(filled(statistic(counted)).reshape(-1, len(whole)), interval) | {"mean": whole}
        total = counted.sum(1)
        noise = (paths - 1) * filled(statistic(total[:, None] - counted)).var(1).mean(0)
        return summarise(Estimate(filled(statistic(total)), noise).denoised, interval)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)
