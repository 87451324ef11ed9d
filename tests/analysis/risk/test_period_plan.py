"""Growth, and answers in a period's own hours."""

import numpy as np
import pytest

import edbayes as eb
from edbayes.analysis.risk import counts

pytestmark = [
    pytest.mark.caveats("no seasons", "short chains", "quick fit"),
    pytest.mark.usefixtures("rough_simulation"),
]
WHEN = {"period": "2024-04-29..2024-05-12", "growth": "+5%"}
HOURS = ["hours", "hours_lower", "hours_upper"]


@pytest.fixture(autouse=True)
def few_histories(monkeypatch):
    monkeypatch.setattr(counts, "DRAWS", 50)
    monkeypatch.setattr(counts, "_HISTORIES", 200)


def test_growth_is_a_department_with_that_many_more_arrivals():
    usual = eb.spec("paper-trapezoid")["values"]
    rates = {name: {days: 1.1 * rate for days, rate in usual[name].items()} for name in ("rush_start", "rush_end")}
    busier = eb.stated(eb.spec("paper-trapezoid", values=rates | {"off_peak": 1.1 * usual["off_peak"]}), weeks=4)
    today = eb.stated("paper-trapezoid", weeks=4)
    for ask in (
        lambda fit, **more: fit.risk(100, **more)[["mean", *HOURS]],
        lambda fit, **more: fit.what_if(100, stay="-20min", during="Mon", **more)[["mean", "baseline", "scenario"]],
        lambda fit, **more: fit.capacity(effort=0.1, **more)["places"].astype(float),
    ):
        np.testing.assert_allclose(ask(today, growth="+10%"), ask(busier), rtol=0.01)


def test_growth_in_patients_is_the_lever_on_arrivals(log_fit):
    grown, moved = (log_fit.stays(effort=0.1, **{name: "+5%"}).iloc[0] for name in ("growth", "arrivals"))
    assert grown["per_week"] == moved["per_week"] > 1.05 * moved["baseline_per_week"]
    assert grown["growth"] == "+5%" and "ratio" not in grown


@pytest.mark.parametrize(
    ("name", "threshold"), [("default_fit", 80), pytest.param("log_fit", 45, marks=pytest.mark.slow)]
)
def test_the_commands_agree_on_a_period_and_growth(request, name, threshold):
    fit = request.getfixturevalue(name)
    target = fit.risk(threshold, period=WHEN["period"], effort=0.1)["hours"][0]
    grown = fit.risk(threshold, effort=0.1, **WHEN)["hours"][0]
    plan = fit.plan(threshold, hours=target, progress=False, **WHEN).set_index("lever")
    assert grown > 1.2 * target and plan.loc["arrivals", "value"] == pytest.approx(100 / 1.05 - 100, abs=0.6)
    for lever in ("stay", "arrivals"):
        tried = fit.what_if(threshold, effort=0.1, **{lever: plan.loc[lever, "change"]}, **WHEN).iloc[0]
        assert 0.95 * target < tried["hours"] <= target and tried["baseline_hours"] == grown
        assert tried[HOURS].tolist() == plan.loc[lever, HOURS].tolist()
    places = plan.loc["capacity", "value"]
    enough, tighter = fit.risk([places, places - 1], effort=0.1, **WHEN)["hours"]
    assert enough <= target < tighter


def test_a_probability_is_the_chance_that_separately_simulated_periods_keep_to_the_target():
    fit = eb.stated("paper-trapezoid", weeks=4)
    row = fit.plan(95, hours=40, period="fitted", probability=0.8, effort=16, progress=False).iloc[1]
    usual, factor = fit.spec["values"], 1 + row["value"] / 100
    rates = {name: {days: factor * rate for days, rate in usual[name].items()} for name in ("rush_start", "rush_end")}
    cut = eb.spec("paper-trapezoid", values=rates | {"off_peak": factor * usual["off_peak"]})
    seen = (eb.simulate(cut, 4000, seed=3)["occupancy"].to_numpy().reshape(1000, -1) > 95).sum(1)
    assert row["lever"] == "arrivals" and row["probability"] >= 0.8
    assert (seen <= 40).mean() == pytest.approx(row["probability"], abs=0.05) and row["probability"] < 0.85


def test_a_lever_that_falls_short_and_one_with_slack_say_so(default_fit):
    tight, loose = (default_fit.plan(80, hours=one, progress=False, **WHEN).set_index("lever") for one in (1, 150))
    assert not tight.loc["noise", "reachable"] and np.isnan(tight.loc["noise", "hours"])
    assert loose.loc["arrivals", "value"] > 0 and "already met" in loose.loc["arrivals", "advice"]


def test_a_yearly_rate_for_a_shorter_period_is_warned_of():
    with pytest.warns(eb.EdbayesWarning, match="286 a year allows 11 in this period.*--hours 286"):
        eb.stated("paper-trapezoid").plan(100, hours_per_year=286, period=WHEN["period"], effort=0.01, progress=False)


def test_growth_that_overloads_is_warned_of_and_has_no_places():
    fit = eb.stated(eb.spec("default", values={"crowding": 0.7}), weeks=4)
    with pytest.warns(eb.EdbayesWarning, match="With this growth and no other change, the department cannot keep up"):
        assert fit.capacity(growth="+80%", effort=0.1)["places"].isna().all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"hours": 9, **WHEN, "growth": one}, "The growth is") for one in ("5", 0.05, "-100%", "minors=+5%")),
        ({"hours": 9}, "Give --period"),
        ({"hours": 9, "hours_per_year": 9, **WHEN}, "only one"),
        *(({"hours": one, **WHEN}, "under the period's 336") for one in (0, 336, np.nan)),
    ],
)
def test_a_plan_that_cannot_be_meant_is_refused(default_fit, options, cause):
    with pytest.raises(eb.InputError, match=cause):
        default_fit.plan(80, **options)
