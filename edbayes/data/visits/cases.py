"""Event logs, which have a row for each step or event of a visit. A case lasts from its first time to its last."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from edbayes.data.formats.cells import is_blank, to_numpy
from edbayes.data.notes import Notes, counted
from edbayes.data.records import Records
from edbayes.data.roles import has_end, is_name_for
from edbayes.data.times import stamps as st
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.data.visits.duplicates import id_numbers
from edbayes.errors import InputError

_MOST_STEPS = 100


class Timed(NamedTuple):
    """Rows with their arrivals and departures in real time, and the state of each departure."""

    records: Records
    arrival: np.ndarray
    departure: np.ndarray
    state: np.ndarray


def as_cases(rows: Timed, notes: Notes) -> Timed:
    """One row for each case, if these rows are steps or events. Otherwise the rows as they are."""
    records, start, end, state = rows
    if "id" not in records.labels:
        return rows
    header, are_events, top = records.headers["id"], not has_end(records.headers), records.labels["id"][:5000]
    activity = _activity_header(records)
    is_of_visits = is_name_for("id", header, tiers=2)  # any other id may be a patient's, who can return
    least = 0.05 if is_of_visits else 0.2  # the share of rows that follow another of their case
    if not (are_events or activity) and len(top.unique()) > (1 - least) * len(top):
        return rows
    ids, end = id_numbers(records.labels["id"]), np.where(state == st.KNOWN, np.maximum(start, end), start)
    is_zero = to_numpy(pc.equal(records.labels["id"], "0"))
    ids = np.where(is_zero & (is_zero.sum() <= _MOST_STEPS), -1, ids)  # cases may be numbered from 0
    order = np.lexsort((end, start, ids))
    order = order[ids[order] != 0] if are_events else order
    same, gap = (np.diff(ids[order]) == 0) & (ids[order[1:]] != 0), start[order[1:]] - end[order[:-1]]
    follows = same & ((gap < DAY) | is_of_visits)
    steps = gap[follows & (np.diff(start[order]) > 0)]
    if are_events and len(steps) < len(order) / 5 + 1:
        raise InputError(
            f"{records.places.source} has no departure or stay that was recognised, nor a row for each event, since "
            f"few rows share their '{header}'. Name it with --column departure=HEADER or --column stay=HEADER. "
            f"The other columns are {', '.join(map(repr, records.origins[0].spare.values())) or 'none'}."
        )
    if not are_events and (len(steps) < least * len(order) or np.median(steps) > 6 * HOUR):
        return rows
    begins = np.flatnonzero(np.append(True, ~follows))
    case = np.cumsum(np.append(False, ~follows))
    by_end = order[np.lexsort((end[order], case))]
    first, last = order[begins], by_end[np.append(begins[1:], len(order)) - 1]

    if not are_events and len(order) > (_MOST_STEPS if activity else 8) * len(first):
        return rows  # a few labels, such as beds, and no id
    fault = f"had no '{header}'"
    notes.rows("no_case", (ids == 0) & are_events, records.places, fault, "Such rows are set aside.", serious=True)

    # A case is under way if it stops soon before the log does, at a step that seldom comes last or has not ended.
    is_open = (state[last] != st.KNOWN) & (np.mean(state[last] == st.KNOWN) > 0.5)
    if activity:
        step = to_numpy(records.spare_columns(activity.__eq__)[activity].dictionary_encode().indices)
        ends_few = np.bincount(step[last], minlength=step.max() + 1) < np.bincount(step) / 2
        is_open |= ends_few[step[last]] & (end.max() - end[last] < np.quantile(steps, 0.999))
    text = (
        f"The log has a row for each step or event. Its {len(order):,} rows make {counted(len(first), 'visit')}, each "
        f"from the first time of one '{header}' to its last{'' if is_of_visits else ', or to a pause of a day'}. "
        "Leave out any steps outside the department with --where."
    )
    notes.add("event_log", len(first), text, serious=not (are_events or activity))

    def latest(filled: np.ndarray) -> np.ndarray:
        """Each case's last row that has a value, or else its first."""
        return order[np.maximum(np.maximum.reduceat(np.where(filled[order], np.arange(len(order)), 0), begins), begins)]

    in_file = np.argsort(first)
    cases = records[first[in_file]]
    labels = {role: text.take(latest(~is_blank(text))[in_file]) for role, text in records.labels.items()}
    times = {role: stamps[latest(stamps.state <= st.CLOCK_ONLY)[in_file]] for role, stamps in records.times.items()}
    cases = replace(cases, labels=labels, times=times | {"arrival": cases.times["arrival"]})
    return Timed(cases, start[first][in_file], end[last][in_file], np.where(is_open, st.BLANK, st.KNOWN)[in_file])


def _activity_header(records: Records) -> str | None:
    headers = records.origins[0].spare.values()
    return next((header for tiers in (1, 2) for header in headers if is_name_for("activity", header, tiers)), None)
