"""What a lasting change did: the hours after it, against the same hours without it.

Both follow the same seasons, holidays and slow drift. Only the steps in arrivals and in exits differ.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise
from edbayes.analysis.risk.answers import Question, risk_ratios
from edbayes.analysis.risk.exposure import Exposure, regimes
from edbayes.data.calendar import WEEK
from edbayes.errors import InputError, warn
from edbayes.model.interface import Posterior
from edbayes.scenario import Scenario

_PLOTTED_DRAWS = 200
_LIMITS = (
    "A before-and-after comparison cannot show the cause. Whatever else changed at about that time is in these "
    "figures, and so is the return to normal if the change was made because of a bad spell."
)


def _changes(posterior: Posterior) -> list[str]:
    if not (changes := posterior.inputs.effects.changes):
        raise InputError("This fit knows of no change. Fit again with its date, as in --change 2026-03-02.")
    return changes


def impact(question: Question) -> pd.DataFrame:
    """Each change is judged over the hours from it to the next."""
    posterior, interval, rows = question.posterior, question.interval, []
    unknown = 1 if posterior.model.can("flows") else np.nan
    for change, after in zip(_changes(posterior), regimes(posterior.inputs)[1:], strict=True):
        arrivals, speed = posterior.steps([change])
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
    if np.isnan(unknown):
        warn("This fit saw no arrivals, so it cannot tell a change in arrivals from one in stays. Both are left blank.")
    warn(_LIMITS)
    return pd.DataFrame(rows)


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
