"""The theory against numerical solutions of its equations, and the simulator against the theory."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import edbayes as eb
from edbayes.analysis.replicates import map_replicates
from edbayes.data.calendar import WEEK
from edbayes.paper.exact import step_moments


def constant_model(f, beta, sigma1=1.0, sigma2=0.0):
    values = {"arrival_rate": [f] * 24, "beta": beta, "sigma1": sigma1, "sigma2": sigma2}
    return eb.stated(eb.spec("paper", values=values))


def test_mean_field_solves_its_equation_with_changing_rates():
    f, beta = [5, 20, 0, 12], [0.2, 0.0, 0.5]
    solved = integrate.solve_ivp(
        lambda t, n: f[int(t) % 4] - beta[int(t) % 3] * n, (0, 12), [30], t_eval=range(13), rtol=1e-10, atol=1e-10
    )
    found = eb.theory.mean_field(f, beta, hours=12, initial=30)
    np.testing.assert_allclose(found["occupancy"], solved.y[0], rtol=1e-6)


def generator(f, beta, size):
    matrix = np.diag(np.full(size - 1, float(f)), -1) + np.diag(beta * np.arange(1, size), 1)
    return matrix - np.diag(matrix.sum(0))


def test_master_equation_matches_the_matrix_exponential():
    f, beta = [5, 14, 2], [0.5, 0.1, 0.3]
    found = eb.theory.master_equation(f, beta, hours=5, initial=12)["probability"]
    chances = np.eye(len(found))[12]
    for hour in range(5):
        chances = linalg.expm(generator(f[hour % 3], beta[hour % 3], len(found))) @ chances
    np.testing.assert_allclose(found, chances, atol=1e-12)


def test_stationary_master_equation_does_not_move():
    chances = eb.theory.master_equation(25, 0.25)["probability"]
    assert chances.sum() == pytest.approx(1)
    np.testing.assert_allclose(generator(25, 0.25, len(chances)) @ chances, 0, atol=1e-12)


@pytest.mark.parametrize(("f", "beta"), [(0.2, 0.5), (5, 0.5), (25, 0.25), (500, 0.1)])
def test_fokker_planck_is_a_shifted_gamma_without_systematic_noise(f, beta):
    # Without the factor 1 / (f + beta n), the shape would be 4 f / beta + 1.
    found, law = eb.theory.fokker_planck(f, beta), stats.gamma(4 * f / beta, loc=-f / beta, scale=0.5)
    np.testing.assert_allclose(found["density"], law.pdf(found["occupancy"]) / law.sf(0), rtol=1e-4, atol=1e-12)


def test_fokker_planck_has_the_langevin_moments():
    f, beta, sigma1, sigma2 = 25, 0.25, 1.1, 0.36
    n, density = eb.theory.fokker_planck(f, beta, sigma1=sigma1, sigma2=sigma2).to_numpy().T
    variance = (2 * f * sigma1**2 + (sigma2 * f) ** 2) / (2 * beta - (sigma2 * beta) ** 2)
    assert (density.sum(), density @ n, density @ (n - 100) ** 2) == pytest.approx((1, 100, variance), rel=1e-5)


def test_simulator_has_the_exact_moments_of_the_hourly_step():
    posterior = eb.stated("paper-trapezoid", weeks=200)._posterior
    values = {name: draws[0] for name, draws in posterior.values().items()}
    mean, variance = step_moments(values["arrival_rate"], values["exit_rate"], 1.12**2, 0.35**2)
    weeks = map_replicates(posterior, lambda paths: paths.reshape(200, WEEK, -1), 1, 0, paths=256)[0]
    np.testing.assert_allclose(weeks.mean((0, 2)), mean, rtol=0.005)
    np.testing.assert_allclose(weeks.var((0, 2)), variance + 1 / 12, rtol=0.03)


def test_simulator_approaches_the_master_equation_as_beta_shrinks():
    tail = eb.theory.master_equation(1, 0.01).query("occupancy > 120")["probability"].sum()
    excess = [constant_model(100 * beta, beta).risk(120, effort=0.3)["mean"][0] / tail - 1 for beta in (0.4, 0.1, 0.01)]
    assert excess[0] > excess[1] > 0.05
    assert abs(excess[2]) < 0.03


def test_simulator_matches_fokker_planck_with_systematic_noise():
    law = eb.theory.fokker_planck(1, 0.01, sigma1=1.1, sigma2=1.5)
    tails = [law.query(f"occupancy > {level}")["density"].sum() for level in (100, 120, 140)]
    found = constant_model(1, 0.01, 1.1, 1.5).risk([100, 120, 140], effort=0.3)
    np.testing.assert_allclose(found["mean"], tails, rtol=0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: eb.theory.mean_field(-1, 0.2, hours=3), "arrivals must be"),
        (lambda: eb.theory.mean_field(1, "fast", hours=3), "exit_rate must be"),
        (lambda: eb.theory.mean_field(1, 0.2, hours=2.5), "whole number"),
        (lambda: eb.theory.master_equation([1, 2], 0.2), "constant rates"),
        (lambda: eb.theory.master_equation(1, 0.2, initial=5), "forgets"),
        (lambda: eb.theory.master_equation(1e9, 0.2, hours=1), "mean occupancy"),
        (lambda: eb.theory.fokker_planck(5, 0.5, sigma2=3), "infinite"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(eb.InputError, match=message):
        call()
