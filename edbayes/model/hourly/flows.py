"""How far each flow ran above what the model expects with every hidden state at zero."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from edbayes.data import calendar
from edbayes.kernels.rates import Rates
from edbayes.model.hourly.filtering import Filtering
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior

_FEWEST_HOURS = 12  # that make a day, or a window, worth judging
_LEAST_RATIO = 0.2  # so that a near-empty day has a logarithm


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


def daily_flows(posterior: Posterior, latest: ModelInputs) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    filtering, inputs = Filtering(posterior, latest), posterior.inputs
    kept = [*inputs.effects.unbending(len(inputs.census) // 24), *[True] * bool(inputs.effects.term_times)]
    filtering.design = filtering.design * kept
    flows = flows_of(filtering, filtering.rates(None))
    days, day = np.unique(calendar.local_days(filtering.time), return_inverse=True)
    found = {}
    for name in ("arrivals", "exits") if inputs.has_arrivals else ("load",):
        excess, expected = (np.bincount(day, part) for part in flows[name][:2])
        known = (np.bincount(day, flows[name].variance > 0) >= _FEWEST_HOURS) & (expected > 0)
        ratio = (1 + excess[known] / expected[known]).clip(_LEAST_RATIO)
        found[name] = days[known].astype("datetime64[D]"), np.log(ratio)
    return found


def recent_flows(posterior: Posterior, latest: ModelInputs, hours: int, draws: int) -> dict[str, tuple]:
    """Against the long-run law of the states, which is what answers about the future assume."""
    filtering, found = Filtering(posterior, latest), dict[str, list[tuple[float, float]]]()
    for draw in posterior.spread_draws(draws):
        rates = filtering.rates(draw)
        for name, whole in flows_of(filtering, rates).items():
            flow = Flow(*(part[-hours:] for part in whole))
            if np.count_nonzero(flow.variance) >= _FEWEST_HOURS and (expected := flow.expected.sum()) > 0:
                excess = flow.excess.sum() - flow.loading.sum(0) @ filtering.model.centre
                found.setdefault(name, []).append((excess / expected, NormalDist(0, _sd(flow, rates)).cdf(excess)))
    gaps = {}
    for name, draws_found in found.items():
        excess, below = np.mean(draws_found, axis=0)
        power = {"arrivals": 1, "exits": -1, "load": posterior.model.knock_on(posterior)}
        gaps[name] = max(1 + excess, 0.01) ** power[name], 2 * min(below, 1 - below)
    return gaps


def _sd(flow: Flow, rates: Rates) -> float:
    """Of the flow's total excess, from its own noise and from each state's."""
    variance, lags = flow.variance.sum(), np.abs(np.arange(1 - len(flow.excess), len(flow.excess)))
    for loading, size, decay in zip(flow.loading.T, rates.size, rates.decay, strict=True):
        variance += size**2 * np.correlate(loading, loading, "full") @ decay**lags
    return float(np.sqrt(variance))
