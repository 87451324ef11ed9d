"""Coordinates in which the posterior is nearer to normal than it is in logarithms. They do not change it.

Sizes. Data caps a noise's size far more firmly than it keeps it from zero. In logarithms that is a long tail and a
wall, and two sizes that can replace each other form an L. So a size moves on a softplus scale: like its
logarithm when it is small, and like itself when it is large. Its prior's `softplus` is the height of that curve at
its typical value. The higher it is, the further down the scale stays linear.

Ridges. Data pins the variance of a step far better than its parts, which in logarithms is a thin, curved ridge.

    sigma1^2 f (1 + exit_weight + (sigma2 / sigma1)^2 f)

So the sampler moves that total in place of sigma1, and the ratio in place of sigma2. This shear has a Jacobian of 1.
"""

import math
from collections.abc import Mapping

import numpy as np

from edbayes.kernels.jit import brief_kernel
from edbayes.model.interface import Model
from edbayes.sampling.density import LogDensity

_RIDGE = ("sigma1", "sigma2", "arrivals_per_hour", "exit_weight")


@brief_kernel
def _softplus_input(value: float, centre: float, height: float) -> tuple[float, float]:
    """And its slope. At `centre`, the new scale has the old one's value and slope."""
    stretch = -height / math.expm1(-height)
    return math.log(math.expm1(height)) + stretch * (value - centre), stretch


@brief_kernel
def _from_softplus(point: np.ndarray, sizes: np.ndarray, centres: np.ndarray, heights: np.ndarray) -> np.ndarray:
    mapped = point.copy()
    for k, at in enumerate(sizes):
        inner = _softplus_input(point[at], centres[k], heights[k])[0]
        mapped[at] = centres[k] + np.log(np.logaddexp(0.0, inner) / heights[k])
    return mapped


@brief_kernel
def _pull_to_softplus(
    point: np.ndarray, gradient: np.ndarray, sizes: np.ndarray, centres: np.ndarray, heights: np.ndarray
) -> float:
    """Turn a gradient by `_from_softplus(point)` into one by `point`, in place. Returns the log-Jacobian."""
    log_jacobian = 0.0
    for k, at in enumerate(sizes):
        inner, stretch = _softplus_input(point[at], centres[k], heights[k])
        sigmoid = 1 / (1 + np.exp(-inner))
        slope = stretch * sigmoid / np.logaddexp(0.0, inner)
        log_jacobian += np.log(slope)
        gradient[at] = (gradient[at] - 1) * slope + stretch * (1 - sigmoid)
    return log_jacobian


@brief_kernel
def _parts(point: np.ndarray, ridge: np.ndarray) -> tuple[float, float]:
    """The last two terms in the brackets. `ridge` holds the positions of those of _RIDGE that are free."""
    return np.exp(point[ridge[3]]) if len(ridge) > 3 else 0.0, np.exp(2 * point[ridge[1]] + point[ridge[2]])


@brief_kernel
def _from_ridge(point: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    mapped = point.copy()
    if len(ridge):
        mapped[ridge[0]] -= np.log((1 + sum(_parts(point, ridge))) / 2) / 2
        mapped[ridge[1]] += mapped[ridge[0]]
    return mapped


@brief_kernel
def _pull_to_ridge(point: np.ndarray, gradient: np.ndarray, ridge: np.ndarray) -> None:
    """Turn a gradient by `_from_ridge(point)` into one by `point`, in place."""
    if len(ridge):
        gradient[ridge[0]] += gradient[ridge[1]]
        weight, systematic = _parts(point, ridge)
        pull = gradient[ridge[0]] / (2 * (1 + weight + systematic))
        gradient[ridge[1]] -= 2 * pull * systematic
        gradient[ridge[2]] -= pull * systematic
        if len(ridge) > 3:
            gradient[ridge[3]] -= pull * weight


class Coordinates:
    """They change only the parameters whose logarithms have these `positions`."""

    def __init__(self, model: Model, positions: Mapping[str, int]) -> None:
        sizes = {name: prior for name, prior in model.priors.items() if prior.softplus and name in positions}
        has_ridge = model.has_ridge and set(_RIDGE[:3]) <= set(positions)
        self._ridge = np.array([positions[name] for name in _RIDGE if has_ridge and name in positions], int)
        self._sizes = (
            np.array([positions[name] for name in sizes], int),
            np.array([prior.typical for prior in sizes.values()], float),
            np.array([prior.softplus for prior in sizes.values()], float),
        )

    def to_logarithms(self, points: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(
            lambda point: _from_ridge(_from_softplus(point.copy(), *self._sizes), self._ridge), -1, points
        )

    def from_logarithms(self, logarithms: np.ndarray) -> np.ndarray:
        """For draws x parameters."""
        points, ridge, (sizes, centres, heights) = logarithms.copy(), self._ridge, self._sizes
        if len(ridge):
            points[:, ridge[1]] -= points[:, ridge[0]]
            points[:, ridge[0]] += np.log([(1 + sum(_parts(point, ridge))) / 2 for point in points]) / 2
        softplus = heights * np.exp(points[:, sizes] - centres)
        inner = softplus + np.log(-np.expm1(-softplus))
        points[:, sizes] = centres + (inner - np.log(np.expm1(heights))) * -np.expm1(-heights) / heights
        return points

    def density(self, of_logarithms: LogDensity) -> LogDensity:
        def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
            on_ridge = _from_softplus(point, *self._sizes)
            logarithms = _from_ridge(on_ridge, self._ridge)
            value, gradient = of_logarithms(logarithms)
            _pull_to_ridge(on_ridge, gradient, self._ridge)
            return value + _pull_to_softplus(point, gradient, *self._sizes), gradient

        return evaluate
