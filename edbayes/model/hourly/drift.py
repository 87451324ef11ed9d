"""The path that the slow states took in the fitted period.

A year holds only a few of their swings, so a period's risk depends on which ones it had. Each draw of the parameters
has its own draw of that path, from its law given the data.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from edbayes.kernels.simulator import Start
from edbayes.kernels.smoother import sampled_states
from edbayes.model.hourly.filtering import Filtering
from edbayes.model.interface import Posterior
from edbayes.model.states import SLOW

_MOST_KEPT = 20_000_000  # hours of paths that are kept for the next question


@lru_cache(maxsize=2)
def slow_paths(posterior: Posterior) -> Callable[[int], np.ndarray]:
    """From a draw's number to its relative changes in arrivals and in exits, as hours x 2 from the first reading on."""
    filtering, kept = Filtering(posterior), dict[int, np.ndarray]()
    hours = filtering.hours
    loadings = [(loading * SLOW)[hours.slot] for loading in (hours.arrival_loading, hours.exit_loading)]

    def path(draw: int) -> np.ndarray:
        if draw in kept:
            return kept[draw]
        states = sampled_states(filtering.system(filtering.rates(draw)), filtering.series, np.uint64(draw << 32))
        found = np.stack([np.einsum("tk,tk->t", loading, states) for loading in loadings], axis=1, dtype=np.float32)
        if (len(kept) + 1) * len(found) <= _MOST_KEPT:
            kept[draw] = found
        return found

    return path


@lru_cache(maxsize=2)
def last_states(posterior: Posterior) -> Callable[[int], Start]:
    """From a draw's number to where its paths set out from, on the data's last hour."""
    filtering, last = Filtering(posterior), np.r_[len(posterior.inputs.census) - 1]
    return cache(lambda draw: Start(*(part[0] for part in filtering.starts(draw, last))))
