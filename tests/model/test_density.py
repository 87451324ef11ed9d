from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import edbayes as eb
from edbayes.kernels.gradient import log_likelihood_and_gradient
from edbayes.model.approximation import first_guess
from edbayes.model.build import pymc_model
from edbayes.model.coordinates import Coordinates
from edbayes.model.density import log_density, split
from edbayes.model.evidence import gather_evidence
from edbayes.model.posterior import from_parameters

OFF = {"enabled": False}


def near_the_guess(evidence, seed):
    guess = first_guess(evidence)
    return guess + 0.02 * np.random.default_rng(seed).standard_normal(len(guess))


def posterior_at(evidence, point):
    parts = split(evidence.family, point[None, None])
    return from_parameters(evidence, {name: evidence.family.priors[name].constrain(v) for name, v in parts.items()})


def potentials(evidence, point):
    model = pymc_model(evidence)
    values = {model.rvs_to_values[model[name]].name: v for name, v in split(evidence.family, point).items()}
    terms = model.compile_fn(model.logp(sum=False), inputs=model.value_vars, mode="FAST_COMPILE")(values)
    return {
        variable.name: np.sum(term) for variable, term in zip(model.free_RVs + model.potentials, terms, strict=True)
    }


def papers_log_likelihood(n, f, beta, sigma1, sigma2):
    n, f, beta, after = n[:-1], f[:-1], beta[:-1], n[1:]
    return norm.logpdf(after, n + f - beta * n, np.sqrt(sigma1**2 * (f + beta * n) + (sigma2 * beta * n) ** 2)).sum()


@pytest.fixture(scope="module")
def census():
    return eb.read(eb.simulate("paper-trapezoid", 6, seed=2))


@pytest.mark.parametrize("model", ["paper", "paper-trapezoid", "paper-rectangular", "default with every part off"])
def test_likelihood_is_the_papers_and_the_filters(census, model):
    if model.startswith("default"):
        exits, noise = {"daily_swing": 0, "slope": 1, "bend": 1}, {"daily_swing": 0, "exit_weight": 1}
        model = eb.spec(exits=exits, noise=noise, **dict.fromkeys(eb.spec().states, OFF))
    evidence = gather_evidence(replace(census, arrivals=None, departures=None), eb.spec(model))
    point = near_the_guess(evidence, 0)
    hours, design = evidence.hours(census.time)
    rates = posterior_at(evidence, point).rates(design).draw(0)
    expected = papers_log_likelihood(
        census.occupancy, rates.arrival_rate[hours.slot], rates.exit_rate[hours.slot], *rates.noise[:2]
    )
    assert potentials(evidence, point)["likelihood"] == pytest.approx(
        expected, rel=1e-6
    )  # the rates are stored in float32
    assert log_likelihood_and_gradient(rates, hours, evidence.readings(False))[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("model", ["paper-trapezoid", "default"])
def test_the_samplers_density_is_the_pymc_models(simulated, model):
    evidence = gather_evidence(eb.read(simulated[: 16 * 168]), eb.spec(model))
    density, (one, other) = log_density(evidence), (near_the_guess(evidence, seed) for seed in (1, 2))
    expected = sum(potentials(evidence, one).values()) - sum(potentials(evidence, other).values())
    assert density(one)[0] - density(other)[0] == pytest.approx(expected, abs=1e-5)
    steps = 1e-6 * np.eye(len(one))
    differences = [(density(one + step)[0] - density(one - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(density(one)[1], differences, rtol=1e-5, atol=1e-3)


def test_the_ops_gradient_works_inside_pymc(simulated):
    evidence = gather_evidence(eb.read(simulated[: 16 * 168]), eb.spec())
    model, point = pymc_model(evidence), near_the_guess(evidence, 3)
    values = {model.rvs_to_values[model[name]].name: v for name, v in split(evidence.family, point).items()}
    gradient = model.compile_dlogp(mode="FAST_COMPILE")(values)
    np.testing.assert_allclose(gradient, log_density(evidence)(point)[1], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("columns", [2, 4], ids=["occupancy", "with arrivals"])
def test_the_samplers_coordinates_leave_the_posterior_as_it_is(simulated, columns):
    evidence = gather_evidence(eb.read(simulated.iloc[:1000, :columns]), eb.spec())
    coordinates, point = Coordinates(evidence.family), first_guess(evidence) + 0.3
    density, steps = coordinates.density(lambda x: (-0.5 * x @ x, -x)), 1e-5 * np.eye(len(point))
    mapped = coordinates.to_logarithms(point)
    jacobian = (coordinates.to_logarithms(point + steps) - coordinates.to_logarithms(point - steps)) / 2e-5
    assert density(point)[0] == pytest.approx(-0.5 * mapped @ mapped + np.linalg.slogdet(jacobian)[1], abs=1e-6)
    differences = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(density(point)[1], differences, atol=1e-6)
