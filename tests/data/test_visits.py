import numpy as np
import pandas as pd
import pytest
from data.exports import HOUR, assert_clean, assert_counts, make_visits, note_text, noted, save, with_rows
from hypothesis import given, settings, strategies as st

from edbayes.data.reading import read, require_fittable, require_whole_counts
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
VISITS = make_visits()
LONG = make_visits(days=40, per_hour=8)
ZONES = [None, "UTC", "Europe/London", "America/St_Johns", "Asia/Kathmandu", "Australia/Adelaide", "America/Santiago"]


@pytest.mark.parametrize(
    ("arrival", "departure", "kind"),
    [
        ("2024-03-08 10:00", "2024-03-08 09:00", "negative_stays"),
        ("1900-01-01 00:00", "2024-03-08 09:00", "placeholder_arrival"),
        ("2024-03-08 10:00", "9999-12-31 23:59", "placeholder_departure"),
        ("2024-03-08 10:00", "1900-01-01", "placeholder_departure"),
        ("2024-03-08 10:00", "0000-00-00 00:00:00", "placeholder_departure"),
        ("2024-03-08 10:00", "2024-03-08", "departure_without_time"),
        ("2024-03-08 10:00", "2024-03-08 00:00", "departure_without_time"),
        ("2024-03-08 10:00", "2024-03-08 25:61", "unreadable_departure"),
        ("2024-02-30 10:00", "2024-03-08 11:00", "unreadable_arrival"),
        ("", "2024-03-08 11:00", "no_arrival"),
        ("2024-03-08 10:00", "", "lost_departures"),
        ("2024-03-08 10:00", "NULL", "lost_departures"),
        ("2014-03-08 10:00", "2014-03-08 12:00", "stray_visits"),
        ("2025-03-08 10:00", "2025-03-08 12:00", "stray_visits"),
    ],
)
def test_a_faulty_visit_is_noted_by_row_and_changes_nothing(tmp_path, arrival, departure, kind):
    census = read(save(tmp_path / "v.csv", with_rows(VISITS, ["SECRET", arrival, departure])))
    assert_clean(census)
    assert noted(census)[kind] == 1
    assert f"row {len(VISITS) + 2}" in note_text(census, kind)
    assert not any("SECRET" in note.text or "03-08" in note.text for note in census.notes)


def test_a_stay_of_a_month_is_set_aside_aloud():
    with pytest.warns(EdbayesWarning, match="1 row had a stay of over 7 days"):
        assert_clean(read(with_rows(VISITS, ["x", "2024-03-06 10:00", "2024-04-06 10:00"])))


def test_long_stays_are_kept_where_they_are_usual():
    ward = make_visits(days=200, per_hour=0.2)
    ward["departure"] = ward.arrival + 40 * (ward.departure - ward.arrival)
    assert_counts(read(ward), ward)


def test_a_zero_stay_arrives_and_departs():
    visits = VISITS.copy()
    visits.loc[500, "departure"] = visits.arrival[500]
    assert_counts(census := read(visits), visits)
    assert noted(census)["zero_stays"] == 1


@pytest.mark.parametrize("write", [lambda times: times, lambda times: times.astype(str).str.removesuffix(" 00:00:00")])
def test_many_departures_without_a_time(write):
    bare = VISITS.index % 5 == 0
    visits = VISITS.assign(departure=write(VISITS.departure.mask(bare, VISITS.departure.dt.normalize())))
    with pytest.warns(EdbayesWarning, match="20%.*set aside"):
        census = read(visits)
    midnight = VISITS.departure == VISITS.departure.dt.normalize()
    assert_counts(census, VISITS[~bare & ~midnight])


def test_a_log_that_is_mostly_faults_is_refused():
    with pytest.raises(InputError, match="before the arrival"):
        read(VISITS, columns={"arrival": "departure", "departure": "arrival"})
    with pytest.raises(InputError, match="no times of day"):
        read(VISITS.assign(arrival=VISITS.arrival.dt.date))


@pytest.mark.parametrize(
    "ids",
    [VISITS.visit_id, VISITS.index.map(lambda i: f"{i}é" + "-" * (i % 20)), VISITS.index + 1, VISITS.index % 400 + 1],
    ids=range(4),
)
def test_duplicates_count_once(ids):
    visits = VISITS.assign(visit_id=ids)
    census = read(pd.concat([visits[500:503].assign(departure=pd.NaT), visits, visits[600:610]]))
    assert_clean(census)
    assert noted(census)["duplicate_visits"] == 13
    assert "lost_departures" not in noted(census)


def test_two_patients_with_the_same_times_both_count():
    visits = pd.concat([VISITS, VISITS[500:501].assign(visit_id="other")])
    assert_counts(read(visits), visits)
    for no_id in (visits.drop(columns="visit_id"), visits.assign(visit_id="unknown"), visits.assign(visit_id=4)):
        assert_counts(census := read(no_id), visits)
        assert noted(census)["same_times"] >= 1


@pytest.mark.parametrize("columns", [["arrival", "departure"], ["visit_id", "arrival", "departure"]])
def test_overlapping_files_count_each_visit_once(columns):
    cut = pd.Timestamp("2024-03-11 12:00")
    earlier = VISITS[VISITS.arrival < cut].assign(departure=lambda f: f.departure.where(f.departure < cut))
    assert_clean(read([earlier[columns], VISITS[VISITS.arrival > cut - 30 * HOUR][columns]]))
    assert_clean(read([VISITS[::2][columns], VISITS[1::2][columns]]))


def test_blank_departures_are_present_if_recent_and_lost_if_old():
    now = pd.Timestamp("2024-04-10 14:30")
    log = LONG[LONG.arrival < now].assign(departure=lambda f: f.departure.where(f.departure < now))
    census = read(with_rows(log, ["lost", "2024-03-10 09:00", ""], ["stray", "2025-04-10 09:00", "2025-04-10 10:00"]))
    assert census.time[-1] == now.floor("h")
    assert_counts(census, LONG)
    assert (noted(census)["still_present"], noted(census)["lost_departures"]) == (log.departure.isna().sum(), 1)
    assert census.stay_counts.sum() == log.departure.notna().sum() + 1


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("cut_by", ["arrival", "departure", "both", "presence"])
def test_edges_never_enter_the_census(cut_by, seed):
    visits = make_visits(days=20, per_hour=8, seed=seed)
    opens, closes = pd.Timestamp("2024-03-08"), pd.Timestamp("2024-03-21")
    low = visits.arrival if cut_by in ("arrival", "both") else visits.departure
    high = visits.arrival if cut_by in ("arrival", "presence") else visits.departure
    census = read(visits[(low >= opens) & (high < closes)])
    assert_counts(census, visits)
    assert opens <= census.time[0] <= opens + 12 * HOUR
    assert closes - (HOUR if high.name == "arrival" else 14 * HOUR) <= census.time[-1] < closes


def test_a_small_department_cut_by_departure_does_not_end_falsely_empty():
    for seed in range(15):
        visits = make_visits(per_hour=1.5, seed=seed)
        assert_counts(read(visits[visits.departure < "2024-03-15"]), visits)


def test_visits_that_span_the_start_of_a_window_count():
    census = read(VISITS, start="2024-03-08", end="2024-03-09")
    assert (census.time[0], len(census)) == (pd.Timestamp("2024-03-08"), 48)
    assert_counts(census, VISITS)
    stays = (VISITS.departure - VISITS.arrival)[VISITS.arrival.dt.day.isin([8, 9])]
    assert census.stay_counts.tolist() == np.bincount(stays // pd.Timedelta(minutes=15)).tolist()


@pytest.mark.parametrize("lost_by", ["arrival", "departure"])
def test_an_outage_is_missing_data(lost_by):
    down, up = pd.Timestamp("2024-03-20 06:00"), pd.Timestamp("2024-03-21 18:00")
    census = read(LONG[~LONG[lost_by].between(down, up)])
    assert_counts(census, LONG)
    unknown = census.time[np.isnan(census.occupancy)]
    assert down - 12 * HOUR <= unknown[0] <= down + HOUR
    assert up <= unknown[-1] <= up + 12 * HOUR
    assert noted(census)["outages"] == 1


def test_closing_at_night_and_at_weekends_is_no_outage():
    visits = LONG[LONG.arrival.dt.hour.between(8, 16) & (LONG.arrival.dt.day_of_week < 5)]
    census = read(visits)
    assert_counts(census, visits)
    assert not np.isnan(census.occupancy).any()


def test_a_log_too_short_for_any_whole_hour_is_counted_but_not_used():
    log = pd.DataFrame({"arrival": ["2024-03-05 10:00", "2024-03-05 10:30"], "departure": ["2024-03-05 12:00"] * 2})
    with pytest.warns(EdbayesWarning, match="too short"):
        census = read(log)
    assert census.occupancy.tolist() == [0, 2, 2, 0]
    for require in (require_fittable, require_whole_counts):
        with pytest.raises(InputError, match="Too little data"):
            require(census)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    tz=st.sampled_from(ZONES),
    start=st.sampled_from(["2024-03-07", "2024-03-28", "2024-04-03", "2024-09-04", "2024-10-24", "2024-10-31"]),
    seed=st.integers(0, 10**6),
    per_hour=st.sampled_from([0.5, 3, 10]),
)
def test_patients_are_conserved_and_match_brute_force(tz, start, seed, per_hour):
    visits = make_visits(start, 7, per_hour, seed, tz)
    census = read(visits.sample(frac=1, random_state=seed).astype(str), tz=tz)
    assert_counts(census, visits)
    assert set(census.time.minute) == {0}
    np.testing.assert_array_equal(np.diff(census.occupancy), (census.arrivals - census.departures)[:-1])
    assert census.stay_counts.sum() == len(visits)

    # On the wall clock a time in the repeated hour is ambiguous. All others must come out the same.
    wall = {name: visits[name].dt.tz_localize(None) for name in ("arrival", "departure")}
    clear = np.all([times.dt.tz_localize(tz, ambiguous="NaT").notna() for times in wall.values()], axis=0)
    assert_counts(read(visits.assign(**wall)[clear], tz=tz), visits[clear])
