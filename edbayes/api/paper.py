"""The paper's analyses, on any department's data."""

import pandas as pd

from edbayes.analysis.paper.comparison import compare
from edbayes.api.fits import Fit

__all__ = ["goodness_of_fit"]


def goodness_of_fit(fit: Fit, *, seed: int = 0) -> pd.DataFrame:
    """R² of the weekly profiles, and KL divergence in the ten busiest shifts."""
    return compare(fit._posterior, seed).goodness_of_fit()
