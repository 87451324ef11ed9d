from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.data import calendar, screening
from edbayes.model.effects import choose_effects

SHIFTS = {"morning": 7, "afternoon": 15, "night": 23}


def blank(days, tz, start="2023-01-01"):
    time = pd.date_range(start, periods=24 * days, freq="h", tz=tz)
    return eb.Census(time, np.ones(len(time)))


@pytest.mark.parametrize("tz", [None, "Europe/London", "Australia/Lord_Howe", "America/Toronto"])
def test_slots_follow_the_local_clock(tz):
    time = blank(400, tz).time
    np.testing.assert_array_equal(calendar.slots(time), time.day_of_week * 24 + time.hour)


@pytest.mark.parametrize(
    ("text", "slots"),
    [
        ("Tue 12-14", [36, 37]),
        ("Sun night", [0, 1, 2, 3, 4, 5, 6, 167]),
        ("weekend 22:00-23:00, Monday 0-1", [0, 142, 166]),
        ("Sun-Mon 5-6", [5, 149]),
        ("weekday afternoons", [24 * day + hour for day in range(5) for hour in range(15, 23)]),
        ("Wed", list(range(48, 72))),
    ],
)
def test_days_and_hours_are_selected(text, slots):
    assert np.flatnonzero(calendar.select_slots(text, SHIFTS)).tolist() == slots


def test_nonsense_hours_are_refused():
    with pytest.raises(eb.InputError, match="morning, afternoon, night"):
        calendar.select_slots("Mon teatime", SHIFTS)


def test_holidays_fall_on_the_local_date():
    census = blank(200, "America/Toronto")
    effects = choose_effects(eb.spec(calendar={"holidays": "CA-QC"}), census, None)
    row, design = effects.design(census.time, None)
    marked = census.time[design[row, effects.names.index("holiday")] == 1]
    assert marked[(marked.month == 6)].strftime("%d %H").tolist() == [f"24 {hour:02d}" for hour in range(24)]


def test_effects_depend_on_the_zone_and_the_span():
    def names(days, tz):
        return choose_effects(eb.spec(), blank(days, tz), None).names

    assert names(100, None) == names(100, "UTC") == []
    with pytest.warns(eb.EdbayesWarning, match="that all of CA shares"):
        assert names(200, "America/Montreal") == names(200, "America/Toronto") != []
    assert "holiday: Easter Monday" in names(200, "Europe/London")
    assert "annual cos 1" in names(370, None) and "trend" not in names(370, None)
    assert "trend" in names(600, None)
    with pytest.raises(eb.InputError, match="CA-QC"):
        choose_effects(eb.spec(calendar={"holidays": "CA-QCC"}), blank(30, None), None)


@pytest.fixture(scope="module")
def year():
    return replace(eb.read(eb.simulate("default", 52, seed=8)), arrivals=None, departures=None)


def doubted(census, **options):
    return screening.doubt(census, screening.learn_habits(census), **options)


@pytest.mark.parametrize("model", ["default", "paper-trapezoid"])
@pytest.mark.caveats("future dates")
def test_sound_data_is_hardly_doubted(model):
    assert np.count_nonzero(doubted(eb.read(eb.simulate(model, 156, seed=9)[["time", "occupancy"]]))) <= 5


def test_a_unit_that_empties_at_night_is_not_doubted(year):
    hour = np.asarray(year.time.hour)
    closed = np.where((hour < 7) | (hour > 19), 0.0, np.random.default_rng(0).poisson(15, len(hour)))
    assert not doubted(replace(year, occupancy=closed)).any()


def test_faults_are_found(year):
    n = year.occupancy.copy()
    n[1000:1012], n[2006:2009], n[3000] = n[999], [0, 1, 0], 999
    expected = np.zeros(len(n))
    expected[1000:1012], expected[2006:2009], expected[3000] = screening.FROZEN, screening.DROP, screening.SPIKE
    np.testing.assert_array_equal(doubted(replace(year, occupancy=n)), expected)


def test_without_hindsight_no_verdict_depends_on_later_hours(year):
    n = year.occupancy.copy()
    n[100:112], n[134:137] = n[99], 0
    faulty, habits = replace(year, occupancy=n)[:200], screening.learn_habits(year)
    whole = screening.doubt(faulty, habits, hindsight=False)
    assert whole[111] and whole[134]
    for stop in range(90, 150):
        np.testing.assert_array_equal(screening.doubt(faulty[:stop], habits, hindsight=False), whole[:stop])


def test_a_zone_that_stands_in_for_offsets_chooses_no_holidays():
    table = blank(120, "Europe/Stockholm").table[["time", "occupancy"]].astype(str)
    assert (guessed := eb.read(table)).tz == "Europe/Paris"
    assert choose_effects(eb.spec(), guessed, None).holiday_region is None
    assert choose_effects(eb.spec(), eb.read(table, tz="Europe/Stockholm"), None).holiday_region == "SE"
    assert [calendar.holiday_region_of(tz) for tz in ("CET", "EST5EDT", "Etc/GMT-1")] == [None] * 3


def test_a_sunday_is_no_holiday(monkeypatch):
    listed = {"2024-03-24": "Sunday", "2024-03-31": "Easter Sunday; Sunday", "2024-05-19": "Sunday; Whit Sunday"}
    monkeypatch.setattr("holidays.country_holidays", lambda *_, **__: listed)
    assert list(calendar.public_holidays("SE", range(2024, 2025)).values()) == ["Easter Sunday", "Whit Sunday"]
