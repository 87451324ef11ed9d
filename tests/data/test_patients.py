"""Streams, outcomes, ready times and records closed in batches."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from data.exports import HOUR, labels, make_department, make_table, minutes, noted, save, seconds, some, stay_minutes

from edbayes.data.reading import read, read_like, read_sites
from edbayes.data.recipe import Recipe
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*visits end at exactly")
ED = make_department()
ADMITTED, MINOR = some(ED, 0.25), some(ED, 0.4, seed=1)
READY = (ED.arrival + minutes(stay_minutes(ED) * 0.6)).where(ADMITTED)
LOG = ED.assign(Area=np.where(MINOR, "Minors", "Majors"), Outcome=np.where(ADMITTED, "yes", "no"), DTA=READY)
ROLES = {"stream": "Area", "admitted": "Outcome", "ready": "DTA"}


def rows_of(census, log=ED):
    return ((log.departure >= census.time[0]) & (log.arrival < census.time[-1] + HOUR)).to_numpy()


def as_seconds(times):
    return np.where(times.isna(), np.nan, seconds(times))


def assert_outcomes(census, expected=ADMITTED):
    visits = census.visits
    np.testing.assert_array_equal(visits.admitted, np.where(np.isnan(visits.departure), -1, expected[rows_of(census)]))


@pytest.mark.parametrize("form", ["frame", "csv", "clock", "xlsx", "two files"])
def test_the_three_roles(tmp_path, form):
    source = LOG
    if form == "csv":
        source = save(tmp_path / "v.csv", LOG.to_csv(index=False, date_format="%d/%m/%Y %H:%M", na_rep="NULL"))
    elif form == "clock":
        source = LOG.assign(DTA=READY.dt.strftime("%H:%M"))
    elif form == "xlsx":
        LOG.to_excel(source := tmp_path / "v.xlsx", index=False)
    elif form == "two files":
        source = [LOG[:2000], LOG[1500:]]
    census = read(source, columns=ROLES)
    for part in (census, census[100:300]):
        visits, log, end = part.visits, LOG[rows_of(part)], part.time[-1] + HOUR
        assert visits.streams == ("Majors", "Minors") and visits.hints == ()
        np.testing.assert_array_equal(np.array(visits.streams)[visits.stream], log.Area)
        np.testing.assert_array_equal(visits.ready, as_seconds(log.DTA.where(end > log.DTA)))
        decided = (log.departure < end) | (end > log.DTA)
        np.testing.assert_array_equal(visits.admitted, np.where(decided, log.Outcome == "yes", -1))
        assert visits.admitted.dtype == np.int8 and not decided.all()
    np.testing.assert_array_equal(census.occupancy, read(ED).occupancy)


def test_roles_are_used_only_when_named_and_hints_say_how():
    log = LOG.assign(Outcome=np.where(ADMITTED, "Admitted to ward", labels(ED, "Home", "Not admitted")))
    visits = read(log).visits
    assert visits.stream is visits.admitted is visits.ready is None
    assert [hint.partition("give ")[2] for hint in visits.hints] == [
        "--column stream='Area'.",
        "--column admitted='Outcome' --admitted 'Admitted to ward'.",
        "--column ready='DTA'.",
    ]
    assert read(ED.assign(**{"Triage time": ED.arrival, "Bed request": "no"})).visits.hints == ()


@pytest.mark.parametrize(
    ("yes", "no"),
    [(True, False), (1, 0), (1.0, 0.0), ("Y", "n"), ("Ja", "Nein"), ("admitted", "not_admitted"), ("Ward 7", None)],
)
def test_spellings_of_an_outcome(yes, no):
    assert_outcomes(read(ED.assign(A=[yes if each else no for each in ADMITTED]), columns={"admitted": "A"}))


def test_dispositions_need_their_values_which_are_recalled():
    log = ED.assign(D=np.where(ADMITTED, labels(ED, "Ward", "WARD ", "ICU"), labels(ED, "Home", "Left")))
    with pytest.raises(InputError, match="--admitted VALUE.*'Home'"):
        read(log, columns={"admitted": "D"})
    with pytest.raises(InputError, match="no row with 'Wards'"):
        read(log, columns={"admitted": "D"}, admitted=["Wards"])
    with pytest.warns(EdbayesWarning, match="--admitted 'ICU'"):
        read(log, columns={"admitted": "D"}, admitted="ward")
    assert_outcomes(census := read(log, columns={"admitted": "D"}, admitted=["ward", "icu"]))
    assert_outcomes(read_like(log.replace("ICU", "Ward"), Recipe(**asdict(census.recipe))))
    assert "no_column" in noted(read_like(ED, census.recipe))


def test_a_blank_outcome_is_unknown_and_the_visit_stays():
    blank = some(ED, 0.1, seed=5)
    with pytest.warns(EdbayesWarning, match="outcome is unknown"):
        census = read(LOG.assign(Outcome=LOG.Outcome.mask(blank)), columns={"admitted": "Outcome"})
    assert_outcomes(census, np.where(blank, -1, ADMITTED))


def test_a_ready_time_alone_means_admitted_even_outside_the_stay():
    wrong = ADMITTED & some(ED, 0.1, seed=6)
    with pytest.warns(EdbayesWarning, match="before the arrival or after the departure"):
        census = read(LOG.assign(DTA=READY.mask(wrong, ED.departure + HOUR))[:-100], columns={"ready": "DTA"})
    assert noted(census)["ready_outside_stay"] == wrong[:-100].sum()
    rows, left = rows_of(census) & (ED.index < len(ED) - 100), ~np.isnan(census.visits.departure)
    np.testing.assert_array_equal(census.visits.admitted[left], ADMITTED[rows][left])
    np.testing.assert_array_equal(census.visits.ready[left], as_seconds(READY.mask(wrong))[rows][left])


@pytest.mark.parametrize(("ready", "message"), [(ED.departure, "100% of visits"), (None, "holds no time")])
def test_ready_times_for_all_or_for_none(ready, message):
    with pytest.warns(EdbayesWarning, match=message):
        read(ED.assign(R=ready), columns={"ready": "R"})


def test_streams_join_their_spellings_and_keep_their_blanks():
    area = np.where(MINOR, labels(ED, "Fast track", "Fast track", "FAST-TRACK", "fast  track"), "Majors")
    census = read(ED.assign(Site=np.where(ED.index % 50 == 0, "", area)), columns={"stream": "Site"})
    assert census.visits.streams == ("Majors", "Fast track", "(blank)")
    np.testing.assert_array_equal(census.visits.stream, np.where(ED.index % 50 == 0, 2, MINOR)[rows_of(census)])
    assert {"stream_spellings", "blank_stream"} <= set(noted(census))


def test_rare_streams_are_joined_and_a_later_one_is_not_known_earlier():
    area = np.where(ED.index % 20 == 0, [f"note {i}" for i in ED.index], np.where(ED.index > 3000, "New", "Old"))
    with pytest.warns(EdbayesWarning, match="rarest values"):
        census = read(ED.assign(Area=area), columns={"stream": "Area"})
    assert census.visits.streams == ("Old", "New", "(other)") and census[:200].visits.streams == ("Old", "(other)")


def test_each_site_has_its_own_streams():
    log = pd.concat([LOG.assign(site="a"), LOG.assign(site="b", Area="All")])
    sites = read_sites(log, "site", columns={"stream": "Area"})
    assert [census.visits.streams for census in sites.values()] == [("Majors", "Minors"), ("All",)]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (ED.assign(S=ED.index + 7_000_000), {"columns": {"stream": "S"}}, "3,360 different values"),
        (ED.assign(R=ED.arrival - HOUR), {"columns": {"ready": "R"}}, "row 1: 'R' is not a time within the stay"),
        (ED.assign(A=labels(ED, 1, 2)), {"columns": {"admitted": "A"}}, "--admitted VALUE"),
        (ED.assign(A=labels(ED, "Home", "Ward", "")), {"columns": {"admitted": "A"}}, "--admitted VALUE"),
        (LOG, {"admitted": "yes"}, "--column admitted=HEADER"),
        (LOG, {"columns": ROLES, "admitted": ""}, "no blank"),
        (LOG, {"columns": {"stream": "Aera"}}, "no column 'Aera'"),
        (make_table().assign(S="a"), {"columns": {"stream": "S"}}, "needs a visit log"),
        (read(ED), {"columns": {"stream": "S"}}, "no columns left"),
    ],
)
def test_what_cannot_be_a_role_is_refused(source, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(source, **options)
    assert "7000" not in str(refusal.value)


def at_next(clock, after):
    moment = after.dt.normalize() + pd.Timedelta(clock)
    return moment.where(moment >= after, moment + 24 * HOUR)


@pytest.mark.parametrize(("clock", "rounding"), [("23:50:00", "1min"), ("04:00:00", "5min"), ("02:13:07", "1s")])
def test_records_closed_in_a_batch(clock, rounding):
    ed = make_department(days=90)
    forgotten, left = some(ed, 0.04), ed.departure + pd.to_timedelta(ed.index % 60, unit="s")
    log = ed.assign(departure=left.dt.ceil(rounding).mask(forgotten, at_next(clock, left)))
    census = read(log, tz="Asia/Tokyo")
    local = census.time.tz_localize(None)
    rows = (log.departure >= local[0]) & (log.departure < local[-1] + HOUR)
    found = census.visits.closed_in_batch[~np.isnan(census.visits.departure)]
    assert found[forgotten[rows]].all() and found[~forgotten[rows]].mean() < 0.004
    assert not census.visits.closed_in_batch[np.isnan(census.visits.departure)].any()


@pytest.mark.parametrize("kind", ["15min", "1h", "some rounded", "round", "closing"])
def test_rounding_rounds_and_closing_times_are_no_batches(kind):
    ed = make_department(days=90, hours=range(8, 21) if kind == "closing" else None)
    if kind == "round":
        left = ed.departure.mask(some(ed, 0.1), at_next("10:00:00", ed.departure))
    elif kind == "closing":
        left = ed.departure.clip(upper=at_next("22:00:00", ed.arrival))
    else:
        left = ed.departure.mask(
            some(ed, 0.4 if kind[0] == "s" else 1), ed.departure.dt.ceil(kind if kind[0] == "1" else "1h")
        )
    assert not read(ed.assign(departure=left)).visits.closed_in_batch.any()


def test_a_visit_open_at_an_outage_is_only_known_to_have_ended():
    stop = pd.Timestamp("2024-05-15 15:00")
    log = ED[~ED.arrival.between(stop, stop + 24 * HOUR)]
    is_open = (log.arrival < stop) & (log.departure > stop)
    visits = read(log.assign(departure=log.departure.mask(is_open))).visits
    np.testing.assert_array_equal(visits.arrival[visits.closed_in_batch], seconds(log.arrival[is_open]))
