"""Doubt about the model's form, in both models."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from patient_logs import census_of, model_of, posterior_at, visit_log

import edbayes as eb
from edbayes.model.catalogue import prepare_model
from edbayes.model.response import doubted_speed

YEAR = pd.date_range("2024-01-01", periods=52 * 168, freq="h")
CHANGES = [({"arrivals": "+5%"}, 1.05), ({"stay": "-5%"}, 0.95), ({"arrivals": "+25%", "stay": "-20%"}, 1.0)]


def hourly(response):
    """Patients who do not slow each other."""
    posterior = eb.stated(eb.spec(exits={"crowding": 0}))._posterior
    return replace(posterior, draws=posterior.draws | {"response": np.full((1, 1), response)})


def patients(response):
    return posterior_at(model_of(census_of(visit_log())), 1, response=response)


@pytest.mark.parametrize("department", [hourly, patients])
@pytest.mark.parametrize(("change", "load"), CHANGES)
def test_it_is_a_power_on_the_change_in_load_and_leaves_the_arrivals_alone(department, change, load):
    def means(response):
        histories = department(response).histories(YEAR, 1, 0, eb.Scenario(), eb.Scenario(**change))
        return np.array([[part.mean() for part in histories.paths(0, one, 8, with_arrivals=True)] for one in (0, 1)])

    (today, sure), (same, doubted) = means(1.0), means(1.3)
    assert (same == today).all() and doubted[1] == pytest.approx(sure[1], rel=0.002)
    assert np.log(doubted[0] / today[0]) == pytest.approx(1.33 * np.log(load), abs=0.006)


def test_it_doubles_as_a_change_leaves_the_data_and_more_load_is_always_worse():
    profile = replace(hourly(1).inputs.profile, weekly=[49.0] * 168, seen=[0, 98.0])
    load = np.array([1.001, 2**0.5, 2, 4])  # at the last, it has stopped growing
    power = np.log(load / doubted_speed(load, 1.1, profile)) / np.log(load)
    assert power == pytest.approx([1.1, 1.1**1.5, 1.1**2, (1.1**2 + 1) / 2], rel=0.001)
    load = np.linspace(0, 8, 801)
    assert all((np.diff(load / doubted_speed(load, response, profile)) > 0).all() for response in (0.6, 1.6))


@pytest.mark.parametrize("model", ["default", "patients"])
def test_a_key_turns_it_off_and_the_papers_models_never_had_it(model):
    census = census_of(visit_log())
    specs = eb.spec(model), eb.spec(model, effects={"model_error": 0}), eb.spec("paper")
    assert ["response" in prepare_model(census, spec).priors for spec in specs] == [True, False, False]


def test_occupancy_alone_leaves_more_of_it(simulated):
    models = (prepare_model(eb.read(simulated.iloc[:, :columns]), eb.spec()) for columns in (3, 2))
    assert [model.priors["response"].spread for model in models] == pytest.approx([0.1, 0.15])


@pytest.mark.slow
def test_it_keeps_its_prior_and_widens_every_answer_about_a_change_but_not_todays_risk(default_fit):
    posterior = default_fit._posterior
    assert np.log(posterior.draws["response"]).std() == pytest.approx(0.1, rel=0.1)
    fits = default_fit, eb.Fit(replace(posterior, draws={k: v for k, v in posterior.draws.items() if k != "response"}))
    for ask in (lambda fit: fit.what_if(80, stay="-10%", effort=0.1), lambda fit: fit.elasticity(80, effort=0.1)):
        wide, narrow = ((table["upper"] - table["lower"])[0] for table in map(ask, fits))
        assert wide > 1.25 * narrow
    pd.testing.assert_frame_equal(*(fit.risk(80, effort=0.1) for fit in fits))
