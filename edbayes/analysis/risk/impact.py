"""What a lasting change did: the hours after it, against the same hours without it.

Both follow the same seasons, holidays and slow drift. Only the steps in arrivals and in exits differ.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise
from edbayes.analysis.risk.answers import Question, risk_ratios
from edbayes.analysis.risk.exposure import Exposure, regimes
from edbayes.data.calendar import WEEK
from edbayes.errors import InputError, warn
from edbayes.kernels.jit import in_threads
from edbayes.model.interface import Posterior
from edbayes.scenario import Scenario

_PLOTTED_DRAWS, _STAY_DRAWS = 200, 500
_PATIENTS, _MOST_PATHS = 60_000, 16  # for each draw and scenario, at an effort of 1
_LIMITS = (
    "A before-and-after comparison cannot show the cause. Whatever else changed at about that time is in these "
    "figures, and so is the return to normal if the change was made because of a bad spell. If the check of lasting "
    "change gave a larger step, that was a first look: these figures leave to seasons and drift their share of it."
)


def _changes(posterior: Posterior) -> list[str]:
    if not (changes := posterior.inputs.effects.changes):
        raise InputError("This fit knows of no change. Fit again with its date, as in --change 2026-03-02.")
    return changes


def impact(question: Question, over: float | None = None) -> pd.DataFrame:
    """Each change is judged over the hours from it to the next. `over` is a stay, for a model that has `stays`."""
    posterior, interval, rows = question.posterior, question.interval, list[dict[str, object]]()
    unknown = 1 if posterior.model.can("flows") else np.nan
    for change, after in zip(_changes(posterior), regimes(posterior.inputs)[1:], strict=True):
        stays = None if over is None else _Stays(question, change, after, over)
        arrivals, speed = stays.steps() if stays else posterior.steps([change])
        run = replace(question, exposure=Exposure.whole(after)).simulate(Scenario(_undone=(change,)), Scenario())
        risks = run.refine(risk_ratios).summary(interval)
        means = {
            "arrivals": arrivals * unknown,
            "stay": unknown / speed,
            "occupancy": run.means.occupancy_ratio.ravel(),
        }
        rows += [{"change": change, "quantity": name, **summarise(draws, interval)} for name, draws in means.items()]
        for index, level in enumerate(question.thresholds.values):
            ratio = {end: risks[end][index] for end in ("mean", "lower", "upper")}
            if run.chances[0, :, index].min() == 0:
                warn(f"Without the change of {change}, being over {level:g} is too rare for a ratio.", "no ratio")
                ratio = {}
            rows.append({"change": change, "quantity": "risk", **ratio, "threshold": level})
        rows += [{"change": change, **row} for row in stays.rows()] if stays else []
    if np.isnan(unknown):
        warn("This fit saw no arrivals, so it cannot tell a change in arrivals from one in stays. Both are left blank.")
    warn(_LIMITS)
    return pd.DataFrame(rows)


class _Stays:
    """Stays in the hours after a change: without it, with its step in arrivals alone, and with all of it."""

    def __init__(self, question: Question, change: str, after: pd.DatetimeIndex, over: float) -> None:
        posterior, without = question.posterior, Scenario(_undone=(change,))
        scenarios = without, replace(without, _keeps_arrivals=True), Scenario()
        self._histories = posterior.histories(after, posterior.affordable(_STAY_DRAWS), question.seed, *scenarios)
        self._question, self._over, self._cell = question, over, np.zeros(len(after), int)

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """As `Posterior.steps`, but over all patients, since each stream and kind has a step of its own."""
        arrivals, usual = self._histories.arrival_rate.mean(-1), self._histories.usual.mean(-1)
        return arrivals[-1] / arrivals[0], usual[1] / usual[-1]

    def rows(self) -> list[dict[str, object]]:
        streams = self._question.posterior.model.names_for("arrivals") or (None,)
        counted = self._counted(len(streams))
        if (ran_away := np.isnan(counted).any((0, 1, 3))).any():
            warn(f"In {ran_away.mean():.0%} of draws the department cannot keep up. They are left out.", "overload")
        visits, hours, over = counted[:, :, ~ran_away]
        shares = over.sum(-1) / visits.sum(-1).clip(1)
        stays = hours / visits.clip(1)
        return [
            {"quantity": "share over", **self._compared(*shares[1:]), "over": self._over},
            {"quantity": "share over, from arrivals", **self._compared(*shares[:2]), "over": self._over},
            *(
                {"quantity": "mean stay", **self._compared(*stays[1:, :, place]), "stream": stream}
                for place, stream in enumerate(streams)
            ),
        ]

    def _counted(self, streams: int) -> np.ndarray:
        """(visits, hours, number over) x scenarios x draws x streams."""
        histories = self._histories
        each = histories.arrival_rate[-1].mean() * len(self._cell)
        paths = math.ceil(self._question.effort * _PATIENTS / max(each, _PATIENTS / _MOST_PATHS))
        counted = np.zeros((3, 3, len(histories), streams))

        def run(draw: int) -> None:
            for scenario, path in np.ndindex(3, paths):
                found = histories.stays(draw, [self._over], self._cell, scenario, path)
                counted[:, scenario, draw] += np.sum([found.visits, found.hours, found.over[..., 0]], (1, 3))

        in_threads(run, len(histories))
        return counted

    def _compared(self, before: np.ndarray, after: np.ndarray) -> dict[str, object]:
        """Blank if some draw has nothing to compare with."""
        if not len(before) or not before.all():
            return {}
        return {
            **summarise(after / before, self._question.interval),
            "baseline": before.mean(),
            "scenario": after.mean(),
        }


def without_changes(posterior: Posterior, interval: float, seed: int) -> pd.DataFrame:
    """By week: the `observed` mean occupancy, and from the first change on what it would have been with none."""
    inputs, changes, parts = posterior.inputs, _changes(posterior), []
    readings = pd.Series(inputs.occupancy, inputs.census.time)
    for count, time in enumerate(regimes(inputs)):
        # Weeks are counted from a change, or back from the first. A part of a week would not compare with the rest.
        weeks = len(time) // WEEK
        time = time[: weeks * WEEK] if count else time[len(time) - weeks * WEEK :]
        seen = readings[time].to_numpy().reshape(weeks, WEEK)
        part = pd.DataFrame({"observed": pd.DataFrame(seen).mean(axis=1).to_numpy()}, time[WEEK // 2 :: WEEK])
        if count and weeks:
            histories = posterior.histories(time, _PLOTTED_DRAWS, seed, Scenario(_undone=tuple(changes[:count])))
            means = histories.map(lambda paths: paths.occupancy.reshape(-1, WEEK).mean(1))
            part = part.assign(**summarise(np.array(means), interval))
        parts.append(part)
    return pd.concat(parts).reindex(columns=["observed", "mean", "lower", "upper"])
