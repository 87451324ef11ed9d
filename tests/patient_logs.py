"""Simulated visit logs for the patient model's tests. They owe nothing to its simulator."""

from dataclasses import replace

import numpy as np
import pandas as pd

import edbayes as eb
from edbayes.model.catalogue import prepare_model

START = pd.Timestamp("2024-01-01")
ROLES = {role: role for role in ("stream", "admitted", "ready")}


def visit_log(days=21, per_hour=3.0, seed=0):
    """Patients who do not hold each other up. Majors may be admitted, and most of those then board."""
    rng = np.random.default_rng(seed)
    hours = np.arange(24 * days)
    arrival = hours.repeat(rng.poisson(per_hour * (1 + 0.5 * np.sin(2 * np.pi * (hours - 8) / 24))))
    arrival = np.sort(arrival + rng.random(count := len(arrival)))
    stream = rng.choice(["majors", "minors", "eyes"], count, p=[0.55, 0.42, 0.03])
    admitted = (stream == "majors") & (rng.random(count) < 0.5)
    ready = arrival + rng.lognormal(np.where(stream == "majors", 1.0, 0.3), 0.5)
    departure = ready + admitted * (rng.random(count) < 0.8) * rng.lognormal(0.5, 0.7, count)
    times = {"arrival": arrival, "ready": np.where(admitted, ready, np.nan), "departure": departure}
    stamps = {name: START + pd.to_timedelta(np.where(t < 24 * days, t, np.nan), "h") for name, t in times.items()}
    table = pd.DataFrame({name: one.round("s") for name, one in stamps.items()})
    return table.assign(stream=stream, admitted=np.where(admitted, "yes", "no"))


def census_of(table):
    return eb.read(table, columns={role: role for role in ROLES if role in table})


def model_of(census, **sections):
    return prepare_model(census, eb.spec("patients", **sections))


def posterior_at(model, draws=4, **given):
    """Every draw has the guesses, with next to no levels, bursts or odd days, but for what is given."""
    logs = dict(model.guesses)
    values = {name: p.constrain(np.full(p.shape, logs.get(name, p.centre), float)) for name, p in model.priors.items()}
    quiet = {"day_size": 1e-4, "drift_size": 1e-4, "burst_size": 1e-3, "odd_days": 1e-9, "full_elasticity": 1.0}
    values |= {name: np.full(values[name].shape, value, float) for name, value in (quiet | given).items()}
    return model.posterior({name: np.broadcast_to(v, (1, draws, *np.shape(v))) for name, v in values.items()})


def renamed(fit, *streams):
    """That fit, with other names for its streams."""
    posterior, saved = fit._posterior, fit._posterior.model.saved["patients"]
    saved = saved | {"kinds": saved["kinds"] | {"streams": list(streams)}}
    return eb.Fit(replace(posterior, model=replace(posterior.model, saved={"patients": saved})))
