"""The predictive count of crowded hours."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import edbayes as eb

pytestmark = pytest.mark.caveats("no seasons")
COUNT = ["hours", "hours_lower", "hours_upper"]


def with_yearly_change(fit, size):
    posterior = fit._posterior
    spec = eb.spec(fit.spec, effects={"yearly_change": size})
    return eb.Fit(posterior.with_inputs(replace(posterior.inputs, spec=spec)))


def test_the_range_is_that_of_separately_simulated_periods():
    fit = eb.stated("paper-trapezoid", weeks=4)
    counts = (eb.simulate(fit.spec, 4000, seed=3)["occupancy"].to_numpy().reshape(1000, -1) > 95).sum(1)
    row = fit.risk(95).iloc[0]
    assert row[COUNT].tolist() == pytest.approx([counts.mean(), *np.quantile(counts, [0.05, 0.95])], rel=0.08)


@pytest.mark.parametrize("threshold", [75, "1.1x"])
def test_each_group_counts_its_own_hours_in_the_period(threshold):
    table = eb.stated("default").risk(threshold, by="shift", period="2024-01-01 07:00..2024-03-25 06:00", effort=0.1)
    np.testing.assert_allclose(table["hours"], table["mean"] * 12 * 7 * 8, rtol=0.08)


def test_the_fitted_periods_range_holds_what_it_had(default_fit):
    row = default_fit.risk("busy").iloc[0]
    hours = len(default_fit.census)
    assert row["hours_lower"] < min(row["observed"], row["lower"]) * hours < row["upper"] * hours < row["hours_upper"]


def test_a_period_across_the_end_of_the_data_is_the_sum_of_its_parts(default_fit):
    periods = "2024-03-01..2024-04-21", "2024-04-22..2024-05-31", "2024-03-01..2024-05-31"
    first, second, both = (default_fit.risk(70, period=one, effort=0.1)["hours"][0] for one in periods)
    assert both == pytest.approx(first + second, rel=0.06)


@pytest.mark.caveats("distant period")
def test_the_weeks_ahead_start_from_how_the_department_stands(default_fit):
    """Its last fortnight is made 25% busier. That is felt next week, and forgotten two years on."""
    posterior, census = default_fit._posterior, default_fit.census
    factor = np.where(np.arange(len(census)) >= len(census) - 336, 1.25, 1)
    busier = replace(census, occupancy=np.rint(census.occupancy * factor), arrivals=np.rint(census.arrivals * factor))
    fits = default_fit, eb.Fit(posterior.with_inputs(replace(posterior.inputs, census=busier)))
    soon, late = (
        [fit.risk(75, period=(day, pd.Timestamp(day) + pd.Timedelta(days=7)), effort=0.1)["hours"][0] for fit in fits]
        for day in ("2024-04-23", "2026-04-21")
    )
    assert soon[1] > 1.3 * soon[0] and late[1] == pytest.approx(late[0], rel=0.03)


def test_change_from_year_to_year_widens_the_count_and_not_the_risk(default_fit):
    still, moving = (
        with_yearly_change(default_fit, size).risk(80, period="2026-01", effort=0.1).iloc[0] for size in (0, "15%")
    )
    assert moving["hours_upper"] > 1.5 * still["hours_upper"] and moving["hours_lower"] <= still["hours_lower"]
    assert moving["upper"] == still["upper"]
