"""Coordinates in which the posterior is nearer to normal than it is in logarithms. They do not change it.

Sizes. Data caps a noise's size far more firmly than it keeps it from zero. In logarithms that is a long tail and a
wall, and two sizes that can stand in for each other form an L. So a size moves on a softplus scale: like its
logarithm when it is small, and like itself when it is large.

Ridges. Data pins the variance of a step far better than its parts, which in logarithms is a thin, curved ridge.

    From occupancy alone:  s^2 f (1 + exit_weight + (sigma2 / s)^2 f),            s = sigma1
    Given the arrivals:    s^2 w f (1 + quick_exits / w + (sigma2 / s)^2 f / w),  s^2 = sigma1^2 / (1 + quick_exits)
                                                                                  w = exit_weight (1 + quick_exits)

So the sampler moves that total in place of its leading factor, and the ratios in place of the other two parts. Given
the arrivals it also moves s, which says how many of them reach occupancy. These shears have a Jacobian of 1.
"""

import math
from typing import Any

import numpy as np

from edbayes.kernels.jit import brief_kernel
from edbayes.model.parameters import Parameters
from edbayes.sampling.density import LogDensity, split

_RIDGE = ("sigma1", "sigma2", "exit_weight", "arrivals_per_hour")
# The softplus at a size's typical value. The higher it is, the further down the scale stays linear.
_STATE_HEIGHT, _HEIGHTS = 2.0, {"sigma2": 4.0, "quick_exits": 4.0}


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
def _from_ridge(point: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """`ridge` holds the positions of _RIDGE and, given arrivals, of quick_exits. It is empty if any is fixed."""
    mapped = point.copy()
    if len(ridge):
        sigma1, sigma2, weight, flow, individual = ridge[0], ridge[1], ridge[2], ridge[3], ridge[-1]
        if len(ridge) == len(_RIDGE):
            mapped[sigma1] -= np.log((1 + np.exp(point[weight]) + np.exp(2 * point[sigma2] + point[flow])) / 2) / 2
            mapped[sigma2] += mapped[sigma1]
        else:
            mapped[weight] -= np.log((1 + np.exp(point[individual]) + np.exp(2 * point[sigma2] + point[flow])) / 2)
            mapped[sigma2] += mapped[sigma1] + mapped[weight] / 2
            mapped[individual] += mapped[weight]
            quick = np.logaddexp(0.0, mapped[individual])
            mapped[sigma1] += quick / 2
            mapped[weight] -= quick
    return mapped


@brief_kernel
def _pull_to_ridge(point: np.ndarray, mapped: np.ndarray, gradient: np.ndarray, ridge: np.ndarray) -> None:
    """Turn a gradient by `mapped` into one by `point`, in place."""
    if len(ridge):
        sigma1, sigma2, weight, flow, individual = ridge[0], ridge[1], ridge[2], ridge[3], ridge[-1]
        if len(ridge) == len(_RIDGE):
            gradient[sigma1] += gradient[sigma2]
            individual, by_total = weight, gradient[sigma1] / 2
        else:
            gradient[individual] += (gradient[sigma1] / 2 - gradient[weight]) / (1 + np.exp(-mapped[individual]))
            gradient[weight] += gradient[individual] + gradient[sigma2] / 2
            gradient[sigma1] += gradient[sigma2]
            by_total = gradient[weight]
        parts = np.exp(point[individual]), np.exp(2 * point[sigma2] + point[flow])
        pull = by_total / (1 + parts[0] + parts[1])
        gradient[individual] -= pull * parts[0]
        gradient[sigma2] -= 2 * pull * parts[1]
        gradient[flow] -= pull * parts[1]


class Coordinates:
    """With `plain`, the logarithms themselves, which is where PyMC's own sampler moves."""

    def __init__(self, parameters: Parameters, plain: bool = False) -> None:
        priors = parameters.priors
        positions = split(parameters, np.arange(sum(math.prod(prior.shape) for prior in priors.values())))
        ridge = (*_RIDGE, "quick_exits") if parameters.has_arrivals else _RIDGE
        sizes = {} if plain else parameters.typical_sizes
        self._ridge = np.array(
            [positions[name] for name in ridge] if set(ridge) <= set(priors) and not plain else [], int
        )
        self._sizes: Any = (
            np.array([positions[name] for name in sizes], int),
            np.array(list(sizes.values()), float),
            np.array([_HEIGHTS.get(name, _STATE_HEIGHT) for name in sizes], float),
        )

    def to_logarithms(self, points: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(
            lambda point: _from_ridge(_from_softplus(point.copy(), *self._sizes), self._ridge), -1, points
        )

    def density(self, of_logarithms: LogDensity) -> LogDensity:
        def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
            on_ridge = _from_softplus(point, *self._sizes)
            logarithms = _from_ridge(on_ridge, self._ridge)
            value, gradient = of_logarithms(logarithms)
            _pull_to_ridge(on_ridge, logarithms, gradient, self._ridge)
            return value + _pull_to_softplus(point, gradient, *self._sizes), gradient

        return evaluate
