"""What each lever does to an hourly model's weekly rates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edbayes.data.calendar import SLOT_DAY
from edbayes.errors import InputError
from edbayes.kernels.rates import Rates, Week
from edbayes.model.cycle import periodic_mean
from edbayes.model.hourly.state_space import StateSpace, outflow, state_space
from edbayes.model.interface import Posterior
from edbayes.model.response import RESPONSE, doubted_speed
from edbayes.scenario import Amount, Scenario, amounts


class Factors(NamedTuple):
    """Each is a number, or has one for each hour of the week, or for each draw and hour of the week."""

    arrivals: float | np.ndarray = 1.0
    speed: float | np.ndarray = 1.0  # of every stay, at a given level of crowding. The simulation adds the knock-on.
    noise: float | np.ndarray = 1.0


class Move(NamedTuple):
    """How far a lever is moved, in which hours of the week, and from what."""

    amount: Amount
    active: np.ndarray
    rates: Rates
    model: StateSpace

    @property
    def factor(self) -> np.ndarray:
        """That of a percentage."""
        return 1 + self.amount.share * self.active


def _stay(move: Move) -> Factors:
    before = daily_stays(move.rates.arrival_rate, move.rates.exit_rate)
    after = before * (1 + move.amount.share) + move.amount.hours
    speed = 1 + move.active * ((before / after.clip(1e-3))[:, SLOT_DAY] - 1)
    shortest = after[:, SLOT_DAY][:, move.active].mean(0).min()
    move.model.require_speed(move.rates.exit_rate, speed, shortest)
    if shortest <= 0:
        raise InputError(
            f"This change leaves no stay at all: the shortest day's mean stay is {before.mean(0).min():.1f} h. "
            "Try a smaller change."
        )
    return Factors(speed=speed)


EFFECTS: dict[str, Callable[[Move], Factors]] = {
    "arrivals": lambda move: Factors(arrivals=move.factor),
    "stay": _stay,
    "noise": lambda move: Factors(noise=move.factor),
}


def week_under(scenario: Scenario, posterior: Posterior, rates: Rates) -> Week:
    """For the draws that `rates` has."""
    model, moved, active = state_space(posterior), amounts(scenario), posterior.inputs.slots_of(scenario.during)
    if scenario._undone:
        arrivals, exits = (step[:, None] for step in posterior.steps(scenario._undone, len(rates.arrival_rate)))
        rates = rates._replace(arrival_rate=rates.arrival_rate / arrivals, exit_rate=rates.exit_rate / exits)
    factors = np.ones((len(Factors._fields), *rates.arrival_rate.shape))
    for lever, amount in moved:
        for so_far, factor in zip(factors, EFFECTS[lever](Move(amount, active, rates, model)), strict=True):
            so_far *= factor
    arrivals, speed, noise = factors
    arrivals, changed = arrivals * (1 + scenario._growth), bool(moved or scenario._growth)
    if changed and RESPONSE in posterior.draws:
        response = posterior.draws[RESPONSE].ravel()[posterior.spread_draws(len(speed)), None]
        speed, noise = speed * doubted_speed(arrivals / speed, response, posterior.inputs.profile), noise**response
    week = Week(rates.arrival_rate * arrivals, rates.exit_rate * speed, noise, None, None)
    week = model.settle(posterior, rates, week, changed)
    return week._replace(outflow=outflow(week.arrival_rate, week.exit_rate))


def daily_stays(arrival_rate: np.ndarray, exit_rate: np.ndarray) -> np.ndarray:
    """Draws x weekdays: patients present over patients leaving."""
    present = periodic_mean(arrival_rate, exit_rate).reshape(-1, 7, 24) + 1e-12
    return present.sum(-1) / (present * exit_rate.reshape(-1, 7, 24)).sum(-1)
