"""A change of coordinates that straightens the ridge between the parts of the noise.

Occupancy alone pins the variance of a step, about sigma1^2 f (1 + exit_weight + (sigma2 / sigma1)^2 f), far better
than its parts. In logarithms that is a thin, curved ridge. So the sampler moves the total in place of sigma1, and
sigma2 / sigma1 in place of sigma2. The map has a Jacobian of 1, so it leaves the posterior as it is.
"""

from typing import Any

import numpy as np

from edbayes.model.density import LogDensity, split
from edbayes.model.family import Family

_PARTS = ("sigma1", "sigma2", "exit_weight", "arrivals_per_hour")


class NoiseShear:
    def __init__(self, family: Family, active: bool) -> None:
        positions = split(family, np.arange(sum(np.prod(prior.shape, dtype=int) for prior in family.priors.values())))
        self._at = [int(positions[name]) for name in _PARTS] if active and set(_PARTS) <= set(positions) else []

    def _map(self, point: np.ndarray) -> tuple[np.ndarray, Any, Any]:
        """The parameters, and the shares of the variance that come from exits' individual and systematic noise."""
        total, ratio, weight, flow = self._at
        individual, systematic = np.exp(point[..., weight]), np.exp(2 * point[..., ratio] + point[..., flow])
        whole, mapped = 1 + individual + systematic, point.copy()
        mapped[..., total] -= 0.5 * np.log(whole / 2)
        mapped[..., ratio] += mapped[..., total]
        return mapped, individual / whole, systematic / whole

    def parameters(self, points: np.ndarray) -> np.ndarray:
        return self._map(points)[0] if self._at else points

    def applied_to(self, density: LogDensity) -> LogDensity:
        if not self._at:
            return density
        total, ratio, weight, flow = self._at

        def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
            mapped, individual, systematic = self._map(point)
            value, gradient = density(mapped)
            gradient[total] += gradient[ratio]
            gradient[ratio] -= gradient[total] * systematic
            gradient[weight] -= gradient[total] * individual / 2
            gradient[flow] -= gradient[total] * systematic / 2
            return value, gradient

        return evaluate
