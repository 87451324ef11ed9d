"""How exits and stays depend on the number present: the model's curve beside the data."""

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise
from edbayes.errors import InputError
from edbayes.model.interface import Posterior

_BINS = 16
_FEWEST_HOURS = 20  # in a bin


def curve_table(posterior: Posterior, interval: float) -> pd.DataFrame:
    """A row for each occupancy in the range seen, held steady, at the average pace of the clock."""
    if not posterior.model.can("crowding"):
        raise InputError("In this model patients do not slow each other down. Fit the default model to see if they do.")
    low, high = posterior.inputs.profile.seen
    counts = np.arange(max(low, 1), max(high, 2) + 1).astype(int)
    stays = posterior.model.stays_at(posterior, counts)
    table = pd.DataFrame({"occupancy": counts, **summarise(counts / stays, interval)})
    table[["stay", "stay_lower", "stay_upper"]] = np.transpose(list(summarise(stays, interval).values()))
    return table.assign(observed=table["mean"] * _observed_over_expected(posterior).reindex(counts).to_numpy())


def lengthening(posterior: Posterior, interval: float) -> pd.Series:
    """The stay when it is `full`, at the 95th percentile, over that when it is `usual`, at the median."""
    inputs = posterior.inputs
    readings = inputs.occupancy if posterior.stats else np.array(inputs.profile.weekly)
    usual, full = np.nanquantile(readings, [0.5, 0.95]).round().astype(int).clip(1)
    stays = posterior.model.stays_at(posterior, np.array([usual, full := max(full, usual + 1)]))
    return pd.Series({"usual": usual, "full": full, **summarise(stays[:, 1] / stays[:, 0], interval)})


def _observed_over_expected(posterior: Posterior) -> pd.Series:
    """Counted exits over their expectation an hour before, in bins of occupancy, each labelled by its mean.

    Raw exits would mislead: full hours are also those of the afternoon, of recent arrivals and of slow spells.
    """
    if not (posterior.stats and posterior.model.can("flows")):
        return pd.Series(dtype=float)
    hours = posterior.model.exit_residuals(posterior).dropna().query("n > 0")
    bins = hours.groupby(hours["n"] // max(1, np.ceil(np.ptp(posterior.inputs.profile.seen) / _BINS)))
    means = bins.mean()[bins.size() >= _FEWEST_HOURS]
    return pd.Series((1 + means["extra"] / means["steady"]).to_numpy(), means["n"].round().astype(int).to_numpy())
