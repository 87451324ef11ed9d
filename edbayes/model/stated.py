"""A model at the values that its file states, as a posterior of one draw."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edbayes.data.calendar import SLOT_LABELS, WEEK
from edbayes.data.census import Census
from edbayes.errors import InputError, suggest
from edbayes.model.crowding import Profile
from edbayes.model.cycle import periodic_mean
from edbayes.model.effects import Effects
from edbayes.model.equations import STAGES
from edbayes.model.inputs import ModelInputs
from edbayes.model.parameters import rush_hour_rates
from edbayes.model.posterior import Posterior
from edbayes.model.spec import Spec

_OPTIONAL = ("arrival_noise", "quick_exits", "exit_slope", "exit_bend", "exit_weight")


def stated_posterior(spec: Spec, time: pd.DatetimeIndex) -> Posterior:
    """The [values] of a model, over hours that have no readings. Its priors play no part."""
    given = spec["values"]
    optional = [name for name in _OPTIONAL if given[name] is not None]
    scalars = [
        "sigma1",
        "sigma2",
        *optional,
        *(f"{state}_{part}" for state in spec.states for part in ("size", "time")),
    ]
    values = {name: _stated(spec, name) for name in scalars}
    beta = _by_group(spec, "beta")
    f = _arrival_rate(spec)
    shape = np.resize(given["exit_shape"], WEEK) if given["exit_shape"] and spec["exits"]["daily_swing"] else 1
    exit_rate = beta[spec.slot_group] * shape
    if not 0 < exit_rate.max() < 1 or f.sum() == 0:
        raise InputError(f"{spec.name}: [values] needs some arrivals, and an exit rate under 1 an hour in every hour.")
    present = periodic_mean(f, exit_rate)
    beta = np.bincount(spec.slot_group, present * exit_rate) / np.bincount(spec.slot_group, present)
    values = {"beta": beta, "stay": 1 / beta, "mean_stay": present.sum() / f.sum(), **values}
    values |= {"arrival_rate": f, "exit_rate": exit_rate}
    blank = Census(time, np.full(len(time), np.nan))
    return Posterior(
        ModelInputs(spec, blank, Effects(), np.zeros(len(time), np.int8), fitted_profile=stated_profile(f, exit_rate)),
        {name: np.asarray(value)[None, None] for name, value in values.items()},
        fixed={} if spec.steps_by_euler else _stays(spec),
        dims={"beta": "day_group", "stay": "day_group", "arrival_rate": "hour_of_week", "exit_rate": "hour_of_week"},
        coords={"day_group": spec.day_groups, "hour_of_week": list(SLOT_LABELS)},
    )


def stated_profile(f: np.ndarray, exit_rate: np.ndarray) -> Profile:
    present = periodic_mean(f, exit_rate)
    # The curve of crowding must reach as far as chance takes the department, and not only over its weekly cycle.
    return replace(Profile.of(present, present, present.sum() / f.sum()), seen=[0.0, 2 * float(present.max()) + 10])


def _stays(spec: Spec) -> dict[str, Any]:
    """A `crowding` that [exits] fixes holds here too."""
    given, (least, most) = spec["values"], spec["exits"]["crowding"]
    crowding = least if least == most else _stated(spec, "crowding")
    found = {"exit_elasticity": 1 - crowding, "clearance": given["clearance"] or 1.0}
    return found | ({"stay_shape": [0.0] * STAGES} if spec["exits"]["stay_shape"] else {})


def _stated(spec: Spec, name: str) -> np.ndarray:
    if spec["values"][name] is None:
        raise InputError(f"{spec.name}: simulating needs '{name}' in [values]. Add it, or fit the model to data.")
    return spec["values"][name]


def _by_group(spec: Spec, name: str) -> np.ndarray:
    value = _stated(spec, name)
    if not isinstance(value, dict):
        return np.full(len(spec.day_groups), value)
    for group in spec.day_groups:
        if group not in value:
            raise InputError(f"{spec.name}: [values] {name} lacks the day group '{group}'. {suggest(group, value)}")
    return np.array([value[group] for group in spec.day_groups])


def _arrival_rate(spec: Spec) -> np.ndarray:
    given, shape = spec["values"], spec["arrivals"]["shape"]
    if shape in ("smooth", "hourly") and (given["arrival_rate"] or given["off_peak"] is None):
        return np.resize(_stated(spec, "arrival_rate"), WEEK)
    ends = ("rush_start",) if shape == "rectangular" else ("rush_start", "rush_end")
    values = {name: _by_group(spec, name) for name in ends}
    return rush_hour_rates(spec, {"off_peak": np.asarray(_stated(spec, "off_peak")), **values})
