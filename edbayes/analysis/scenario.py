"""The levers, and what they do to a model's weekly rates.

A new lever is a field of `Scenario`, a line in its `week`, and a row of `LEVERS`.
"""

import datetime
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edbayes.data.calendar import SLOT_DAY, WEEK, select_slots
from edbayes.errors import InputError
from edbayes.kernels.rates import Rates, Week
from edbayes.model import format1
from edbayes.model.crowding import lasting_speed
from edbayes.model.cycle import periodic_mean
from edbayes.model.equations import outflow
from edbayes.model.posterior import Posterior
from edbayes.model.spec import Spec
from edbayes.model.states import loadings
from edbayes.units import parse_hours

Change = str | datetime.timedelta | None
_AT_THE_LIMIT = 0.9  # an hour with this exit rate is for the checks to judge: it would bar every change


class Lever(NamedTuple):
    step: float  # the factor by which an elasticity moves it
    sweep: tuple[str, str]


LEVERS = {
    "arrivals": Lever(1.02, ("-20%", "+20%")),
    "stay": Lever(1.02, ("-15%", "+15%")),
    "noise": Lever(1.05, ("-50%", "+50%")),
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """Relative changes, and a change of each day's mean stay in hours. `slots` limits them to part of the week.

    A change of stay is that at a given level of crowding. The simulation adds the knock-on.
    """

    arrivals: float = 0.0
    stay: float = 0.0
    noise: float = 0.0
    stay_hours: float = 0.0
    slots: np.ndarray | None = None

    @property
    def changes_nothing(self) -> bool:
        return not (self.stay_hours or any(getattr(self, lever) for lever in LEVERS))

    def week(self, posterior: Posterior, rates: Rates) -> Week:
        """For the draws that `posterior.rates` gave."""
        active = np.ones(WEEK) if self.slots is None else self.slots
        arrival_rate = rates.arrival_rate * (1 + self.arrivals * active)
        systematic = np.ones_like(arrival_rate) + self.noise * active
        exit_rate = rates.exit_rate * self._speed_up(posterior.inputs.spec, rates, active)
        centre = loadings(posterior.inputs.has_arrivals)[1] @ posterior.state_centre
        exit_rate = format1.mean_exits_kept(exit_rate, centre, systematic)
        spec, lasting = posterior.inputs.spec, posterior.values(len(exit_rate)).get("lasting_elasticity")
        usual = _cycle(spec, arrival_rate, exit_rate)
        if lasting is not None and not self.changes_nothing:
            exit_rate *= lasting_speed(usual / _cycle(spec, rates.arrival_rate, rates.exit_rate), lasting[:, None])
        return Week(arrival_rate, exit_rate, systematic, usual, outflow(arrival_rate, exit_rate))

    def _speed_up(self, spec: Spec, rates: Rates, active: np.ndarray) -> np.ndarray | float:
        if not (self.stay or self.stay_hours):
            return 1.0
        before = daily_stays(rates)
        after = before * (1 + self.stay) + self.stay_hours
        speed_up = 1 + active * ((before / after.clip(1e-3))[:, SLOT_DAY] - 1)
        shortest = after[:, SLOT_DAY][:, active > 0].mean(0).min()
        too_fast = ((speed_up * rates.exit_rate).mean(0) >= 1) & (rates.exit_rate.mean(0) < _AT_THE_LIMIT)
        if spec.steps_by_euler and (too_fast.any() or shortest <= 1):
            raise InputError(
                "This change would send home more patients in an hour than are present. This model moves in steps "
                "of an hour, and needs stays over 1 hour at every time of day. Try a smaller change, or fit the "
                "default model."
            )
        if shortest <= 0:
            raise InputError(
                f"This change leaves no stay at all: the shortest day's mean stay is {before.mean(0).min():.1f} h. "
                "Try a smaller change."
            )
        return speed_up


def _cycle(spec: Spec, arrival_rate: np.ndarray, exit_rate: np.ndarray) -> np.ndarray:
    """The default model's speed may pass 1, so its cycle takes the implicit step, which has the same mean."""
    damping = 1 if spec.steps_by_euler else 1 + exit_rate
    return np.abs(periodic_mean(arrival_rate / damping, exit_rate / damping))


def most_speed_up(rates: Rates, slots: np.ndarray | None) -> float:
    """In the paper's step, about the most hours that can come off every day's stay before an exit rate reaches 1."""
    active = np.ones(WEEK, bool) if slots is None else slots > 0
    fastest = (rates.exit_rate * active * (rates.exit_rate.mean(0) < _AT_THE_LIMIT)).reshape(-1, 7, 24).max(-1)
    stays = daily_stays(rates)
    by_day = np.minimum(stays * (1 - fastest / 0.97), stays - 1.02).mean(0)
    return max(0.0, float(by_day[SLOT_DAY[active]].min()))


def daily_stays(rates: Rates) -> np.ndarray:
    """Draws x weekdays: patients present over patients leaving."""
    present = periodic_mean(rates.arrival_rate, rates.exit_rate).reshape(-1, 7, 24) + 1e-12
    return present.sum(-1) / (present * rates.exit_rate.reshape(-1, 7, 24)).sum(-1)


def parse_scenario(spec: Spec, during: str | None = None, **changes: Change) -> Scenario:
    stay = changes.get("stay")
    in_hours = not (stay is None or (isinstance(stay, str) and stay.strip().endswith("%")))
    fields = {lever: _percentage(change, lever) for lever, change in changes.items() if lever != "stay" or not in_hours}
    slots = None if during is None else select_slots(during, spec["calendar"]["shifts"])
    return Scenario(**fields, stay_hours=_duration(stay) if in_hours else 0.0, slots=slots)


def _percentage(change: Change, lever: str) -> float:
    if change is None or str(change) == "0":
        return 0.0
    text = str(change).strip().replace("\N{MINUS SIGN}", "-")
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else math.nan
    except ValueError:
        share = math.nan
    if not -1 <= share <= 100:
        raise InputError(f"The change in {lever} is '{change}'. Give a percentage from -100% up, such as +10% or -15%.")
    return share


def _duration(change: Change) -> float:
    hours = parse_hours(change, "the change in stay")  # type: ignore[arg-type]
    if hours and not isinstance(change, datetime.timedelta) and not any(map(str.isalpha, str(change))):
        raise InputError(f"The change in stay is '{change}', with no unit. Write it as -20min, -0.5h or -10%.")
    return hours
