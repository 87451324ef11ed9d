"""Means and equal-tailed intervals."""

import numpy as np

from edbayes.errors import InputError

INTERVAL = 0.9


def tails(interval: float) -> tuple[float, float]:
    if not (isinstance(interval, float | np.floating) and 0 < interval < 1):
        raise InputError(f"The interval is {interval!r}. Give a probability between 0 and 1, such as 0.9.")
    return round((1 - interval) / 2, 12), round((1 + interval) / 2, 12)


def summarise(draws: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """`mean`, `lower` and `upper` over the first axis."""
    lower, upper = np.quantile(draws, tails(interval), axis=0)
    return {"mean": draws.mean(0), "lower": lower, "upper": upper}


def whole_quantiles(ordered: np.ndarray, levels: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """Quantiles of samples sorted along the last axis, each one a value that occurs."""
    ranks = np.ceil(np.asarray(levels) * ordered.shape[-1] - 1e-9).astype(int) - 1
    return ordered[..., ranks.clip(0)]
