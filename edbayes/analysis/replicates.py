"""Simulated histories over a fit's own hours: for checks, predictive groups and `simulate`."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.data.calendar import hours_from
from edbayes.data.census import Census
from edbayes.errors import InputError
from edbayes.model.histories import Result
from edbayes.model.interface import Posterior


def map_replicates(
    posterior: Posterior,
    reduce: Callable[[np.ndarray], Result],
    draws: int,
    seed: int,
    paths: int = 1,
    time: pd.DatetimeIndex | None = None,
) -> list[Result]:
    """`reduce` of each draw's occupancy as hours x paths."""
    histories = posterior.histories(posterior.inputs.census.time if time is None else time, draws, seed)
    return histories.map(lambda found: reduce(found.occupancy), paths)


def replicates(posterior: Posterior, draws: int, seed: int) -> np.ndarray:
    """Occupancy as draws x hours."""
    if draws * len(posterior.inputs.census) > limits.MAX_STORED_VALUES:
        raise InputError(f"That would hold over {limits.MAX_STORED_VALUES:,} values. Ask for fewer draws.")
    return np.array(map_replicates(posterior, lambda paths: paths[:, 0], draws, seed))


def simulate_census(posterior: Posterior, seed: int) -> Census:
    """One history of the first draw, with whole arrivals and departures that add up to it."""
    time = posterior.inputs.census.time
    histories = posterior.histories(hours_from(time[0], len(time) + 1), 1, seed)  # one more closes the last hour
    occupancy, arrivals = (values[:, 0] for values in histories.paths(0, with_arrivals=True))
    step = np.diff(occupancy)
    # A normal step now and then asks for negative departures. Occupancy keeps its law, and arrivals give way.
    arrivals = np.maximum(np.rint(arrivals[:-1]), step.clip(0))
    return Census(time, occupancy[:-1].astype(float), arrivals, arrivals - step)
