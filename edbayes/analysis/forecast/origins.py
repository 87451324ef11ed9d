"""Paths into the future from the filtered state: the part that forecasts and backtests share."""

import numpy as np
import pandas as pd

from edbayes.analysis.replicates import arrivals_in
from edbayes.analysis.scenario import Scenario
from edbayes.analysis.simulation import no_drift, stream_keys
from edbayes.kernels import simulator
from edbayes.kernels.jit import in_threads
from edbayes.kernels.noise import LANES
from edbayes.model.filtering import Filtering
from edbayes.model.inputs import ModelInputs
from edbayes.model.posterior import Posterior


def origin_keys(seed: int, draws: int, origins: pd.DatetimeIndex) -> np.ndarray:
    """Draws x origins. A key depends on its origin's time, not on what other origins there are."""
    hours = origins.as_unit("s").asi8.astype(np.uint64)
    return stream_keys(seed, draws)[:, None] + hours * np.uint64(0x9E3779B97F4A7C15)


def ensembles(
    posterior: Posterior,
    latest: ModelInputs,
    origins: np.ndarray,
    span: int,
    seed: int,
    draws: int,
    with_arrivals: bool = False,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Occupancy as origins x hours ahead x paths, and the arrivals in the hour before each."""
    filtering, chosen = Filtering(posterior, latest, origins[-1] + 1), posterior.spread_draws(draws)
    hours, design = latest.hours(latest.census.time[origins[0] : origins[-1] + span + 1])
    rates, keys = posterior.rates(design, draws), origin_keys(seed, len(chosen), latest.census.time[origins])
    weeks, drift = Scenario().week(posterior, rates), no_drift(posterior, hours)
    samples = np.empty((len(origins), span, len(chosen), LANES), np.int32)
    arrivals, offsets = np.empty(samples.shape if with_arrivals else 0, np.float32), origins - origins[0]

    def run(draw: int) -> None:
        course = simulator.Course(rates.draw(draw), hours, drift, filtering.starts(chosen[draw], origins), keys[draw])
        week = weeks.draw(draw)
        paths, flows = simulator.branches(course, week, offsets, np.zeros(span + 1), with_flows=with_arrivals)
        samples[:, :, draw] = paths[:, 1:]
        if with_arrivals:
            ahead = offsets[:, None] + np.arange(span)
            arrivals[:, :, draw] = arrivals_in(course, week, flows[:, :, :-1], ahead, int(keys[draw, 0]))

    in_threads(run, len(chosen))
    shape = len(origins), span, -1
    return samples.reshape(shape), arrivals.reshape(shape) if with_arrivals else None
