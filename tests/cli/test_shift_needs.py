"""What a scheduled job or a pipe asks for."""

import gzip
import io
import re
import shlex

import pandas as pd
import pytest
from typer.main import get_command

from edbayes.cli.app import app

COMMANDS = get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_short_help_has_an_example_that_parses(run, name):
    code, out, _ = run(name, "-h")
    words = shlex.split(re.search(r"Example:\n +edbayes (.*)", out)[1])
    assert code == 0 and words[0] == name
    assert COMMANDS[name].make_context(name, words[1:]).params


def test_the_shell_completes_commands_and_options(run, monkeypatch):
    monkeypatch.setenv("_EDBAYES_COMPLETE", "complete_bash")
    for typed, offered in (("edbayes cap", "capacity"), ("edbayes forecast --al", "--alert")):
        monkeypatch.setenv("COMP_WORDS", typed)
        monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
        assert run()[1].split() == [offered]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_dash_reads_standard_input(table, run, monkeypatch, pack):
    def pipe(text):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(pack(text.encode()))))

    pipe("time,occupancy\n2024-01-01 10:00,5\n2024-01-01 11:00,7\n")
    assert list(table("census", "-")["occupancy"]) == [5, 7]
    pipe("")
    assert "Standard input is empty" in run("census", "-")[2]


def test_an_alert_sets_the_exit_code(run, table, saved):
    chance = table("forecast", saved, "--threshold", 80)["probability_any"].max()
    code, out, err = run("forecast", saved, "--threshold", 80, "--alert", chance - 0.001)
    assert code == 1 and "alert: There is a" in err and "probability_any" in out
    assert run("forecast", saved, "--threshold", 80, "--alert", chance + 0.001)[0] == 0


def test_capacity_and_periods_match_their_twins(table, saved, default_fit):
    printed = table("capacity", saved, "--probability", 0.9, "--by", "shift", "--stay", "-10%", "--effort", 0.1)
    assert list(printed["places"]) == list(default_fit.capacity(0.9, by="shift", stay="-10%", effort=0.1)["places"])
    printed = table("forecast", saved, "--of", "departures", "--by", "shift")
    assert list(printed["upper"]) == list(default_fit.forecast(of="departures", by="shift")["upper"])


@pytest.mark.slow
def test_covariates_go_from_a_file_into_fits_answers_and_backtests(run, table, simulated, tmp_path):
    data, heat, fit = tmp_path / "ed.csv", tmp_path / "heat.csv", tmp_path / "ed.nc"
    simulated[:700].to_csv(data, index=False)
    days = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=40), "heat": [10, 20, 15, 12] * 10})
    days[:30].to_csv(heat, index=False)
    quick = ["--model", "paper-trapezoid", "--draws", 50, "--seed", 1, "--covariates", heat]
    assert run("fit", data, "--out", fit, "--end", "2024-01-28", *quick)[0] == 0
    assert "arrival_effect[heat]" in set(table("summary", fit)["parameter"])
    assert table("risk", fit)["period"][0] == "2024-01-01 to 2024-01-28"
    assert list(table("backtest", data, "--of", "peak", *quick)["forecaster"])[0] == "edbayes"
    assert list(table("backtest", data, "--alert", 0.5, *quick)["alert"]) == [0.5]
    assert "--covariates FILE" in run("forecast", fit, "--hours", 96)[2]
    days.to_csv(heat, index=False)
    assert len(table("forecast", fit, "--hours", 96, "--covariates", heat)) == 96
