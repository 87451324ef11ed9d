"""A dead feed never looks like an all-clear. The fits are models at known values, so nothing is sampled."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pages import words
from patient_logs import START, census_of, model_of, posterior_at, visit_log

import edbayes as eb
from edbayes.analysis.forecast import paths
from edbayes.analysis.forecast.feed import examined
from edbayes.analysis.forecast.update import updated
from edbayes.data.reading import read_like
from edbayes.errors import gathered_caveats
from edbayes.model.inputs import prepare_inputs

HOUR = pd.Timedelta(hours=1)
LOG, NOW = visit_log(days=42, per_hour=8), START + pd.Timedelta("38D 17:10:00")
FITTED = census_of(LOG)[: 28 * 24]


def export(now=NOW, log=LOG):
    rows = log[log["arrival"].between(now - 240 * HOUR, now)]
    return rows.assign(**{name: rows[name].where(rows[name] < now) for name in ("ready", "departure")})


FEEDS = {
    "sound": ("ok", export()),
    "three days old": ("stale", export(NOW - 72 * HOUR)),
    "no departures": ("stalled", export().assign(departure=export(NOW - 5 * HOUR)["departure"])),
    "cut short": ("half-written", export()[lambda rows: rows["arrival"] < NOW - 3 * HOUR]),
    "half the rows": ("half-written", export()[::2]),
}


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder, hourly = tmp_path_factory.mktemp("feeds"), eb.stated("default")._posterior
    eb.Fit(posterior_at(model_of(FITTED), day_size=0.02)).save(folder / "patients.nc")
    inputs = replace(hourly.inputs, census=FITTED, doubted=np.zeros(len(FITTED), np.int8), fitted_profile=None)
    eb.Fit(hourly.with_inputs(inputs)).save(folder / "default.nc")
    return folder


@pytest.fixture
def ask(run, fits, tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "_PATHS", 400)

    def call(command, model, rows, *options):
        rows.to_csv(tmp_path / "live.csv", index=False)
        return run(command, fits / f"{model}.nc", "--data", tmp_path / "live.csv", *options)

    return call


@pytest.mark.parametrize("model", ["default", "patients"])
@pytest.mark.parametrize("feed", FEEDS)
def test_each_dead_feed_exits_with_3(ask, model, feed):
    state, rows = FEEDS[feed]
    options = "--hours", 2, "--origin", NOW, "--max-age", "6h", "--threshold", 900, "--alert", 0.5, "--format", "json"
    code, out, err = ask("forecast", model, rows, *options)
    row = json.loads(out)[0]
    assert (code, row["feed"], "no all-clear" in err) == (0 if state == "ok" else 3, state, state != "ok")
    assert row["origin"] == NOW.floor("h").isoformat()
    if feed != "half the rows":
        end = pd.Timestamp(row["data_end"])
        assert row["present"] == ((LOG["arrival"] < end) & (LOG["departure"] >= end)).sum()
        assert (NOW - end) // HOUR in {"ok": [0], "stale": [72], "stalled": [5, 6], "half-written": [3]}[state]


def test_a_scheduled_alert_has_an_age_limit_unasked(ask):
    model = "default"
    lately = pd.Timestamp.now().floor("h") - 24 * HOUR - NOW.floor("h")
    rows = export().assign(**{name: export()[name] + lately for name in ("arrival", "ready", "departure")})
    alert = "--hours", 1, "--origin", "now", "--threshold", 0
    assert ask("forecast", model, rows, *alert, "--alert", 0.5)[0] == 3
    assert ask("forecast", model, rows, *alert, "--alert", 0.5, "--max-age", "30h")[0] == 1
    assert ask("forecast", model, rows, *alert)[0] == 0
    assert ask("forecast", model, rows, "--hours", 1, "--max-age", "6h")[0] == 3  # with no origin, against the clock


def test_a_stalled_feed_gives_no_crowd_that_is_not_there(ask):
    sound, stalled = (
        ask("forecast", "patients", FEEDS[feed][1], "--hours", 1, "--format", "json")
        for feed in ("sound", "no departures")
    )
    assert stalled[0] == 0 and "seems to have stalled" in stalled[2]
    assert json.loads(stalled[1])[0]["mean"] < 1.3 * json.loads(sound[1])[0]["mean"]


@pytest.mark.parametrize(
    ("model", "feed", "options", "finding"),
    [
        ("default", "sound", (), ""),
        ("default", "sound", ("--max-age", "6h"), "is stale"),
        ("default", "half the rows", (), "lack rows"),
        ("default", "no departures", (), "stalled"),
        ("patients", "no departures", (), "stalled"),
    ],
)
def test_check_notices_too(ask, model, feed, options, finding):
    code, out, _ = ask("check", model, FEEDS[feed][1], "--strict", "--format", "json", *options)
    readings = json.loads(out)[0]
    assert readings["passed"] == (not finding) and finding in readings["advice"] and (code == 1 or not finding)


@pytest.mark.parametrize(
    ("model", "feed", "options"),
    [
        ("patients", "sound", ()),
        ("patients", "no departures", ()),
        ("default", "half the rows", ()),
        ("default", "sound", ("--max-age", "2 days")),
    ],
)
def test_nor_is_the_weekly_page_an_all_clear(ask, tmp_path, monkeypatch, model, feed, options):
    monkeypatch.setattr("edbayes.analysis.weeks._DRAWS", 20)
    monkeypatch.setattr("edbayes.analysis.weeks._HISTORIES", 100)
    code, _, err = ask("report", model, FEEDS[feed][1], "--threshold", 40, "--out", tmp_path / "page.html", *options)
    text, is_dead = words(tmp_path / "page.html"), feed != "sound" or bool(options)
    assert (code, "no all-clear" in err, "no all-clear" in text) == (3 * is_dead, is_dead, is_dead)
    assert not is_dead or not re.search("No need|Passed|Expected peak", text)


def state_of(fitted, rows, now=NOW, as_of=None):
    with gathered_caveats():
        latest = updated(fitted, read_like(rows, None, as_of), now.floor("h"))
    return examined(fitted, latest).aged("6h", now.floor("h")).state


def test_a_log_without_those_present_is_caught():
    fitted, rows = prepare_inputs(FITTED, eb.spec("default")), export().dropna(subset="departure")
    assert {state_of(fitted, rows, as_of=as_of) for as_of in (None, NOW.floor("h"))} <= {"stale", "half-written"}


def test_a_quiet_day_is_no_fault_in_a_log_that_has_open_rows():
    rows = export()[lambda rows: (rows["arrival"] < NOW.floor("D")) | (rows.index % 4 == 0)]
    assert state_of(prepare_inputs(FITTED, eb.spec("default")), rows, as_of=NOW.floor("h")) == "ok"


def test_fewer_arrivals_who_stay_longer_are_no_lost_rows():
    log = LOG[::2].assign(departure=LOG["arrival"] + 2 * (LOG["departure"] - LOG["arrival"]))
    assert state_of(prepare_inputs(FITTED, eb.spec("default")), export(log=log)) == "ok"


def test_a_table_of_occupancy_alone_that_only_rises_or_ends_in_half_a_number():
    fitted = prepare_inputs(eb.read(FITTED.table[["time", "occupancy"]]), eb.spec("default"))
    sound, stalled = (census_of(FEEDS[feed][1]).table[["time", "occupancy"]] for feed in ("sound", "no departures"))
    cut = sound.assign(occupancy=[*sound["occupancy"][:-1], sound["occupancy"].iloc[-1] // 10])
    assert [state_of(fitted, one) for one in (sound, stalled, cut)] == ["ok", "stalled", "half-written"]


def test_sound_feeds_pass_even_where_nobody_comes_at_night():
    by_day = LOG[LOG["arrival"].dt.hour.between(8, 17)]
    for log in (LOG, by_day):
        with gathered_caveats():
            fitted = prepare_inputs(census_of(log)[: 28 * 24], eb.spec("default"))
        moments = pd.date_range(NOW - 24 * HOUR, periods=12, freq="127min")
        assert {state_of(fitted, export(now, log), now) for now in moments} == {"ok"}
    assert state_of(fitted, export(NOW - 10 * HOUR, by_day)) == "stale"


def test_breaches_raise_an_alert_and_other_models_say_how_to_get_them(ask, run):
    options = "--of", "breaches", "--over", "2h", "--by", "shift", "--hours", 4, "--alert", 0.5, "--threshold"
    code, _, err = ask("forecast", "patients", export(), *options, 5)
    assert code == 1 and "chance of breaches over 5" in err
    assert ask("forecast", "patients", export(), *options, 500)[0] == 0
    code, _, err = ask("forecast", "default", export(), *options, 5)
    assert code == 2 and "edbayes fit LOG --model patients" in err
    code, _, err = run("backtest", "absent.csv", "--of", "breaches")
    assert code == 2 and "--model patients" in err
