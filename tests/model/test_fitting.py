import warnings

import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.kernels.jit import limit_threads

QUICK = {"model": "paper-trapezoid", "progress": False}
pytestmark = pytest.mark.caveats("failed checks")


@pytest.fixture(scope="module")
def half_year():
    return eb.simulate("paper-trapezoid", 26, seed=5)


def test_the_papers_values_are_recovered(trapezoid_fit):
    found = trapezoid_fit.summary().set_index("parameter")
    for group, beta in {"Sun": 0.220, "Mon-Thu": 0.241, "Fri": 0.282, "Sat": 0.295}.items():
        assert found.loc[f"beta[{group}]", "mean"] == pytest.approx(beta, rel=0.03)
    assert found.loc["sigma1", "mean"] == pytest.approx(1.12, abs=0.05)
    assert found.loc["sigma2", "mean"] == pytest.approx(0.35, abs=0.03)
    assert found.loc["rush_start[Sun]", "mean"] == pytest.approx(26.94, rel=0.02)
    assert found["r_hat"].max() <= 1.01
    assert trapezoid_fit.check()["passed"].all()


def test_the_default_models_values_are_recovered(default_fit):
    found = default_fit.summary(interval=0.999).set_index("parameter")
    for name, truth in eb.stated("default").summary().set_index("parameter")["mean"].items():
        assert found.loc[name, "lower"] < truth < found.loc[name, "upper"], name
    prior, stays = np.log(12 / 3) / 3.29, np.log(default_fit.idata.posterior["mean_stay"].values)
    assert stays.std() < prior / 4  # so that the data, and not a wide prior, covered the truth
    assert default_fit.check()["passed"].all()


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_on_any_number_of_threads(half_year):
    first = eb.fit(half_year, seed=4, **QUICK).summary()
    with limit_threads(1):
        pd.testing.assert_frame_equal(first, eb.fit(half_year, seed=4, **QUICK).summary(), check_exact=True)
    assert not first.equals(eb.fit(half_year, seed=5, **QUICK).summary())


@pytest.mark.slow
@pytest.mark.caveats("short chains")
def test_the_libraries_samplers_agree(half_year):
    ours, *others = (
        eb.fit(half_year, sampler=name, draws=300, seed=1, **QUICK).summary() for name in ("edbayes", "nutpie", "pymc")
    )
    width = ours["upper"] - ours["lower"]
    for theirs in others:
        assert ((theirs["mean"] - ours["mean"]).abs() < 0.08 * width).all()
        np.testing.assert_allclose(theirs["upper"] - theirs["lower"], width, rtol=0.2)


def test_poor_sampling_is_warned_of_on_every_answer(half_year, tmp_path):
    with pytest.warns(eb.EdbayesWarning) as heard:
        eb.fit(half_year, draws=20, seed=1, **QUICK).save(tmp_path / "fit.nc")
    assert any("ESS" in str(warning.message) for warning in heard)
    poor = eb.load(tmp_path / "fit.nc")
    for answer in (
        poor.summary,
        poor.risk,
        poor.risk,
        poor.elasticity,
        poor.forecast,
        lambda: poor.what_if(stay="-5%"),
    ):
        with pytest.warns(eb.EdbayesWarning) as heard:
            answer()
        assert any("more draws" in str(warning.message) for warning in heard)


@pytest.mark.slow
def test_until_ends_the_fitted_period_and_sigma1_can_be_fixed(half_year):
    fit = eb.fit(
        half_year, eb.spec("paper-trapezoid", noise={"sigma1": 1}), until="2024-03-01T05:00", seed=1, progress=False
    )
    assert fit.census.time[-1] == pd.Timestamp("2024-03-01 05:00")
    assert fit.summary().set_index("parameter").loc["sigma1", ["lower", "upper"]].tolist() == [1, 1]


@pytest.mark.slow
def test_a_prior_over_many_decades_still_finds_the_noise(half_year):
    """The likelihood is flat over most of this prior, and chains that start there can agree on nothing."""
    fit = eb.fit(half_year, eb.spec("paper-trapezoid", noise={"sigma2": [1e-8, 1]}), seed=1, progress=False)
    assert fit._posterior.converged
    assert fit.summary().set_index("parameter").loc["sigma2", "mean"] == pytest.approx(0.35, abs=0.06)


def test_impossible_sampling_is_refused(half_year):
    with pytest.raises(eb.InputError, match="whole number"):
        eb.fit(half_year, draws=1e2, **QUICK)
    fixed = {"noise": {"sigma1": 1, "sigma2": 0.3}, "exits": {"mean_stay": 4}, "arrivals": {"per_hour": 15}}
    with pytest.raises(eb.InputError, match="nothing to fit"):
        eb.fit(half_year, eb.spec("paper-trapezoid", calendar={"day_groups": ["Mon-Sun"]}, **fixed))


def test_stays_too_short_for_the_step_are_refused():
    rng = np.random.default_rng(0)
    time = pd.date_range("2024-01-01", periods=1000, freq="h")
    table = pd.DataFrame({"time": time, "occupancy": rng.poisson(10, 1000), "arrivals": 25 + rng.poisson(5, 1000)})
    with pytest.raises(eb.InputError, match="mean stay is about 20 minutes"):
        eb.fit(table)


@pytest.mark.slow
@pytest.mark.caveats("short chains", "doubted readings", "no arrivals", "no seasons")
def test_occupancy_alone_with_gaps_and_faults(simulated):
    table = simulated[["time", "occupancy"]].astype({"occupancy": float})
    table.loc[500:900, "occupancy"], table.loc[1503:1505, "occupancy"] = np.nan, 0
    table.loc[2000:2020, "occupancy"] = table.loc[2000, "occupancy"]
    fit = eb.fit(table, mean_stay="4.5h", draws=150, seed=1, progress=False)
    assert fit.doubted[["hours", "reason"]].to_numpy().tolist() == [[3, "false drop"], [20, "frozen feed"]]
    assert any("false drop" in note for note in fit.notes)
    # The stated risk is with the slow states free. In the fitted period they are on the path that they took.
    then, ahead = (fit.risk(80, interval=0.99, period=period).iloc[0] for period in (None, "next-year"))
    assert ahead.lower < eb.stated("default").risk(80)["mean"][0] < ahead.upper
    assert then.lower < then.observed < then.upper
    ratio = fit.what_if(80, stay="-20min")["mean"][0]
    assert ratio == pytest.approx(eb.stated("default").what_if(80, stay="-20min")["mean"][0], rel=0.15)


@pytest.mark.slow
def test_answers_in_minutes_warn_without_arrivals_or_a_stay(half_year):
    alone = half_year[["time", "occupancy"]]
    with pytest.warns(eb.EdbayesWarning, match="barely determines the mean stay"):
        eb.fit(alone, seed=1, **QUICK).what_if(120, stay="-20min")
    with warnings.catch_warnings():
        warnings.simplefilter("error", eb.EdbayesWarning)
        eb.fit(alone, mean_stay="4h", seed=1, **QUICK).what_if(120, stay="-20min")


@pytest.mark.slow
def test_the_papers_model_is_told_that_it_misses_the_daily_cycle(simulated):
    with pytest.warns(eb.EdbayesWarning) as heard:
        checks = eb.fit(simulated, "paper", seed=1, progress=False).check().set_index("check")
    assert not checks.loc["hourly mean", "passed"] and not checks.loc["autocorrelation", "passed"]
    assert any("misses the daily cycle" in str(warning.message) for warning in heard)


@pytest.mark.slow
def test_the_papers_model_on_rambam(shared_data):
    fit = eb.fit(shared_data / "rambam-hourly.csv", "paper", seed=1, progress=False)
    found = fit.summary().set_index("parameter")["mean"]
    assert 1 / found["mean_stay"] == pytest.approx(0.31, abs=0.02)
    assert found[["sigma1", "sigma2"]].tolist() == pytest.approx([0.87, 0.32], abs=0.06)
    assert "misses the daily cycle" in fit.check().set_index("check").loc["hourly mean", "advice"]


def test_states_tell_demand_from_slow_exits(default_fit):
    smoothed, filtered = (
        default_fit.states(smoothed=flag).pivot(index="time", columns="state") for flag in (True, False)
    )
    narrowing = (smoothed["upper"] - smoothed["lower"]).mean() / (filtered["upper"] - filtered["lower"]).mean()
    assert (narrowing[["arrivals", "exits"]] < 1).all()
    table = default_fit.census.table.set_index("time").astype(float)
    weekly = table.groupby([table.index.day_of_week, table.index.hour]).transform("mean")
    daily = (table.resample("D").sum() / weekly.resample("D").sum())[:-1]  # the last day has one hour
    states = smoothed["mean"].resample("D").mean()
    assert daily["arrivals"].corr(states["arrivals"]) > 0.9
    assert (daily["departures"] / daily["occupancy"]).corr(states["exits"]) > 0.8
