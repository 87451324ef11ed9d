"""What is usual in the fitted data, and the knots of occupancy against which crowding is measured."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edbayes.arrays import Tensor

KNOT_LEVELS = (0.02, 0.2, 0.5, 0.8, 0.95, 0.995)  # of patient-hours
_CLOSEST_KNOTS = 0.04  # in log(n + 1)
_REACH = 6  # the curve is tabled to this many times the peak, and flat from there


class Reference(NamedTuple):
    """A profile as the equations read it, in NumPy or in PyTensor."""

    presence: Tensor  # each hour of the week's share of all patients present
    stay: Tensor
    by_count: Tensor  # counts x knots: log speed is this times (elasticities - 1)
    by_slot: Tensor  # the same, at each hour of the week's mean occupancy
    at_mean: Tensor  # the same, at the mean occupancy
    bends: Tensor  # steps x knots: from steps in the log elasticity to its departures from the mean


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
