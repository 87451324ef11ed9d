"""Many small bounded least-squares problems at once, which makes a bootstrap about as quick as one fit."""

from collections.abc import Callable

import numpy as np

from edbayes.errors import warn

_MOST_ITERATIONS = 40
_SWEEPS = 200


def solve(
    residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray, low: float, high: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The solutions and the paper's standard errors, as problems x parameters, by Gauss-Newton steps.

    `residuals` maps (..., problems, parameters) to (..., problems, points). Parameters are positive, and a start
    of about the right size is enough. The paper's error is the width of a normal likelihood along each parameter
    alone, with the mean squared residual as the variance p^2 of independent points.
    """
    point, unit = start.astype(float), np.eye(start.shape[1])
    for _ in range(_MOST_ITERATIONS):
        nudge = 1e-3 * np.maximum(point, 0.1)
        found = residuals(np.concatenate([point[None], point + unit[:, None] * nudge]))
        slopes = np.moveaxis(found[1:] - found[0], 0, 1) / nudge[..., None]
        curvature, gradient = slopes @ slopes.swapaxes(1, 2) + 1e-9 * unit, (slopes * found[0][:, None]).sum(-1)
        least, most = np.maximum(low, 0.01 * point), np.minimum(high, 2 * point + 0.05)
        step = _bounded_step(curvature, gradient, least - point, most - point)
        errors = np.sqrt((found[0] ** 2).mean(-1)[:, None] / np.diagonal(curvature, 0, 1, 2))
        point = np.clip(point + step, low, high)
        if (np.abs(step) <= 0.1 * errors + 1e-4 * point).all():
            return point, errors
    warn("The least-squares fit of the two-stage estimator did not settle. Do not rely on its values.")
    return point, errors


def _bounded_step(curvature: np.ndarray, gradient: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The quadratic's minimum within a box. Clipping is not enough: when one sigma stops, the other must adjust."""
    free = -np.linalg.solve(curvature, gradient[..., None])[..., 0]
    step = free.clip(least, most)
    for _ in range(0 if (step == free).all() else _SWEEPS):
        for k in range(step.shape[1]):
            slope = gradient[:, k] + (curvature[:, k] * step).sum(1)
            step[:, k] = (step[:, k] - slope / curvature[:, k, k]).clip(least[:, k], most[:, k])
    return step
