import pytest

import edbayes as eb
from edbayes.analysis.risk.brief_plan import brief_plan


@pytest.mark.parametrize("target", [100, 900])
@pytest.mark.slow
@pytest.mark.caveats("beyond the data")
def test_a_plan_fed_back_meets_its_target(default_fit, target):
    plan = default_fit.plan(90, hours_per_year=target, probability=0.9).set_index("lever")
    for lever in ("stay", "arrivals"):
        # The upper end of an 80% interval is the 90% quantile.
        result = default_fit.what_if(90, interval=0.8, seed=5, effort=4, **{lever: plan.loc[lever, "change"]}).iloc[0]
        assert 0.88 * target < result.scenario_upper * 8766 < 1.04 * target
    capacity = int(plan.loc["capacity", "value"])
    tighter, enough = default_fit.risk([capacity - 1, capacity], interval=0.8, seed=5, effort=4)["upper"] * 8766
    assert enough < 1.04 * target and tighter > 0.96 * target


@pytest.mark.slow
def test_a_lever_that_cannot_reach_the_target_says_so():
    plan = eb.stated("paper-trapezoid").plan(100, hours_per_year=5).set_index("lever")
    assert not plan.loc["noise", "reachable"] and "cannot reach" in plan.loc["noise", "advice"]
    assert plan.loc["stay", "value"] < 0 and plan.loc["arrivals", "reachable"]


@pytest.mark.slow
def test_slack_is_given_as_growth():
    published = eb.stated("paper-trapezoid")
    grown = published.what_if(120, arrivals="+10%")["scenario_hours_per_year"][0]
    row = published.plan(120, hours_per_year=grown).set_index("lever").loc["arrivals"]
    assert row["value"] == pytest.approx(10, abs=0.3) and "absorb" in row["advice"]


def test_the_papers_exchange_rate():
    rates = eb.stated("paper-trapezoid").exchange_rates(120).set_index("change")
    assert rates.loc["noise -15%", "mean"] == pytest.approx(7, abs=1)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_simulation")
def test_a_plan_for_part_of_the_week_says_so_and_invents_no_interval(default_fit):
    plan = default_fit.plan(90, hours_per_year=100, during="Mon-Fri 12-18").set_index("lever")
    assert plan["advice"].str.contains("during Mon-Fri 12-18").tolist() == [True, True, True, False]
    assert not plan.loc[["arrivals", "noise"], ["lower", "upper"]].isin([-90, -100, 200]).any(axis=None)


def test_noise_in_exchange_rates_is_measured_and_warned_of(default_fit):
    assert (default_fit.exchange_rates(80)["mcse"] > 0).all()
    with pytest.warns(eb.EdbayesWarning, match="simulation noise"):
        default_fit.exchange_rates(115, period="2024-02-05..2024-02-11", effort=0.01)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_simulation")
@pytest.mark.caveats("rare events", "beyond the data")
def test_a_reports_brief_plan_is_the_full_one(default_fit):
    brief = brief_plan(default_fit._question(80, None, 0.9, 0, 1 / 3), 300, 0.9)
    full = default_fit.plan(80, hours_per_year=300, effort=1 / 3, progress=False)
    assert brief["lever"].tolist() == full["lever"].tolist()
    assert brief["value"].tolist() == pytest.approx(full["value"].tolist(), rel=0.03, nan_ok=True)
