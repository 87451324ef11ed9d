"""Simulated histories beside the real one, measured alike and over the same hours."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import INTERVAL, summarise, tails
from edbayes.analysis.replicates import map_replicates
from edbayes.data.calendar import WEEK, weekly_mean
from edbayes.errors import InputError
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Model, Posterior

_REPLICATES = 200


def weekly_cycle(posterior: Posterior, seed: int, paths: Sequence[np.ndarray] = ()) -> pd.DataFrame:
    """For each hour of the week, the mean and the central range of occupancy: the model's, and the `observed_`."""
    inputs, known = posterior.inputs, _known_hours(posterior.inputs)
    slot = inputs.slot[known]
    counts = np.bincount(slot, minlength=WEEK)
    ranks = np.cumsum(counts) - counts + np.rint(np.outer(tails(INTERVAL), counts - 1)).astype(int)

    def measure(occupancy: np.ndarray) -> np.ndarray:
        ordered = occupancy[np.lexsort((occupancy, slot))]
        return np.vstack([weekly_mean(slot, occupancy), np.where(counts > 0, ordered.take(ranks, mode="clip"), np.nan)])

    observed, simulated = _measured(posterior, measure, seed, paths)
    names = ["mean", "lower", "upper"]
    return pd.DataFrame(np.vstack([simulated.mean(0), observed]).T, columns=names + [f"observed_{n}" for n in names])


def tail_frequencies(posterior: Posterior, seed: int, paths: Sequence[np.ndarray] = ()) -> pd.DataFrame:
    """The share of hours over each level. The interval is for one history as long as the data, so it should hold it."""
    readings = posterior.inputs.occupancy[_known_hours(posterior.inputs)]
    levels = np.arange(np.floor(np.quantile(readings, 0.25)), np.ceil(1.15 * readings.max()) + 2)

    def measure(occupancy: np.ndarray) -> np.ndarray:
        return 1 - np.searchsorted(np.sort(occupancy), levels, "right") / len(occupancy)

    observed, simulated = _measured(posterior, measure, seed, paths)
    return pd.DataFrame({"threshold": levels, **summarise(simulated, INTERVAL), "observed": observed})


def tail_caveat(tail: pd.DataFrame, threshold: float) -> str | None:
    """The fit's checks look at two fixed percentiles, and leniently. This looks at the threshold in question."""
    row = tail[tail["threshold"] == np.floor(threshold)]
    if row.empty or row["observed"].between(row["lower"], row["upper"]).all():
        return None
    less = (row["observed"] < row["lower"]).all()
    return (
        f"The department was over {threshold:g} patients {'less' if less else 'more'} often than in "
        f"{tails(INTERVAL)[1]:.0%} of the model's simulated histories. The model may "
        f"{'overstate' if less else 'understate'} this risk."
    )


def prior_weeks(source: Model | Posterior, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean occupancy in each hour of the week: the data's, and a row for each department drawn from the prior."""
    prior = source.prior(_REPLICATES, np.random.default_rng(seed))
    if prior is None:
        raise InputError("This fit's own model has a prior that cannot be drawn from, such as a flat one.")
    slot = prior.inputs.slot[_known_hours(prior.inputs)]
    return _measured(prior, lambda occupancy: weekly_mean(slot, occupancy), seed)


def _measured(
    posterior: Posterior, measure: Callable[[np.ndarray], np.ndarray], seed: int, paths: Sequence[np.ndarray] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """`paths` are histories of occupancy that are already simulated."""
    known = _known_hours(posterior.inputs)
    simulated = [measure(path[known].astype(float)) for path in paths] or map_replicates(
        posterior, lambda found: measure(found[known, 0].astype(float)), _REPLICATES, seed
    )
    return measure(posterior.inputs.occupancy[known]), np.array(simulated)


def _known_hours(inputs: ModelInputs) -> np.ndarray:
    known = ~np.isnan(inputs.occupancy)
    if not known.any():
        raise InputError("A model at stated values has no data to be compared with. Fit it to a census first.")
    return known
