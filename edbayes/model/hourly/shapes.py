"""The weekly shapes of the rates, and their priors.

    log f(slot)         = log arrivals_per_hour + a daily shape + each weekday's smooth departure from it
    log exit_rate(slot) = a weekday term + a daily shape - log mean_stay + a constant

The constant makes mean_stay the ratio of patients present to patients leaving (Little's law).
Without arrivals, the smooth shapes describe the usual occupancy instead, and f follows from it. That is what such data
pins down. Shapes for f would leave a thin, curved ridge between f and the exit rate.
"""

from collections.abc import Iterable
from types import ModuleType

import numpy as np

from edbayes.arrays import Tensor, Values
from edbayes.data.calendar import SLOT_HOUR, WEEK
from edbayes.model.priors import Prior
from edbayes.model.spec import Spec
from edbayes.model.states import waves

_DAILY, _WEEKLY = range(7, 85, 7), [k for k in range(1, 38) if k % 7]  # cycles a week


def contrasts(count: int) -> np.ndarray:
    """Orthonormal columns that each sum to zero (Helmert's)."""
    ranks = np.arange(1, count)
    return (np.triu(np.ones((count, count)), 1) - np.diag(np.r_[0, ranks]))[:, 1:] / np.sqrt(ranks * (ranks + 1))


class Shapes:
    """Each has a prior, and a basis that turns its coefficients into 168 logarithms.

    With `pooled`, their sizes are learnt: a unit whose patients leave in batches swings far more than most.
    """

    def __init__(self, spec: Spec, has_arrivals: bool, pooled: bool) -> None:
        arrivals, exits = spec["arrivals"], spec["exits"]
        self.of_occupancy = not has_arrivals and arrivals["shape"] == "smooth"
        self.priors, self._bases = dict[str, Prior](), dict[str, np.ndarray]()
        if arrivals["shape"] == "hourly":
            self._smooth("arrival_weekly", arrivals["daily_swing"], range(1, 85), 0)
        elif self.of_occupancy:  # occupancy is a smoothed echo of arrivals, so it swings less
            self._smooth("occupancy_daily", arrivals["daily_swing"] / 2, _DAILY, 1.8 if pooled else 2.6, pooled)
            self._smooth("occupancy_weekly", arrivals["weekday_swing"], _WEEKLY, 1.5 if pooled else 2.1, pooled)
        elif arrivals["shape"] == "smooth":
            self._smooth("arrival_daily", arrivals["daily_swing"], _DAILY, 2.2)
            self._smooth("arrival_weekly", arrivals["weekday_swing"], _WEEKLY, 1.25)
        self._smooth("exit_daily", exits["daily_swing"], _DAILY, 1.4, pooled)
        self._smooth("noise_daily", spec["noise"]["daily_swing"], range(7, 35, 7), 1.5, pooled)
        if (groups := len(spec.day_groups)) > 1:
            layout = exits["weekday_swing"], "day_contrast", tuple(spec.day_groups[1:])
            self.priors["exit_weekday"] = Prior("pooled" if exits["pooled"] else "normal", 0, *layout)
            self._bases["exit_weekday"] = contrasts(groups)[spec.slot_group]

    def _smooth(self, name: str, swing: float, cycles: Iterable[int], falloff: float, pooled: bool = False) -> None:
        if swing:
            self._bases[name], cycle, labels = waves(cycles)
            weight = (1 + cycle / 7) ** -falloff
            spread = swing * weight / np.sqrt((weight**2).sum() / 2)
            self.priors[name] = Prior("pooled" if pooled else "normal", 0, spread, f"{name}_wave", labels)

    def product(self, values: Values, *names: str, xp: ModuleType = np) -> Tensor:
        """Of those of these shapes that the model has."""
        terms = [xp.dot(values[name], self._bases[name].T) for name in names if name in self._bases]
        return xp.exp(sum(terms[1:], terms[0])) if terms else np.ones(WEEK)


def rush_hour_rates(spec: Spec, values: Values, xp: ModuleType = np) -> Tensor:
    """The paper's trapezoid or rectangle of arrivals."""
    first, closing = spec["arrivals"]["rush_hours"]
    rush = (first <= SLOT_HOUR) & (closing > SLOT_HOUR)
    progress = (SLOT_HOUR - first) / (closing - first) * (spec["arrivals"]["shape"] != "rectangular")
    in_group = np.eye(len(spec.day_groups))[:, spec.slot_group] * rush
    f = values["off_peak"][..., None] * (1.0 - rush) + xp.dot(values["rush_start"], in_group * (1 - progress))
    return f + xp.dot(values["rush_end"], in_group * progress) if "rush_end" in values else f
