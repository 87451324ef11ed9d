"""How far must each lever go, alone, to bring the share of long stays down to a target?

A few histories give the shape of the share's log-odds along a lever. All of them are then simulated today and near the
answer, and each gets that shape, bent to pass through its own values. So each has one change that just meets the
target, and the change that meets it with probability q is where the q quantile of their curves does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, logit

from edbayes.analysis.decisions.moves import Move, subject
from edbayes.analysis.risk.plan import require_probability, rounded_down, spread_within
from edbayes.analysis.trials import Outcomes, Trials, is_predictive, warn_of_runaways
from edbayes.errors import warn
from edbayes.model.histories import OVER, VISITS
from edbayes.scenario import LEVERS

_CUTS, _GROWTH = (-100, -70, -45, -25, -10), (5, 15, 40, 100)  # the percentages at which the shape is found
_DEEPEST = -90  # for a lever that cannot go to nothing
_CLOSE = 0.1  # in log-odds: an answer that is further than this from where it was simulated is simulated again
_ROUNDS = 3
_JAMMED = 10.0  # the log-odds of a history that ran away
_UNSEEN = 0.01  # the further share of hours that may lie outside the readings without remark
_BEYOND = "That is beyond what the data has seen."


class Target(NamedTuple):
    share: float
    probability: float  # with which a change must be enough
    during: str | None = None  # when it is made


@dataclass(frozen=True, eq=False)
class Curves:
    """The log-odds of a long stay along a lever."""

    percents: np.ndarray  # rising, and with 0 among them
    odds: np.ndarray  # curves x percents

    def place(self, percent: float) -> int:
        return int(np.abs(self.percents - percent).argmin())

    def through(self, known: dict[float, np.ndarray]) -> "Curves":
        """From one curve, a curve through each sample's `known` values. Beyond those, it keeps its shape."""
        points = sorted(known)
        gaps = np.array([known[point] - self.odds[0, self.place(point)] for point in points])
        return Curves(self.percents, self.odds + [np.interp(self.percents, points, gap) for gap in gaps.T])

    def quantile(self, level: float) -> "Curves":
        return Curves(self.percents, np.quantile(self.odds, [level], axis=0))

    def needed(self, share: float) -> np.ndarray:
        """The least cut that brings each to the share, or the most growth that keeps it there, or minus infinity."""
        today = self.place(0)
        cutting = np.minimum.accumulate(self.odds[:, today::-1], axis=1)[:, :0:-1]
        rising = np.c_[cutting, np.maximum.accumulate(self.odds[:, today:], axis=1)]
        return np.r_[-np.inf, self.percents][(rising <= logit(share)).sum(1)]

    @property
    def best(self) -> float:
        """The cut that does most, or 0 if none helps."""
        return float(self.percents[np.median(self.odds[:, : self.place(0) + 1], axis=0).argmin()])


def reach_target(trials: Trials, moves: list[Move], target: Target, count: Callable[[], None]) -> pd.DataFrame:
    """`count` is called after each move."""
    require_probability(target.probability)
    rows = []
    for move in moves:
        rows.append(_row(trials, move, target, *_search(trials, move, target)))
        count()
    table = pd.DataFrame(rows).assign(**trials.question.backdrop)
    warn_of_runaways(trials.today.ran_away.mean(), "They count as missing the target.")
    if beyond := table["advice"].str.endswith(_BEYOND).sum():
        low, high = trials.question.posterior.inputs.profile.seen
        warn(
            f"With {beyond} of these changes, many hours lie beyond the {low:.0f} to {high:.0f} patients that this "
            "department has been seen to hold. How it would work there is the model's extrapolation.",
            "unseen",
        )
    return table


def _search(trials: Trials, move: Move, target: Target) -> tuple[Curves, float]:
    """Each sample's curve, and the share of hours that the answer takes outside the readings."""
    known, last, unseen = {0.0: _samples(trials, trials.today)}, 0.0, 0.0
    shape = _shape(trials, move, target.during, known[0] > logit(target.share))
    for _ in range(_ROUNDS):
        sure = shape.through(known).quantile(target.probability)
        percent = answer if np.isfinite(answer := float(sure.needed(target.share)[0])) else sure.best
        if percent in known or (last and np.ptp(sure.odds[0, [sure.place(percent), sure.place(last)]]) < _CLOSE):
            break
        found = trials.run([move.scenario(percent, target.during)])[0]
        known[percent], last = _samples(trials, found), percent
        unseen = found.unseen.mean() - trials.today.unseen.mean()
    return shape.through(known), unseen


def _log_odds(totals: np.ndarray) -> np.ndarray:
    """Half a stay on each side keeps it finite."""
    return np.log((totals[..., OVER] + 0.5) / (totals[..., VISITS] - totals[..., OVER] + 0.5))


def _samples(trials: Trials, found: Outcomes) -> np.ndarray:
    jammed = found.ran_away.ravel() if is_predictive(trials.question) else found.ran_away.any(1)
    return np.where(jammed, _JAMMED, trials.samples(found.totals, lambda totals: _log_odds(totals)[..., None])[:, 0])


def _shape(trials: Trials, move: Move, during: str | None, misses: np.ndarray) -> Curves:
    """In tenths of a percent, on the sides of today where some sample's answer lies."""
    can_vanish = move.lever == "boarding" or (move.lever == "arrivals" and move.names)
    cuts = np.clip(_CUTS, -100 if can_vanish else _DEEPEST, 0).tolist()
    points = [*cuts * bool(misses.any()), 0, *_GROWTH * (not misses.all())]
    found = trials.run([move.scenario(percent, during) for percent in points], rough=True)
    odds = np.nan_to_num([_log_odds(one.totals).ravel() for one in found], nan=_JAMMED)
    shape = PchipInterpolator(points, np.median(odds - odds[points.index(0)], axis=1))
    percents = np.arange(10 * points[0], 10 * points[-1] + 1) / 10
    return Curves(percents, shape(percents)[None])


def _row(trials: Trials, move: Move, target: Target, curves: Curves, unseen: float) -> dict[str, object]:
    exact, furthest = float(curves.quantile(target.probability).needed(target.share)[0]), float(curves.percents[-1])
    reachable, needed = bool(np.isfinite(exact)), curves.needed(target.share)
    value = rounded_down(exact + 1e-9, LEVERS[move.lever].decimals) if reachable else np.nan
    share = float(expit(np.median(curves.odds[:, curves.place(value if reachable else curves.best)])))
    # Where only cuts were tried, every sample misses the target today, so no answer lies beyond that end.
    span = curves.percents[0] - 0.1, furthest or 1
    spread = spread_within(needed if reachable else needed * np.nan, span, trials.question.interval)
    when = f" during {target.during}" if target.during else ""
    if reachable:
        advice = _advice(move, value, value >= furthest > 0, when) + f" {_BEYOND}" * bool(unseen > _UNSEEN)
    else:
        enough = "sure to be enough" if curves.best and share <= target.share else "enough"
        advice = f"No amount of this is {enough} alone. {_shortfall(move, curves, share, target, when)}"
    labels = {"over": trials.over[0], "lever": move.lever, "patients": move.patients}
    answer = {"change": move.change(value) if reachable else "", "value": value, "unit": "%", "reachable": reachable}
    return labels | answer | spread | {"share": share, "advice": advice}


def _advice(move: Move, percent: float, is_furthest: bool, when: str) -> str:
    what, amount = subject(move.lever, move.patients), f"{abs(percent):g}%{when}"
    if move.lever == "stay" and not when and (minutes := 60 * move.mean_stay * abs(percent) / 100) >= 1.5:
        amount += f", or about {minutes:.0f} minutes"
    if percent < 0:
        return f"{'Cut' if move.lever == 'arrivals' else 'Shorten'} {what} by {amount}."
    if percent == 0:
        return "The target is already met, with nothing to spare."
    return f"The target is already met. {what[0].upper()}{what[1:]} could grow by {'at least ' * is_furthest}{amount}."


def _shortfall(move: Move, curves: Curves, share: float, target: Target, when: str) -> str:
    if curves.best == 0:
        deepest, today = curves.odds[:, [0, curves.place(0)]].mean(0)
        if move.lever == "arrivals" and move.names and deepest > today + _CLOSE:
            return "A cut raises the share, because the patients who no longer come are mostly quick ones."
        return "A cut does not lower the share."
    cut = f"A cut of {-curves.best:.0f}%{when}"
    if share <= target.share:
        return f"{cut} would leave {share:.1%}, but its chance of being enough is under {target.probability:.0%}."
    return f"{cut} leaves {share:.1%}, and no other does better."
