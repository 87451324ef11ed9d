from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.analysis.replicates import map_replicates
from edbayes.kernels.jit import limit_threads

PUBLISHED = [({"arrivals": "+10%"}, 2.8, 0.15), ({"stay": "-20min"}, 0.48, 0.03), ({"noise": "-15%"}, 0.78, 0.02)]


@pytest.fixture(scope="module")
def published():
    return eb.stated("paper-trapezoid")


def test_published_occupancy_and_risk(published):
    assert eb.simulate("paper-trapezoid", 2000, seed=1)["occupancy"].mean() == pytest.approx(55, abs=1)
    assert 0.0006 < published.risk(140)["mean"][0] < 0.0009


@pytest.mark.parametrize(("change", "ratio", "tolerance"), PUBLISHED)
@pytest.mark.slow
def test_published_what_ifs(published, trapezoid_fit, change, ratio, tolerance):
    truth = published.what_if(120, **change)["mean"][0]
    assert truth == pytest.approx(ratio, abs=tolerance)
    fitted = trapezoid_fit.what_if(120, interval=0.999, **change).iloc[0]
    assert fitted["mean"] == pytest.approx(ratio, abs=tolerance)
    assert fitted.lower < truth < fitted.upper


@pytest.mark.slow
def test_ten_times_the_simulation_leaves_the_interval_nearly_unchanged(default_fit):
    whole = default_fit._posterior  # of which 400 draws are kept, since more effort would otherwise go on more of them
    fit = eb.Fit(replace(whole, draws={name: values[:, :800:8] for name, values in whole.draws.items()}))
    for answer in (fit.risk, lambda *given, **options: fit.what_if(*given, arrivals="+10%", **options)):
        usual, more = (answer(100, effort=effort).iloc[0] for effort in (1, 10))
        assert usual.upper - usual.lower == pytest.approx(more.upper - more.lower, rel=0.08)
        assert usual.mcse < (usual.upper - usual.lower) / 10


@pytest.mark.slow
def test_mcse_is_the_spread_between_seeds(published):
    runs = pd.concat([published.risk(130, seed=seed, effort=0.02) for seed in range(40)])
    assert runs["mean"].std() == pytest.approx(np.sqrt((runs["mcse"] ** 2).mean()), rel=0.35)


def test_threads_do_not_change_a_result(default_fit):
    with limit_threads(1):
        alone = default_fit.risk(90, by="shift", effort=0.2)
    with limit_threads(3):
        pd.testing.assert_frame_equal(alone, default_fit.risk(90, by="shift", effort=0.2), check_exact=True)


@pytest.mark.parametrize(("by", "rows"), [("shift", 3), ("weekday", 7), ("hour", 24), (["weekday", "shift"], 21)])
def test_groups_add_up(published, by, rows):
    table = published.risk([100, 120], by=by)
    assert len(table) == 2 * rows
    whole = published.risk([100, 120])["hours_per_year"]
    np.testing.assert_allclose(table.groupby("threshold")["hours_per_year"].sum(), whole, rtol=0.01)


def test_observed_is_the_share_of_readings_over(default_fit):
    table = default_fit.census.table
    expected = (table["occupancy"] > 80).groupby(table["time"].dt.hour).mean().to_numpy(float)
    np.testing.assert_allclose(default_fit.risk("busy", by="hour", effort=0.1)["observed"], expected)
    assert 0.03 < default_fit.risk("95%", effort=0.1)["observed"][0] <= 0.05


def test_relative_overcrowding_matches_a_count_over_paths(published):
    paths = map_replicates(published._posterior, lambda paths: paths, 1, 0, 256)[0]
    first = np.arange(15, len(paths) - 9, 168)  # Monday afternoons
    loads = np.array([np.trapezoid(paths[hour : hour + 9], axis=0) for hour in first])
    found = published.risk("1.2x", shifts="Mon afternoon")["mean"][0]
    assert found == pytest.approx((loads > 1.2 * loads.mean()).mean(), rel=0.1)
    assert published.what_if("1.2x", shifts="busiest 10", arrivals="+10%")["mean"][0] > 2


def test_a_dict_names_thresholds_for_one_answer(default_fit):
    table = default_fit.risk({"busy": 70, "full": 85}, effort=0.1)  # the fit keeps "busy" as 80
    assert table[["name", "threshold"]].to_numpy().tolist() == [["busy", 70], ["full", 85]]


def test_a_shift_counts_on_the_day_that_it_starts(published):
    by_shift = published.risk("1.2x", by="weekday,shift").groupby("weekday", sort=False)["mean"].mean()
    np.testing.assert_allclose(published.risk("1.2x", by="weekday")["mean"], by_shift, rtol=0.01)


def test_the_busiest_shifts_are_those_with_most_patients(published):
    table = published.risk(100, by="weekday,shift", shifts="busiest 6", effort=0.1)
    history = eb.simulate("paper-trapezoid", 3000, seed=1)
    since_seven = history["time"] - pd.Timedelta(hours=7)
    shift = np.array(["morning", "afternoon", "night"])[since_seven.dt.hour // 8]
    expected = history["occupancy"].groupby([since_seven.dt.day_name().str[:3], shift]).mean().nlargest(6)
    assert set(zip(table["weekday"], table["shift"], strict=True)) == set(expected.index)


def test_elasticity_is_the_slope_of_the_sweep(published):
    slopes = published.elasticity(120).set_index("lever")["mean"]
    for lever, curve in published.sweep(120, points=3, **dict.fromkeys(slopes.index, ("-3%", "+3%"))).groupby("lever"):
        low, none, high = curve["mean"]
        assert none == 1
        assert slopes[lever] == pytest.approx(np.log(high / low) / np.log(1.03 / 0.97), rel=0.03)


def test_the_noise_lever_scales_white_and_persistent_exit_noise():
    halved = eb.spec(values={"sigma2": 0.05, "service_size": 0.06, "pace_size": 0.02})
    scenario = eb.stated("default").what_if(90, noise="-50%")["scenario"][0]
    assert scenario == pytest.approx(eb.stated(halved).risk(90)["mean"][0], rel=1e-3)


def test_the_full_model_is_skewed_to_the_right():
    table = eb.simulate("default", 500, seed=1)
    assert table["occupancy"].astype(float).groupby(table["time"].dt.hour).skew().min() > 0.2


def test_a_change_limited_to_some_hours_acts_there(published):
    table = published.what_if(90, stay="-20%", during="Tue 12-18", by="weekday").set_index("weekday")["mean"]
    assert table["Tue"] < 0.7 and table["Mon"] == pytest.approx(1, abs=1e-3)
    ranked = published.rank_shifts(120)
    assert ranked["shift"][0] == "Sun afternoon" and len(ranked) == 21
    alone = published.what_if(120, stay="-10%", during="Sun afternoon").iloc[0]
    assert ranked["mean"][0] == pytest.approx(alone.baseline_hours_per_year - alone.scenario_hours_per_year, rel=0.03)


@pytest.mark.parametrize(
    ("period", "described"),
    [
        (None, "2024-01-01 to 2024-04-22"),
        ("next-year", "2024-04-22 to 2025-04-22"),
        ("2025-01", "2025-01-01 to 2025-01-31"),
        (("2024-10-20", "2024-10-27"), "2024-10-20 to 2024-10-27"),
    ],
)
@pytest.mark.caveats("no seasons")
def test_a_risk_names_its_period(default_fit, period, described):
    assert default_fit.risk(80, period=period, effort=0.1)["period"][0] == described


def test_other_seasons_are_warned_of(default_fit):
    with pytest.warns(eb.EdbayesWarning, match="no annual cycle"):
        assert np.isnan(default_fit.risk(80, period="2025-01", effort=0.1)["observed"][0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "changes nothing"),
        ({"arrivals": 10}, "percentage"),
        ({"stay": -20}, "no unit"),
        ({"stay": "-3h"}, "over 1 hour"),
        ({"arrivals": "+10%", "threshold": 400}, "too rare"),
        ({"arrivals": "+10%", "threshold": "sever"}, "Cannot read the threshold"),
        ({"arrivals": "+10%", "by": "shfit"}, "Did you mean 'shift'"),
        ({"arrivals": "+10%", "period": "01/02/2025"}, "must be a date"),
        ({"arrivals": "+10%", "effort": 1e9}, "too large"),
        ({"arrivals": "+10%", "interval": 90}, "between 0 and 1"),
    ],
)
def test_bad_questions_are_refused(published, options, message):
    with pytest.raises(eb.InputError, match=message):
        published.what_if(**{"threshold": 120, **options})


def test_hours_too_quiet_for_a_ratio_are_left_blank(published):
    with pytest.warns(eb.EdbayesWarning, match="left blank"):
        table = published.what_if(130, arrivals="+10%", by="hour", effort=0.1).set_index("hour")["mean"]
    assert np.isnan(table[8]) and table[20] > 2


def test_months_count_once_a_year_whatever_the_period(published):
    table = published.risk(100, by="month", period="2024-01-20..2025-02", effort=0.1).set_index("month")
    np.testing.assert_allclose((table["hours_per_year"] / table["mean"])[[1, 2, 4]], [744, 678, 720])


def test_less_noise_leaves_the_mean_exit_rate_alone():
    posterior = eb.stated(eb.spec(values={"service_size": 0, "pace_size": 0, "sigma2": 0, "exit_slope": 1}))._posterior
    off_centre = eb.Fit(replace(posterior, model=replace(posterior.model, saved={"state_centre": [0, 0, 0, -0.05]})))
    assert off_centre.what_if(85, noise="-100%")["mean"][0] == pytest.approx(1, abs=0.05)


def test_an_unresolved_risk_is_not_passed_off_as_zero(published):
    with pytest.warns(eb.EdbayesWarning, match="not as zero"):
        published.risk(400, effort=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shifts": "Mon-Fri, 12-18"}, "unclear which days"),
        ({"shifts": "Mon-Fri 9-5"}, "24-hour clock"),
        ({"period": "2027-1"}, "must be a date"),
        ({"period": "9999"}, "must be a date"),
        ({"threshold": 0.95}, "write 95%"),
        ({"threshold": "1.2x", "shifts": "Mon 15-16"}, "whole shifts"),
        ({"period": ["2024-01", "2024-03", "2024-12"]}, "3 parts"),
        ({"interval": "90%"}, "such as 0.9"),
    ],
)
def test_ambiguous_questions_are_refused(published, options, message):
    with pytest.raises(eb.InputError, match=message):
        published.risk(**{"threshold": 120, **options})
