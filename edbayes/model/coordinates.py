"""Coordinates in which the posterior is nearer to normal than it is in logarithms. They do not change it.

Sizes. Data caps a noise's size far more firmly than it keeps it from zero. In logarithms that is a long tail and a
wall, and two sizes that can stand in for each other form an L. So a size moves on a softplus scale: like its
logarithm when it is small, and like itself when it is large.

Ridge. Data pins the variance of a step far better than its parts, which in logarithms is a thin, curved ridge. From
occupancy alone it is about sigma1^2 f (1 + exit_weight + (sigma2 / sigma1)^2 f). Given the arrivals, what is left is
about exit_weight f (1 + quick_exits / exit_weight + sigma2^2 f / exit_weight). So the sampler moves that total in
place of its leading factor, and the ratios in place of the other two. This shear has a Jacobian of 1.
"""

import math
from typing import Any

import numpy as np

from edbayes.kernels.jit import brief_kernel
from edbayes.model.density import LogDensity, split
from edbayes.model.family import Family

# The leading factor, the systematic and the individual part, and the flow. Then the leading factor's power in the
# variance, and whether the individual part is a ratio to it.
_RIDGES = {
    False: (("sigma1", "sigma2", "exit_weight", "arrivals_per_hour"), (2.0, 0.0)),
    True: (("exit_weight", "sigma2", "quick_exits", "arrivals_per_hour"), (1.0, 1.0)),
}
# At the prior's centre the softplus is 2, and the new scale has the old one's value and slope.
_OFFSET = math.log(math.expm1(2))
_STRETCH = 2 / (1 - math.exp(-2))


@brief_kernel
def _to_logarithms(
    point: np.ndarray, sizes: np.ndarray, centres: np.ndarray, ridge: np.ndarray, powers: Any
) -> np.ndarray:
    mapped = point.copy()
    for k, at in enumerate(sizes):
        mapped[at] = centres[k] + np.log(np.logaddexp(0.0, _OFFSET + _STRETCH * (point[at] - centres[k])) / 2)
    if len(ridge):
        total, ratio, weight, flow = ridge[0], ridge[1], ridge[2], ridge[3]
        mapped[total] -= np.log((1 + np.exp(point[weight]) + np.exp(2 * point[ratio] + point[flow])) / 2) / powers[0]
        mapped[ratio] += mapped[total] * powers[0] / 2
        mapped[weight] += mapped[total] * powers[1]
    return mapped


@brief_kernel
def _pull_back(
    point: np.ndarray, gradient: np.ndarray, sizes: np.ndarray, centres: np.ndarray, ridge: np.ndarray, powers: Any
) -> float:
    """Turn a gradient by the logarithms into one by `point`, in place. Returns the log-Jacobian."""
    log_jacobian = 0.0
    for k, at in enumerate(sizes):
        inner = _OFFSET + _STRETCH * (point[at] - centres[k])
        sigmoid = 1 / (1 + np.exp(-inner))
        slope = _STRETCH * sigmoid / np.logaddexp(0.0, inner)
        log_jacobian += np.log(slope)
        gradient[at] = (gradient[at] - 1) * slope + _STRETCH * (1 - sigmoid)
    if len(ridge):
        total, ratio, weight, flow = ridge[0], ridge[1], ridge[2], ridge[3]
        individual, systematic = np.exp(point[weight]), np.exp(2 * point[ratio] + point[flow])
        gradient[total] += gradient[ratio] * powers[0] / 2 + gradient[weight] * powers[1]
        pull = gradient[total] / (1 + individual + systematic) / powers[0]
        gradient[ratio] -= 2 * pull * systematic
        gradient[weight] -= pull * individual
        gradient[flow] -= pull * systematic
    return log_jacobian


class Coordinates:
    """With `plain`, the logarithms themselves, which is where PyMC's own sampler moves."""

    def __init__(self, family: Family, plain: bool = False) -> None:
        priors = family.priors
        positions = split(family, np.arange(sum(math.prod(prior.shape) for prior in priors.values())))
        names, powers = _RIDGES[family.has_arrivals]
        ridge = names if set(names) <= set(priors) and not plain else ()
        is_size = [name for name in priors if name.endswith("_size") or name in ("sigma2", "quick_exits")]
        sizes = [name for name in is_size if name not in ridge and not plain]
        self._layout: Any = (
            np.array([positions[name] for name in sizes], np.int64),
            np.array([priors[name].centre for name in sizes], float),
            np.array([positions[name] for name in ridge], np.int64),
            powers,
        )

    def to_logarithms(self, points: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(lambda point: _to_logarithms(point.copy(), *self._layout), -1, points)

    def density(self, of_logarithms: LogDensity) -> LogDensity:
        def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = of_logarithms(_to_logarithms(point, *self._layout))
            return value + _pull_back(point, gradient, *self._layout), gradient

        return evaluate
