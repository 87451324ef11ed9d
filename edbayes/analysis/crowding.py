"""How exits and stays depend on the number present: the model's curve beside the data."""

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise
from edbayes.errors import InputError
from edbayes.kernels.smoother import prediction_errors
from edbayes.model.crowding import speeds
from edbayes.model.equations import flows
from edbayes.model.filtering import Filtering
from edbayes.model.posterior import Posterior

_DRAWS = 1000
_BINS = 16
_FEWEST_HOURS = 20  # in a bin


def has_curve(posterior: Posterior) -> bool:
    return not posterior.inputs.spec.steps_by_euler


def curve_table(posterior: Posterior, interval: float) -> pd.DataFrame:
    """A row for each occupancy in the range seen, held steady, at the average pace of the clock."""
    if not has_curve(posterior):
        raise InputError("In this model patients do not slow each other down. Fit the default model to see if they do.")
    low, high = posterior.inputs.profile.seen
    counts = np.arange(max(low, 1), max(high, 2) + 1).astype(int)
    stays = _stays(posterior, counts)
    table = pd.DataFrame({"occupancy": counts, **summarise(counts / stays, interval)})
    table[["stay", "stay_lower", "stay_upper"]] = np.transpose(list(summarise(stays, interval).values()))
    return table.assign(observed=table["mean"] * _observed_over_expected(posterior).reindex(counts).to_numpy())


def lengthening(posterior: Posterior, interval: float) -> pd.Series:
    """The stay when it is `full`, at the 95th percentile, over that when it is `usual`, at the median."""
    inputs = posterior.inputs
    readings = inputs.occupancy if posterior.stats else np.array(inputs.profile.weekly)
    usual, full = np.nanquantile(readings, [0.5, 0.95]).round().astype(int).clip(1)
    stays = _stays(posterior, np.array([usual, full := max(full, usual + 1)]))
    return pd.Series({"usual": usual, "full": full, **summarise(stays[:, 1] / stays[:, 0], interval)})


def _stays(posterior: Posterior, counts: np.ndarray) -> np.ndarray:
    """Draws x counts."""
    values, profile = posterior.values(_DRAWS), posterior.inputs.profile
    exits = counts * speeds(values, profile.reference, profile.reference.by_count[counts])
    usual = np.mean(profile.weekly)
    exits = usual * (exits / usual) ** values.get("lasting_elasticity", np.ones(1))[:, None]
    return values["mean_stay"][:, None] * counts / exits


def _observed_over_expected(posterior: Posterior) -> pd.Series:
    """Counted exits over the filter's expectation, in bins of occupancy, each labelled by its mean.

    Raw exits would mislead: full hours are also those of the afternoon, of recent arrivals and of slow spells.
    """
    if not (posterior.stats and posterior.inputs.has_arrivals):
        return pd.Series(dtype=float)
    filtering = Filtering(posterior)
    rates, n = posterior.mean_rates(filtering.design), filtering.series.y
    extra = -prediction_errors(filtering.system(rates), filtering.series)[0][1:]
    steady = flows(rates, filtering.hours, filtering.counts)[2] * n
    hours = pd.DataFrame({"n": n[:-1], "arrivals": filtering.series.side[:-1], "extra": extra, "steady": steady[:-1]})
    hours = hours.dropna().query("n > 0")
    bins = hours.groupby(hours["n"] // max(1, np.ceil(np.ptp(posterior.inputs.profile.seen) / _BINS)))
    means = bins.mean()[bins.size() >= _FEWEST_HOURS]
    return pd.Series((1 + means["extra"] / means["steady"]).to_numpy(), means["n"].round().astype(int).to_numpy())
