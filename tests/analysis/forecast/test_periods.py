"""Forecasts by shift and day, and their backtests."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.analysis.forecast.backtest import backtest
from edbayes.analysis.forecast.totals import alarm_cases, alarm_scores
from edbayes.analysis.thresholds import Thresholds
from edbayes.api.results import Backtest

HUGE = pd.DataFrame({"time": ["2024-06-01 10:00"], "occupancy": [400_000]})


def test_each_summary_is_of_the_same_whole_paths(default_fit):
    def paths(of, by):
        return default_fit.forecast(47, of=of, by=by).paths(200)

    hourly = default_fit.forecast(49).paths(200)
    days = hourly[:47].groupby(hourly.index.date[:47])
    assert np.array_equal(paths("peak", "day"), days.max())
    assert np.allclose(paths("occupancy", "day"), days.mean())
    net = paths("arrivals", "day") - paths("departures", "day")  # the origin is at midnight
    assert np.array_equal(net.iloc[1], hourly.iloc[47] - hourly.iloc[23])


def test_a_days_interval_is_not_the_sum_of_its_hours(default_fit):
    hourly, daily = (default_fit.forecast(24, of="arrivals", by=by) for by in ("hour", "day"))
    assert hourly["mean"].sum() == pytest.approx(daily["mean"][0], rel=0.01)
    assert (daily["upper"] - daily["lower"])[0] < (hourly["upper"] - hourly["lower"]).sum() / 2


def test_the_papers_arrivals_are_as_wide_as_its_noise(trapezoid_fit):
    found = trapezoid_fit.forecast(25, of="arrivals", by="day", arrivals="+50%").paths(10_000).iloc[1]
    rate = 1.5 * trapezoid_fit.idata.posterior["arrival_rate"].mean(("chain", "draw")).values[:24].sum()
    assert found.mean() == pytest.approx(rate, rel=0.01)
    assert found.std() == pytest.approx(trapezoid_fit.idata.posterior["sigma1"].mean().item() * np.sqrt(rate), rel=0.05)


@pytest.mark.caveats("seen hours")
def test_the_last_period_is_whole_and_a_clock_change_shortens_its_day(default_fit):
    table = default_fit.forecast(20, of="peak", by="day", origin="2024-03-30 08:00")
    assert list(table["hours"]) == [15, 23]
    shifts = default_fit.forecast(10, of="patient-hours", by="shift", origin="2024-03-05 08:00")
    assert list(zip(shifts["shift"], shifts["hours"], strict=True)) == [("Tue morning", 7), ("Tue afternoon", 8)]
    assert shifts.plot().get_ylabel() == "Patient-hours in each shift" and "in each shift" in repr(shifts)


def test_a_surge_counts_among_the_arrivals(default_fit):
    calm, surge = (default_fit.forecast(3, of="arrivals", surge=size)["mean"] for size in (0, 30))
    assert (surge - calm).to_numpy() == pytest.approx([30, 0, 0], abs=0.7)


@pytest.mark.caveats("failed checks")
def test_what_cannot_be_forecast_is_refused(default_fit):
    alone = eb.load(Path(__file__).parents[2] / "fixtures" / "format-2-occupancy.nc")
    for call, message in (
        (lambda: alone.forecast(of="arrivals"), "saw no arrivals"),
        (lambda: default_fit.forecast(of="peeks"), "Did you mean 'peak'"),
        (lambda: default_fit.forecast(by="week"), "hour, shift, day"),
        (lambda: default_fit.forecast(24, "95%", of="arrivals"), "plain number"),
        (lambda: default_fit.forecast(of="arrivals", alert=0.5), "needs a threshold"),
        (lambda: default_fit.forecast(alert=50), "such as 0.5"),
        (
            lambda: eb.stated(eb.spec(values={"arrival_rate": [1e5] * 24})).forecast(data=HUGE, arrivals="+9999%"),
            "runs away",
        ),
    ):
        with pytest.raises(eb.InputError, match=message):
            call()


def test_totals_of_a_true_model_are_calibrated_and_beat_the_baselines(default_fit, simulated):
    census, posterior = eb.read(simulated), default_fit._posterior
    scores = Backtest._of(backtest(census, lambda *_: posterior, 0.8, 3, 6, None, default_fit.spec, 70, 0.9, 1))
    totals = scores.totals.set_index(["forecaster", "of"])
    assert totals.loc["edbayes", "coverage"].to_numpy() == pytest.approx([0.9, 0.9], abs=0.06)
    assert (totals.loc["edbayes", "crps"] < totals.loc["climatology", "crps"]).all()
    first = scores._trial.totals.groupby("of")["actual"].first()
    assert first["arrivals"] == census.arrivals[2688:2694].sum() and first["peak"] == census.occupancy[2689:2695].max()
    alarms = scores.alarms([0.1, 0.7])
    assert (alarms["hits"] + alarms["misses"]).nunique() == 1 and alarms["false_alarms"].is_monotonic_decreasing


def test_alarms_are_counted_as_by_hand():
    readings = np.array([1, 1, 9, 1, 1, 1, 1, 9.0])
    census = eb.Census(pd.date_range("2024-01-01", periods=8, freq="h"), readings)
    paths = np.array([9, 9, 9, 9, 1, 1])[:, None, None] * np.ones((6, 2, 4))
    cases = alarm_cases(census, np.arange(6), paths, Thresholds(np.array([5.0]), [""]))
    row = alarm_scores(cases, [0.5]).iloc[0]
    assert list(row[["forecasts", "hits", "false_alarms", "misses", "warning_hours"]]) == [5, 2, 1, 1, 1.5]
