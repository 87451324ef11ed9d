"""What each option does. The fits are the release's, or of the paper's model, so the default model may change."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edbayes as eb

FIT = Path(__file__).parents[1] / "fixtures" / "0.1.0" / "occupancy-only.nc"  # 11 March to 6 May 2024
BRIEF = ("--effort", 0.1)
PAPER = ("--model", "paper-trapezoid", "--draws", 20, "--seed", 1)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("options") / "data.csv"
    eb.simulate("paper-trapezoid", 6, seed=1).to_csv(path, index=False)
    return path


def test_version(run):
    assert run("--version")[:2] == (0, f"edbayes {eb.__version__}\n")


@pytest.mark.parametrize("command", [("summary",), ("risk", *BRIEF), ("forecast", "--hours", 2)])
def test_a_smaller_interval_is_narrower(table, command):
    wide, narrow = (table(command[0], FIT, *command[1:], "--interval", interval) for interval in (0.9, 0.5))
    assert (narrow["lower"] > wide["lower"]).all() and (narrow["upper"] < wide["upper"]).all()


def test_shifts_and_period_choose_the_hours(table):
    night = table("risk", FIT, *BRIEF, "--shifts", "night").iloc[0]
    by_shift = table("risk", FIT, *BRIEF, "--by", "shift").set_index("shift")
    assert night["observed"] == by_shift.loc["night", "observed"] != by_shift.loc["afternoon", "observed"]
    assert table("risk", FIT, *BRIEF, "--period", "2024-04")["period"][0].startswith("2024-04-01 to 2024-04-30")


def test_a_change_during_some_hours_does_less(table):
    always, partly = (table("what-if", FIT, *BRIEF, "--arrivals", "+10%", *when) for when in ((), ("--during", "Mon")))
    assert 1 < partly["mean"][0] < 1 + (always["mean"][0] - 1) / 2


def test_a_surer_plan_needs_more_room(table):
    plans = [table("plan", FIT, "--effort", 0.02, "--hours-per-year", 300, "--probability", p) for p in (0.5, 0.99)]
    likely, sure = (plan.set_index("lever")["value"] for plan in plans)
    assert sure["capacity"] > likely["capacity"] and sure["arrivals"] < likely["arrivals"]


def test_a_forecasts_origin_quantiles_and_patient_hours(table):
    ahead = table("forecast", FIT, "--origin", "2024-04-10 07:00", "--hours", 8, "--quantile", 0.75)
    assert ahead["time"][0] == "2024-04-10T08:00:00+01:00"
    assert ahead["q0.75"].between(ahead["median"] + 1, ahead["upper"] - 1).all()
    load = table("forecast", FIT, "--origin", "2024-04-10 07:00", "--hours", 8, "--patient-hours")
    assert load[["shift", "hours"]].to_numpy().tolist() == [["Wed morning", 8]]
    assert load["mean"][0] == pytest.approx(ahead["mean"].sum(), rel=0.1)


def test_start_and_end_cut_the_census(table, data):
    times = table("census", data, "--start", "2024-01-03", "--end", "2024-01-04")["time"]
    assert (times.iloc[0], times.iloc[-1]) == ("2024-01-03T00:00:00", "2024-01-04T23:00:00")


@pytest.mark.parametrize("file", ["visits.csv", "visits.xlsx"])
def test_the_reading_options_describe_an_export(table, tmp_path, file):
    arrival = pd.date_range("2024-02-01", "2024-02-10", freq="20min")
    visits = pd.DataFrame({"Пришёл": arrival.strftime("%m/%d/%Y %H:%M"), "Пробыл": 3})
    if file.endswith("csv"):
        visits.to_csv(tmp_path / file, index=False, encoding="koi8-r")
        options = ["--encoding", "koi8-r"]
    else:
        with pd.ExcelWriter(tmp_path / file) as book:
            visits[::3].to_excel(book, sheet_name="Sample", index=False)
            visits.to_excel(book, sheet_name="All", index=False)
        options = ["--sheet", "All"]
    options += ["--column", "arrival=Пришёл", "--column", "stay=Пробыл", "--date-order", "month-first"]
    hours = table("census", tmp_path / file, *options, "--stay-unit", "hours", "--tz", "Asia/Tokyo").set_index("time")
    assert hours.loc["2024-02-05T12:00:00+09:00", ["occupancy", "arrivals"]].tolist() == [9, 3]


@pytest.mark.caveats("short chains")
@pytest.mark.slow
def test_a_fit_keeps_its_holidays_and_its_samplers_settings(run, data, tmp_path):
    options = ("--holidays", "2024-01-15", "--mean-stay", "4h", "--chains", 3, "--tune", 40, "--target-accept", 0.9)
    assert run("fit", data, "--out", tmp_path / "fit.nc", *PAPER, *options)[0] == 0
    fit = eb.load(tmp_path / "fit.nc")
    assert fit.spec["calendar"]["holidays"] == ["2024-01-15"] and "holiday" in "".join(fit.summary()["parameter"])
    assert np.prod(fit.spec["exits"]["mean_stay"]) == pytest.approx(16)
    assert fit._posterior.draws["sigma2"].shape == (3, 20)
    assert (fit._posterior.settings["tune"], fit._posterior.settings["target_accept"]) == (40, 0.9)


def test_the_sampler_is_chosen_by_name(run, data, tmp_path, monkeypatch):
    def with_pymc(*_):
        raise eb.InputError("PyMC's sampler was called.")

    monkeypatch.setattr("edbayes.sampling.sampler.with_pymc", with_pymc)
    assert "was called" in run("fit", data, "--out", tmp_path / "fit.nc", *PAPER, "--sampler", "pymc")[2]
    assert "Did you mean 'nutpie'" in run("fit", data, "--out", tmp_path / "fit.nc", "--sampler", "nutpi")[2]


def test_train_every_and_refit_set_a_backtests_origins(table, data, tmp_path):
    def forecasts(*options):
        table(
            "backtest",
            data,
            *PAPER,
            "--train",
            0.5,
            "--every",
            168,
            "--hours",
            2,
            "--out",
            tmp_path / "out.csv",
            *options,
        )
        return pd.read_csv(tmp_path / "out.csv").set_index("origin")

    once, again = forecasts(), forecasts("--refit", "2 weeks")
    assert list(once.index.unique()) == [f"2024-{day}T00:00:00" for day in ("01-22", "01-29", "02-05")]
    assert [once.loc[origin].equals(again.loc[origin]) for origin in once.index.unique()] == [True, True, False]


def test_a_backtest_of_sites_resumes_from_its_folder(run, data, tmp_path):
    pd.read_csv(data).assign(hospital="North").to_csv(tmp_path / "sites.csv", index=False)
    command = ("backtest", tmp_path / "sites.csv", *PAPER, "--every", 48, "--site", "hospital", "--workers", 1)
    first, second = (run(*command, "--folder", tmp_path / "kept") for _ in range(2))
    assert "Already done: 0" in first[2] and "Already done: 1" in second[2] and first[1] == second[1]


def test_a_scheduler_takes_the_sites(run, data, tmp_path):
    distributed = pytest.importorskip("distributed")
    pd.read_csv(data).assign(hospital="North").to_csv(tmp_path / "sites.csv", index=False)
    command = ("fit", tmp_path / "sites.csv", *PAPER, "--site", "hospital", "--out", tmp_path / "fits")
    with distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        assert run(*command, "--scheduler", cluster.scheduler_address)[0] == 0
        assert cluster.workers[0].state.executed_count == 1
    assert list(eb.load(tmp_path / "fits")) == ["North"]


@pytest.mark.parametrize("option", ["--scheduler", "--folder", "--workers", "--site-settings"])
def test_an_option_for_sites_is_refused_without_them(run, data, option):
    code, _, said = run("backtest", data, option, 2)
    assert code == 2 and f"{option} is for many sites" in said


def test_each_nedocs_option_is_its_term_of_the_score(table):
    options = "--beds 40 --hospital-beds 400 --boarders 8 --boarding-time 6h --waiting-time 90min --ventilated 1"
    levels = table("nedocs", *options.split())
    rest = -20 + 600 * 8 / 400 + 0.93 * 6 + 5.64 * 1.5 + 13.4
    assert levels["threshold"].tolist() == np.floor((levels["score"] - rest) * 40 / 85.8).tolist()


@pytest.fixture
def terminal(monkeypatch):
    """Call it within a test, as capture replaces the streams when the test starts."""

    def pretend(columns=100):
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setenv("COLUMNS", str(columns))
        for stream in (sys.stdout, sys.stderr):
            monkeypatch.setattr(stream, "isatty", lambda: True)

    return pretend


def test_a_report_has_its_name_and_shows_progress_on_a_terminal(run, terminal, tmp_path):
    terminal()
    eb.stated("paper-trapezoid", weeks=2).save(tmp_path / "fit.nc")
    code, _, said = run(
        "report", tmp_path / "fit.nc", "--out", tmp_path / "page.html", "--threshold", 400, "--name", "St Elsewhere"
    )
    assert code == 0 and "Writing the report" in said and "100%" in said
    assert "<title>St Elsewhere" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_plan_is_plain_when_piped_and_has_progress_and_a_ruled_table_on_a_terminal(run, terminal):
    command = ("plan", FIT, "--effort", 0.02, "--hours-per-year", 300)
    _, out, said = run(*command)
    assert "\x1b" not in out + said and "Planning" not in said and len(out.splitlines()) == 5
    terminal(150)
    _, out, said = run(*command)
    assert "Planning" in said and "100%" in said and "──" in out and "…" not in out


def test_a_wide_answer_is_turned_on_its_side_on_a_terminal(run, terminal):
    command = ("risk", FIT, "--effort", 0.02)
    names, values = (line.split() for line in run(*command)[1].splitlines())
    terminal(60)
    assert [line.split() for line in run(*command)[1].splitlines()] == [
        list(pair) for pair in zip(names, values, strict=True)
    ]


def test_a_terminal_keeps_brackets_and_never_cuts_a_cell(run, terminal):
    piped = run("summary", FIT)[1]
    terminal()
    assert "stay[Mon]" in run("summary", FIT)[1]
    terminal(30)
    assert run("summary", FIT)[1] == piped


@pytest.mark.parametrize(("output", "name"), [("table", rb"H\xf4pital Sud"), ("csv", "Hôpital Sud".encode())])
def test_a_console_that_is_not_utf_8_gets_escapes_but_redirected_csv_is_utf_8(output, name):
    command = [sys.executable, "-m", "edbayes", "check", FIT.with_name("sites"), "--format", output]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True, check=True)
    assert name in done.stdout
