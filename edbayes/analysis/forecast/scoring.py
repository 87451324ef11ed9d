"""How good one forecast of a count was."""

import numpy as np

from edbayes.analysis.intervals import whole_quantiles

LEVELS = np.arange(1, 20) / 20
MODEL = "edbayes"


def measures(ordered: np.ndarray, actual: np.ndarray, bounds: tuple[float, float]) -> dict[str, np.ndarray]:
    """`ordered` has sorted samples on one more axis than `actual`."""
    whole = np.nan_to_num(actual).astype(ordered.dtype)[..., None]
    error = actual[..., None] - whole_quantiles(ordered, LEVELS)
    lower, upper = np.moveaxis(whole_quantiles(ordered, bounds), -1, 0)
    return {
        "actual": actual,
        "crps": 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(-1),
        "mae": np.abs(error[..., len(LEVELS) // 2]),
        "coverage": np.where((actual == lower) | (actual == upper), 0.5, (lower < actual) & (actual < upper)),
        "pit_low": np.count_nonzero(ordered < whole, -1) / ordered.shape[-1],
        "pit_high": np.count_nonzero(ordered <= whole, -1) / ordered.shape[-1],
    }
