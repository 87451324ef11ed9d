"""A visit log to an hourly census."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edbayes.data.census import Census
from edbayes.data.notes import Notes, counted, first_few
from edbayes.data.records import Records
from edbayes.data.roles import has_end
from edbayes.data.times.zones import clock_text, hour_at_or_before, hourly_index
from edbayes.data.visits import patients
from edbayes.data.visits.batches import closed_in_batch
from edbayes.data.visits.counting import DAY, HOUR, count_hours, count_stays
from edbayes.data.visits.coverage import recorded_stretches, whole_spans
from edbayes.data.visits.rules import SIZEABLE_SHARE, CleanRows, clean_visits, present_patients, refuse_log
from edbayes.data.visits.table import Visits
from edbayes.data.window import Window

ONLY_EDGES = "only_edges"


def census_from_visits(records: Records, admitted: list[str], window: Window, notes: Notes) -> Census:
    if not isinstance(window.as_of, str):
        return _census(records, admitted, window, notes)
    # The whole log says up to which hour it is complete. It is then read again, as it stood at that hour.
    whole = _census(records, admitted, replace(window, as_of=None), first_reading := Notes())
    if any(note.kind == ONLY_EDGES for note in first_reading.items):
        return _census(records, admitted, replace(window, as_of=None), notes)
    return _census(records, admitted, replace(window, as_of=whole.time[-1]), notes, is_complete=True)


def _census(records: Records, admitted: list[str], window: Window, notes: Notes, is_complete: bool = False) -> Census:
    """`is_complete` says that the log is known to hold every patient up to the window's `as_of`."""
    as_of = int(window.as_of.timestamp()) if isinstance(window.as_of, pd.Timestamp) else None
    tz, visits = records.tz, clean_visits(records, notes, as_of)
    if not visits.ended.any():
        named = [f"'{header}'" for role, header in records.headers.items() if has_end([role])]
        raise refuse_log(
            records.places, f"no visit has a departure that can be used under {' and '.join(named)}", notes
        )
    order = np.argsort(visits.arrival, kind="stable")
    first = hour_at_or_before(visits.arrival[order[0]], tz)
    last = as_of if as_of and is_complete else int(visits.arrival[order[-1]])
    hours = (last - first) // HOUR + 1
    starts, ends = recorded_stretches(visits.arrival[order], first, hours, tz)
    stretch = np.searchsorted(ends, visits.arrival)
    present = present_patients(visits, ends[stretch] - visits.arrival, notes)
    _check_share_counted(visits, visits.ended | present, notes)

    stays = (visits.departure - visits.arrival)[visits.ended]
    order = order[(visits.ended | present)[order]]
    # A patient still present outlasts the stretch, but is gone by the time a later one is whole.
    resumes = np.append(starts[1:], ends[-1] + 365 * DAY)
    arrival, departure = visits.arrival[order], np.where(present, resumes[stretch], visits.departure)[order]
    since, until = whole_spans(arrival, departure, stays, starts, ends, tz)
    if is_complete:
        until[-1] = last
    low, high = -((first - since) // HOUR), (until - first) // HOUR + 1
    whole = low < high

    if whole.any():
        counts = count_hours(arrival, departure, first, hours)
        known = np.zeros(hours + 1, bool)
        for begin, end in zip(low[whole], high[whole], strict=True):
            known[begin:end] = True
        counts.occupancy[~known[:-1]] = np.nan
        for during_hour in (counts.arrivals, counts.departures, counts.patient_hours):
            during_hour[~(known[:-1] & known[1:])] = np.nan
        kept = slice(int(low[whole][0]), int(high[whole][-1]))
        _note_coverage(low[whole], high[whole], hours, first, tz, notes, as_of)
        outside = (stretch < np.flatnonzero(whole)[0]) | (stretch > np.flatnonzero(whole)[-1])
        fault = "lay beyond a long gap at one end of the log, as a mistyped date would"
        notes.rows("stray_visits", outside, visits.records.places, fault, "They do not lengthen the census.")
    else:
        hours = max(hours, int(visits.departure.max() - first) // HOUR + 1) + 1
        counts, kept = count_hours(arrival, departure, first, hours), slice(None)
        text = (
            "The log is too short to show any hour in full: patients who came before it began are missing. "
            "The counts are of its own visits only, and cannot be fitted or start a forecast."
        )
        notes.add(ONLY_EDGES, hours, text, serious=True)

    departure = np.where(departure == resumes[-1], np.nan, departure)
    table = _table(visits, order, departure, admitted if as_of is None else None, notes)
    census = Census(hourly_index(first, hours, tz), *counts, visits=table)[kept]
    census = window.cut(replace(census, whole_log=table), notes)
    opens, closes = window.bounds(tz)
    arrived = visits.arrival[visits.ended]
    return replace(census, stay_counts=count_stays(stays[(arrived >= opens) & (arrived <= closes)]))


def _table(rows: CleanRows, order: np.ndarray, departure: np.ndarray, values: list[str] | None, notes: Notes) -> Visits:
    """`order` has the rows that count, and `departure` is in that order. With no `values`, no outcome is read."""
    stream, streams = patients.streams(rows.records, notes)
    ready, has_ready = patients.ready_times(rows, notes)
    admitted = None if values is None else patients.outcomes(rows, values, has_ready, notes)
    batch = closed_in_batch(rows.arrival, rows.departure, rows.ended, rows.records.tz) | rows.still_open
    ready, admitted, stream = (None if each is None else each[order] for each in (ready, admitted, stream))
    hints = patients.role_hints(rows.records)
    arrival, left_blank = rows.arrival[order].astype(float), (rows.still_open & ~rows.closed_later)[order]
    return Visits(arrival, departure, batch[order], ready, admitted, stream, streams, hints, left_blank)


def _check_share_counted(visits: CleanRows, is_counted: np.ndarray, notes: Notes) -> None:
    rows = len(is_counted) + visits.without_arrival
    aside = rows - np.count_nonzero(is_counted)
    if aside > max(rows / 2, 10):
        raise refuse_log(visits.records.places, f"only {rows - aside:,} of {rows:,} visits can be used", notes)
    if aside > SIZEABLE_SHARE * rows:
        text = (
            f"{aside:,} of {rows:,} visits ({aside / rows:.0%}) were set aside, for the reasons in the other notes. "
            "If they were real, occupancy is too low by about as much, and the risk of crowding by far more."
        )
        notes.add("set_aside", aside, text, serious=True)


def _note_coverage(
    low: np.ndarray, high: np.ndarray, hours: int, first: int, tz: str | None, notes: Notes, as_of: int | None
) -> None:
    def clock(hour: int) -> str:
        return clock_text(first + hour * HOUR, tz)

    text = f"The census starts at {clock(low[0])}. Before then, patients who came before the log began may be missing."
    notes.add("start_edge", low[0], f"{text} That leaves out {counted(low[0], 'hour')}.")
    if left_out := hours - high[-1]:
        why = f"The log seems to lack patients who had not yet left, so {counted(left_out, 'hour')} more are left out."
    else:
        why = "That is the hour of the last arrival, after which the log has only departures."
    if as_of is not None:
        notes.add("as_of", 1, f"The log is read as it stood at {clock_text(as_of, tz)}. Nothing later is used.")
    if as_of is None or left_out:
        notes.add("end_edge", left_out, f"The census ends at {clock(high[-1] - 1)}. {why}")
    if len(low) > 1:
        missing = int((low[1:] - high[:-1]).sum())
        spans = [f"{clock(begin)} to {clock(end - 1)}" for begin, end in zip(high[:-1][:3], low[1:4], strict=True)]
        text = (
            f"The log has {counted(len(low) - 1, 'outage')}, with no arrivals when many were due. With the time to "
            f"refill, {counted(missing, 'hour')} count as unknown ({first_few(spans, len(low) - 1)}). "
            "An unusual closure, as for a holiday, reads the same."
        )
        notes.add("outages", len(low) - 1, text, serious=missing > 0.1 * (high[-1] - low[0]))
