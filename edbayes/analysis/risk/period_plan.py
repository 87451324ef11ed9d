"""What change keeps a period's own crowded hours to a target?

Every change is tried on the histories that a what-if counts, and the answer is one that was tried and met the target.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise, tails, whole_quantiles
from edbayes.analysis.risk.answers import Question, hours_columns
from edbayes.analysis.risk.plan import (
    capacity_answer,
    crossings,
    lever_answer,
    lever_span,
    planned,
    require_probability,
    rounded_down,
    spread_within,
    tabulated,
)
from edbayes.analysis.risk.reach import warn_of_unseen
from edbayes.analysis.thresholds import Thresholds
from edbayes.errors import InputError
from edbayes.scenario import LEVERS, Scenario

_STEPS = np.array([5, 12, 25, 50, 100, 200])  # percent: the search goes out from no change by these
_CLOSE = 0.99  # an answer that leaves this share of the target is near enough
_ROUNDS = 8
_REACH_DRAWS = 100
_MOST_PLACES = 4  # times the threshold or the highest reading


@dataclass(frozen=True)
class HoursTarget:
    hours: float
    probability: float | None = None  # that the period itself keeps to it. With none, the expected count must.
    during: str | None = None  # when a change is made

    def judged(self, counts: np.ndarray) -> np.ndarray:
        """What is held against it, from histories on the last axis."""
        if self.probability is None:
            return counts.mean(-1)
        return whole_quantiles(np.sort(counts), (self.probability,))[..., 0]


def period_plan(question: Question, target: HoursTarget, levers: Sequence[str], progress: bool) -> pd.DataFrame:
    exposed = question.exposure.hours[0]
    if not 0 < target.hours < exposed:
        raise InputError(
            f"The target is {target.hours:g} hours. Give a number above 0 and under the period's {exposed}."
        )
    if target.probability is not None:
        require_probability(target.probability)

    def rows(one: Question) -> Iterator[dict]:
        counts = cache(lambda scenario: one.counts(scenario)[:, 0])
        yield from (_lever_row(one, lever, target, counts) for lever in levers)
        yield _capacity_row(one, target)

    return tabulated(question, rows, len(levers) + 1, progress)


def _lever_row(question: Question, lever: str, target: HoursTarget, counts: Callable[[Scenario], np.ndarray]) -> dict:
    (span, limit), tried = lever_span(question, lever, target.during), dict[float, np.ndarray]()

    def at(value: float) -> np.ndarray:
        tried[value] = counts(planned(lever, value, target.during) if value else Scenario())
        return tried[value]

    rarely = min(tails(question.interval)[0], 1 - (target.probability or 0))
    steps = _STEPS * (1 if LEVERS[lever].span else span[1] / 100)
    for side, end in ((-1, np.ceil(span[0])), (1, np.floor(span[1]))):
        for value in np.unique(np.r_[0, np.ceil(steps), abs(end)].clip(max=abs(end))) * side:
            misses, is_met = (at(value) > target.hours).mean(), target.judged(at(value)) <= target.hours
            if (is_met and misses < rarely) if side < 0 else (not is_met and misses > 1 - rarely):
                break
    value = _refined(at, list(tried), target, LEVERS[lever].decimals)
    answer = lever_answer(lever, value, span, limit, target.during)
    if not answer["reachable"]:
        return answer
    if value:
        means = replace(question, effort=0.1).against_today(planned(lever, value, target.during), _REACH_DRAWS)
        warn_of_unseen(question.posterior, means.unseen.mean(), f"the planned change in {lever}")
    values, hours = np.array(sorted(tried)), question.exposure.hours[0] + 1
    shares = (np.array([tried[one] for one in values]) + 0.5) / hours
    spread = spread_within(crossings(values, shares, (target.hours + 0.5) / hours), span, question.interval)
    return _with_outcome(answer | spread, tried[value], target, question.interval)


def _refined(at: Callable[[float], np.ndarray], tried: list[float], target: HoursTarget, decimals: int) -> float:
    """The least cut or the most growth that meets the target, or minus infinity."""

    def judged(value: float) -> float:
        return float(target.judged(at(value)))

    met = [value for value in tried if judged(value) <= target.hours]
    good = max(met, default=-np.inf)
    bad = min((value for value in tried if value > good), default=good)
    for _ in range(_ROUNDS if met and bad > good else 0):
        if judged(good) >= _CLOSE * target.hours:
            break
        aim, ends = np.sqrt(_CLOSE) * target.hours, np.array([judged(good), judged(bad)])
        value = rounded_down(float(np.interp(np.cbrt(aim), np.cbrt(ends), [good, bad])), decimals)
        if not good < value < bad:
            break
        good, bad = (value, bad) if judged(value) <= target.hours else (good, value)
    return float(good) + 0.0  # which is never minus zero


def _capacity_row(question: Question, target: HoursTarget) -> dict:
    highest = max(question.thresholds.values[0], question.posterior.inputs.profile.seen[1])
    levels = np.arange(int(_MOST_PLACES * highest) + 50.0)
    counts = replace(question, thresholds=Thresholds(levels, [""] * len(levels))).counts(Scenario())
    if (places := int((target.judged(counts.T) > target.hours).sum())) == len(levels):
        advice = "No number of places is enough, because the department cannot keep up."
        return capacity_answer(places) | {"change": "", "value": np.nan, "reachable": False, "advice": advice}
    spread = summarise((counts > target.hours).sum(1), question.interval)
    return _with_outcome(capacity_answer(places) | spread, counts[:, places], target, question.interval)


def _with_outcome(row: dict, counts: np.ndarray, target: HoursTarget, interval: float) -> dict:
    outcome = {name: column[0] for name, column in hours_columns(counts[:, None], interval).items()}
    return row | outcome | {"probability": (counts <= target.hours).mean()}
