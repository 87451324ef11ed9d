"""How the speed of every stay depends on the number present.

The curve is set by the elasticity of exits: the percent by which they rise with 1% more patients. At 1, patients don't
slow each other. Under 1 they do, and near 0 the department is at its ceiling. Over 1, it pushes them out as it fills.
The elasticity has its own value at each knot, and is always positive, so more patients never mean fewer exits.
Above the last knot it stays as it is. Below the first it goes to 1, as a quiet department's must.

A second curve on the same knots lets arrivals fall as the department fills, as they do at a ward with no free bed.
All of this is measured against the fitted data's own occupancy, which no scenario moves.

The mean elasticity needs counted arrivals. From occupancy alone, slowing looks just like arrivals that are fewer and
stay longer, and a fit would settle it by the small print of the noise, narrowly and wrongly. So there the curve's mean
is 1, and the slowing is a `lasting_elasticity` that acts only on a change from the fitted load. It keeps its prior.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

KNOT_LEVELS = (0.02, 0.2, 0.5, 0.8, 0.95, 0.995)  # of patient-hours
_CLOSEST_KNOTS = 0.04  # in log(n + 1)
_QUIET_LOAD = 0.25  # the share of the fitted load below which patients no longer slow each other
_REACH = 6  # the curve is tabled to this many times the peak, and flat from there


class Reference(NamedTuple):
    """A profile as the equations read it, in NumPy or in PyTensor."""

    presence: Any  # each hour of the week's share of all patients present
    stay: Any
    by_count: Any  # counts x knots: log speed is this times (elasticities - 1)
    by_slot: Any  # the same, at each hour of the week's mean occupancy
    at_mean: Any  # the same, at the mean occupancy
    bends: Any  # steps x knots: from steps in the log elasticity to its departures from the mean


@dataclass(frozen=True)
class Profile:
    """What is usual in the fitted data. It stays with a fit as its census is brought up to date."""

    weekly: list[float]  # mean occupancy by hour of the week
    stay: float  # occupancy over arrivals, where both are known
    seen: list[float]  # the lowest and highest reading
    knots: list[float]  # in log(n + 1)
    shares: list[float]  # of patient-hours that are near each knot

    @classmethod
    def of(cls, occupancy: np.ndarray, weekly: np.ndarray, stay: float) -> "Profile":
        gaps = _CLOSEST_KNOTS * np.arange(len(KNOT_LEVELS))
        x, patients = np.log1p(occupancy), occupancy + 1e-9
        knots = (
            np.maximum.accumulate(np.quantile(x, KNOT_LEVELS, weights=patients, method="inverted_cdf") - gaps) + gaps
        )
        shares = [float(np.average(np.interp(x, knots, hat), weights=patients)) for hat in np.eye(len(knots))]
        return cls(
            weekly.tolist(), float(stay), [float(occupancy.min()), float(occupancy.max())], knots.tolist(), shares
        )

    def basis(self, occupancy: np.ndarray) -> np.ndarray:
        """For each occupancy, the integral of each knot's share of the elasticity over log(n + 1)."""
        edges = np.r_[self.knots[0] - np.log(2), self.knots]
        x, widths = np.log1p(occupancy)[:, None], np.diff(edges)
        ramps = np.clip(x - edges[:-1], 0, widths) ** 2 / (2 * widths) + np.maximum(x - edges[1:], 0)
        return -np.diff(ramps, append=0)

    @cached_property
    def reference(self) -> Reference:
        weekly, steps = np.array(self.weekly), np.triu(np.ones((len(self.knots) - 1, len(self.knots))), 1)
        by_count, by_slot = self.basis(np.arange(_REACH * self.seen[1] + 20)), self.basis(weekly)
        bends = steps - (steps @ self.shares)[:, None]
        at_mean = self.basis(weekly.mean(keepdims=True))[0]
        return Reference(weekly / (weekly.sum() or 1), np.asarray(self.stay), by_count, by_slot, at_mean, bends)


def speeds(values: Mapping[str, Any], reference: Reference, basis: Any, xp: Any = np) -> Any:
    """The factor on the speed of stays at the rows of `basis`. Over a usual week's patients, its mean is 1."""
    elasticities = values.get("exit_elasticity", 0 * values["mean_stay"] + 1)[..., None] * xp.ones(len(KNOT_LEVELS))
    if "crowding_bend" in values:
        elasticities *= xp.exp(xp.dot(values["crowding_bend"], reference.bends))
    return _curve(elasticities - 1, reference, basis, xp)


def admitting(values: Mapping[str, Any], reference: Reference, xp: Any = np) -> Any:
    """The factor on arrivals, by count. A ward that is out of beds turns patients away."""
    none = 0 * values["mean_stay"][..., None] + np.zeros(len(KNOT_LEVELS))
    return _curve(-values.get("turning_away", none), reference, reference.by_count, xp)


def _curve(slopes: Any, reference: Reference, basis: Any, xp: Any) -> Any:
    usual = xp.dot(xp.exp(xp.dot(slopes, reference.by_slot.T)), reference.presence)
    return xp.exp(xp.dot(slopes, basis.T)) / usual[..., None]


def lasting_speed(load_ratio: np.ndarray, elasticity: np.ndarray) -> np.ndarray:
    """The factor on speed that makes occupancy settle at `load_ratio` to the power 1 / `elasticity`."""
    return load_ratio.clip(_QUIET_LOAD) ** (1 - 1 / elasticity)
