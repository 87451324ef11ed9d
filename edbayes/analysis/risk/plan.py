"""The inverse question: what change meets a target?

Risk rises with every lever, so each posterior draw has one change that just meets the target. The change
that meets it with posterior probability q is a quantile of those.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from edbayes.analysis.intervals import summarise
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.longrun import DRAWS
from edbayes.analysis.risk.reach import warn_of_unseen
from edbayes.analysis.thresholds import Thresholds
from edbayes.errors import InputError
from edbayes.progress import progress_bar
from edbayes.scenario import LEVERS, Amount, Scenario, levers_of, moved

COARSE_DRAWS = 40
FINAL_EFFORT = 3
_POINTS = 6
_EXCHANGES = {"noise -15%": Scenario(noise="-15%"), "arrivals -10%": Scenario(arrivals="-10%")}

# Takes rising values of a lever and a number of draws, and gives the risk as values x draws.
Curve = Callable[[np.ndarray, int], np.ndarray]


def plan(
    question: Question, hours_per_year: float, probability: float, during: str | None, progress: bool
) -> pd.DataFrame:
    target, levers = target_risk(question, hours_per_year), levers_in_order(question)
    require_probability(probability)

    def rows(one: Question) -> Iterator[dict]:
        yield from (_lever_row(one, lever, target, probability, during) for lever in levers)
        yield capacity_row(one, target, probability)

    return tabulated(question, rows, len(levers) + 1, progress)


def target_risk(question: Question, hours_per_year: float) -> float:
    exposed = question.exposure.hours_per_year[0]
    if not 0.05 <= hours_per_year < exposed:
        raise InputError(
            f"The target is {hours_per_year:g} hours a year. Give a number from 0.05 to under {exposed:.0f}."
        )
    return hours_per_year / exposed


def levers_in_order(question: Question) -> list[str]:
    return sorted(question.posterior.model.levers, key=lambda lever: LEVERS[lever].span is not None)


def tabulated(
    question: Question, rows: Callable[[Question], Iterator[dict]], each: int, progress: bool
) -> pd.DataFrame:
    """`rows` gives `each` of them, for a question of one threshold."""
    found = []
    with progress_bar("Planning", each * len(question.thresholds.values), progress) as count:
        for index, threshold in enumerate(question.thresholds.values):
            label = {name: column[index] for name, column in question.thresholds.columns().items()}
            for row in rows(replace(question, thresholds=Thresholds(np.array([threshold]), [""]))):
                found.append(label | row)
                count()
    table = pd.DataFrame(found)
    return table.assign(advice=table.pop("advice"), **question.backdrop)


def require_probability(probability: float) -> None:
    if not 0.5 <= probability <= 0.99:
        raise InputError(f"The probability is {probability}. Give one from 0.5 to 0.99.")


def rounded_down(change: float, decimals: int) -> float:
    """Towards the safe side. A large change is a whole number."""
    digits = 0 if abs(change) > 20 else decimals
    return math.floor(change * 10**digits) / 10**digits


def exchange_rates(question: Question) -> pd.DataFrame:
    """The minutes off the stay that do as much for the risk as each other lever."""
    span = lever_span(question, "stay", None)[0]
    exchanges = {
        name: one for name, one in _EXCHANGES.items() if levers_of(one) <= set(question.posterior.model.levers)
    }
    minutes = np.linspace(max(span[0], -0.25 * span[1]), 0, 6)
    scenarios = [*exchanges.values(), *(Scenario(stay=Amount(hours=value / 60)) for value in minutes)]
    run = question.simulate(*scenarios, draws=200)
    if not run.chances[-1].all():
        raise InputError("That threshold is too rare here to compare levers. Choose a lower one, such as 99%.")

    def worth(chances: np.ndarray) -> np.ndarray:
        by_stay, others = chances[len(exchanges) :, ..., 0], chances[: len(exchanges), ..., 0]
        return -np.stack([crossings(minutes, by_stay, other) for other in others], axis=-1)

    labels = pd.DataFrame({"change": list(exchanges), "unit": "min of stay"})
    return question.table(run.checked(worth).summary(question.interval), labels)


def lever_span(question: Question, lever: str, during: str | None) -> tuple[tuple[float, float], str]:
    """How far a lever is searched, in minutes or in percent, and any reason why no further."""
    if span := LEVERS[lever].span:
        return span, LEVERS[lever].if_short
    posterior = question.posterior
    off, on, reason = posterior.model.stay_limits(posterior, posterior.inputs.slots_of(during))
    return (-60 * off, 60 * on), reason


def crossings(values: np.ndarray, chances: np.ndarray, target: float | np.ndarray) -> np.ndarray:
    """Where each draw's rising curve meets the target. On the probit scale the curves are nearly straight."""
    curves = ndtri(chances.clip(1e-15, 1 - 1e-15)) - ndtri(np.clip(target, 1e-15, 1 - 1e-15))
    upper = (curves < 0).sum(0).clip(1, len(values) - 1)
    below, above = (np.take_along_axis(curves, index[None], 0)[0] for index in (upper - 1, upper))
    return values[upper - 1] - below * (values[upper] - values[upper - 1]) / np.maximum(above - below, 1e-9)


def coarse_grid(span: tuple[float, float]) -> np.ndarray:
    today = np.clip(0, *span)
    return np.unique(np.r_[np.linspace(span[0], today, _POINTS), np.linspace(today, span[1], _POINTS)])


def _solve(curve: Curve, span: tuple[float, float], target: float) -> np.ndarray:
    """Each draw's crossing, from a coarse search and then a fine one. Beyond `span` it is extrapolated."""
    grid = coarse_grid(span)
    rough = crossings(grid, curve(grid, COARSE_DRAWS), target).clip(*span)
    margin = 0.2 * np.ptp(rough) + 0.015 * (span[1] - span[0])
    grid = np.linspace(max(rough.min() - margin, span[0]), min(rough.max() + margin, span[1]), _POINTS)
    return crossings(grid, curve(grid, DRAWS), target)


def planned(lever: str, value: float, during: str | None) -> Scenario:
    """From a value in the unit of its span."""
    return moved(
        Scenario(during=during), lever, Amount(value / 100) if LEVERS[lever].span else Amount(hours=value / 60)
    )


def _lever_row(question: Question, lever: str, target: float, probability: float, during: str | None) -> dict:
    def changes(values: np.ndarray) -> list[Scenario]:
        return [planned(lever, value, during) for value in values]

    def curve(values: np.ndarray, draws: int) -> np.ndarray:
        return question.simulate(*changes(values), draws=draws).chances[:, :, 0, 0]

    span, limit = lever_span(question, lever, during)
    needed = _solve(curve, span, target)
    value = float(np.quantile(needed, 1 - probability))
    if span[0] < value < span[1]:  # once more, close to the answer and with less noise
        near = (value + 0.01 * (span[1] - span[0]) * np.array([-1, 1])).clip(*span)
        run = replace(question, effort=FINAL_EFFORT * question.effort).simulate(Scenario(), *changes(near))
        chances = run.checked(lambda chances: np.moveaxis(chances[1:], 0, -1)).draws.T
        warn_of_unseen(question.posterior, run.means.unseen.mean(), f"the planned change in {lever}")
        value = float(crossings(near, np.quantile(chances, probability, axis=1)[:, None], target)[0])
    answer = lever_answer(lever, rounded_down(min(value, span[1]), LEVERS[lever].decimals), span, limit, during)
    return answer | spread_within(needed if answer["reachable"] else needed * np.nan, span, question.interval)


def lever_answer(lever: str, value: float, span: tuple[float, float], limit: str, during: str | None) -> dict:
    declared, reachable = LEVERS[lever], value >= span[0]
    unit = "min" if declared.span is None else "%"
    when = f" during {during}" if during else ""
    amount = f"{abs(value):g}{' minute' + 's' * (abs(value) != 1) if unit == 'min' else '%'}{when}"
    if not reachable:
        advice = (
            f"This lever cannot reach the target alone, even at {math.ceil(span[0]):+d}{unit}{when}. {limit}".strip()
        )
    elif value < 0:
        advice = f"{declared.cut} {amount}." + (" There is no room for growth." if lever == "arrivals" else "")
    else:
        advice = f"The target is already met. {declared.slack} {'at least ' if value + 1 > span[1] else ''}{amount}."
    answer = {"change": f"{value:+g}{unit}" if reachable else "", "value": value if reachable else np.nan, "unit": unit}
    return {"lever": lever, **answer, "reachable": reachable, "advice": advice}


def spread_within(needed: np.ndarray, span: tuple[float, float], interval: float) -> dict[str, float]:
    """An end that lies beyond the search is unknown, and so then is the mean."""
    found = summarise(needed.clip(*span), interval)
    ends = {end: float(found[end]) if span[0] < found[end] < span[1] else np.nan for end in ("lower", "upper")}
    return {"mean": np.nan if np.isnan(list(ends.values())).any() else float(found["mean"]), **ends}


def capacity_row(question: Question, target: float, probability: float) -> dict:
    def curve(negated: np.ndarray, draws: int) -> np.ndarray:
        levels = np.arange(math.floor(-negated[-1]), math.ceil(-negated[0]) + 1, 1 + int(np.ptp(negated)) // 24)
        wider = replace(question, thresholds=Thresholds(levels * 1.0, [""] * len(levels)))
        probits = ndtri(wider.simulate(Scenario(), draws=draws).chances[0, :, :, 0].clip(1e-15, 1 - 1e-15))
        return ndtr(np.array([np.interp(-negated, levels, draw) for draw in probits]).T)

    values = question.posterior.values(50)
    busiest = (values["arrival_rate"].max(1) * values["stay"].max(1)).mean()
    needed = -_solve(curve, (-(3 * busiest + 20), 0), target)
    answer = capacity_answer(max(0, math.ceil(np.quantile(needed, probability))))
    return answer | summarise(needed.clip(0), question.interval)


def capacity_answer(capacity: int) -> dict:
    advice = f"With no other change, occupancy stays within {capacity} patients for all but the target's hours."
    answer = {"change": str(capacity), "value": capacity, "unit": "patients", "reachable": True}
    return {"lever": "capacity", **answer, "advice": advice}
