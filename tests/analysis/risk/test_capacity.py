import numpy as np
import pytest

import edbayes as eb

QUICK = {"effort": 0.2}


def test_it_is_the_quantile_of_a_long_history():
    history = eb.simulate("paper-trapezoid", 2000, seed=1)
    expected = history.groupby(history["time"].dt.day_of_week)["occupancy"].quantile(0.9)
    found = eb.stated("paper-trapezoid").capacity(0.9, by="weekday")
    assert found["places"].to_numpy(float) == pytest.approx(expected.to_numpy(), abs=1)
    assert found["observed"].isna().all()


@pytest.mark.parametrize("arrivals", [None, "+10%"])
def test_the_places_are_the_fewest_whose_risk_is_small_enough(default_fit, arrivals):
    row = default_fit.capacity(0.95, arrivals=arrivals, **QUICK).iloc[0]
    levels = [row["places"] - 1, row["places"]]
    risks = default_fit.what_if(levels, arrivals="+10%", **QUICK)["scenario" if arrivals else "baseline"]
    assert risks[0] > 0.049 and risks[1] < 0.051
    assert row["lower"] <= row["places"] <= row["upper"] and row["lower"] < row["upper"]
    assert row["observed"] == np.quantile(default_fit.census.occupancy, 0.95, method="inverted_cdf")


@pytest.mark.caveats("beyond the data")
def test_no_number_is_given_for_a_runaway(default_fit):
    with pytest.warns(eb.EdbayesWarning, match="cannot keep up"):
        row = default_fit.capacity(arrivals="+900%", **QUICK).iloc[0]
    assert row[["places", "mean"]].isna().all() and row["baseline_places"] > 0


def test_a_percentage_for_a_probability_is_refused(default_fit):
    with pytest.raises(eb.InputError, match="such as 0.95"):
        default_fit.capacity(95)
