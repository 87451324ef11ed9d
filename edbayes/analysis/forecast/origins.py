"""Paths into the future from the filtered state: the part that forecasts and backtests share."""

import numpy as np
import pandas as pd

from edbayes.analysis.streams import filtered_start, stream_keys
from edbayes.kernels import simulator
from edbayes.kernels.jit import in_threads
from edbayes.kernels.states import states_at_origins
from edbayes.model.inputs import ModelInputs
from edbayes.model.posterior import Posterior


def origin_keys(seed: int, draws: int, origins: pd.DatetimeIndex) -> np.ndarray:
    """Draws x origins. A key depends on its origin's time, not on what other origins there are."""
    hours = origins.as_unit("s").asi8.astype(np.uint64)
    return stream_keys(seed, draws)[:, None] + hours * np.uint64(0x9E3779B97F4A7C15)


def filtered_starts(
    posterior: Posterior, latest: ModelInputs, origins: np.ndarray, draws: int
) -> list[simulator.Start]:
    """For each draw, the law of (n, z) at each origin, a position in `latest`."""
    hours, design = latest.hours(latest.census.time[latest.first_known : origins[-1] + 1])
    rates, readings = posterior.rates(design, draws), latest.readings(posterior.inputs.parameters.has_arrivals)
    starts: list = [None] * len(rates.noise)

    def run(draw: int) -> None:
        starts[draw] = filtered_start(
            posterior, *states_at_origins(rates.draw(draw), hours, readings, origins - latest.first_known)
        )

    in_threads(run, len(starts))
    return starts


def ensembles(
    posterior: Posterior, latest: ModelInputs, origins: np.ndarray, span: int, seed: int, draws: int
) -> np.ndarray:
    """Origins x hours ahead x sorted samples."""
    starts = filtered_starts(posterior, latest, origins, draws)
    hours, design = latest.hours(latest.census.time[origins[0] : origins[-1] + span + 1])
    rates, keys = posterior.rates(design, draws), origin_keys(seed, len(starts), latest.census.time[origins])
    samples = np.empty((len(origins), span, len(starts), simulator.LANES), np.int32)

    def run(draw: int) -> None:
        paths = simulator.branches(rates.draw(draw), hours, starts[draw], keys[draw], origins - origins[0], span + 1)
        samples[:, :, draw] = paths[:, 1:]

    in_threads(run, len(starts))
    pooled = samples.reshape(len(origins), span, -1)
    in_threads(lambda origin: pooled[origin].sort(), len(origins))
    return pooled
