"""The weekly page, for both models. Its dead feeds are in tests/cli/test_feeds.py."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pages import words

import edbayes as eb
from edbayes.analysis.forecast.update import updated
from edbayes.analysis.weeks import latest_weeks
from edbayes.errors import gathered_caveats
from edbayes.report.weekly import _verdict

WEEK = 168


@pytest.fixture(autouse=True)
def _fewer_paths(monkeypatch):
    monkeypatch.setattr("edbayes.analysis.forecast.paths._PATHS", 400)
    monkeypatch.setattr("edbayes.analysis.weeks._HISTORIES", 800)


def weeks_of(fit, data, threshold, over=None):
    with gathered_caveats():
        return latest_weeks(fit._posterior, updated(fit._posterior.inputs, data, None), threshold, over, 0)


def page(fit, path, data, threshold=80, **options):
    with gathered_caveats() as caveats:
        return words(fit.report(path, threshold, data=data, **options)), {one.kind for one in caveats}


def test_the_weeks_are_those_of_the_data_and_the_ranges_those_of_risk(default_fit, simulated):
    found = weeks_of(default_fit, eb.read(simulated[:-30]), 70)
    last = found.weeks.drop_duplicates("measure").set_index("measure")
    rows = simulated[simulated["time"].between("2024-05-11 00:00+01:00", "2024-05-17 23:00+01:00")]
    present, came = rows["occupancy"], rows["arrivals"].sum()
    assert last["observed"].tolist() == pytest.approx(
        [came, present.sum() / came, present.mean(), (present > 70).sum()]
    )
    assert found.read.tolist() == [WEEK, WEEK, WEEK, 5 * 24 - 1]  # the first follows the fit's last hour
    assert found.days["observed"].iloc[-1] == present[-24:].max()
    with gathered_caveats():
        risk = default_fit.risk(70, period="2024-05-11..2024-05-17", effort=0.1).iloc[0]
    assert last.loc["crowded", ["mean", "upper"]].tolist() == pytest.approx([risk.hours, risk.hours_upper], rel=0.12)


def test_hours_with_no_reading_count_on_neither_side(default_fit, simulated):
    counts = simulated.astype({"occupancy": float})
    counts.loc[len(counts) - 100 : len(counts) - 17, "occupancy"] = np.nan
    whole, half = (weeks_of(default_fit, eb.read(one), 70) for one in (simulated, counts))
    assert half.read[0] == WEEK / 2 and half.days["observed"].isna().sum() >= 2
    assert half.weeks["mean"][0] / whole.weeks["mean"][0] == pytest.approx(0.5, abs=0.08)


def test_more_of_the_same_needs_no_refit_and_old_data_says_nothing_of_tonight(default_fit, simulated, tmp_path):
    text, kinds = page(default_fit, tmp_path / "page.html", simulated)
    assert "No need, as of 20 May 2024" in text and "Tonight Unknown" in text and not kinds & {"drift", "dead feed"}
    assert re.search(r"This data was [\d,]+ days old", text) and not re.search(r"\b(nan|inf|None)\b", text)


def test_a_fit_that_failed_its_own_checks_is_not_told_that_all_is_well(default_fit, simulated, tmp_path):
    failure = {"check": "lasting change", "value": 9.0, "passed": False, "advice": "Give --change, and run `impact`."}
    text, _ = page(eb.Fit(replace(default_fit._posterior, checks=[failure])), tmp_path / "page.html", simulated)
    assert "Not for these weeks" in text and "No need" not in text
    assert "<code>--change</code>, and run <code>impact</code>" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_busier_weeks_ask_for_a_refit(default_fit, tmp_path):
    more = eb.spec(values={"arrival_rate": [1.35 * rate for rate in eb.spec()["values"]["arrival_rate"]]})
    busier = eb.simulate(more, 4, tz="Europe/London", start="2024-04-23", seed=2)
    text, kinds = page(default_fit, tmp_path / "page.html", busier)
    assert re.search(r"Fit again\? Yes. Arrivals ran \d\d% above", text) and "drift" in kinds
    assert "fail above" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_live_data_gives_the_forecasts_chance_for_tonight(default_fit, simulated, tmp_path):
    now = pd.Timestamp.now("UTC").floor("h")
    first = now - pd.Timedelta(days=now.weekday() + 14, hours=now.hour)  # a Monday, like the simulated start
    time = pd.date_range(first, now, freq="h").tz_convert("Europe/London")
    live = simulated[: len(time)].assign(time=time)
    text, _ = page(default_fit, tmp_path / "page.html", live, 60, max_age="6h")
    with gathered_caveats():
        chance = default_fit.forecast(12, 60, data=live)["probability_any"].iloc[-1]
    shown = re.search(r"going over 60 in the 12 hours from .*? is (?:over |under )?(\d+)%", text)[1]
    assert int(shown) == pytest.approx(100 * chance, abs=2) and "days old" not in text


@pytest.mark.parametrize(
    ("observed", "chance", "is_sound", "state"),
    [
        ([30, 5, 5], [0.001, 0.5, 0.5], True, "watch"),
        ([5, 30, 5], [0.5, 0.001, 0.5], True, "holds"),
        ([12, 12, 12], [0.05] * 3, True, "refit"),
        ([12, 1, 12], [0.05] * 3, True, "holds"),
        ([5, 5, 5], [0.5] * 3, False, "dead"),
    ],
)
def test_the_verdict_where_the_checks_find_nothing(observed, chance, is_sound, state):
    ranges = {"first": [3, 2, 1], "measure": "crowded", "lower": 2, "upper": 10}
    weeks = pd.DataFrame(ranges | {"observed": observed, "chance": chance})
    assert _verdict({"passed": is_sound}, [], weeks, pd.Timedelta(0))["state"] == state


def test_a_patient_fit_has_the_long_stays_of_the_log(log_fit, browser, tmp_path):
    log = eb.simulate("patients", 2, start="2024-02-12", seed=2)
    posterior = log_fit._posterior
    fit = eb.Fit(replace(posterior, draws={name: v[:, :5] for name, v in posterior.draws.items()}))
    text, _ = page(fit, path := tmp_path / "page.html", log, 45, over="3h")
    arrival, departure = (pd.to_datetime(log[end]) for end in ("arrival", "departure"))
    week = arrival.between("2024-02-19", "2024-02-25 20:00", "left")  # later stays have not had three hours
    long = ~((departure - arrival)[week] <= pd.Timedelta(hours=3))
    share, low, high = re.search(
        r"Stays over 3 h were ([\d.]+)%, \w+ the expected ([\d.]+)% to ([\d.]+)%", text
    ).groups()
    assert float(share) == pytest.approx(100 * long.mean(), abs=0.06)
    assert float(low) < 100 * long.mean() < float(high) < float(low) + 20
    for width in (1366, 320):
        opened = browser.new_page(viewport={"width": width, "height": 850})
        opened.goto(path.as_uri())
        chart = opened.locator("#summary img:visible").bounding_box()
        assert width < 1000 or chart["y"] + chart["height"] < 850
        assert opened.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"hours_per_year": 50}, "the weekly page has none"),
        ({"threshold": [70, 80]}, "takes one threshold"),
        ({"data": None, "max_age": "6h"}, "is for newer data"),
    ],
)
def test_what_it_cannot_use_is_refused(default_fit, simulated, tmp_path, options, cause):
    with pytest.raises(eb.InputError, match=cause):
        default_fit.report(tmp_path / "page.html", **{"data": simulated} | options)
