"""Simulated histories over a fit's own hours: for checks, predictive groups and `simulate`."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from edbayes import limits
from edbayes.analysis.risk.longrun import calendar_with_burn_in
from edbayes.analysis.streams import stream_keys, typical_starts
from edbayes.data.census import Census
from edbayes.errors import InputError
from edbayes.kernels import simulator
from edbayes.kernels.arrays import ARRIVAL_LINK, ARRIVAL_NOISE, SIGMA1
from edbayes.kernels.jit import in_threads
from edbayes.model.posterior import Posterior

Result = TypeVar("Result")


def map_replicates(
    posterior: Posterior, reduce: Callable[[np.ndarray], Result], draws: int, seed: int, paths: int = 1
) -> list[Result]:
    """`reduce` of each draw's occupancy as hours x paths. Only one draw's paths are held on each thread."""
    hours, design, burn_in = calendar_with_burn_in(posterior, posterior.inputs.census.time)
    rates = posterior.rates(design, draws)
    starts, keys = typical_starts(posterior, rates, hours.slot[0]), stream_keys(seed, len(rates.noise))
    results: list = [None] * len(starts)

    def run(draw: int) -> None:
        results[draw] = reduce(simulator.paths(rates.draw(draw), hours, starts[draw], keys[draw], paths)[burn_in:])

    in_threads(run, len(starts))
    return results


def replicates(posterior: Posterior, draws: int, seed: int) -> np.ndarray:
    """Occupancy as draws x hours."""
    if draws * len(posterior.inputs.census) > limits.MAX_STORED_VALUES:
        raise InputError(f"That would hold over {limits.MAX_STORED_VALUES:,} values. Ask for fewer draws.")
    return np.array(map_replicates(posterior, lambda paths: paths[:, 0], draws, seed))


def simulate_census(posterior: Posterior, seed: int) -> Census:
    """One history of the first draw, with whole arrivals and departures that add up to it."""
    time = posterior.inputs.census.time
    hours, design, burn_in = calendar_with_burn_in(posterior, time)
    hours = hours._replace(slot=np.r_[hours.slot, 0], row=np.r_[hours.row, 0])  # one more reading closes the last hour
    many = posterior.rates(design, 1)
    rates, start = many.draw(0), typical_starts(posterior, many, hours.slot[0])[0]
    occupancy, flows = simulator.path_with_flows(rates, hours, start, stream_keys(seed, 1)[0])
    expected, shock, sd = flows[burn_in:-1].T
    f = (rates.arrival_rate[hours.slot] * rates.arrival_factor[hours.row])[burn_in:-1]
    covariance = rates.noise[ARRIVAL_LINK] * rates.noise[SIGMA1] * rates.noise[ARRIVAL_NOISE] * f
    variance = (rates.noise[ARRIVAL_NOISE] ** 2 * f - (covariance / sd) ** 2 - 1 / 12).clip(0)  # rounding adds 1/12
    rng = np.random.default_rng(seed)
    arrivals = np.rint(rng.normal(expected + covariance / sd**2 * shock, np.sqrt(variance)))
    step = np.diff(occupancy[burn_in:])
    # A normal step now and then asks for negative departures. Occupancy keeps its law, and arrivals give way.
    arrivals = np.maximum(arrivals, step.clip(0))
    return Census(time, occupancy[burn_in:-1].astype(float), arrivals, arrivals - step)
