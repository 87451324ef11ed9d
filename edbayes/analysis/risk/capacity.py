"""The places that suffice in a stated share of hours: a quantile of occupancy, for each draw and group of hours."""

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import tails, whole_quantiles
from edbayes.analysis.risk.answers import Question, readings_in
from edbayes.analysis.risk.longrun import DRAWS
from edbayes.analysis.risk.reach import TOLERATED_OVERLOAD, warn_of_reach
from edbayes.errors import InputError
from edbayes.model.histories import Paths
from edbayes.scenario import Scenario, amounts

_HOURS_OVER = 1000  # that each draw should see above its quantile, in every group
_MOST_PATH_HOURS = 3e8  # for each scenario, at an effort of 1
_MOST_HELD = 20_000_000  # hours of one draw's paths
_RUNAWAY = 20  # occupancy is counted up to this many times its usual peak


def capacity(question: Question, probability: float, scenario: Scenario) -> pd.DataFrame:
    if not (isinstance(probability, float | np.floating) and 0 < probability <= 0.9999):
        raise InputError(f"The probability is {probability!r}. Give the share of hours, such as 0.95, up to 0.9999.")
    if not question.effort > 0:
        raise InputError(f"The effort is {question.effort}. Give a factor above 0.")
    exposure, readings = question.exposure, readings_in(question)
    seen = [np.sort(readings[(exposure.group == k) & ~np.isnan(readings)]) for k in range(len(exposure.labels))]
    today = (
        _changed(question, probability, Scenario()) if question.growth else _needed(question, probability, Scenario())
    )
    columns = today
    if amounts(scenario):
        columns = _changed(question, probability, scenario) | {"baseline_places": today["places"]}
    columns["observed"] = np.array([whole_quantiles(one, (probability,))[0] if len(one) else np.nan for one in seen])
    table = exposure.labels.assign(probability=probability, **columns, **question.backdrop)
    return table.astype(dict.fromkeys(table.filter(regex="places|observed"), "Int64"))


def _changed(question: Question, probability: float, scenario: Scenario) -> dict[str, np.ndarray]:
    means = question.against_today(scenario, draws=200)
    if amounts(scenario):
        warn_of_reach(question.posterior, means)
    if means.overloaded[0] > TOLERATED_OVERLOAD:  # no number of places suffices for a runaway
        found = dict.fromkeys(("places", "mean", "lower", "upper"), np.full(len(question.exposure.labels), np.nan))
    else:
        found = _needed(question, probability, question.grown(scenario))
    return found | {"overloaded": means.overloaded[0]}


def _needed(question: Question, probability: float, scenario: Scenario) -> dict[str, np.ndarray]:
    """`places` is the quantile of all draws together, so it allows for doubt about the parameters."""
    exposure, groups = question.exposure, len(question.exposure.labels)
    histories, wanted = (
        question.posterior.histories(exposure.time, question.posterior.affordable(DRAWS), question.seed, scenario),
        exposure.group >= 0,
    )
    enough = _HOURS_OVER / min(probability, 1 - probability) / exposure.hours.min()
    paths = question.effort * min(enough, _MOST_PATH_HOURS / len(histories) / len(exposure.time) / histories.cost)
    paths = histories.lanes * int(np.ceil(min(paths, _MOST_HELD / len(exposure.time)) / histories.lanes))
    levels = int(_RUNAWAY * np.median(histories.usual[0].max(1))) + 100
    first_cell = (exposure.group[wanted] * levels).astype(np.int32)[:, None]

    def shares_within(found: Paths) -> np.ndarray:
        cells = np.minimum(found.occupancy[wanted], levels - 1) + first_cell
        counts = np.bincount(cells.ravel(), minlength=groups * levels).reshape(groups, levels)
        counts = counts[:, : np.flatnonzero(counts.any(0))[-1] + 1]
        return (counts.cumsum(1) / counts.sum(1, keepdims=True)).astype(np.float32)

    shares = histories.map(shares_within, paths)
    pooled = np.zeros((groups, levels))
    for within in shares:
        pooled += np.pad(within, ((0, 0), (0, levels - within.shape[1])), constant_values=1) / len(shares)
    by_draw = np.array([(within < probability).sum(1) for within in shares])
    lower, upper = whole_quantiles(np.sort(by_draw.T), tails(question.interval)).T
    found = {"mean": by_draw.mean(0), "lower": lower, "upper": upper}
    return {"places": (pooled < probability).sum(1), **found}
