"""Crowding, and stays that are not exponential. Stated models have closed forms, and need no sampling."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import patient_level
import pytest
from scipy.stats import poisson

import edbayes as eb
from edbayes.model.profile import Profile

FIXTURES = Path(__file__).parents[2] / "fixtures"


def steady(crowding=0.0, stay=4.0, clearance=1.0, shaped=False):
    """Ten Poisson arrivals an hour, with no clock and no states."""
    values = {"arrival_rate": [10] * 24, "beta": 1 / stay, "sigma1": 1, "sigma2": 0, "clearance": clearance}
    off = {name: {"enabled": False} for name in eb.spec().states}
    exits = {"crowding": crowding, "daily_swing": 0, "stay_shape": int(shaped)}
    return eb.stated(eb.spec(exits=exits, values=values, **off), weeks=8)


def with_values(fit, **fixed):
    posterior = fit._posterior
    return eb.Fit(replace(posterior, fixed=posterior.fixed | fixed))


def with_wide_knots(fit):
    """So that its curves are powers of n wherever it goes."""
    posterior = fit._posterior
    profile = replace(posterior.inputs.profile, knots=np.linspace(3, 4.5, 6).tolist())
    return eb.Fit(posterior.with_inputs(replace(posterior.inputs, fitted_profile=profile)))


def test_without_crowding_occupancy_is_poissons():
    fit = with_values(steady(), sigma1=(40 / 45) ** 0.5)  # exits' noise is on those present and half the arrivals
    np.testing.assert_allclose(fit.risk([45, 50, 55])["mean"], poisson.sf([45, 50, 55], 40), rtol=0.08)


@pytest.mark.parametrize("crowding", [0.0, 0.4, -0.5])
@pytest.mark.parametrize(
    ("change", "load", "stay"), [({"arrivals": "+20%"}, 1.2, 1), ({"stay": "-30min"}, 0.875, 0.875)]
)
@pytest.mark.slow
def test_the_means_follow_littles_law_with_the_knock_on(crowding, change, load, stay):
    row = with_wide_knots(steady(crowding, clearance=2.0, shaped=True)).what_if(42, **change).iloc[0]
    occupancy = load ** (1 / (1 - crowding))
    assert row["occupancy_ratio"] == pytest.approx(occupancy, rel=0.015)
    assert row["stay_ratio"] == pytest.approx(stay * occupancy / load, rel=0.015)
    assert row["overloaded"] == 0


def test_a_shorter_stay_rescales_the_whole_stay():
    """A surge decays along the survival curve of the stay. This one is not exponential, and keeps its shape."""

    def remaining(hours, **change):
        fit = steady(stay=8, clearance=2.5, shaped=True)
        given = {"data": eb.simulate(fit.spec, 2, seed=1), **change}
        return ((fit.forecast(20, surge=1000, **given)["mean"] - fit.forecast(20, **given)["mean"]) / 1000)[hours]

    usual = remaining([4, 8, 16]).to_numpy()
    np.testing.assert_allclose(remaining([2, 4, 8], stay="-50%"), usual, atol=0.015)
    assert np.abs(usual - np.exp([-0.5, -1, -2])).max() > 0.04


def test_a_stay_can_be_cut_to_under_an_hour_but_not_to_nothing():
    fit = steady(stay=2)
    assert fit.what_if(10, stay="-90min")["occupancy_ratio"][0] == pytest.approx(0.25, rel=0.01)
    with pytest.raises(eb.InputError, match="leaves no stay at all"):
        fit.what_if(10, stay="-2h")


@pytest.mark.slow
def test_crowding_slows_the_recovery_from_a_surge_and_steepens_every_lever():
    free, crowded = steady(), steady(0.4)
    hours = [
        fit.forecast(data=eb.simulate(fit.spec, 2, seed=1), surge=40).recovery()["mean"][0] for fit in (free, crowded)
    ]
    assert hours[0] == pytest.approx(4 * np.log(10), abs=1) and hours[1] > 1.5 * hours[0]
    levels = [eb.simulate(fit.spec, 50, seed=1)["occupancy"].quantile(0.95) for fit in (free, crowded)]
    slopes = [fit.elasticity(level)["mean"][:2] for fit, level in zip((free, crowded), levels, strict=True)]
    assert (slopes[1] > 1.15 * slopes[0]).all()


def test_a_department_that_cannot_keep_up_gets_no_number():
    fit = with_values(steady(), exit_elasticity=0.1)
    with pytest.warns(eb.EdbayesWarning, match="cannot keep up in 100% of"):
        row = fit.what_if(50, arrivals="+40%").iloc[0]
    assert row["overloaded"] == 1 and row["baseline"] > 0
    assert row[["mean", "lower", "upper", "scenario", "occupancy_ratio", "stay_ratio"]].isna().all()
    with pytest.warns(eb.EdbayesWarning, match="cannot keep up"):
        assert fit.sweep(50, arrivals=("-10%", "+40%"), points=2)["mean"].isna().tolist() == [False, True]


def test_a_scenario_beyond_the_data_says_so(default_fit, recwarn):
    default_fit.what_if("busy", arrivals="+3%", effort=0.2)
    assert not [one for one in recwarn if "beyond" in str(one.message)]
    for change in ({"arrivals": "+60%"}, {"stay": "-75%"}):
        with pytest.warns(eb.EdbayesWarning, match=r"of hours lie beyond the \d+ to \d+ patients"):
            default_fit.what_if("50%", effort=0.2, **change)
    with pytest.warns(eb.EdbayesWarning, match="of hours lie beyond"):
        default_fit.forecast(6, surge=200)


def test_the_curve_is_the_integral_of_its_elasticities():
    profile = Profile.of(np.arange(20.0, 80), np.arange(60), np.full(168, 50.0), 4)
    elasticities, x = np.array([0.9, 1.3, 0.8, 0.5, 0.2, 0.1]), np.linspace(0, 6, 6001)
    slopes = np.gradient(profile.basis(np.expm1(x)) @ (elasticities - 1), x) + 1
    knots = [profile.knots[0] - np.log(2), *profile.knots]
    np.testing.assert_allclose(slopes, np.interp(x, knots, [1, *elasticities]), atol=0.005)


def test_a_bend_for_the_hour_slows_a_department_that_is_fuller_than_usual():
    """Past the last knots, exits go as n to the power of the elasticity times that knot's bend."""
    posterior = steady(0.2)._posterior
    knots = {"knots": np.linspace(3, 3.6, 6).tolist(), "fullness_knots": np.linspace(-0.3, 0, 6).tolist()}
    profile = replace(posterior.inputs.profile, shares=[1.0, 0, 0, 0, 0, 0], **knots)
    fit = eb.Fit(posterior.with_inputs(replace(posterior.inputs, fitted_profile=profile)))
    fit = with_values(fit, hourly_bend=[np.log(0.6), 0, 0, 0, 0], sigma1=0.1)
    some, more = (fit.what_if(40, arrivals=change)["occupancy_ratio"][0] for change in ("+10%", "+30%"))
    assert np.log(1.3 / 1.1) / np.log(more / some) == pytest.approx(0.8 * 0.6, rel=0.05)
    curve = fit.crowding().set_index("occupancy")["mean"]
    assert np.log(curve[80] / curve[50]) / np.log(80 / 50) == pytest.approx(0.8 * 0.6, rel=0.05)


def test_a_fit_finds_the_crowding_that_was_simulated_and_says_it_plainly(default_fit):
    found, table = default_fit.summary(interval=0.99).set_index("parameter").loc["crowding"], default_fit.crowding()
    assert 0 < found["lower"] < default_fit.spec["values"]["crowding"] < found["upper"]
    np.testing.assert_allclose(table["mean"] * table["stay"], table["occupancy"], rtol=0.02)
    seen = table.dropna()
    assert len(seen) > 8 and np.median(np.abs(seen["observed"] / seen["mean"] - 1)) < 0.03
    assert "present, each stay takes" in " ".join(repr(default_fit).split())
    assert [len(line.get_xdata()) for line in eb.plot.crowding(table).lines] == [len(table), len(seen), len(table)]


def test_the_papers_model_has_no_curve_and_crowding_0_leaves_it_as_it_is():
    with pytest.raises(eb.InputError, match="do not slow each other"):
        eb.stated("paper").crowding()
    assert eb.simulate(eb.spec("paper", exits={"crowding": 0}), 2, seed=1).equals(eb.simulate("paper", 2, seed=1))


def test_the_fitted_periods_risk_follows_its_slow_path_and_the_futures_does_not(default_fit):
    fitted = default_fit.risk("busy").iloc[0]
    with pytest.warns(eb.EdbayesWarning, match="no annual cycle"):
        ahead = default_fit.risk("busy", period="2024-05-06..2024-08-25").iloc[0]
    assert fitted["mean"] == pytest.approx(fitted["observed"], rel=0.25)
    assert np.log(ahead["upper"] / ahead["lower"]) > 1.5 * np.log(fitted["upper"] / fitted["lower"])


@pytest.mark.caveats("failed checks", "no arrivals", "beyond the data")
def test_without_arrivals_the_slowing_keeps_its_prior_and_the_answer_says_so():
    fit = eb.load(FIXTURES / "format-2-occupancy.nc")
    with pytest.warns(eb.EdbayesWarning, match="comes mostly from a prior"):
        row = fit.what_if("90%", arrivals="+10%").iloc[0]
    ends = np.log([row["occupancy_ratio_lower"], row["occupancy_ratio_upper"]]) / np.log(1.1)
    np.testing.assert_allclose(ends, [1, 2], rtol=0.2)
    assert fit.crowding()["observed"].isna().all()


@pytest.mark.slow
@pytest.mark.caveats("short chains", "no short stays")
def test_no_slowing_is_found_among_even_stays_and_their_what_if_is_right():
    department = patient_level.DEPARTMENTS["very even"]
    fit = eb.fit(patient_level.log(department, 16, 1), chains=2, draws=60, tune=80, seed=1, progress=False)
    assert abs(fit.summary().set_index("parameter").loc["crowding", "mean"]) < 0.07
    row = fit.what_if("95%", stay="-10%").iloc[0]
    over = [(patient_level.occupancy(department, stay=stay, weeks=1000) > row["threshold"]).mean() for stay in (1, 0.9)]
    assert np.log(row["mean"]) == pytest.approx(np.log(over[1] / over[0]), rel=0.15)


def test_a_unit_that_turns_patients_away_says_so():
    """Arrivals go as n to the power -1, so n goes as the root of the demand, and stays do not change."""
    wide = with_wide_knots(steady())
    with pytest.warns(eb.EdbayesWarning, match="Arrivals here fall as the department fills"):
        row = with_values(wide, turning_away=[1.0] * 6).what_if(45, arrivals="+21%").iloc[0]
    assert row[["occupancy_ratio", "stay_ratio"]].tolist() == pytest.approx([1.1, 1], rel=0.005)
