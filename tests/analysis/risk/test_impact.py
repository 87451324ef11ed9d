"""Fits with a known change, and what it did."""

from pathlib import Path

import numpy as np
import pytest
import stepped

import edbayes as eb

pytestmark = pytest.mark.caveats("failed checks", "before and after")
FIXTURES = Path(__file__).parents[2] / "fixtures"
DATE = "2024-03-18"


def test_the_ratios_are_those_between_two_departments():
    """Without crowding, occupancy follows Little's law, and the risk is the what-if's."""
    model = eb.spec(exits={"crowding": 0})
    with pytest.warns(eb.EdbayesWarning, match="cannot show the cause"):
        table = stepped.department(22, DATE, arrivals=1.1, stay=0.8, model=model).impact(75)
    before = eb.stated(model, weeks=11).what_if(75, arrivals=f"{1 / 1.1 - 1:%}", stay="+25%")["mean"][0]
    assert table["quantity"].tolist() == ["arrivals", "stay", "occupancy", "risk"] and set(table["change"]) == {DATE}
    np.testing.assert_allclose(table["mean"], [1.1, 0.8, 0.88, 1 / before], rtol=0.02)


def test_answers_use_the_last_regime_unless_asked():
    department, usual = stepped.department(22, DATE, stay=0.8), eb.stated("default").risk(80)["mean"][0]
    now, ahead, before = (department.risk(80, period=one).iloc[0] for one in (None, "next-year", "2024-02"))
    assert now["period"].startswith(DATE) and department.risk(80, period="fitted")["period"][0].startswith("2024-01-01")
    assert [now["mean"], ahead["mean"]] == pytest.approx([usual, usual], rel=0.05) and before["mean"] > 5 * usual


@pytest.mark.slow
@pytest.mark.caveats("short chains")
def test_a_fit_recovers_two_changes(shared_fit):
    model = "paper-trapezoid"
    table = stepped.history(stepped.department(60, DATE, stay=0.8, model=model), 1)
    fit = shared_fit("two changes", table, model, changes=["2024-09-02", DATE], draws=100, chains=2)
    found = fit.impact(100, interval=0.99, effort=0.1).query("quantity in ('arrivals', 'stay')")
    assert found["change"].tolist() == [DATE, DATE, "2024-09-02", "2024-09-02"]
    np.testing.assert_allclose(found["mean"], [1, 0.8, 1, 1], atol=0.025)
    assert fit.check().set_index("check")["passed"][["lasting change", "mean stay", "overall mean"]].all()


@pytest.mark.slow
@pytest.mark.caveats("short chains")
def test_the_default_model_covers_a_change_among_drift():
    table = stepped.history(stepped.department(20, DATE, stay=0.8), 1)
    fit = eb.fit(table, changes=DATE, draws=100, tune=80, chains=2, seed=1, progress=False)
    found = fit.impact(interval=0.98)[:2]
    assert (found["lower"] < [1, 0.8]).all() and (found["upper"] > [1, 0.8]).all() and found["upper"][1] < 0.95


def test_occupancy_alone_gives_no_arrivals_or_stay():
    with pytest.warns(eb.EdbayesWarning, match="cannot tell a change in arrivals from one in stays"):
        table = eb.load(FIXTURES / "format-2-occupancy.nc").impact(effort=0.1)
    assert table["mean"].isna().tolist() == [True, True, False, False] and table["upper"][2] < 1


def test_the_plot_shows_what_would_have_happened():
    fit = eb.load(FIXTURES / "format-2-arrivals.nc")
    happened, without = (line.get_ydata() for line in eb.plot.impact(fit).lines[:2])
    assert happened.mean() == pytest.approx(np.mean(fit.census.occupancy)) and np.isnan(without[:4]).all()
    assert happened[4:].mean() / without[4:].mean() == pytest.approx(fit.impact(effort=0.1)["mean"][2], rel=0.06)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("2023-06-01", "0 days of readings before the change of 2023-06-01"),
        ("2024-05-17", "4 days of readings after the change of 2024-05-17.*runs from 2024-01-01"),
        (["2024-03-01", "2024-03-04"], "3 days of readings after the change of 2024-03-01 and before the next"),
        ("18/03/2024", "A change must be a date"),
    ],
)
def test_a_bad_date_is_refused(simulated, changes, message):
    with pytest.raises(eb.InputError, match=message):
        eb.fit(simulated, changes=changes)


def test_a_fit_without_a_change_has_no_impact(default_fit):
    for ask in (eb.Fit.impact, eb.plot.impact):
        with pytest.raises(eb.InputError, match="--change"):
            ask(default_fit)
