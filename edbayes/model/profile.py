"""What is usual in the fitted data, and the knots of occupancy against which crowding is measured."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edbayes.arrays import Tensor

KNOT_LEVELS = (0.02, 0.2, 0.5, 0.8, 0.95, 0.995)  # of patient-hours
_CLOSEST_KNOTS = 0.04  # in log(n + 1)
_REACH = 6  # the curve is tabled to this many times the peak, and flat from there
_USUAL = 64  # the place of an hour's usual occupancy in the table of fullness, which so has steps of 1.6%


class Reference(NamedTuple):
    """A profile as the equations read it, in NumPy or in PyTensor."""

    presence: Tensor  # each hour of the week's share of all patients present
    stay: Tensor
    by_count: Tensor  # counts x knots: log speed is this times (elasticities - 1)
    by_slot: Tensor  # the same, at each hour of the week's mean occupancy
    at_mean: Tensor  # the same, at the mean occupancy
    bends: Tensor  # steps x knots: from steps in the log elasticity to its departures from the mean
    by_fullness: Tensor  # as `by_count`, for the count over what is usual at that hour
    fullness_step: Tensor  # by slot: n patients are at n + 1 times this in that table


@dataclass(frozen=True)
class Profile:
    """What is usual in the fitted data. It stays with a fit as its census is brought up to date."""

    weekly: list[float]  # mean occupancy by hour of the week
    stay: float  # occupancy over arrivals, where both are known
    seen: list[float]  # the lowest and highest reading
    knots: list[float]  # in log(n + 1)
    shares: list[float]  # of patient-hours that are near each knot
    fullness_knots: list[float] = field(default_factory=list)  # in log(n + 1), less that of the hour's usual occupancy

    @classmethod
    def of(cls, occupancy: np.ndarray, slot: np.ndarray, weekly: np.ndarray, stay: float) -> "Profile":
        x, patients = np.log1p(occupancy), occupancy + 1e-9
        knots, fullness_knots = _knots(x, patients), _knots(x - np.log1p(weekly)[slot], patients)
        shares = [float(np.average(np.interp(x, knots, hat), weights=patients)) for hat in np.eye(len(knots))]
        seen = [float(occupancy.min()), float(occupancy.max())]
        return cls(weekly.tolist(), float(stay), seen, knots, shares, fullness_knots)

    def basis(self, occupancy: np.ndarray) -> np.ndarray:
        return _basis(np.log1p(occupancy), self.knots)

    @cached_property
    def reference(self) -> Reference:
        weekly, steps = np.array(self.weekly), np.triu(np.ones((len(self.knots) - 1, len(self.knots))), 1)
        by_count, by_slot = self.basis(np.arange(_REACH * self.seen[1] + 20)), self.basis(weekly)
        bends = steps - (steps @ self.shares)[:, None]
        at_mean = self.basis(weekly.mean(keepdims=True))[0]
        fullness = np.log((np.arange(_REACH * _USUAL) + 0.5) / _USUAL)
        knots = self.fullness_knots or self.knots  # a fit of format 2 has no such curve, so any will do
        for_hour = _basis(fullness, knots) - _basis(np.zeros(1), knots), _USUAL / (weekly + 1)
        presence = weekly / (weekly.sum() or 1)
        return Reference(presence, np.asarray(self.stay), by_count, by_slot, at_mean, bends, *for_hour)


def _knots(x: np.ndarray, patients: np.ndarray) -> list[float]:
    gaps = _CLOSEST_KNOTS * np.arange(len(KNOT_LEVELS))
    found = np.quantile(x, KNOT_LEVELS, weights=patients, method="inverted_cdf")
    return (np.maximum.accumulate(found - gaps) + gaps).tolist()


def _basis(x: np.ndarray, knots: list[float]) -> np.ndarray:
    """The integral, up to each x, of each knot's share of the elasticity."""
    edges = np.r_[knots[0] - np.log(2), knots]
    x, widths = x[:, None], np.diff(edges)
    ramps = np.clip(x - edges[:-1], 0, widths) ** 2 / (2 * widths) + np.maximum(x - edges[1:], 0)
    return -np.diff(ramps, append=0)
