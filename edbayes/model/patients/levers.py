"""What each lever does to the patient model: factors on each stream's arrivals and on each leg's pace."""

import numpy as np

from edbayes.data.calendar import WEEK
from edbayes.errors import InputError
from edbayes.model.patients.kinds import Kinds
from edbayes.model.patients.observed import Observed
from edbayes.model.patients.simulator_kernel import BOARDING, DISCHARGED
from edbayes.scenario import Amount, Scenario, amounts

ADMITTED_PATIENTS = "admitted"
_AT_ONCE = 1e-6  # the factor on a time that is cut by 100%


def names_for(kinds: Kinds, lever: str) -> tuple[str, ...]:
    streams = np.array(kinds.streams)[kinds.leg_of[:, BOARDING] >= 0 if lever == "boarding" else slice(None)]
    named = tuple(streams.tolist()) if kinds.streams != ["all"] else ()
    return (*named, ADMITTED_PATIENTS) if lever == "stay" and kinds.has_outcomes else named


def factors(scenario: Scenario, kinds: Kinds, observed: Observed, active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hours of the week x streams, and x legs. Changes for all and for some multiply."""
    arrivals, speed = np.full((WEEK, len(kinds.streams)), 1.0 + scenario._growth), np.ones((WEEK, len(kinds.legs)))
    for lever, amount in amounts(scenario):
        if lever == "arrivals":
            arrivals[np.ix_(active, _streams(kinds, amount.of))] *= 1 + amount.share
        else:
            legs = legs_of(kinds, lever, amount.of)
            speed[np.ix_(active, legs)] /= _time_factor(lever, amount, mean_time(kinds, observed, lever, legs))
    return arrivals, speed


def legs_of(kinds: Kinds, lever: str, name: str) -> np.ndarray:
    part = np.array(kinds.leg_part)
    if lever == "stay" and name.casefold() == ADMITTED_PATIENTS and kinds.has_outcomes:
        return part != DISCHARGED
    return _streams(kinds, name)[kinds.leg_stream] & ((part == BOARDING) | (lever == "stay"))


def mean_time(kinds: Kinds, observed: Observed, lever: str, legs: np.ndarray) -> float:
    """In the data: the mean stay of the patients who have these legs, or their mean boarding."""
    patients = legs & ((np.array(kinds.leg_part) != BOARDING) | (lever == "boarding"))
    return float(np.array(observed.leg_hours)[legs].sum() / max(np.array(observed.leg_visits)[patients].sum(), 1))


def _streams(kinds: Kinds, name: str) -> np.ndarray:
    return np.array([not name or name.casefold() == stream.casefold() for stream in kinds.streams])


def _time_factor(lever: str, amount: Amount, mean: float) -> float:
    """A change in minutes is that share of the mean, for short and long stays alike."""
    factor = 1 + amount.share + amount.hours / max(mean, _AT_ONCE)
    if factor < 0 or (factor == 0 and lever == "stay"):
        whose = f" of {amount.of}" if amount.of else ""
        raise InputError(
            f"This change leaves no {lever} at all: the mean {lever}{whose} is {mean:.1f} h. Try a smaller change."
        )
    return max(factor, _AT_ONCE)
