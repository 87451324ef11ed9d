"""Simulated patients under any number of scenarios. All share their random numbers, and none is simulated twice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edbayes import limits
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.counts import period_histories
from edbayes.analysis.risk.longrun import Estimate
from edbayes.errors import InputError, warn
from edbayes.kernels.jit import in_threads
from edbayes.model.histories import Stays
from edbayes.model.interface import Model
from edbayes.scenario import Scenario, amounts

FEWEST_PATHS, MOST_PATHS = 2, 16  # for each draw
_LONG_RUN_DRAWS, _PREDICTIVE_DRAWS = 300, 500
_FEWEST_DRAWS = 40  # as an hourly model would be asked for
_ROUGH_STEP = 8  # a rough look takes one path of every so many draws

Statistic = Callable[[np.ndarray], np.ndarray]


class Outcomes(NamedTuple):
    """Of one scenario. Each begins with draws x paths."""

    counted: np.ndarray  # x what is counted x limits x (groups of hours, columns, outcomes). NaN if it ran away.
    crowded: np.ndarray  # x thresholds: the hours over each
    unseen: np.ndarray  # the share of hours with more or fewer present than the data ever had

    @property
    def ran_away(self) -> np.ndarray:
        return np.isnan(self.counted).any((2, 3, 4))

    @property
    def totals(self) -> np.ndarray:
        """Draws x paths x what is counted, of all patients and the first limit."""
        return self.counted[:, :, :, 0].sum(-1)


@dataclass(frozen=True, eq=False)
class Trials:
    """Over a question's period. Stays are counted `over` some hours, in the `column` of their stream."""

    question: Question
    over: np.ndarray
    draws: int
    paths: int
    column: np.ndarray
    by_outcome: bool = False
    _done: dict[tuple, Outcomes] = field(default_factory=dict)

    @classmethod
    def for_decisions(cls, question: Question, over: Sequence[float], column: np.ndarray | None = None) -> "Trials":
        """Few enough for many scenarios. A draw simulates twice the data's length, so its noise is under its doubt."""
        if not 0 < question.effort < np.inf:
            raise InputError(f"The effort is {question.effort}. Give a factor above 0.")
        posterior, effort = question.posterior, question.effort
        draws, paths = _PREDICTIVE_DRAWS, float(FEWEST_PATHS)
        if not is_predictive(question):
            draws, paths = _LONG_RUN_DRAWS, paths * len(posterior.inputs.census) / len(question.exposure.time)
        more = min(effort, max(1, posterior.size / posterior.affordable(draws)))  # effort goes first on more draws
        paths = np.clip(paths, FEWEST_PATHS, MOST_PATHS) * effort / more
        column = single_column(posterior.model) if column is None else column
        return cls(question, np.array(over), max(round(draws * more), _FEWEST_DRAWS), round(paths), column)

    @property
    def today(self) -> Outcomes:
        return self.run([Scenario()])[0]

    def run(self, scenarios: Sequence[Scenario], rough: bool = False) -> list[Outcomes]:
        """A `rough` look takes a few of the same histories."""
        keys = [(rough, *amounts(one), one.during if amounts(one) else None) for one in scenarios]
        if new := {key: one for key, one in zip(keys, scenarios, strict=True) if key not in self._done}:
            self._done.update(zip(new, self._simulated(list(new.values()), rough), strict=True))
        return [self._done[key] for key in keys]

    def samples(self, values: np.ndarray, statistic: Statistic) -> np.ndarray:
        """What an interval is taken over: single histories, or else each draw's own long-run value.

        `values` begin with draws x paths, and are NaN for a history that is left out. One that has no statistic takes
        that of all.
        """
        kept = ~np.isnan(values).any(tuple(range(2, values.ndim)), keepdims=True)
        values, paths = np.where(kept, values, 0), values.shape[1]
        whole = statistic(ratio(values.sum((0, 1)), kept.sum((0, 1))))

        def of(total: np.ndarray, count: np.ndarray) -> np.ndarray:
            found = statistic(ratio(total, count))
            return np.where(np.isnan(found), whole, found)

        if is_predictive(self.question):
            return of(values, kept).reshape(-1, *whole.shape)
        total, count = values.sum(1), kept.sum(1)
        noise = (paths - 1) * of(total[:, None] - values, count[:, None] - kept).var(1).mean(0)
        return Estimate(of(total, count), noise).denoised

    def _simulated(self, scenarios: list[Scenario], rough: bool) -> list[Outcomes]:
        question, exposure = self.question, self.question.exposure
        grown = list(map(question.grown, scenarios))
        parts = period_histories(question.posterior, exposure.time, self.draws, question.seed, grown)
        draws = range(0, len(parts[0][1]), _ROUGH_STEP if rough else 1)
        shape = len(scenarios), len(draws), 1 if rough else max(self.paths, FEWEST_PATHS)
        rows = 3, len(self.over), len(exposure.labels) * (self.column.max() + 1) * (1 + self.by_outcome)
        if np.prod([*shape, *rows], dtype=float) > limits.MAX_STORED_VALUES:
            raise InputError("This table is too large. Ask for fewer rows or less effort.")
        counted, unseen = np.zeros((*shape, *rows)), np.zeros(shape)
        crowded = np.zeros((*shape, len(question.thresholds.values)))
        low, high = question.posterior.inputs.profile.seen

        def run(draw: int) -> None:
            for scenario, path in np.ndindex(shape[0], shape[2]):
                for hours, histories in parts:
                    if (cell := exposure.group[hours]).max() >= 0:
                        found = histories.stays(draws[draw], self.over.tolist(), cell, scenario, path, self.column)
                        present, own = found.occupancy[cell >= 0], (scenario, draw, path)
                        counted[own] += self._by_row(found)
                        crowded[own] += (present[:, None] > question.thresholds.values).sum(0)
                        unseen[own] += ((present < low) | (present > high)).sum() / exposure.hours.sum()

        in_threads(run, len(draws))
        return [Outcomes(*one) for one in zip(counted, crowded, unseen, strict=True)]

    def _by_row(self, stays: Stays) -> np.ndarray:
        found = np.zeros((3, len(self.over), len(self.question.exposure.labels), *stays.visits.shape[1:]))
        for counted, values in zip(found, (stays.visits, stays.hours, np.moveaxis(stays.over, -1, 0)), strict=True):
            counted[:, : len(stays.visits)] = values
        return (found if self.by_outcome else found.sum(-1)).reshape(3, len(self.over), -1)


def is_predictive(question: Question) -> bool:
    """Whether it asks what some dates will bring, and not for the long-run share of hours like the fitted ones."""
    exposure, fitted = question.exposure, question.posterior.inputs.census.time
    return bool({"week", "month"} & set(exposure.labels)) or exposure.time[-1] > fitted[-1]


def require_stays(model: Model) -> None:
    if not model.can("stays"):
        raise InputError("This fit counts heads, and knows no patient's stay. Run `edbayes fit LOG --model patients`.")


def single_column(model: Model) -> np.ndarray:
    return np.zeros(len(model.names_for("arrivals")) or 1, int)


def warn_of_runaways(share: float, fate: str = "They are left out.") -> None:
    if share:
        warn(f"In {share:.{0 if share >= 0.01 else 1}%} of histories the department cannot keep up. {fate}", "overload")


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)
