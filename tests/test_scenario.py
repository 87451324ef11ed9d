import datetime

import pandas as pd
import pytest
from typer.main import get_command

import edbayes as eb
from edbayes.cli.app import app
from edbayes.scenario import LEVERS, Amount, amounts

CHANGES = {"arrivals": "+5%", "stay": "-10min", "noise": "-20%", "during": "Mon-Fri"}


@pytest.fixture(scope="module")
def department():
    return eb.stated("paper-trapezoid", weeks=4)


def test_a_scenario_reads_its_changes_and_prints_as_it_was_written():
    scenario = eb.Scenario(arrivals="+10%", stay=datetime.timedelta(minutes=-30), noise="0%")
    assert amounts(scenario) == [("arrivals", Amount(share=0.1)), ("stay", Amount(hours=-0.5))]
    assert repr(eb.Scenario(arrivals="+10%", during="Mon")) == "Scenario(arrivals='+10%', during='Mon')"
    with pytest.raises(eb.InputError, match="The change in arrivals is 'more'"):
        eb.Scenario(arrivals="more")


def test_a_lever_can_be_moved_for_some_patients():
    expected = [("arrivals", Amount(-0.2, of="a=b")), ("arrivals", Amount(0.05)), ("stay", Amount(0, -1, "admitted"))]
    assert amounts(eb.Scenario(arrivals=["a=b=-20%", "+5%", "+5%"], stay={"admitted": "-60min"})) == expected
    with pytest.raises(eb.InputError, match="two changes in stay for Majors"):
        eb.Scenario(stay=["majors=-10%", "Majors=-20min"])
    with pytest.raises(eb.InputError, match="two changes in arrivals. Give one"):
        eb.Scenario(arrivals=["+5%", "+6%"])


@pytest.mark.parametrize(
    ("changes", "column"),
    [({"arrivals": "minors=-20%"}, "stream"), ({"stay": "admitted=-1h"}, "admitted"), ({"boarding": "-30%"}, "ready")],
)
def test_a_count_of_heads_says_how_to_fit_what_it_cannot_answer(department, changes, column):
    with pytest.raises(eb.InputError, match=f"edbayes fit LOG --model patients --column {column}=HEADER"):
        department.what_if(100, **changes)


@pytest.mark.parametrize(("answer", "first"), [("what_if", 100), ("capacity", 0.9)])
def test_a_scenario_answers_as_its_keywords_do(department, answer, first):
    ask = getattr(department, answer)
    pd.testing.assert_frame_equal(ask(first, scenario=eb.Scenario(**CHANGES)), ask(first, **CHANGES))


def test_so_it_does_in_a_forecast_and_a_ranking(department, default_fit):
    forecasts = default_fit.forecast(3, scenario=eb.Scenario(**CHANGES)), default_fit.forecast(3, **CHANGES)
    pd.testing.assert_frame_equal(*forecasts)
    ranked = department.rank_shifts(100, scenario=eb.Scenario(stay="-5%"), effort=0.1)
    pd.testing.assert_frame_equal(ranked, department.rank_shifts(100, stay="-5%", effort=0.1))
    with pytest.raises(eb.InputError, match="Both scenario= and stay="):
        department.rank_shifts(100, stay="-10%", scenario=eb.Scenario(arrivals="-5%"))


def test_a_sweep_makes_a_scenarios_changes_at_every_point(department):
    table = department.sweep(100, stay=("-5%", "0%"), points=2, scenario=eb.Scenario(arrivals="+5%"))
    assert table["mean"][1] == pytest.approx(department.what_if(100, arrivals="+5%")["mean"][0], rel=0.01)
    with pytest.raises(eb.InputError, match="also swept"):
        department.sweep(100, stay=("-5%", "0%"), scenario=eb.Scenario(stay="+5%"))


def test_changes_are_given_one_way_or_the_other(department):
    with pytest.raises(eb.InputError, match="Both scenario= and stay="):
        department.what_if(100, scenario=eb.Scenario(arrivals="+5%"), stay="-5%")
    with pytest.raises(eb.InputError, match="The scenario is a dict"):
        department.what_if(100, scenario=CHANGES)
    with pytest.raises(TypeError, match="arivals"):
        department.what_if(100, arivals="+5%")


@pytest.mark.parametrize("command", ["what-if", "capacity", "forecast"])
def test_every_lever_is_an_option(command):
    assert set(LEVERS) <= {option.name for option in get_command(app).commands[command].params}
