"""The names that the recorded questions use: each release's own files, which it wrote from simulated data."""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import edbayes as eb

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = {
    "0.1.0": {
        "fit": "occupancy-only.nc",  # the default model, with gaps, holidays and a covariate
        "sites": "sites",  # one with arrivals, one without, and one too short to fit
    },
    "0.2.0": {
        "fit": "change.nc",  # of models/extends.toml, with arrivals, a gap, a covariate and a lasting change
        "occupancy": "occupancy.nc",
        "own": "own-model.nc",  # a user's priors, data and term
        "quick": "paper-quick.nc",
        "sites": "sites",  # as for 0.1.0
    },
    "0.3.0": {
        "fit": "arrivals.nc",
        "year": "year.nc",  # of occupancy alone, with seasons and each day's arrivals
        "patients": "patients.nc",
    },
}
MODEL = {"0.1.0": "slope-bend.toml", "0.2.0": "models/extends.toml", "0.3.0": "default.toml"}


def moments(table):
    n = table["occupancy"]
    return pd.DataFrame([{"mean": n.mean(), "sd": n.std(), "step_sd": n.diff().std(), "q99": n.quantile(0.99)}])


@cache
def names_in(release):
    folder = FIXTURES / release
    saved = {name: eb.load(folder / file) for name, file in SAVED[release].items()}
    return saved | {"eb": eb, "model": folder / MODEL[release], "models": folder / "models", "moments": moments}


@pytest.fixture
def answer():
    """`answer(release, question)` is the value of a Python expression about that release's files."""
    return lambda release, question, **more: eval(question, names_in(release) | more)
