import numpy as np
import pytest
import references

from edbayes.kernels.arrays import Readings
from edbayes.kernels.gradient import log_likelihood_and_gradient
from edbayes.kernels.states import innovations, states_at_origins, states_in_every_hour


@pytest.fixture(params=["complete", "gaps", "occupancy only", "nearly empty"])
def case(request, random_model):
    count, rng = 1200, np.random.default_rng(1)
    rates, hours = random_model(count, scale=0.02 if request.param == "nearly empty" else 1.0)
    start = np.array([4 * rates.arrival_rate.mean()])
    occupancy = references.simulate(rates, hours, start, np.zeros((1, 8)), rng)[:, 0]
    arrivals = rng.poisson(rates.arrival_rate[hours.slot]).astype(float)
    if request.param != "complete":
        occupancy[1:][rng.random(count - 1) < 0.1] = arrivals[rng.random(count) < 0.1] = np.nan
        occupancy[500:530] = arrivals[510:540] = np.nan
    if request.param == "occupancy only":
        arrivals[:] = np.nan
    return rates, hours, Readings(occupancy, arrivals)


def test_likelihood_matches_statsmodels(case):
    expected = references.statsmodels_smoother(*case).llf
    assert log_likelihood_and_gradient(*case)[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("kind", ["filtered", "smoothed"])
def test_states_match_statsmodels(case, kind):
    reference = references.statsmodels_smoother(*case)
    mean, covariance = states_in_every_hour(*case, smooth=kind == "smoothed")
    np.testing.assert_allclose(mean, getattr(reference, f"{kind}_state")[:9].T, atol=1e-7)
    np.testing.assert_allclose(covariance, getattr(reference, f"{kind}_state_cov")[:9, :9].T, atol=1e-7)


def test_gradient_matches_finite_differences(case):
    rates, *data = case
    gradient = log_likelihood_and_gradient(*case)[1]
    for name, values in rates._asdict().items():
        for index in range(0, len(values), 1 + len(values) // 9):
            step = np.zeros(len(values))
            step[index] = 1e-5 * values[index]
            up, down = (
                log_likelihood_and_gradient(rates._replace(**{name: values + sign * step}), *data)[0]
                for sign in (1, -1)
            )
            expected = (up - down) / (2 * step[index])
            assert getattr(gradient, name)[index] == pytest.approx(expected, rel=2e-5, abs=2e-5), (name, index)


def test_state_at_an_origin_ignores_that_hours_arrivals(case):
    rates, hours, readings = case
    origins = np.array([0, 7, 515, 1199])
    means, covariances = states_at_origins(*case, origins)
    for origin, mean, covariance in zip(origins, means, covariances, strict=True):
        seen = Readings(readings.occupancy[: origin + 1], np.r_[readings.arrivals[:origin], np.nan])
        expected = states_in_every_hour(rates, hours.between(0, origin + 1), seen, smooth=False)
        np.testing.assert_allclose(mean, expected[0][-1])
        np.testing.assert_allclose(covariance, expected[1][-1], atol=1e-12)


def test_innovations_add_up_to_the_likelihood_of_occupancy(case):
    rates, hours, readings = case
    readings = readings._replace(arrivals=np.full(len(hours.slot), np.nan))
    total = log_likelihood_and_gradient(rates, hours, readings)[0]
    assert np.nansum(innovations(rates, hours, readings)[1]) == pytest.approx(total)
