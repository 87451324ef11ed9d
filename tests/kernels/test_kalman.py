import numpy as np
import pytest
import references

from edbayes.kernels import smoother
from edbayes.kernels.adjoint import log_likelihood_and_gradient
from edbayes.kernels.kalman import Series, System, shape_of


def random_case(kind, states=8, count=1200):
    rng = np.random.default_rng(1)
    lows, highs = np.array([[45, 0.5, 0.05, 5, -15, 5, 0.05], [55, 0.9, 20, 15, -5, 15, 10]])[..., None]
    system = System(
        *rng.uniform(lows, highs, (7, count)), rng.uniform(0.6, 0.99, states), rng.uniform(0.02, 0.1, states)
    )
    y, side, anchor = rng.normal([[50], [10], [50]], 3, (3, count))
    if kind != "complete":
        y[1:][rng.random(count - 1) < 0.1] = side[rng.random(count) < 0.1] = np.nan
        y[500:530] = side[510:540] = np.nan
    if kind == "no side series":
        side, system = np.empty(0), system._replace(side_mean=np.empty(0), side_variance=np.empty(0))
    return system, Series(y, side, anchor, np.arange(count) % 168, *rng.uniform(-1, 1, (2, 168, states)))


@pytest.fixture(params=["complete", "gaps", "no side series"])
def case(request):
    return random_case(request.param)


def evaluate(system, series):
    return log_likelihood_and_gradient(system, series, shape_of(system))


@pytest.mark.parametrize(
    "given",
    [("complete",), ("gaps",), ("no side series",), ("gaps", 8, 50_500), ("gaps", 11)],
    ids=["complete", "gaps", "no side series", "in blocks", "11 states"],
)
def test_likelihood_matches_statsmodels_and_its_gradient_finite_differences(given):
    system, series = random_case(*given)
    value, gradient = evaluate(system, series)
    assert value == pytest.approx(references.statsmodels_smoother(system, series).llf, rel=1e-10)
    for name, values in system._asdict().items():
        for index in range(0, len(values), 1 + len(values) // 9):
            step = 1e-4 * values * (np.arange(len(values)) == index)
            up, down = (evaluate(system._replace(**{name: values + sign * step}), series)[0] for sign in (1, -1))
            expected = (up - down) / (2 * step[index])
            assert getattr(gradient, name)[index] == pytest.approx(expected, rel=1e-4, abs=1e-5), (name, index)


@pytest.mark.parametrize("kind", ["filtered", "smoothed"])
def test_states_match_statsmodels(case, kind):
    reference = references.statsmodels_smoother(*case)
    mean, covariance = smoother.states_in_every_hour(*case, smooth=kind == "smoothed")
    np.testing.assert_allclose(mean, getattr(reference, f"{kind}_state").T, atol=1e-7)
    np.testing.assert_allclose(covariance, getattr(reference, f"{kind}_state_cov").T, atol=1e-7)


def test_sampled_states_have_the_smoothers_mean_and_variance(case):
    reference = references.statsmodels_smoother(*case)
    mean, variance = reference.smoothed_state[1:].T, np.diagonal(reference.smoothed_state_cov)[:, 1:]
    np.testing.assert_allclose(smoother.smoothed_mean(*case), mean, atol=1e-7)
    standard = np.array([smoother.sampled_states(*case, np.uint64(key)) - mean for key in range(200)]) / np.sqrt(
        variance
    )
    np.testing.assert_allclose(standard.mean((0, 1)), 0, atol=0.05)
    np.testing.assert_allclose(standard.std((0, 1)), 1, atol=0.04)


def test_state_at_an_origin_ignores_that_hours_side_value(case):
    system, series = case
    origins = np.array([0, 7, 515, 1024, 1199])
    for origin, mean, covariance in zip(origins, *smoother.states_at_origins(*case, origins), strict=True):
        seen = series._replace(side=np.where(np.arange(len(series.side)) < origin, series.side, np.nan))
        expected = smoother.states_in_every_hour(system, seen, smooth=False)
        np.testing.assert_allclose(mean, expected[0][origin], atol=1e-10)
        np.testing.assert_allclose(covariance, expected[1][origin], atol=1e-10)


def test_innovations_add_up_to_the_likelihood():
    case = random_case("no side series")
    assert np.nansum(smoother.innovations(*case)[1]) == pytest.approx(evaluate(*case)[0])
