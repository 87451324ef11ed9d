from dataclasses import replace

import numpy as np
import pytest

import edbayes as eb

pytestmark = pytest.mark.caveats("no seasons")
WEEKS = {"period": "2025-01-06..2025-01-19", "effort": 0.2}


@pytest.fixture(scope="module")
def fit(default_fit):
    old = default_fit._posterior
    return eb.Fit(replace(old, draws={name: values[:, :120] for name, values in old.draws.items()}))


def test_draws_agree_with_the_table_and_line_up_with_the_posterior(fit):
    ratio = fit.what_if(80, arrivals="+10%", per_draw=True, **WEEKS)["ratio"]
    row = fit.what_if(80, arrivals="+10%", **WEEKS).iloc[0]
    assert ratio.sizes == {"chain": 4, "draw": 120}
    assert ratio.quantile([0.05, 0.95]).values == pytest.approx([row["lower"], row["upper"]], rel=0.04)
    risk = fit.risk(80, per_draw=True, **WEEKS)["risk"]
    draws = fit._posterior.draws
    load = draws["arrival_rate"].mean(-1) * draws["mean_stay"]
    assert np.corrcoef(risk.values.ravel(), load.ravel())[0, 1] > 0.8


def test_thresholds_groups_and_levers_are_dimensions(fit):
    found = fit.risk([70, 80], by=["weekday", "shift"], per_draw=True, **WEEKS)["risk"].mean(("chain", "draw"))
    for row in fit.risk([70, 80], by=["weekday", "shift"], **WEEKS).itertuples():
        at = {"threshold": row.threshold, "weekday": row.weekday, "shift": row.shift}
        assert found.sel(at) == pytest.approx(row.mean, rel=0.1, abs=0.002)
    slopes = fit.elasticity(80, per_draw=True, **WEEKS)["elasticity"]
    assert slopes.sel(lever="arrivals").mean() > 3 * slopes.sel(lever="noise").mean() > 0


@pytest.mark.slow
def test_effort_lowers_the_monte_carlo_error(default_fit):
    one, four = (default_fit.risk(80, period=WEEKS["period"], effort=effort)["mcse"][0] for effort in (1, 4))
    assert 0.4 < four / one < 0.75
