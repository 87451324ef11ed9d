"""A plan's changes and advice, without their intervals. One simulation settles every lever, on the draws of `plan`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from edbayes.analysis.risk import plan
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.reach import warn_of_unseen
from edbayes.scenario import LEVERS, Scenario

_DOUBT = 0.03  # the share of a lever's span by which a rough answer beyond it may yet lie within


class _RoughCurve:
    """The risk that is not passed with some probability, along one lever. A few draws give only its shape."""

    def __init__(self, question: Question, lever: str, target: float, probability: float) -> None:
        self.lever, (self.span, self.limit) = lever, plan.lever_span(question, lever, None)
        self._grid, self._target = plan.coarse_grid(self.span), target
        run = question.simulate(*(plan.planned(lever, value, None) for value in self._grid), draws=plan.COARSE_DRAWS)
        self._probits = _probit(np.quantile(run.chances[:, :, 0, 0], probability, axis=1))

    @property
    def crossing(self) -> float:
        return float(plan.crossings(self._grid, ndtr(self._probits)[:, None], self._target)[0])

    def move_through(self, value: float, risk: np.ndarray) -> None:
        self._probits += _probit(risk) - np.interp(value, self._grid, self._probits)

    def answer(self) -> dict:
        value = plan.rounded_down(min(self.crossing, self.span[1]), LEVERS[self.lever].decimals)
        return plan.lever_answer(self.lever, value, self.span, self.limit, None)


def brief_plan(question: Question, hours_per_year: float, probability: float) -> pd.DataFrame:
    """For one threshold."""
    target = plan.target_risk(question, hours_per_year)
    curves = [_RoughCurve(question, lever, target, probability) for lever in plan.levers_in_order(question)]
    near = {one: float(np.clip(one.crossing, *one.span)) for one in curves}
    if near := {one: value for one, value in near.items() if abs(value - one.crossing) < _DOUBT * np.ptp(one.span)}:
        scenarios = (plan.planned(one.lever, value, None) for one, value in near.items())
        run = replace(question, effort=plan.FINAL_EFFORT * question.effort).simulate(Scenario(), *scenarios)
        risks = np.quantile(run.checked(lambda chances: np.moveaxis(chances[1:], 0, -1)).draws, probability, axis=0)
        for (one, value), risk, unseen in zip(near.items(), risks, run.means.unseen.mean(1), strict=True):
            one.move_through(value, risk)
            warn_of_unseen(question.posterior, unseen, f"the planned change in {one.lever}")
    rows = [*(one.answer() for one in curves), plan.capacity_row(question, target, probability)]
    return pd.DataFrame(rows, columns=["lever", "value", "advice"])


def _probit(risk: np.ndarray) -> np.ndarray:
    return ndtri(risk.clip(1e-15, 1 - 1e-15))
