import pickle
import subprocess
import sys
from html import escape

import pytest

import edbayes as eb
from edbayes.plots import wording


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((342.4, 198.3, 545.9), "340 (200 to 550)"),
        ((4.1512, 4.1321, 4.1688), "4.151 (4.132 to 4.169)"),
        ((1234.5, 801, 2302), "1,200 (800 to 2,300)"),
        ((12.3, 0.31, 48.0), "10 (0.3 to 50)"),
        ((-0.004, -0.31, 0.29), "0.0 (-0.3 to 0.3)"),
        ((0.123456, 0.123456, 0.123456), "0.123"),
        ((0, 0, 0), "0"),
    ],
)
def test_digits_follow_the_interval(numbers, text):
    assert str(wording.rounded(*numbers)) == text


def test_digits_stop_at_the_simulation_error():
    assert str(wording.rounded(342.4, 342.4, 342.4, error=15)) == "340"


def test_a_forecast_is_never_called_certain():
    assert [wording.chance(p) for p in (0, 0.004, 0.224, 1)] == ["under 1%", "under 1%", "22%", "over 99%"]


def test_a_fit_shows_its_period_and_parameters(default_fit):
    text = repr(default_fit)
    assert "1 Jan 2024 to 22 Apr 2024, Europe/London" in text
    stay = default_fit.summary().set_index("parameter").loc["mean_stay"]
    shown = next(line for line in text.splitlines() if line.startswith("mean_stay")).split()[1]
    assert float(shown) == pytest.approx(stay["mean"], abs=(stay["upper"] - stay["lower"]) / 8)
    assert max(map(len, text.splitlines())) <= 100


def test_a_fit_shows_failures_and_an_unknown_stay(awkward_fit):
    for view in (repr(awkward_fit), awkward_fit._repr_html_()):
        assert "FAILED" in view
        assert "The chains disagree." in view
        assert "barely determined" in view


def test_a_stated_model_shows_without_matplotlib():
    code = "import sys, edbayes as eb; print(eb.stated('default')); assert 'matplotlib' not in sys.modules"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "Nothing was fitted" in shown


def test_a_census_shows_its_notes_escaped(awkward_fit, awkward_text):
    census = awkward_fit.census
    assert awkward_text in repr(census)
    assert escape(awkward_text) in census._repr_html_()
    assert "Arrivals: not known" in repr(census)
    assert "no hours" in repr(census[:0])
    assert "without a reading: 168" in repr(eb.stated("default", weeks=1).census)


def test_a_forecast_shows_its_origin_and_keeps_its_values(default_fit):
    forecast = default_fit.forecast(12, [60, 300])
    before = forecast.copy()
    for view in (repr(forecast), forecast._repr_html_(), repr(pickle.loads(pickle.dumps(forecast)))):
        assert "Mon 22 Apr 2024 00:00 (Europe/London)" in view
        assert "over 300 within 12 h: under 1%" in view
    assert forecast.equals(before)
    del forecast["probability_any"]
    assert "Forecast from" in repr(forecast)
