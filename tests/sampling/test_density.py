from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import edbayes as eb
from edbayes.kernels.smoother import innovations
from edbayes.model.catalogue import prepare_model
from edbayes.model.format1 import model as format1
from edbayes.model.hourly.filtering import Filtering
from edbayes.sampling.coordinates import Coordinates
from edbayes.sampling.density import first_guess, log_density, split

OFF = {"enabled": False}


def near_the_guess(ours, seed):
    guess = first_guess(ours)
    return guess + 0.02 * np.random.default_rng(seed).standard_normal(len(guess))


def posterior_at(ours, point):
    parts = split(ours, point[None, None])
    return ours.posterior({name: ours.priors[name].constrain(v) for name, v in parts.items()})


def log_terms(ours, point):
    model = ours.pymc_model()
    values = {model.rvs_to_values[model[name]].name: v for name, v in split(ours, point).items()}
    terms = model.compile_fn(model.logp(sum=False), inputs=model.value_vars, mode="FAST_COMPILE")(values)
    return {variable.name: np.sum(term) for variable, term in zip(model.basic_RVs, terms, strict=True)}


def papers_log_likelihood(n, f, beta, sigma1, sigma2):
    n, f, beta, after = n[:-1], f[:-1], beta[:-1], n[1:]
    return norm.logpdf(after, n + f - beta * n, np.sqrt(sigma1**2 * (f + beta * n) + (sigma2 * beta * n) ** 2)).sum()


@pytest.fixture(scope="module")
def census():
    return eb.read(eb.simulate("paper-trapezoid", 6, seed=2))


@pytest.mark.parametrize("model", ["paper", "paper-trapezoid", "paper-rectangular", "format 1 with every part off"])
def test_likelihood_is_the_papers_and_the_filters(census, model):
    if model.startswith("format 1"):
        exits, noise = {"daily_swing": 0, "slope": 1, "bend": 1}, {"daily_swing": 0, "exit_weight": 1}
        model = eb.spec(exits=exits, noise=noise, **dict.fromkeys(eb.spec().states, OFF))
    ours = prepare_model(replace(census, arrivals=None, departures=None), eb.spec(model))
    point = near_the_guess(ours, 0)
    posterior = posterior_at(ours, point)
    filtering, sigmas = Filtering(posterior), [posterior.draws[name].item() for name in ("sigma1", "sigma2")]
    hours, rates = filtering.hours, filtering.rates(0)
    expected = papers_log_likelihood(
        census.occupancy, rates.arrival_rate[hours.slot], rates.exit_rate[hours.slot], *sigmas
    )
    weekly = ours.weekly_rates(posterior.values_at(0))
    walls = sum(format1.walls(weekly, census.occupancy.mean(), np))
    assert log_terms(ours, point)["occupancy"] - walls == pytest.approx(expected, rel=1e-6)  # rates are in float32
    assert np.nansum(innovations(filtering.system(rates), filtering.series)[1]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("model", ["paper-trapezoid", "default"])
@pytest.mark.slow
def test_the_samplers_density_is_the_pymc_models(simulated, model):
    ours = prepare_model(eb.read(simulated[: 16 * 168]), eb.spec(model))
    density, (one, other) = log_density(ours), (near_the_guess(ours, seed) for seed in (1, 2))
    expected = sum(log_terms(ours, one).values()) - sum(log_terms(ours, other).values())
    assert density(one)[0] - density(other)[0] == pytest.approx(expected, abs=1e-5)
    steps = 1e-6 * np.eye(len(one))
    differences = [(density(one + step)[0] - density(one - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(density(one)[1], differences, rtol=1e-5, atol=1e-3)


@pytest.mark.slow
def test_the_ops_gradient_works_inside_pymc(simulated):
    ours = prepare_model(eb.read(simulated[: 16 * 168]), eb.spec())
    model, point = ours.pymc_model(), near_the_guess(ours, 3)
    values = {model.rvs_to_values[model[name]].name: v for name, v in split(ours, point).items()}
    gradient = model.compile_dlogp(mode="FAST_COMPILE")(values)
    np.testing.assert_allclose(gradient, log_density(ours)(point)[1], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("columns", [2, 4], ids=["occupancy", "with arrivals"])
def test_the_samplers_coordinates_leave_the_posterior_as_it_is(simulated, columns):
    ours = prepare_model(eb.read(simulated.iloc[:1000, :columns]), eb.spec())
    point = first_guess(ours) + 0.3
    coordinates = Coordinates(ours, split(ours, np.arange(len(point))))
    density, steps = coordinates.density(lambda x: (-0.5 * x @ x, -x)), 1e-5 * np.eye(len(point))
    mapped = coordinates.to_logarithms(point)
    jacobian = (coordinates.to_logarithms(point + steps) - coordinates.to_logarithms(point - steps)) / 2e-5
    assert density(point)[0] == pytest.approx(-0.5 * mapped @ mapped + np.linalg.slogdet(jacobian)[1], abs=1e-6)
    differences = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(density(point)[1], differences, atol=1e-6)
