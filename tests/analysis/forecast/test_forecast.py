import warnings

import numpy as np
import pandas as pd
import pytest

import edbayes as eb

FITTED = 16 * 168


@pytest.fixture(scope="module")
def steady():
    """Constant rates, so that the paper's model has simple moments."""
    values = {"beta": 0.25, "sigma1": 1, "sigma2": 0.2, "arrival_rate": [15] * 24}
    return eb.stated(eb.spec("paper", values=values), weeks=1, tz="Europe/London")


def reading(time, occupancy):
    return pd.DataFrame({"time": [pd.Timestamp(time, tz="Europe/London")], "occupancy": [occupancy]})


def test_moments_match_the_closed_form(steady):
    forecast = steady.forecast(12, 80, data=reading("2024-02-01 10:00", 100), quantiles=[0.25])
    mean, variance, paths = 100.0, 0.0, forecast.paths(100_000)
    for hour in range(12):
        variance = 0.75**2 * variance + 15 + 0.25 * mean + 0.05**2 * (variance + mean**2)
        mean = 0.75 * mean + 15
        assert forecast["mean"][hour] == pytest.approx(mean, abs=0.4)
        assert paths.iloc[hour].var() == pytest.approx(variance, rel=0.06)
    np.testing.assert_allclose(forecast["probability"], (paths > 80).mean(axis=1))
    assert forecast["probability_any"].iloc[-1] == (paths > 80).any().mean()
    np.testing.assert_array_equal(forecast["q0.25"], np.quantile(paths, 0.25, axis=1, method="inverted_cdf"))
    assert forecast["lower"].dtype.kind == "i"


def test_patient_hours_follow_shifts_across_a_clock_change(steady):
    forecast = steady.forecast(20, data=reading("2024-10-26 20:00", 60))
    assert forecast["time"].dt.strftime("%H").tolist()[3:7] == ["00", "01", "01", "02"]
    shifts = forecast.patient_hours()
    assert shifts[["shift", "hours"]].to_numpy().tolist() == [
        ["Sat afternoon", 3],
        ["Sat night", 9],
        ["Sun morning", 8],
    ]
    np.testing.assert_allclose(shifts["mean"], 60 * shifts["hours"], rtol=0.01)


def test_a_surge_decays_at_the_exit_rate(steady):
    start = reading("2024-02-01 10:00", 60)
    calm, surged = steady.forecast(12, data=start), steady.forecast(12, data=start, surge=30, surge_at="14:00")
    np.testing.assert_allclose(surged["mean"] - calm["mean"], np.r_[0, 0, 0, 30 * 0.75 ** np.arange(9)], atol=0.15)
    assert surged.recovery()["mean"][0] == pytest.approx(np.log(0.1) / np.log(0.75), abs=1)
    with pytest.raises(eb.InputError, match="outside the forecast"):
        steady.forecast(2, data=start, surge=30, surge_at="14:00")


def test_levers_apply_in_their_hours(steady):
    start = reading("2024-02-01 10:00", 60)
    change = (
        steady.forecast(4, data=start, arrivals="+20%", during="Thu 12-13")["mean"]
        - steady.forecast(4, data=start)["mean"]
    )
    np.testing.assert_allclose(change, [0, 0, 3, 2.25], atol=0.05)


def test_new_data_moves_the_origin_without_warnings(default_fit, simulated):
    with warnings.catch_warnings():
        warnings.simplefilter("error", eb.EdbayesWarning)
        forecasts = [default_fit.forecast(data=simulated[first : FITTED + 400]) for first in (0, FITTED - 5, FITTED)]
    assert forecasts[0].origin == simulated["time"][FITTED + 399]
    for other in forecasts[1:]:
        pd.testing.assert_frame_equal(forecasts[0], other)


def test_the_origins_own_arrivals_are_not_used(default_fit, simulated):
    latest = simulated[FITTED : FITTED + 50].copy()
    before = default_fit.forecast(data=latest)
    latest.loc[latest.index[-1], ["arrivals", "departures"]] += 20
    pd.testing.assert_frame_equal(before, default_fit.forecast(data=latest))


@pytest.mark.parametrize(("fault", "message"), [("missing", "are missing"), ("frozen", "frozen feed")])
def test_a_stale_feed_widens_the_forecast_and_warns(default_fit, simulated, fault, message):
    latest = simulated[FITTED : FITTED + 63][["time", "occupancy"]].astype({"occupancy": float})
    fresh = default_fit.forecast(1, data=latest).iloc[0]
    latest.loc[latest.index[-10:], "occupancy"] = np.nan if fault == "missing" else latest["occupancy"].iloc[-11]
    with pytest.warns(eb.EdbayesWarning, match=f"10 h before.*{message}"):
        stale = default_fit.forecast(1, data=latest).iloc[0]
    assert stale.time == fresh.time and stale.upper - stale.lower > 1.3 * (fresh.upper - fresh.lower)


@pytest.mark.parametrize("factor", [0.55, 1.6])
@pytest.mark.caveats("not counts")
def test_a_changed_department_is_warned_of(default_fit, simulated, factor):
    latest = simulated[FITTED:][["time", "occupancy"]]
    with pytest.warns(eb.EdbayesWarning, match="no longer looks like"):
        default_fit.forecast(data=latest.assign(occupancy=(latest["occupancy"] * factor).round()))


def test_a_long_forecast_settles_to_the_long_run_risk(default_fit):
    forecast = default_fit.forecast(168 * 8, 80)
    assert forecast["probability"][-168:].mean() == pytest.approx(default_fit.risk(80)["mean"][0], rel=0.35)
    with pytest.raises(eb.InputError, match="horizon"):
        default_fit.forecast(10**9)


def test_data_that_contradicts_the_fitted_hours_is_warned_of(default_fit, simulated):
    shifted = simulated[FITTED - 200 : FITTED]
    with pytest.warns(eb.EdbayesWarning, match="moved by -1 h"):
        default_fit.forecast(data=shifted.assign(time=shifted["time"] + pd.Timedelta(hours=1)))


@pytest.mark.parametrize(("slope", "bend"), [(0.7, 1), (1.3, 1.6)])
def test_a_lever_builds_up_at_the_exit_rate_whatever_the_response_to_crowding(slope, bend):
    values = {"beta": 0.25, "sigma1": 1, "sigma2": 0.2, "arrival_rate": [15] * 24}
    model = eb.spec(
        "paper", exits={"slope": slope, "bend": bend}, values=values | {"exit_slope": slope, "exit_bend": bend}
    )
    stated, start = eb.stated(model, weeks=1, tz="Europe/London"), reading("2024-02-01 10:00", 60)
    change = stated.forecast(8, data=start, arrivals="+20%")["mean"] - stated.forecast(8, data=start)["mean"]
    np.testing.assert_allclose(change, 12 * (1 - 0.75 ** np.arange(1, 9)), rtol=0.03)


def test_a_surge_in_the_origins_hour_comes_at_once(steady):
    start = reading("2024-02-01 14:00", 60)
    assert steady.forecast(30, data=start, surge=30, surge_at="14:00")["mean"][0] == pytest.approx(90, abs=0.5)


@pytest.mark.caveats("future dates")
def test_a_forecast_years_after_the_fit_is_warned_of(default_fit):
    with pytest.warns(eb.EdbayesWarning, match="over two years after"):
        default_fit.forecast(2, data=reading("2027-02-01 10:00", 50))
