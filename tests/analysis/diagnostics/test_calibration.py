"""The calibration benchmark's own parts. The study itself is too long for the suite."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from prior_departments import Hourly, Patients


@pytest.fixture(scope="module")
def calibration():
    return runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "calibration.py"))


def ranks_of(draws_sd, quantities, rng):
    return pd.DataFrame((rng.normal(0, draws_sd, (99, 200, quantities)) < rng.normal(size=(200, quantities))).sum(0))


def test_the_band_holds_uniform_ranks_at_its_level(calibration, monkeypatch):
    """Of 1,000 correct quantities, about 5% fail when each is judged alone."""
    monkeypatch.setitem(calibration["run"].__globals__, "LEVEL", 0.05)
    ranks = ranks_of(1, 1000, np.random.default_rng(0))
    level = calibration["uniformity"](ranks[[0]])[1]
    counts = np.array([np.bincount(ranks[name], minlength=100) for name in ranks])
    assert 0.03 < np.mean(calibration["_surprise"](counts) < level) < 0.07


def test_overconfident_draws_fall_outside_it(calibration):
    assert calibration["uniformity"](ranks_of(0.6, 10, np.random.default_rng(0)))[0].max() < 0.05


@pytest.mark.slow
@pytest.mark.caveats("failed checks", "no seasons")
def test_a_study_carries_on_where_it_stopped(calibration, tmp_path, monkeypatch):
    monkeypatch.setitem(calibration["run"].__globals__, "DRAWS", 50)
    study, path = calibration["Study"](partial(Hourly, model="paper-trapezoid"), 2), tmp_path / "study.jsonl"
    first = calibration["run"](study, "nutpie", path, 1, np.inf)
    both = calibration["run"](study, "nutpie", path, 2, np.inf)
    assert both[0] == first[0] and both[1]["ranks"] != first[0]["ranks"]
    assert {"mean_stay", "risk", "what_if"} <= set(both[1]["ranks"])


@pytest.mark.slow
def test_a_patient_departments_log_is_fitted_with_the_priors_that_it_came_from():
    department = Patients(0)
    model = department.model_of_its_data()
    assert repr(model.priors) == repr(department.truth.model.priors)
    assert np.nanmean(model.inputs.arrivals) == pytest.approx(department.truth.draws["arrival_rate"].mean(), rel=0.1)
