"""What a lasting change did: the hours after it, against the same hours without it.

Both follow the same seasons, holidays and slow drift. Only the steps in arrivals and in exits differ.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise
from edbayes.analysis.risk.answers import Question, risk_ratios
from edbayes.analysis.risk.exposure import Exposure, regimes
from edbayes.analysis.scenario import Scenario
from edbayes.analysis.simulation import Simulation
from edbayes.data.calendar import WEEK
from edbayes.errors import InputError, warn
from edbayes.kernels.rates import Rates, Week
from edbayes.model.posterior import Posterior

_PLOTTED_DRAWS = 200
_LIMITS = (
    "A before-and-after comparison cannot show the cause. Whatever else changed at about that time is in these "
    "figures, and so is the return to normal if the change was made because of a bad spell."
)


@dataclass(frozen=True, eq=False)
class Undone(Scenario):
    """The department as it was before these changes."""

    changes: tuple[str, ...] = ()

    def week(self, posterior: Posterior, rates: Rates) -> Week:
        arrivals, exits = _steps(posterior, self.changes, len(rates.arrival_rate))
        before = {"arrival_rate": rates.arrival_rate / arrivals[:, None], "exit_rate": rates.exit_rate / exits[:, None]}
        return Scenario().week(posterior, rates._replace(**before))


def _steps(posterior: Posterior, changes: tuple[str, ...], draws: int | None = None) -> list[np.ndarray]:
    """Each draw's factors on arrivals and on the speed of stays."""
    values, columns = posterior.values(draws), [posterior.inputs.effects.column_of(change) for change in changes]
    effects = values["arrival_effect"], values.get("exit_effect", 0 * values["arrival_effect"])
    return [np.exp(effect[:, columns].sum(1)) for effect in effects]


def _changes(posterior: Posterior) -> list[str]:
    if not (changes := posterior.inputs.effects.changes):
        raise InputError("This fit knows of no change. Fit again with its date, as in --change 2026-03-02.")
    return changes


def impact(question: Question) -> pd.DataFrame:
    """Each change is judged over the hours from it to the next."""
    posterior, interval, rows = question.posterior, question.interval, []
    for change, after in zip(_changes(posterior), regimes(posterior.inputs)[1:], strict=True):
        arrivals, speed = _steps(posterior, (change,))
        run = replace(question, exposure=Exposure.whole(after)).simulate(Undone(changes=(change,)), Scenario())
        risks = run.refine(risk_ratios).summary(interval)
        unknown = 1 if posterior.inputs.has_arrivals else np.nan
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
    if not posterior.inputs.has_arrivals:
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
            simulation = Simulation(posterior, time, _PLOTTED_DRAWS, seed)
            rates = Undone(changes=tuple(changes[:count])).week(posterior, simulation.rates)
            means = [simulation.paths(draw, rates).reshape(weeks, WEEK).mean(1) for draw in range(len(simulation))]
            part = part.assign(**summarise(np.array(means), interval))
        parts.append(part)
    return pd.concat(parts).reindex(columns=["observed", "mean", "lower", "upper"])
