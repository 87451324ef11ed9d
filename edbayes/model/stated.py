"""A model at the values that its file states, as a posterior of one draw."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edbayes.data.calendar import SLOT_LABELS, WEEK
from edbayes.data.census import Census
from edbayes.errors import InputError, suggest
from edbayes.model.catalogue import hourly_model_for
from edbayes.model.cycle import periodic_mean
from edbayes.model.effects import Effects
from edbayes.model.hourly.shapes import rush_hour_rates
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.profile import Profile
from edbayes.model.spec import Spec


def stated_posterior(spec: Spec, time: pd.DatetimeIndex) -> Posterior:
    """The [values] of a model, over hours that have no readings. Its priors play no part."""
    if spec.of_patients:
        raise InputError(
            f"{spec.name}: the patient model answers only once it is fitted. Simulate a log, and fit that."
        )
    given = spec["values"]
    inputs = ModelInputs(spec, Census(time, np.full(len(time), np.nan)), Effects(), np.zeros(len(time), np.int8))
    model = hourly_model_for(inputs)
    optional = [name for name in model.optional_values if given[name] is not None]
    of_states = [f"{state}_{part}" for state in spec.states for part in ("size", "time")]
    values = {name: spec.stated(name) for name in ("sigma1", "sigma2", *optional, *of_states)}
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
    return Posterior(
        replace(model, inputs=replace(inputs, fitted_profile=stated_profile(f, exit_rate))),
        {name: np.asarray(value)[None, None] for name, value in values.items()},
        fixed=model.stated_stays(),
        dims={"beta": "day_group", "stay": "day_group", "arrival_rate": "hour_of_week", "exit_rate": "hour_of_week"},
        coords={"day_group": spec.day_groups, "hour_of_week": list(SLOT_LABELS)},
    )


def stated_profile(f: np.ndarray, exit_rate: np.ndarray) -> Profile:
    present = periodic_mean(f, exit_rate)
    # The curve of crowding must reach as far as chance takes the department, and not only over its weekly cycle.
    profile = Profile.of(present, np.arange(WEEK), present, present.sum() / f.sum())
    return replace(profile, seen=[0.0, 2 * float(present.max()) + 10])


def _by_group(spec: Spec, name: str) -> np.ndarray:
    value = spec.stated(name)
    if not isinstance(value, dict):
        return np.full(len(spec.day_groups), value)
    for group in spec.day_groups:
        if group not in value:
            raise InputError(f"{spec.name}: [values] {name} lacks the day group '{group}'. {suggest(group, value)}")
    if spare := [group for group in value if group not in spec.day_groups]:
        raise InputError(f"{spec.name}: [values] {name} has no day group '{spare[0]}'. Remove it.")
    return np.array([value[group] for group in spec.day_groups])


def _arrival_rate(spec: Spec) -> np.ndarray:
    given, shape = spec["values"], spec["arrivals"]["shape"]
    if shape in ("smooth", "hourly") and (given["arrival_rate"] or given["off_peak"] is None):
        return np.resize(spec.stated("arrival_rate"), WEEK)
    ends = ("rush_start",) if shape == "rectangular" else ("rush_start", "rush_end")
    values = {name: _by_group(spec, name) for name in ends}
    return rush_hour_rates(spec, {"off_peak": np.asarray(spec.stated("off_peak")), **values})
