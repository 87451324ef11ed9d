"""The three levers: arrivals, stay and systematic noise."""

import datetime
import math
from dataclasses import dataclass

import numpy as np

from edbayes.data.calendar import SLOT_DAY, WEEK, select_slots
from edbayes.errors import InputError
from edbayes.kernels.arrays import Hours, Rates
from edbayes.model.parameters import periodic_mean
from edbayes.model.posterior import Posterior
from edbayes.model.spec import Spec
from edbayes.units import parse_hours

Change = str | datetime.timedelta | None
_AT_THE_LIMIT = 0.9  # an hour with this exit rate is for the checks to judge: it would bar every change
LEVERS = ("arrivals", "stay", "noise")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Relative changes, and a change of each day's mean stay in hours. `slots` limits them to part of the week."""

    arrivals: float = 0.0
    stay: float = 0.0
    noise: float = 0.0
    stay_hours: float = 0.0
    slots: np.ndarray | None = None

    @property
    def changes_nothing(self) -> bool:
        return not (self.arrivals or self.stay or self.noise or self.stay_hours)

    def apply(self, posterior: Posterior, rates: Rates, hours: Hours) -> tuple[Rates, Hours]:
        """The rates of many draws under this scenario."""
        active = np.ones(WEEK) if self.slots is None else self.slots
        exit_rate = rates.exit_rate
        if self.stay or self.stay_hours:
            before = daily_stays(rates)
            after = before * (1 + self.stay) + self.stay_hours
            speed_up = 1 + active * ((before / after.clip(1e-6))[:, SLOT_DAY] - 1)
            too_fast = ((speed_up * exit_rate).mean(0) >= 1) & (exit_rate.mean(0) < _AT_THE_LIMIT)
            if too_fast.any() or after[:, SLOT_DAY][:, active > 0].mean(0).min() <= 1:
                raise InputError(
                    "This change would send home more patients in an hour than are present. The model moves in steps "
                    "of an hour, and needs stays over 1 hour at every time of day. Try a smaller change."
                )
            exit_rate = exit_rate * speed_up
        quieter = 1 + self.noise * active
        # Only the states' swings are scaled. Their centre is part of the mean exit rate, which must stay as it is.
        centre = hours.exit_loading @ posterior.state_centre
        exit_rate = exit_rate * (1 + centre) / (1 + centre * quieter)
        changed = rates._replace(
            arrival_rate=rates.arrival_rate * (1 + self.arrivals * active),
            exit_rate=exit_rate,
        )
        return changed, hours._replace(systematic=hours.systematic * quieter)


def most_speed_up(rates: Rates, slots: np.ndarray | None) -> float:
    """About the most hours that can come off every day's stay before the exit rate reaches 1 in one of `slots`."""
    active = np.ones(WEEK, bool) if slots is None else slots > 0
    fastest = (rates.exit_rate * active * (rates.exit_rate.mean(0) < _AT_THE_LIMIT)).reshape(-1, 7, 24).max(-1)
    stays = daily_stays(rates)
    by_day = np.minimum(stays * (1 - fastest / 0.97), stays - 1.02).mean(0)
    return max(0.0, float(by_day[SLOT_DAY[active]].min()))


def daily_stays(rates: Rates) -> np.ndarray:
    """Draws x weekdays: patients present over patients leaving."""
    present = periodic_mean(rates.arrival_rate, rates.exit_rate).reshape(-1, 7, 24) + 1e-12
    return present.sum(-1) / (present * rates.exit_rate.reshape(-1, 7, 24)).sum(-1)


def parse_scenario(
    spec: Spec, arrivals: Change = None, stay: Change = None, noise: Change = None, during: str | None = None
) -> Scenario:
    in_percent = stay is None or (isinstance(stay, str) and stay.strip().endswith("%"))
    return Scenario(
        _percentage(arrivals, "arrivals"),
        _percentage(stay, "stay") if in_percent else 0.0,
        _percentage(noise, "noise"),
        0.0 if in_percent else _duration(stay),
        None if during is None else select_slots(during, spec["calendar"]["shifts"]),
    )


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
