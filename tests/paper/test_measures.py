"""Metrics, goodness of fit and the two-stage estimator, against plain pandas and SciPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import edbayes as eb
from edbayes.model.inputs import prepare_inputs
from edbayes.model.states import OWNERS
from edbayes.paper.coloured_noise import simulate_week
from edbayes.paper.crowding_metrics import shift_loads
from edbayes.paper.exact import step_moments
from edbayes.paper.goodness import compare, kl_divergence
from edbayes.paper.least_squares import solve


@pytest.fixture(scope="module")
def half_year():
    return eb.simulate("paper", 26, seed=0)


def weekly(table):
    return table.drop(columns="time").astype(float).groupby(np.arange(len(table)) % 168)


def test_patient_hours_are_exact_from_a_visit_log(visits):
    census = eb.read(visits)
    starts = pd.date_range("2024-01-01 07:00", census.time[-1] - pd.Timedelta("7h"), freq="8h")
    exact = [
        (
            visits["departure"].clip(start, start + pd.Timedelta("8h"))
            - visits["arrival"].clip(start, start + pd.Timedelta("8h"))
        ).sum()
        / pd.Timedelta("1h")
        for start in starts[starts >= census.time[0]]
    ]
    found = eb.paper.metrics(census).set_index("metric").loc["patient-hours"]
    assert found[["count", "mean", "max"]].tolist() == pytest.approx([len(exact), np.mean(exact), max(exact)])


def test_weekly_metrics(half_year):
    table = eb.paper.metrics(half_year, weekly=True).set_index("metric")
    for metric, column in {"arrivals": "arrivals", "exits": "departures", "occupancy": "occupancy"}.items():
        np.testing.assert_allclose(table.loc[metric, ["mean", "sd"]], weekly(half_year)[column].agg(["mean", "std"]))


def test_short_gaps_are_bridged_and_long_ones_leave_the_shift_out(half_year):
    occupancy = half_year["occupancy"].astype(float)
    occupancy[[10, 11, 15, 40, 41, 42]] = np.nan
    census = eb.Census(pd.DatetimeIndex(half_year["time"]), occupancy.to_numpy())
    loads, filled = shift_loads(prepare_inputs(census, eb.spec("paper"))).to_numpy(), occupancy.interpolate()
    np.testing.assert_allclose(loads[1:5], [np.trapezoid(filled[k : k + 9]) for k in (7, 15, 23, 31)])
    assert np.isnan(loads[[0, 5]]).all()


def test_stay_survival(visits, half_year):
    table = eb.paper.stay_survival(visits).set_index("hours").loc[[0, 2, 4, 10]]
    for column in ("observed", "exponential"):
        np.testing.assert_allclose(table[column], np.exp(-table.index / 4), atol=0.012)
    with pytest.raises(eb.InputError, match="visit log"):
        eb.paper.stay_survival(half_year)


def test_kl_divergence():
    assert kl_divergence(np.array([3, 0, 7]), np.array([20, 30, 50])) == pytest.approx(
        stats.entropy([3, 0, 7], [2, 3, 5])
    )


def test_goodness_of_fit_matches_the_exact_moments(half_year, truth_beside):
    fit = truth_beside("paper", eb.read(half_year))
    values = {name: draws[0] for name, draws in fit._posterior.values().items()}
    mean, variance = step_moments(values["arrival_rate"], values["exit_rate"], 1.1**2, 0.36**2)
    seen = weekly(half_year)
    pairs = [(seen["occupancy"].mean(), mean), (seen["occupancy"].std(), np.sqrt(variance))]
    pairs.append((seen["departures"].mean(), values["exit_rate"] * mean))
    exact = [1 - ((data - model) ** 2).mean() / np.var(data) for data, model in pairs]
    np.testing.assert_allclose(eb.paper.goodness_of_fit(fit)["value"][:3], exact, atol=0.02)


def test_goodness_of_fit_sees_too_little_noise(half_year, truth_beside):
    right, wrong = (
        eb.paper.goodness_of_fit(truth_beside(model, eb.read(half_year))).set_index("measure")["value"]
        for model in ("paper", eb.spec("paper", values={"sigma1": 0.7, "sigma2": 0}))
    )
    assert wrong["R2 of hourly sd"] < 0 < right["R2 of hourly sd"]
    assert (wrong.filter(like="KL") > 5 * right.filter(like="KL")).all()


def test_goodness_of_fit_of_the_default_model_with_gaps(truth_beside):
    census = eb.read(eb.simulate("default", 52, seed=0))
    occupancy = census.occupancy.copy()
    occupancy[19::24] = occupancy[500:1500] = np.nan
    table = eb.paper.goodness_of_fit(truth_beside("default", eb.Census(census.time, occupancy)))
    values = table.set_index("measure")["value"]
    assert np.isnan(values.pop("R2 of exit flux"))
    assert values["R2 of hourly mean"] > 0.9
    assert (values.filter(like="KL") < 0.1).all()


def test_exit_flux_follows_a_level_that_sits_above_zero(half_year, truth_beside):
    posterior = truth_beside(
        eb.spec(
            "paper",
            level={"size": ["2%", "15%"], "time": ["1 week", "4 weeks"]},
            values={"level_size": "1%", "level_time": "1 day"},
        ),
        eb.read(half_year),
    )._posterior
    centre = np.zeros(len(OWNERS))
    centre[OWNERS == "level"] = 0.2
    expected = compare(replace(posterior, model=replace(posterior.model, saved={"state_centre": centre})), 0).expected
    np.testing.assert_allclose(expected["exits"], posterior.values()["exit_rate"] * expected["occupancy"], rtol=0.06)


def test_bands_are_credible_not_predictive(trapezoid_fit):
    values = trapezoid_fit._posterior.values(400)
    mean = step_moments(values["arrival_rate"], values["exit_rate"], 1, 0)[0]
    band = compare(trapezoid_fit._posterior, 0).profile("occupancy", 0.9)
    exact = np.ptp(np.quantile(mean, [0.05, 0.95], axis=0), axis=0)
    assert 0.8 < np.median((band["upper"] - band["lower"]) / exact) < 1.3


@pytest.mark.parametrize("sigma1", [None, 1])
def test_two_stage_is_the_least_squares_solution(half_year, sigma1):
    seen, group = weekly(half_year), eb.spec("paper").slot_group
    f = seen["arrivals"].mean().to_numpy()

    def moments(beta, sigmas):
        """By running the hourly step until it repeats."""
        mean, variance, history = 0, 0, []
        for hour in np.arange(2 * 168) % 168:
            history.append((mean, np.sqrt(variance)))
            b = beta[group[hour]]
            noise = sigmas[0] ** 2 * (f[hour] + b * mean) + (sigmas[1] * b) ** 2 * (variance + mean**2)
            mean, variance = mean + f[hour] - b * mean, (1 - b) ** 2 * variance + noise
        return np.transpose(history[168:])

    first = optimize.least_squares(lambda b: moments(b, [1, 0])[0] - seen["occupancy"].mean(), [0.2] * 4)
    second = optimize.least_squares(
        lambda s: moments(first.x, [sigma1 or s[0], s[-1]])[1] - seen["occupancy"].std(), [0.3] if sigma1 else [1, 0.3]
    )
    errors = np.hstack([np.sqrt(np.mean(fit.fun**2) / (fit.jac**2).sum(0)) for fit in (first, second)])
    table = eb.paper.two_stage(half_year, sigma1=sigma1).query("method == 'two-stage' and upper > lower")
    np.testing.assert_allclose(table["mean"], np.r_[first.x, second.x], rtol=1e-3)
    np.testing.assert_allclose(table["upper"] - table["mean"], 1.645 * errors, rtol=0.02)


def test_least_squares_at_a_bound_with_nearly_collinear_parameters():
    rng, x = np.random.default_rng(0), np.linspace(1, 2, 50)
    design, targets = np.array([x, x**2]), x + rng.normal(0, 0.3, (40, 50))
    exact = np.array([optimize.nnls(design.T, target)[0] for target in targets])
    assert 10 < np.count_nonzero(exact == 0) < 30
    found = solve(lambda point: point @ design - targets, np.ones((40, 2)), 1e-9, 10)[0]
    np.testing.assert_allclose(found, exact, atol=1e-3)


def test_two_stage_beside_the_posterior(trapezoid_fit):
    table = eb.paper.two_stage(trapezoid_fit).pivot(index="parameter", columns="method", values="mean")
    truth = eb.stated("paper-trapezoid").summary().set_index("parameter")["mean"][table.index]
    np.testing.assert_allclose(table.div(truth, axis=0), 1, atol=0.06)


def test_two_stage_needs_arrivals_and_some_weeks(half_year):
    with pytest.raises(eb.InputError, match="measured arrivals"):
        eb.paper.two_stage(half_year[["time", "occupancy"]])
    with pytest.raises(eb.InputError, match="more data"):
        eb.paper.two_stage(half_year[: 3 * 168])


def test_coloured_noise_has_the_variance_of_a_filtered_ar1():
    f, beta, times = np.full(168, 100.0), np.full(168, 0.25), np.array([[1.0, 1], [8, 1], [1, 4]])
    sigmas = np.array([[1, 0], [0.5, 0], [0, 0.03]])
    found = np.mean([n.var(-1) for n in simulate_week(f, beta, times, sigmas, 4000, 0)], 0)
    memory = 0.75 * np.array([0, 7 / 8, 3 / 4])
    exact = np.array([200, 50, 9]) / (1 - 0.75**2) * (1 + memory) / (1 - memory)
    np.testing.assert_allclose(found, exact, rtol=0.03)


def test_correlation_times_recover_white_noise(trapezoid_fit):
    table = eb.paper.correlation_times(trapezoid_fit, hours=[1, 8]).set_index(["tau1", "tau2"])
    assert table.loc[(1, 1), ["sigma1", "sigma2"]].tolist() == pytest.approx([1.12, 0.35], rel=0.08)
    assert (table.loc[(8, 8)] < table.loc[(1, 1)]).tolist() == [True, True, False]
    assert table["kl"].max() < 0.005
