import datetime
import re

import numpy as np
import pytest

import edbayes as eb


def write(tmp_path, text, name="mine.toml"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[noise]\nsigma_1 = 1", "Did you mean 'sigma1'?"),
        ("[demmand]\nenabled = false", "Did you mean 'demand'?"),
        ('[arrivals]\nshape = "trapzoid"', "Did you mean 'trapezoid'?"),
        ('[exits]\nmean_stay = ["5h", "3h"]', "0 < low < high"),
        ('[calendar]\nday_groups = ["Mon-Fri", "Sat"]', "exactly one group"),
        ("[calendar]\nshifts = { a = 7, b = 7 }", "its own starting hour"),
        ('[demand]\nenabled = "no"', "true or false"),
        ("noise = 3", "must be a section"),
        ("[noise", "TOML"),
        ("format = 4", "Upgrade"),
        ("[exits]\ncrowding = 1", "give a number under 1"),
        ("[exits]\ncrowding = [0.4, 0.1]", "low < high < 1"),
        ("[exits]\ncrowding = 0.2\nslope = 0.8", "'slope' belongs to the earlier default model"),
        ('format = "1"', "with no quotes"),
        ("format = 0", "whole number"),
        ("[demand]\nsize = [4, 25]", 'Write it as "4%"'),
        ("[effects]\nholiday = 10", 'Write it as "10%"'),
    ],
)
def test_a_faulty_file_is_named_with_its_cause(tmp_path, text, message):
    with pytest.raises(eb.InputError, match=rf"(?s)mine\.toml.*{re.escape(message)}"):
        eb.spec(write(tmp_path, f'extends = "default"\n{text}'))


def test_a_misspelt_model_is_corrected():
    with pytest.raises(eb.InputError, match="Did you mean 'paper-trapezoid'"):
        eb.spec("paper-trapzoid")


def test_files_extend_each_other_key_by_key(tmp_path):
    write(tmp_path, 'extends = "default"\n[exits]\nmean_stay = ["90min", "4h"]', "base.toml")
    spec = eb.spec(write(tmp_path, '\ufeffextends = "base.toml"\n[demand]\nenabled = false'))
    assert spec["exits"]["mean_stay"] == (1.5, 4)
    assert spec["exits"]["pooled"]
    assert "demand" not in spec.states and "service" in spec.states


def test_a_file_that_extends_itself_is_refused(tmp_path):
    with pytest.raises(eb.InputError, match="extends itself"):
        eb.spec(write(tmp_path, 'extends = "mine.toml"'))


def test_toml_dates_serve_as_holidays(tmp_path):
    spec = eb.spec(write(tmp_path, 'extends = "default"\n[calendar]\nholidays = [2024-12-25, "2024-01-01"]'))
    assert spec["calendar"]["holidays"] == ["2024-01-01", "2024-12-25"]
    assert eb.spec(calendar={"holidays": [datetime.date(2024, 5, 1)]})["calendar"]["holidays"] == ["2024-05-01"]


@pytest.mark.parametrize("model", ["default", "paper", "paper-trapezoid", "paper-rectangular"])
def test_every_model_simulates_counts_that_add_up(model):
    table = eb.simulate(model, 20, tz="Europe/London", seed=3)
    n, arrivals, departures = (table[name].to_numpy(int) for name in ("occupancy", "arrivals", "departures"))
    assert len(table) == 20 * 168 and min(n.min(), arrivals.min(), departures.min()) >= 0
    np.testing.assert_array_equal(np.diff(n), (arrivals - departures)[:-1])
    assert table.equals(eb.simulate(model, 20, tz="Europe/London", seed=3))
    assert not table.equals(eb.simulate(model, 20, tz="Europe/London", seed=4))


def test_a_built_in_model_may_be_named_in_any_case(tmp_path):
    assert eb.spec(write(tmp_path, 'extends = "PAPER"')).text == eb.spec("Paper").text == eb.spec("paper").text
    with pytest.raises(eb.InputError, match="mine.toml, 'extends': 'papr' is neither.*Did you mean 'paper'"):
        eb.spec(write(tmp_path, 'extends = "papr"'))


def test_a_files_own_keys_choose_between_the_earlier_default_model_and_this_one():
    earlier = eb.spec(exits={"slope": [0.5, 1.2]})
    assert (
        not earlier.has_crowding and earlier["exits"]["bend"] == (0.7, 1.8) and earlier["exits"]["crowding"] == (0, 0)
    )
    later = eb.spec(earlier, exits={"crowding": [0, 0.4]})
    assert later.has_crowding and later["exits"]["slope"] == later["exits"]["bend"] == (1, 1)
    assert eb.spec(exits={"crowding": 0}).has_crowding
