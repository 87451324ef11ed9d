"""The default model of format 1, for the fits and model files that have it. Nothing else needs what is here.

It is the paper's Euler step with hidden states, and exits that answer a passing excess of patients:

    n[t+1] = n + f (1 + states on arrivals) - beta n (1 + states on exits) - beta r + noise
    r      = (slope - 1) (n - usual) + bend x^2 / (1 + usual / 2 + x),    x = max(n - usual, 0)

`usual` is the cycle that the rates settle into, so a lasting change moves it and meets no slowing. Its simulated states
revert to their mean over the fitted period, and without arrivals two soft walls hold its shapes in place.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

ADVICE = (
    "This fit has the earlier default model, in which patients do not slow each other down, so its what-ifs are too "
    "mild for most departments. Fit again, with no slope, bend or quick_exits in a model file."
)
# Its own keys, with what a file that extends the default takes for those that it leaves out.
_KEYS: dict[str, dict[str, Any]] = {
    "arrivals": {"quick_exits": [0.06, 1.5]},
    "exits": {"slope": [0.6, 1.4], "bend": [0.7, 1.8]},
    "values": {"quick_exits": 0.18, "exit_slope": 1, "exit_bend": 1},
}
_LATER_KEYS = {"exits": ("crowding", "crowding_bend", "clearance", "stay_shape"), "values": ("crowding", "clearance")}
_LEVEL_SLACK = 0.15
_SHORTFALL_SCALE = 0.08  # of the mean arrival rate


def given(settings: Mapping[str, Any], keys: Mapping[str, Any] = _KEYS) -> list[str]:
    sections = {name: section for name, section in settings.items() if isinstance(section, Mapping)}
    return [key for name in keys for key in keys[name] if key in sections.get(name, {})]


def made_ready_for(parent: Mapping[str, Any], child: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that `child` extends. Its own keys choose between this model and the present one."""

    def without(keys: Mapping[str, Any]) -> dict[str, Any]:
        return {**parent, **{s: {k: v for k, v in parent[s].items() if k not in keys[s]} for s in keys if s in parent}}

    if given(child) and given(parent, _LATER_KEYS) and not given(child, _LATER_KEYS):
        rest = without(_LATER_KEYS)
        return rest | {name: keys | rest.get(name, {}) for name, keys in _KEYS.items()}
    return without(_KEYS) if given(child, _LATER_KEYS) else dict(parent)


def ranges(spec: Any, has_arrivals: bool, knows_stay: bool) -> dict[str, Any]:
    """Its own parameters' priors."""
    exits, found = spec["exits"], {}
    if exits["slope"] != (1, 1) and knows_stay:  # otherwise it cannot be told from the stay
        found["exit_slope"] = exits["slope"]
    if exits["bend"] != (1, 1):
        found["exit_bend"] = exits["bend"]
    return found | ({"quick_exits": spec["arrivals"]["quick_exits"]} if has_arrivals and spec.needs_filter else {})


def rates_for(usual: Any, beta: Any, per_hour: Any, xp: Any) -> dict[str, Any]:
    """The arrivals that keep occupancy at `usual` times `per_hour`, bent to stay positive, and the two walls."""
    flow = xp.concatenate([usual[..., 1:], usual[..., :1]], axis=-1) - (1 - beta) * usual
    positive = (flow + xp.sqrt(flow**2 + 0.01)) / 2
    return {
        "arrival_rate": per_hour[..., None] * positive,
        "exit_rate": beta,
        "shortfall": positive - flow,
        "usual_mean": per_hour * usual.mean(-1),
    }


def walls(weekly: Mapping[str, Any], observed_mean: Any, xp: Any) -> dict[str, Any]:
    """Log-densities around regions where its chains get lost. Both are nearly flat inside."""
    if "shortfall" not in weekly:
        return {}
    return {
        "arrivals_not_negative": -0.5 * ((weekly["shortfall"] / _SHORTFALL_SCALE) ** 2).sum(),
        "usual_near_observed": -((xp.log(weekly["usual_mean"] / observed_mean) / _LEVEL_SLACK) ** 4),
    }


def response(rates: Any, hours: Any, n: Any, xp: Any) -> Any:
    """r in each hour."""
    surviving = xp.cumprod(1 - rates.exit_rate)
    added = xp.cumsum(rates.arrival_rate / surviving)
    cycle = surviving * (added + added[-1] * surviving[-1] / (1 - surviving[-1]))  # an hour ahead
    usual = abs(cycle)[hours.slot - 1] * (rates.arrival_factor / rates.exit_factor)[hours.row]
    excess = xp.maximum(n - usual, 0)
    return (rates.stays.slope - 1) * (n - usual) + rates.stays.bend * excess**2 / (1 + usual / 2 + excess)


def mean_exits_kept(exit_rate: np.ndarray, centre: np.ndarray, systematic: np.ndarray) -> np.ndarray:
    """The noise lever scales its states' centre too, which is part of the mean exit rate. This makes up for that."""
    return exit_rate * (1 + centre) / (1 + centre * systematic)
