"""What a scenario does to the means, and whether it leaves what the data can speak for."""

from dataclasses import dataclass

import numpy as np

from edbayes.errors import warn
from edbayes.model.interface import Posterior

_OVERLOAD = 2.0  # the factor by which crowding alone lengthens stays in a department that cannot keep up
_TURNED_AWAY = 0.02  # the change in the share of arrivals who get in that is worth a remark
_UNSEEN = 0.01  # the share of hours that may lie outside the readings without remark
TOLERATED_OVERLOAD = 0.05  # the share of draws up to which an answer is still given


@dataclass(frozen=True, eq=False)
class Means:
    """Each later scenario against the first, as scenarios x draws."""

    occupancy_ratio: np.ndarray  # with one more axis, of groups of hours
    stay_ratio: np.ndarray
    knock_on: np.ndarray  # the part of `stay_ratio` that comes from crowding
    admitted: np.ndarray  # arrivals over those that the scenario asks for
    unseen: np.ndarray  # the share of hours with more or fewer present than the data ever had

    @property
    def overloaded(self) -> np.ndarray:
        """For each scenario, the share of draws in which the department cannot keep up."""
        return (self.knock_on > _OVERLOAD).mean(1)


def warn_of_reach(posterior: Posterior, means: Means, subject: str = "this change") -> None:
    """For the scenario that goes furthest."""
    _warn_of_overload(means, subject, " Its figures are left blank.")
    admitted = means.admitted.mean(1)[means.overloaded <= TOLERATED_OVERLOAD]  # a runaway is stopped short
    if (np.abs(np.nan_to_num(admitted, nan=1) - 1) > _TURNED_AWAY).any():
        warn(
            "Arrivals here fall as the department fills, as at a ward that is out of beds. That damps every change. "
            "Patients who are turned away, or who wait elsewhere, are in none of these figures."
        )
    warn_of_unseen(posterior, means.unseen.mean(1).max(), subject)


def warn_of_growth(posterior: Posterior, means: Means) -> None:
    """Answers are still given, since a plan must start from there."""
    _warn_of_overload(means, "this growth and no other change", "")
    warn_of_unseen(posterior, means.unseen.mean(), "this growth")


def _warn_of_overload(means: Means, subject: str, if_many: str) -> None:
    if share := means.overloaded.max():
        fate = if_many if share > TOLERATED_OVERLOAD else ""
        warn(
            f"With {subject}, the department cannot keep up in {share:.{0 if share >= 0.01 else 1}%} of the model's "
            f"draws: patients pile up until crowding alone has more than doubled their stays.{fate}",
            "overload",
        )


def warn_of_unseen(posterior: Posterior, share: float, subject: str) -> None:
    if posterior.stats and share > _UNSEEN:
        low, high = posterior.inputs.profile.seen
        warn(
            f"With {subject}, {min(share, 1):.0%} of hours lie beyond the {low:.0f} to {high:.0f} patients that this "
            "department has been seen to hold. How it would work there is the model's extrapolation.",
            "unseen",
        )
