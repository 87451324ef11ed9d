"""Simulated histories over a fit's own hours: for checks, predictive groups and `simulate`."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.analysis.scenario import Scenario
from edbayes.analysis.simulation import Simulation
from edbayes.data.calendar import hours_from
from edbayes.data.census import Census
from edbayes.errors import InputError
from edbayes.kernels import simulator
from edbayes.kernels.euler import EulerStays
from edbayes.kernels.jit import in_threads
from edbayes.kernels.rates import Week
from edbayes.model.equations import weekly
from edbayes.model.posterior import Posterior

Result = TypeVar("Result")


def map_replicates(
    posterior: Posterior,
    reduce: Callable[[np.ndarray], Result],
    draws: int,
    seed: int,
    paths: int = 1,
    time: pd.DatetimeIndex | None = None,
) -> list[Result]:
    """`reduce` of each draw's occupancy as hours x paths. Only one draw's paths are held on each thread."""
    simulation = Simulation(posterior, posterior.inputs.census.time if time is None else time, draws, seed)
    weeks, results = Scenario().week(posterior, simulation.rates), list[Any]([None] * len(simulation))

    def run(draw: int) -> None:
        results[draw] = reduce(simulation.paths(draw, weeks, paths))

    in_threads(run, len(results))
    return results


def replicates(posterior: Posterior, draws: int, seed: int) -> np.ndarray:
    """Occupancy as draws x hours."""
    if draws * len(posterior.inputs.census) > limits.MAX_STORED_VALUES:
        raise InputError(f"That would hold over {limits.MAX_STORED_VALUES:,} values. Ask for fewer draws.")
    return np.array(map_replicates(posterior, lambda paths: paths[:, 0], draws, seed))


def simulate_census(posterior: Posterior, seed: int) -> Census:
    """One history of the first draw, with whole arrivals and departures that add up to it."""
    time = posterior.inputs.census.time
    simulation = Simulation(posterior, hours_from(time[0], len(time) + 1), 1, seed)  # one more closes the last hour
    occupancy, arrivals = with_arrivals(simulation, Scenario().week(posterior, simulation.rates), 0, seed)
    step = np.diff(occupancy)
    # A normal step now and then asks for negative departures. Occupancy keeps its law, and arrivals give way.
    arrivals = np.maximum(np.rint(arrivals[:-1]), step.clip(0))
    return Census(time, occupancy[:-1].astype(float), arrivals, arrivals - step)


def with_arrivals(simulation: Simulation, weeks: Week, draw: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """One history of a draw: its occupancy, and its arrivals before rounding."""
    week, burn_in = weeks.draw(draw), simulation.burn_in
    course = simulation.course(draw, week)
    occupancy, flows = simulator.paths_and_flows(course, week, 1)
    arrivals = arrivals_in(course, week, flows[:, burn_in:], np.arange(burn_in, len(occupancy)), seed + draw)
    return occupancy[burn_in:, 0], arrivals[:, 0]


def arrivals_in(course: simulator.Course, week: Week, flows: np.ndarray, hours: np.ndarray, seed: int) -> np.ndarray:
    """Before rounding, from the simulator's `flows` in these `hours` of the course. Paths are on the last axis."""
    (arrivals, shock, sd), rates = flows.astype(float), course.rates
    if not isinstance(rates.stays, EulerStays):
        return arrivals
    # That step draws the change in occupancy, and only expects arrivals.
    variance = rates.stays.counted_variance * weekly(week.arrival_rate, rates.arrival_factor, course.hours)[hours, None]
    covariance = rates.stays.carried * variance
    variance = (variance - (covariance / sd) ** 2 - 1 / 12).clip(0)  # rounding adds 1/12
    return np.random.default_rng(seed).normal(arrivals + covariance / sd**2 * shock, np.sqrt(variance))
