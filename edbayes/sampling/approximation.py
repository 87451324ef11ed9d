"""A normal approximation to the posterior, and its correction from draws."""

from typing import NamedTuple

import numpy as np

from edbayes.kernels.jit import in_threads
from edbayes.sampling.density import LogDensity


class Normal(NamedTuple):
    """The law of `centre + root @ w`, for a standard normal w."""

    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "Normal":
        return cls(points.mean(0), np.linalg.cholesky(np.atleast_2d(np.cov(points.T)) + np.diag(points.var(0)) * 1e-6))

    def draw(self, count: int, seed: int) -> np.ndarray:
        return self.from_white(np.random.default_rng(seed).standard_normal((count, len(self.centre))))

    def from_white(self, white: np.ndarray) -> np.ndarray:
        return self.centre + white @ self.root.T

    def to_white(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, (points - self.centre).T).T

    def gradients_from_white(self, gradients: np.ndarray) -> np.ndarray:
        return gradients @ np.linalg.inv(self.root)

    def whiten(self, density: LogDensity) -> LogDensity:
        """The density of w."""
        centre, root = self

        def evaluate(white: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(centre + root @ white)
            return value, gradient @ root

        return evaluate


class Scaled(Normal):
    """One whose `root` is just the sd along each axis, for more variables than a dense matrix serves."""

    def from_white(self, white: np.ndarray) -> np.ndarray:
        return self.centre + white * self.root

    def to_white(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) / self.root

    def whiten(self, density: LogDensity) -> LogDensity:
        def evaluate(white: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = density(self.from_white(white))
            return value, gradient * self.root

        return evaluate


def matching(draws: np.ndarray, gradients: np.ndarray, earlier: Normal) -> Normal:
    """The normal that is nearest to some draws in Fisher divergence.

    Its covariance is the geometric mean of the draws' and the inverse of their gradients'. For a normal posterior
    that is exact however poorly the draws mix. On a curved ridge it is a compromise between the ridge's length, which
    the curvature at the mode understates, and its stiffness, which the draws' covariance alone would overlook.
    """
    size = len(earlier.centre)
    points = draws.reshape(-1, size)
    shrinkage = 0.1 * size / len(points) * np.eye(size)  # towards `earlier`
    spread = np.cov(earlier.to_white(points).T) + shrinkage
    stiffness = np.cov((gradients.reshape(-1, size) @ earlier.root).T) + shrinkage
    half, inverse_half = _power(stiffness, 0.5), _power(stiffness, -0.5)
    covariance = inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half
    return Normal(points.mean(0), earlier.root @ _power(covariance, 0.5))


def _power(symmetric: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T


def gradients_at(density: LogDensity, points: np.ndarray) -> np.ndarray:
    """For points along the last axis."""
    rows = np.array(points).reshape(-1, points.shape[-1])

    def evaluate(index: int) -> None:
        with np.errstate(all="ignore"):
            rows[index] = density(rows[index])[1]

    in_threads(evaluate, len(rows))
    return rows.reshape(points.shape)
