"""The share of stays over a limit, from simulated patients. Stays are grouped by when they began."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise, tails, whole_quantiles
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.reach import TOLERATED_OVERLOAD, warn_of_reach
from edbayes.analysis.trials import (
    FEWEST_PATHS,
    MOST_PATHS,
    Statistic,
    Trials,
    is_predictive,
    ratio,
    single_column,
    warn_of_runaways,
)
from edbayes.data.calendar import WEEK, slots
from edbayes.errors import InputError, warn
from edbayes.model.histories import OVER, TOTAL_STAY, VISITS
from edbayes.scenario import Scenario, amounts

KINDS = ("stream", "admitted")
VERY_LONG = 12  # hours: stays that are counted one by one, where others are judged by their share
_DRAWS, _REACH_DRAWS = 500, 100
_PATIENTS = 2e7  # simulated for each scenario, at an effort of 1


@dataclass(frozen=True, eq=False)
class StayQuestion:
    """A question about the stays that are `over` some hours, for each group of its exposure and of `kinds`."""

    question: Question
    over: np.ndarray  # rising
    kinds: Sequence[str]  # among KINDS, and in their order
    share: float | None = None  # the target: the most that may be over the first limit
    with_counts: bool = False  # of the period's own long stays

    def __post_init__(self) -> None:
        model = self.question.posterior.model
        lacking = {"stream": not model.names_for("arrivals"), "admitted": "admitted" not in model.names_for("stay")}
        for kind in filter(lacking.get, self.kinds):
            raise InputError(f"This fit has no '{kind}' to group by. Fit the log again with --column {kind}=HEADER.")
        if not 0 < self.question.effort < np.inf:
            raise InputError(f"The effort is {self.question.effort}. Give a factor above 0.")

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A row for each limit, group of hours and kind of patient, in that order."""
        values = {"stream": self.question.posterior.model.names_for("arrivals"), "admitted": (False, True)}
        table = pd.DataFrame({"over": self.over}).merge(self.question.exposure.labels, "cross")
        for kind in self.kinds:
            table = table.merge(pd.DataFrame({kind: values[kind]}), "cross")
        return table

    @cached_property
    def trials(self) -> Trials:
        question, posterior = self.question, self.question.posterior
        each = posterior.values(50)["arrival_rate"].mean(0)[slots(question.exposure.time)].sum()
        draws = min(posterior.affordable(_DRAWS), posterior.size)
        paths = question.effort * np.clip(_PATIENTS / draws / max(each, 1), FEWEST_PATHS, MOST_PATHS)
        column = single_column(posterior.model)
        column = np.arange(len(column)) if "stream" in self.kinds else column
        return Trials(question, self.over, _DRAWS, int(paths), column, "admitted" in self.kinds)

    def table(self, scenario: Scenario) -> pd.DataFrame:
        question, scenarios = self.question, [Scenario(), scenario] if amounts(scenario) else [Scenario()]
        counted = np.array([one.counted for one in self.trials.run(scenarios)])
        counted = counted.reshape(*counted.shape[:4], -1)  # scenarios x draws x paths x what is counted x rows
        columns = self._of_single_histories(counted[-1])
        lost, overloaded = np.isnan(counted).any((0, 3, 4)), 0.0
        counted[:, lost] = np.nan
        visits, hours, over = _mean(counted[-1])
        share = self._summary(counted[-1], _share)
        seen = self.observed()
        first = share | {"observed": ratio(seen[OVER], seen[VISITS]), "mean_stay": ratio(hours, visits)}
        columns = first | {"per_week": over / self._weeks()} | columns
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
        warn_of_runaways(0 if overloaded else lost.mean())
        if max(lost.mean(), overloaded) > TOLERATED_OVERLOAD:  # the figures would only say where the simulation stopped
            columns |= dict.fromkeys(set(columns) - {"observed"}, np.nan * visits)
        table = self.labels.assign(**columns, **question.backdrop)
        return table[(counted[..., VISITS, :] > 0).any((0, 1, 2)) | (seen[VISITS] > 0) | lost.all()].reset_index(
            drop=True
        )

    def observed(self) -> np.ndarray:
        """What is counted x rows, in the hours that the data shares with the period."""
        exposure, posterior = self.question.exposure, self.question.posterior
        position = exposure.time.get_indexer(posterior.inputs.census.time)
        if (cell := np.where(position < 0, -1, exposure.group[position])).max() < 0:
            return np.zeros((3, len(self.labels)))
        return np.vstack(
            [posterior.model.observed_stays(cell, len(exposure.labels), one, self.kinds) for one in self.over]
        ).T

    def _of_single_histories(self, counted: np.ndarray) -> dict[str, np.ndarray]:
        """What the period itself will bring. A history that ran away has no count, and misses the target."""
        histories, columns = counted.reshape(-1, *counted.shape[2:]), dict[str, np.ndarray]()
        if self.with_counts:
            kept = histories[~np.isnan(histories).any((1, 2)), OVER]
            kept = np.sort(kept if len(kept) else histories[:, OVER], axis=0)
            lower, upper = whole_quantiles(kept.T, tails(self.question.interval)).T
            columns |= {"stays": kept.mean(0), "stays_lower": lower, "stays_upper": upper}
        if self.share is not None:
            met = (histories[:, OVER] <= self.share * histories[:, VISITS] + 1e-9).mean(0)
            columns["probability"] = np.where(self.labels["over"] == self.over[0], met, np.nan)
        return columns

    def _compared(self, counted: np.ndarray, own: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        def change(both: np.ndarray) -> np.ndarray:
            before, after = np.moveaxis(_share(both), -2, 0)
            return ratio(after, before)

        found, before = self._summary(np.moveaxis(counted, 0, 2), change), _mean(counted[0])
        columns = {"ratio": found["mean"], "ratio_lower": found["lower"], "ratio_upper": found["upper"]}
        columns["stay_ratio"] = ratio(own["mean_stay"], ratio(before[TOTAL_STAY], before[VISITS]))
        columns["baseline_per_week"] = before[OVER] / self._weeks()
        if ((columns["ratio_lower"] > 1) & (own["per_week"] < columns["baseline_per_week"])).any():
            warn(
                "The share of long stays rises while their number falls, because the patients who no longer come are "
                "mostly quick ones. Compare per_week with baseline_per_week."
            )
        return columns

    def _weeks(self) -> np.ndarray:
        """The length of the period that each row counts over."""
        exposure = self.question.exposure
        hours = np.full(len(exposure.labels), len(exposure.time))
        if dated := [name for name in ("week", "month") if name in exposure.labels]:
            hours = exposure.labels.assign(hours=exposure.hours).groupby(dated)["hours"].transform("sum").to_numpy()
        return np.tile(hours.repeat(len(self.labels) // len(hours) // len(self.over)), len(self.over)) / WEEK

    def _summary(self, counted: np.ndarray, statistic: Statistic) -> dict[str, np.ndarray]:
        found = summarise(self.trials.samples(counted, statistic), self.question.interval)
        return found | {"mean": statistic(_mean(counted))} if is_predictive(self.question) else found


def _share(counted: np.ndarray) -> np.ndarray:
    return ratio(counted[..., OVER, :], counted[..., VISITS, :])


def _mean(counted: np.ndarray) -> np.ndarray:
    """Over the histories that did not run away."""
    return ratio(np.nansum(counted, (0, 1)), (~np.isnan(counted)).sum((0, 1)))
