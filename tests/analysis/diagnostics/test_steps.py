"""Lasting steps: the search on plain series, and the check on simulated departments."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import stepped
from scipy.fft import dct
from scipy.stats import multivariate_normal

import edbayes as eb
from edbayes.analysis.diagnostics import steps
from edbayes.analysis.diagnostics.lasting import LastingChange, change_check, lasting_changes, shift_ahead
from edbayes.model.catalogue import model_for
from edbayes.model.effects import Effects
from edbayes.model.hourly.flows import daily_flows


def noise(days, seed=0):
    return np.random.default_rng(seed).normal(0, 0.05, days)


def as_if_fitted(department, table):
    """The true parameters, with these readings."""
    posterior, census = department._posterior, eb.read(table)
    inputs = replace(posterior.inputs, census=census, has_arrivals=census.arrivals is not None)
    return replace(posterior, model=model_for(inputs)), inputs


def checked(department, table):
    posterior, inputs = as_if_fitted(department, table)
    found = lasting_changes(posterior, inputs)
    return change_check(posterior, found), found


def test_the_evidence_for_each_day_is_that_of_a_dense_normal():
    series, rng = noise(40), np.random.default_rng(1)
    waves, spectrum = dct(series, norm="ortho")[1:], rng.uniform(1, 3, 39)
    spectrum *= np.mean(waves**2 / spectrum)
    without, by_day, _ = steps._evidence(series, spectrum[None])
    for day in (1, 17, 39):
        step = dct(1.0 * (np.arange(40) >= day), norm="ortho")[1:] * steps._STEP_SIZE
        laws = [multivariate_normal(cov=np.diag(spectrum) + added) for added in (np.outer(step, step), 0)]
        assert by_day[day] - without == pytest.approx(laws[0].logpdf(waves) - laws[1].logpdf(waves))


def test_a_step_is_dated_and_sized():
    step = steps.likeliest_step(noise(300) - 0.2 * (np.arange(300) >= 110), 0.05)
    assert step.earliest <= 110 <= step.latest <= step.earliest + 4
    assert step.size == pytest.approx(-0.2, abs=0.04) and step.log_odds > 3


@pytest.mark.parametrize(
    "smooth", [np.zeros(365), np.linspace(0, 0.25, 365), 0.15 * np.cos(np.linspace(0, 2 * np.pi, 365))]
)
def test_drift_and_seasons_are_not_steps(smooth):
    assert max(steps.likeliest_step(smooth + noise(365, seed), 0.05).log_odds for seed in range(3)) < 0


def test_a_short_or_flat_series_has_no_step():
    assert steps.likeliest_step(noise(28), 0.05) is None and steps.likeliest_step(np.ones(99), 0.05) is None


def test_each_flow_shows_its_own_step():
    calm = eb.spec(**{state: {"enabled": False} for state in eb.spec().states})
    table = stepped.history(stepped.department(20, "2024-03-11", arrivals=1.2, stay=0.7, model=calm), 1)
    flows = daily_flows(*as_if_fitted(eb.stated(calm, weeks=20), table))
    ratios = {name: np.exp(series[72:].mean() - series[:70].mean()) for name, (_, series) in flows.items()}
    assert ratios == pytest.approx({"arrivals": 1.2, "exits": 1 / 0.7}, rel=0.04)  # exits are to first order


@pytest.mark.parametrize(
    ("step", "columns", "words"),
    [
        ({"stay": 0.7}, 4, "stays fell by"),
        ({"arrivals": 1.4}, 4, "arrivals rose by"),
        ({"arrivals": 1.6}, 2, "can't tell whether arrivals or stays"),
    ],
)
def test_the_check_names_the_step_and_the_option_to_give(step, columns, words):
    table = stepped.history(stepped.department(20, "2024-03-18", **step), 1).iloc[:, :columns]
    row, found = checked(eb.stated("default", weeks=20), table)
    assert not row["passed"] and words in row["advice"] and f"--change {found[0].date}" in row["advice"]
    assert abs(pd.Timestamp(found[0].date) - pd.Timestamp("2024-03-18")).days <= 7


def test_a_step_that_the_model_knows_of_passes():
    department = stepped.department(20, "2024-03-18", stay=0.7)
    assert checked(department, stepped.history(department, 1))[0]["passed"]


@pytest.mark.parametrize(("date", "passes"), [("2024-01-22", True), ("2024-04-29", False)])
def test_a_step_fails_only_if_it_moves_the_answers_and_the_check_says_how_far(date, passes):
    """A fit has the mean of all its weeks, which an early step hardly moves from the last regime's."""
    calm = eb.spec(**{state: {"enabled": False} for state in eb.spec().states})
    table = stepped.history(stepped.department(20, date, arrivals=1.25, model=calm), 1)
    row, present = checked(eb.stated(calm, weeks=20), table)[0], table.set_index("time")["occupancy"]
    assert row["passed"] == passes and "arrivals rose by" in row["advice"] and "--change" in row["advice"]
    more, hours = map(float, re.search(r"about (\d+)% more patients.* about (\S+) times", row["advice"]).groups())
    assert more == pytest.approx(100 * (present[date:].mean() / present.mean() - 1), abs=3)
    assert np.log(hours) == pytest.approx(np.log((present[date:] > present.quantile(0.95)).mean() / 0.05), abs=0.4)


def test_what_the_fits_own_drift_has_taken_up_is_not_counted_again():
    posterior = eb.stated("default", weeks=20)._posterior
    effects = Effects({"trend": 1}, middle_day=0.0)
    posterior = posterior.with_inputs(replace(posterior.inputs, effects=effects))
    step = LastingChange("arrivals", "", "", "", ratio=np.exp(0.2), log_odds=9, share_before=0.5)
    shifts = [
        shift_ahead(replace(posterior, fixed=posterior.fixed | {"arrival_effect": [trend]}), [step])
        for trend in (0, 0.1 * 365.25 / 69.5)  # the last day is 69.5 after the mean
    ]
    assert shifts == pytest.approx([0.1 / (1 - 0.25), 0], abs=1e-3)
