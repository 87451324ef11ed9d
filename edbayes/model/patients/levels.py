"""Each day's own level of arrivals and of pace: a quick AR(1) process plus a slow one, for each series.

In the fitted days the levels are stated as cosine waves, which are independent, with the two processes' spectrum as
their variances. One number a day then serves both.
"""

import numpy as np

from edbayes.arrays import Tensor, Values


def cosines(days: int) -> np.ndarray:
    """Of each wave's frequency."""
    return np.cos(np.pi * np.arange(days) / days)


def spectrum(size: Tensor, hours: Tensor, cosine: np.ndarray, xp: Tensor = np) -> Tensor:
    """Series x waves, for a process with this sd that fades in so many hours."""
    memory = xp.exp(-24 / hours)[..., None]
    return size[..., None] ** 2 * (1 - memory**2) / (1 + memory**2 - 2 * memory * cosine)


def spectrum_slope(hours: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """The derivative of its logarithm by that of `hours`."""
    memory = np.exp(-24 / hours)[..., None]
    by_memory = -2 * memory / (1 - memory**2) - 2 * (memory - cosine) / (1 + memory**2 - 2 * memory * cosine)
    return by_memory * memory * 24 / hours[..., None]


def waves(days: int, count: int) -> np.ndarray:
    """Days x the slowest waves: those of the orthonormal cosine transform."""
    found = np.cos(np.pi * np.outer(np.arange(days) + 0.5, np.arange(count)) / days) * np.sqrt(2 / days)
    found[:, 0] /= np.sqrt(2)
    return found


def variances(values: Values, days: int, series: int, xp: Tensor = np) -> tuple[Tensor, Tensor]:
    """Those of the quick process and of the slow one, as series x waves. `values` is one draw."""
    each = np.ones(series)
    quick, slow = (
        spectrum(values[f"{one}_size"] * each, values[f"{one}_time"] * each, cosines(days), xp)
        for one in ("day", "drift")
    )
    return quick, slow
