"""Many small bounded least-squares problems at once. One at a time, a bootstrap would take a hundred times longer."""

from collections.abc import Callable

import numpy as np

from edbayes.errors import warn

_STEP = 1e-3
_MOST_ITERATIONS = 40


def solve(
    residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray, low: float, high: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The solutions and the paper's standard errors, as problems x parameters, by damped Gauss-Newton steps.

    `residuals` maps (..., problems, parameters) to (..., problems, points). Parameters are positive, and a start
    of about the right size is enough. The paper's error is the width of a normal likelihood along each parameter
    alone, with the mean squared residual as the variance p^2 of independent points.
    """
    point, unit = start.astype(float), np.eye(start.shape[1])
    for _ in range(_MOST_ITERATIONS):
        nudge = _STEP * np.maximum(point, 0.01)
        found = residuals(np.concatenate([point[None], point + unit[:, None] * nudge])).astype(float)
        slopes = np.moveaxis(found[1:] - found[0], 0, 1) / nudge[..., None]
        gradient = (slopes @ found[0][..., None])[..., 0]
        free = ~((point <= low) & (gradient > 0) | (point >= high) & (gradient < 0))
        curvature = slopes @ slopes.swapaxes(1, 2) * (free[:, None] & free[..., None]) + 1e-9 * unit
        step = -np.linalg.solve(curvature, (gradient * free)[..., None])[..., 0]
        moved = np.clip(point + step.clip(-0.75 * point, np.maximum(point, 0.05)), low, high)
        point, settled = moved, (np.abs(moved - point) <= 2 * nudge * (moved > 0.01) + 1e-6).all(1)
        if settled.all():
            break
    if settled.mean() < 0.9 or not settled[0]:
        warn("The least-squares fit of the two-stage estimator did not settle. Do not rely on its values.")
    return point, np.sqrt((found[0] ** 2).mean(-1)[:, None] / (slopes**2).sum(-1).clip(1e-300))
