"""Rows that stand for a long table."""

import numpy as np


def spread_rows(rows: int, most: int) -> np.ndarray:
    """A sample from all through the data, in order. Its steps are uneven, lest they keep time with the rows."""
    if rows <= most:
        return np.arange(rows)
    bounds = np.arange(most + 1) * rows // most
    return bounds[:-1] + (np.random.default_rng(0).random(most) * np.diff(bounds)).astype(int)
