"""Logs with a row for each step or event."""

import numpy as np
import pandas as pd
import pytest
from data.exports import assert_counts, make_department, minutes, noted, save, seconds, some, stay_minutes

from edbayes.data.reading import read, read_like, read_sites
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
ED = make_department(a_day=80, days=16)
EVENTS = {"Enter": [0], "Triage": [0.2], "Seen": [0.5], "Leave": [1]}
STEPS = {"triage": [0, 0.1], "seen": [0.4, 0.7], "scan": [0.5, 0.6], "review": [0.9, 1]}


def log_of(headers, steps=EVENTS, visits=ED, ids=None):
    """In order of step, so that the rows of a case lie far apart."""
    ids = [f"c{i}" for i in visits.index] if ids is None else ids
    rows = [
        [ids, name, *(visits.arrival + minutes(stay_minutes(visits) * share) for share in shares)]
        for name, shares in steps.items()
    ]
    return pd.concat([pd.DataFrame(dict(zip(headers.split(","), row, strict=True))) for row in rows], ignore_index=True)


@pytest.mark.parametrize(
    ("headers", "steps"),
    [
        ("case:concept:name,concept:name,time:timestamp", EVENTS),
        ("Case ID,Activity,Complete Timestamp", EVENTS),
        ("CSN,EVENT_TYPE,EVENT_TIME", EVENTS),
        ("encounter_id,status,datetime", EVENTS),
        ("stay_id,activity,start", EVENTS),
        ("Case ID,Activity,Start Timestamp,Complete Timestamp", STEPS),
        ("case:concept:name,concept:name,start_timestamp,time:timestamp", STEPS),
        ("visit_id,step,In,Out", STEPS),
        ("visit,what,timestamp", EVENTS),
        ("CaseID,Activity,End Timestamp", EVENTS),
        ("case_id,activity,begin,finish", STEPS),
    ],
)
def test_a_case_lasts_from_its_first_time_to_its_last(tmp_path, headers, steps):
    log = log_of(headers, steps)
    for rows in (log, log.sample(frac=1, random_state=0)):
        census = read(save(tmp_path / "e.csv", rows))
        assert_counts(census, ED)
        assert noted(census)["event_log"] == len(ED)


def test_steps_with_a_length_and_events_with_a_date_apart():
    log = log_of("case,task,start,end", STEPS)
    assert_counts(read(log.drop(columns="end").assign(duration_min=(log.end - log.start).dt.total_seconds() / 60)), ED)
    log = log_of("case,task,time")
    assert_counts(read(log.assign(date=log.time.dt.date, time=log.time.dt.time)), ED)


def test_other_headers_are_named_and_recalled():
    log = log_of("Fall,Was,Wann")
    with pytest.raises(InputError, match="row for each event needs id and time"):
        read(log)
    assert_counts(census := read(log, columns={"id": "Fall", "time": "Wann"}), ED)
    assert_counts(read_like(log, census.recipe), ED)
    assert "Read as an event log" in census.recipe.columns_text


def test_steps_whose_end_or_case_is_not_recognised_say_what_to_name():
    for headers, role, header in (("case,activity,start,T2", "departure", "T2"), ("ref,what,start,end", "id", "ref")):
        with pytest.warns(EdbayesWarning) as caught:
            read(log_of(headers, STEPS))
        assert any(f"--column {role}='{header}'" in str(warning.message) for warning in caught)
    with pytest.warns(EdbayesWarning, match="row for each step or event"):
        assert_counts(read(log_of(headers, STEPS), columns={role: header}), ED)


def test_words_for_those_still_present_do_not_hide_the_departure():
    log = ED.assign(visit_id=ED.index + 1, departure=ED.departure.astype(str).mask(ED.index >= len(ED) - 110, "here"))
    assert read(log[::-1]).recipe.used["departure"] == "departure"


def test_a_patient_who_returns_makes_another_case():
    assert_counts(read(log_of("patient,activity,time", ids=ED.index % 400)), ED)


def test_cases_span_files_but_not_sites():
    log = log_of("case,activity,time").sort_values("time")
    assert_counts(read([log[:2000], log[1900:]]), ED)
    other = make_department(1, 50, days=16)
    both = pd.concat([log.assign(site="a"), log_of("case,activity,time", visits=other).assign(site="b")])
    assert_counts(read_sites(both, "site")["b"], other)


@pytest.mark.parametrize("steps", [EVENTS, STEPS], ids=["events", "steps"])
def test_cases_under_way_at_the_export_are_still_present(steps):
    now = pd.Timestamp("2024-05-20 16:30")
    log = log_of("case,activity,start" + ",end" * (steps is STEPS), steps)
    log = log[log.start < now]
    census = read(log.assign(end=log.end.where(log.end < now)) if steps is STEPS else log)
    assert_counts(census, ED)
    present = ED.arrival[(ED.arrival < now) & (ED.departure >= now)]
    np.testing.assert_array_equal(census.visits.arrival[np.isnan(census.visits.departure)], seconds(present))


def test_a_case_takes_its_last_stream_and_outcome():
    log, admitted = log_of("case,activity,time"), some(ED, 0.3)
    log["Outcome"] = np.where(log.activity == "Seen", np.tile(np.where(admitted, "yes", "no"), 4), "")
    visits = (census := read(log, columns={"admitted": "Outcome"})).visits
    left = ~np.isnan(visits.departure)
    rows = (ED.departure >= census.time[0]) & (ED.departure < census.time[-1] + pd.Timedelta(hours=1))
    np.testing.assert_array_equal(visits.admitted[left], admitted[rows])


def test_events_with_no_case_are_set_aside():
    log = log_of("case,activity,time")
    with pytest.warns(EdbayesWarning, match="9 rows had no 'case'"):
        assert_counts(read(pd.concat([log, log[500:509].assign(case="")])), ED)


def test_a_visit_log_is_not_taken_for_events():
    log = ED.assign(status="done", MRN=ED.index % 300 + 1)
    assert_counts(read(log), ED)
    assert_counts(read(log.assign(case=ED.groupby(ED.arrival.dt.date).cumcount() + 1)), ED)
    with pytest.raises(InputError, match="no departure or stay that was recognised"):
        read(log.rename(columns={"departure": "T2"}))
