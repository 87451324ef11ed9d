"""How far each flow ran above what the model expects with every hidden state at zero."""

from typing import NamedTuple

import numpy as np

from edbayes.kernels.rates import Rates
from edbayes.model.filtering import Filtering

SUBJECTS = {"arrivals": "arrivals", "exits": "stays", "load": "occupancy"}  # what a user calls each flow
CANNOT_TELL = "With no arrivals counted, the data can't tell whether arrivals or stays changed."


class Flow(NamedTuple):
    """By hour, and zero where unknown. Over any hours, the flow over its expectation is 1 + excess / expected."""

    excess: np.ndarray
    expected: np.ndarray
    variance: np.ndarray  # of the excess, given the states
    loading: np.ndarray  # hours x states: the excess that each state brings


def flows_of(filtering: Filtering, rates: Rates) -> dict[str, Flow]:
    """Where arrivals were counted, `arrivals` and `exits`. Elsewhere only their balance shows, as `load`."""
    system, series, hours = filtering.system(rates), filtering.series, filtering.hours
    on_arrivals, on_exits = hours.arrival_loading[hours.slot], hours.exit_loading[hours.slot]
    step = np.r_[series.y[1:], np.nan] - system.mean + 0 * series.y  # unknown unless both readings are
    pushed = system.scale_a[:, None] * on_arrivals + system.scale_b[:, None] * on_exits
    counted = ~np.isnan(series.side) if len(series.side) else np.zeros(len(step), bool)
    found = {"load": _known(Flow(step, system.scale_a, system.variance, pushed), ~counted)}
    if counted.any():
        f = system.side_mean
        found["arrivals"] = _known(Flow(series.side - f, f, system.side_variance, f[:, None] * on_arrivals), counted)
        found["exits"] = _known(Flow(-step, -system.scale_b, system.variance, -pushed), counted)
    return found


def _known(flow: Flow, wanted: np.ndarray) -> Flow:
    known = wanted & ~np.isnan(flow.excess)
    return Flow(*(np.where(known, part.T, 0).T for part in flow))
