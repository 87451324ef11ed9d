import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import edbayes as eb

pytestmark = pytest.mark.caveats("short chains")
QUICK = {"seed": 1, "progress": False, "draws": 50}


@pytest.fixture(scope="module")
def table():
    return eb.simulate("paper-trapezoid", 30, seed=6)


@pytest.fixture(scope="module")
def scores(table):
    return eb.backtest(table, "paper-trapezoid", threshold=100, **QUICK)


def test_scores_follow_from_the_written_quantiles(table, scores):
    forecasts = scores.forecasts
    assert forecasts["origin"].unique().tolist() == table["time"][int(0.7 * len(table)) : -24 : 7].tolist()
    actual = table.set_index("time")["occupancy"][forecasts["origin"] + pd.to_timedelta(forecasts["horizon"], "h")]
    error = actual.to_numpy(float) - forecasts["value"]
    overall = scores.set_index(["forecaster", "horizon"]).loc[("edbayes", "all")]
    assert overall["crps"] == pytest.approx(2 * (error * (forecasts["quantile"] - (error < 0))).mean())
    assert overall["mae"] == pytest.approx(error[forecasts["quantile"] == 0.5].abs().mean())


def test_the_true_model_is_calibrated_and_beats_the_baselines(scores):
    overall = scores[scores["horizon"] == "all"].set_index("forecaster")
    assert overall.loc["edbayes", "coverage"] == pytest.approx(0.9, abs=0.025)
    assert overall["crps"].idxmin() == "edbayes" and overall["crps"].idxmax() == "climatology"
    np.testing.assert_allclose(scores._trial.pit()["density"], 1, atol=0.25)


@pytest.mark.parametrize(("model", "refit"), [("default", None), ("paper-trapezoid", "1 week")])
@pytest.mark.slow
@pytest.mark.caveats("doubted readings")
def test_data_after_an_origin_changes_nothing_in_its_forecast(simulated, model, refit):
    origin = int(0.8 * len(simulated)) + 7 * 30
    table, changed = simulated.copy(), simulated.copy()
    changed.loc[origin + 1 :, "occupancy"] = table.loc[origin, "occupancy"]  # a freeze that hindsight would extend
    changed.loc[origin:, ["arrivals", "departures"]] = 3
    before, after = (eb.backtest(data, model, train=0.8, refit=refit, **QUICK).forecasts for data in (table, changed))
    seen = before["origin"] <= table["time"][origin]
    pd.testing.assert_frame_equal(before[seen], after[seen], check_exact=True)
    assert not before[~seen].equals(after[~seen])


def test_a_backtest_with_nothing_to_score_is_refused(table):
    with pytest.raises(eb.InputError, match="Lower train"):
        eb.backtest(table, train=0.999)
    with pytest.raises(eb.InputError, match="whole number"):
        eb.backtest(table, every="7h")


def test_plots_show_the_scores(scores):
    for draw in (scores.plot, scores.plot_pit, scores.plot_reliability):
        ax = draw(Figure().subplots())
        assert ax.get_xlabel() and ax.get_ylabel() and ax.has_data()
