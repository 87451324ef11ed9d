"""What to do first: the same cut in each lever and stream, by the long stays and crowded hours that it avoids."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from edbayes.analysis.decisions.moves import BY_STREAM, Move, subject
from edbayes.analysis.intervals import summarise
from edbayes.analysis.trials import Outcomes, Trials, ratio, warn_of_runaways
from edbayes.data.calendar import HOURS_PER_YEAR
from edbayes.errors import InputError, warn
from edbayes.model.histories import OVER, VISITS

CUT = -10  # percent
_MOST_LOST = 0.5  # the share of histories that may run away
_CROWDED = 3  # follows what is counted of stays
_SLIGHT = 0.002  # a relative change that is not worth a sentence


def distinct_moves(moves: list[Move]) -> list[Move]:
    """A lever for everyone is the sum of its streams, and would always come first. So those stand in its place."""
    has_streams = any(move.names for move in moves if move.lever == "arrivals")
    return [move for move in moves if move.names or not (has_streams and move.lever in BY_STREAM)]


def rank_levers(trials: Trials, moves: list[Move], count: Callable[[], None], level: int = 0) -> pd.DataFrame:
    """At the threshold in that place of the question's. `count` is called after each move."""
    question, found = trials.question, [_measures(trials.today, level)]
    for move in moves:
        found.append(_measures(trials.run([move.scenario(CUT)])[0], level))
        count()
    values = np.stack(found, axis=-1)  # draws x paths x measures x scenarios
    if (lost := np.isnan(values).any((2, 3)).mean()) > _MOST_LOST:
        raise InputError(
            f"In {lost:.0%} of this fit's histories the department cannot keep up, so its levers cannot be compared. "
            "Fit a longer log, with more busy days in it."
        )
    warn_of_runaways(lost)
    threshold = question.thresholds.columns()["threshold"][level]
    if not trials.today.crowded[..., level].any():
        warn(f"Being over {threshold:g} is rarer than simulation resolves. Choose a lower threshold.", "too rare")

    def avoided(measure: int) -> dict[str, np.ndarray]:
        fewer = trials.samples(values, lambda one: one[..., measure, :1] - one[..., measure, 1:])
        return summarise(fewer * HOURS_PER_YEAR / len(question.exposure.time), question.interval)

    def share_ratio(one: np.ndarray) -> np.ndarray:
        share = ratio(one[..., OVER, :], one[..., VISITS, :])
        return ratio(share[..., 1:], share[..., :1])

    labels = [{"lever": move.lever, "patients": move.patients, "change": move.change(CUT)} for move in moves]
    table = pd.DataFrame(labels).assign(**avoided(OVER))
    shares = summarise(trials.samples(values, share_ratio), question.interval)
    for name, ends in (("hours", avoided(_CROWDED)), ("ratio", shares)):
        table = table.assign(**{name: ends["mean"], f"{name}_lower": ends["lower"], f"{name}_upper": ends["upper"]})
    table["advice"] = [_trade_off(row, trials.over[0]) for _, row in table.iterrows()]
    table = table.assign(over=trials.over[0], threshold=threshold, **question.backdrop)
    return table.sort_values(["mean", "hours"], ascending=False, ignore_index=True)


def _measures(found: Outcomes, level: int) -> np.ndarray:
    return np.concatenate([found.totals, found.crowded[..., [level]]], axis=-1)


def _trade_off(row: pd.Series, over: float) -> str:
    """A sentence where a move clearly helps by one measure, and clearly hurts by another."""
    doing = f"{'Cutting' if row['lever'] == 'arrivals' else 'Shortening'} {subject(row['lever'], row['patients'])}"
    cause = "In the data, the others were slower when these patients were fewer, which may not be cause and effect."
    if row["hours_lower"] > 0 > row["upper"]:
        return f"{doing} eases crowding, but adds stays over {over:g} h. {cause}"
    if row["lower"] > 0 > row["hours_upper"]:
        return f"{doing} avoids stays over {over:g} h, but adds crowded hours. {cause}"
    if row["lever"] == "arrivals" and row["ratio_lower"] > 1 + _SLIGHT and max(row["hours_lower"], row["lower"]) > 0:
        gain = "eases crowding" if row["hours_lower"] > 0 else "avoids some long stays"
        number = "falls" if row["lower"] > 0 else "hardly changes"
        return (
            f"{doing} {gain}, but raises the share of stays over {over:g} h, because the patients who no longer come "
            f"are mostly quick ones. The number of long stays {number}."
        )
    return ""
