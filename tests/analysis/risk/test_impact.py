"""Fits with a known change, and what it did."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stepped
from patient_logs import census_of, posterior_at, visit_log
from scipy import stats

import edbayes as eb
from edbayes.api.workflow import chosen_spec
from edbayes.model.catalogue import prepare_model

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


@pytest.mark.caveats("rare events")
@pytest.mark.usefixtures("rough_simulation")
def test_a_patient_fit_tells_the_change_in_stays_from_that_in_arrivals():
    """Minors come 20% more often, and stay 25% less long. The streams are then alike. Nobody holds anyone up."""
    census = census_of(visit_log(days=42)[["arrival", "departure", "stream"]].query("stream != 'eyes'"))
    model = prepare_model(census, chosen_spec("patients", None, None, changes="2024-01-22"))
    steps = {"group_effect": [0, np.log(1.2)], "pool_effect": [0, -np.log(0.75)]}
    even = {name: 0 for name, prior in model.priors.items() if prior.kind == "normal" and name not in steps}
    fit = eb.Fit(posterior_at(model, median_work=2.5, work_spread=0.5, **even, **steps))
    table = fit.impact(8, over="3h", effort=0.3)
    found = table.set_index(table["stream"].fillna(table["quantity"]))
    majors, slow_minors = (stats.lognorm(0.5, scale=2.5 / factor).sf(3) for factor in (1, 0.75))
    before, busier = np.average([majors, slow_minors], weights=[1, 1 / 1.2]), (majors + slow_minors) / 2
    expected = {
        "arrivals": 2 / (1 + 1 / 1.2),
        "share over": majors / busier,
        "share over, from arrivals": busier / before,
        "majors": 1,
        "minors": 0.75,
    }
    np.testing.assert_allclose(found.loc[list(expected), "mean"], list(expected.values()), atol=0.015)
    assert found.loc["share over", ["over", "baseline"]].tolist() == pytest.approx([3, busier], abs=0.01)
    with pytest.raises(eb.InputError, match="--model patients"):
        eb.load(FIXTURES / "format-2-arrivals.nc").impact(over="4h")


@pytest.mark.slow
@pytest.mark.caveats("quick fit", "short chains")
def test_a_patient_fit_recovers_a_planted_change():
    """From the 29th, a third more patients come, and minors' stays are 30% shorter."""
    before, after = visit_log(56, 4.5, seed=1), visit_log(56, 6, seed=2)
    quicker = after["arrival"] + ((after["departure"] - after["arrival"]) * 0.7).dt.round("s")
    after["departure"] = after["departure"].mask(after["stream"] == "minors", quicker)
    census = census_of(pd.concat([before.query("arrival < '2024-01-29'"), after.query("arrival >= '2024-01-29'")]))
    table = eb.fit(census, "patients", changes="2024-01-29", quick=True, chains=2, seed=1).impact(over="2h", effort=0.2)
    found = table.set_index(table["stream"].fillna(table["quantity"]))["mean"]
    shares = [((one["departure"] - one["arrival"]) > pd.Timedelta("2h")).mean() for one in (before, after)]
    expected = {"minors": 0.7, "majors": 1, "share over": shares[1] / shares[0], "share over, from arrivals": 1}
    np.testing.assert_allclose(found[list(expected)], list(expected.values()), atol=0.06)
    assert found["arrivals"] == pytest.approx(4 / 3, rel=0.06)
