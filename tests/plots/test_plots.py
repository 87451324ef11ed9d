import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.analysis.diagnostics import comparison
from edbayes.analysis.forecast.paths import Ensemble
from edbayes.data.calendar import DAYS
from edbayes.plots import forecasts
from edbayes.report import digest


@pytest.fixture(scope="module")
def stated():
    return eb.stated("default", weeks=4)


def line(ax, label):
    return next(one for one in ax.lines if one.get_label().startswith(label))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_the_time_axis_follows_the_clock_and_keeps_hours_even(day, hours):
    time = pd.date_range(pd.Timestamp(day, tz="Europe/London") - pd.Timedelta(hours=6), periods=36, freq="h")
    bands = pd.DataFrame({0.05: 5, 0.5: 10, 0.95: 15}, time[5:])
    ax = forecasts.fan_chart(bands, pd.Series(10.0, time[:6]), [12])
    assert np.diff(line(ax, "Forecast").get_xdata()) * 24 == pytest.approx(1)
    ticks = {label.get_text()[:3]: at for label, at in zip(ax.get_xticklabels(), ax.get_xticks(), strict=True)}
    assert (ticks["Mon"] - ticks["Sun"]) * 24 == pytest.approx(hours)
    assert "Europe/London" in ax.get_xlabel()


def test_a_forecast_plots_its_own_table(default_fit):
    forecast, ax = default_fit.forecast(24, 80), plt.subplots()[1]
    assert forecast.plot(ax) is ax
    assert list(line(ax, "Forecast").get_ydata()[1:]) == list(forecast["median"])


def test_backtest_plots():
    scores = pd.DataFrame({"forecaster": "edbayes", "horizon": ["all", "1", "1", "2"], "crps": [9, 3, 3, 4]})
    assert list(line(forecasts.scores_by_horizon(scores), "edbayes").get_ydata()) == [3, 4]
    pit = pd.DataFrame({"from": [0, 0.5], "to": [0.5, 1], "density": [0.8, 1.2]})
    assert [bar.get_height() for bar in forecasts.pit_histogram(pit).patches] == [0.8, 1.2]
    table = pd.DataFrame({"threshold": 80, "forecast": [0.1, 0.7], "observed": [0.2, 0.6], "forecasts": [500, 4]})
    assert line(forecasts.reliability_diagram(table), "Over 80").get_xydata().tolist() == [[0.1, 0.2], [0.7, 0.6]]


def test_a_sweep_keeps_minutes_and_percent_on_their_own_axes(stated):
    table = stated.sweep(80, arrivals=("-10%", "+10%"), stay=("-30min", "+30min"), points=3, effort=0.05)
    ax = eb.plot.sweep(table)
    top = ax.figure.axes[1]
    assert (ax.get_xlabel(), top.get_xlabel()) == ("Change in arrivals (%)", "Change in stay (minutes)")
    assert list(line(top, "Stay").get_ydata()) == list(table.loc[table["lever"] == "stay", "mean"])


def test_a_risk_map_puts_each_risk_in_its_cell(stated):
    table = stated.risk(70, by=["hour", "weekday"], shifts="Mon-Fri", effort=0.05)
    cells = eb.plot.risk_map(table).collections[0].get_array().reshape(7, 24)
    assert [cells[DAYS.index(row.weekday), row.hour] for row in table.itertuples()] == list(table["mean"])
    assert cells.mask[5:].all()


def test_states_show_the_chosen_days(default_fit, awkward_text):
    table = default_fit.states()
    ax = eb.plot.states(table, start="2024-02-05", end="2024-02-12")
    exits = table[table["state"] == "exits"].set_index("time")["mean"]
    assert list(line(ax, "Pace of exits").get_ydata()) == list(exits["2024-02-05 00:00":"2024-02-12 00:00"])
    eb.plot.states(table[table["state"] == "exits"].assign(state=awkward_text)).figure.canvas.draw()
    with pytest.raises(eb.InputError, match="states run from"):
        eb.plot.states(table, start="2030-01-01")


def test_the_data_is_drawn_as_pandas_counts_it(default_fit):
    occupancy = pd.Series(default_fit._posterior.inputs.occupancy, default_fit.census.time).dropna()
    by_slot = occupancy.groupby([occupancy.index.day_of_week, occupancy.index.hour])
    week = eb.plot.model_against_data(default_fit)
    assert line(week, "Data mean").get_ydata() == pytest.approx(by_slot.mean().to_numpy())
    assert line(week, "90% of weeks").get_ydata() == pytest.approx(by_slot.quantile(0.05, "nearest").to_numpy())
    assert line(week, "Model mean").get_ydata().mean() == pytest.approx(occupancy.mean(), rel=0.1)
    for level, share in line(eb.plot.model_against_data(default_fit, view="tail"), "Data").get_xydata():
        assert share == pytest.approx((occupancy > level).mean())


def test_the_prior_plot_follows_the_prior(simulated):
    def levels(model):
        return [one.get_ydata().mean() for one in eb.plot.prior_predictive(simulated[:672], model=model).lines[:-1]]

    tight = eb.spec(arrivals={"per_hour": [9.5, 10.5]}, exits={"mean_stay": ["3.9h", "4.1h"]})
    assert np.median(levels(tight)) == pytest.approx(10 * 4, rel=0.25)  # Little's law
    assert np.std(np.log(levels("default"))) > 3 * np.std(np.log(levels(tight)))


def test_plots_say_what_they_need(stated):
    with pytest.raises(eb.InputError, match=r"fit\.sweep\(\)"):
        eb.plot.sweep(stated)
    with pytest.raises(eb.InputError, match="one threshold"):
        eb.plot.risk_map(stated.risk([60, 70], by=["weekday", "hour"], effort=0.05))
    with pytest.raises(eb.InputError, match="no data"):
        eb.plot.model_against_data(stated)
    with pytest.raises(eb.InputError, match="'tail'"):
        eb.plot.model_against_data(stated, view="tails")


def test_the_crowded_window_can_span_midnight():
    table = pd.DataFrame({"hour": [22, 23, 0, 1, 12], "hours_per_year": [20, 30, 20, 15, 15]})
    assert digest.crowded_window(table) == (22, 4)


def test_daily_peaks_follow_local_days():
    time = pd.date_range("2024-10-26 22:00", periods=29, freq="h", tz="Europe/London")
    samples = np.arange(29)[:, None] + np.array([0, 10])
    days = digest.daily_peaks(Ensemble(time, samples, {}), 30)
    assert days[["lower", "upper", "probability"]].to_numpy().tolist() == [[1, 11, 0], [26, 36, 0.5], [28, 38, 0.5]]


def test_a_threshold_at_which_model_and_data_disagree_is_named():
    tail = pd.DataFrame({"threshold": [8, 9, 10], "lower": 0.1, "upper": 0.2, "observed": [0.3, 0.15, 0.05]})
    assert "understate" in comparison.tail_caveat(tail, 8)
    assert "overstate" in comparison.tail_caveat(tail, 10.5)
    assert comparison.tail_caveat(tail, 9) is None
    assert comparison.tail_caveat(tail, 50) is None
