"""Cells to typed records, with all that is decided once for a file: date order, stay unit and time zone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from edbayes import limits
from edbayes.data.formats.cells import Cells, as_text, is_blank, parse_numbers, parse_stays
from edbayes.data.notes import Notebook, Places, quoted
from edbayes.data.options import Options
from edbayes.data.roles import plain, says_utc, stay_unit_in
from edbayes.data.times import stamps as st
from edbayes.data.times.dates import WrittenDate, order_refusal, possible_orders, swapped_by_spreadsheet
from edbayes.data.times.stamps import Draft, Stamps
from edbayes.data.times.zones import zone_with_offsets
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.errors import InputError

COUNTS = ("occupancy", "arrivals", "departures")


@dataclass(frozen=True)
class Records:
    """Rows of a visit log or a census table. In `numbers`, NaN is a blank and infinity is text. Stays are in hours."""

    places: Places
    times: dict[str, Stamps]
    numbers: dict[str, np.ndarray]
    labels: dict[str, pa.Array]
    tz: str | None = None

    @property
    def is_visit_log(self) -> bool:
        return "arrival" in self.times

    def __len__(self) -> int:
        return len(self.places.row)

    def __getitem__(self, rows: np.ndarray) -> Records:
        if rows.dtype == bool and rows.all():
            return self
        return Records(
            self.places[rows],
            {role: stamps[rows] for role, stamps in self.times.items()},
            {role: values[rows] for role, values in self.numbers.items()},
            {role: text.filter(rows) if rows.dtype == bool else text.take(rows) for role, text in self.labels.items()},
            self.tz,
        )


def parse_records(files: list[Cells], options: Options, notebook: Notebook) -> Records:
    if len({file.layout.is_visit_log for file in files}) > 1:
        raise InputError("Some of these files are visit logs and some are census tables. Give files of one kind.")
    files = [_without_empty_rows(file, notebook) for file in files]
    if not any(len(file.places.row) for file in files):
        raise InputError(f"{files[0].places.source} has headers but no rows of data. Export it again.")
    files = [file for file in files if len(file.places.row)]
    columns = [_time_columns(file) for file in files]
    drafts = [
        {date: st.draft_stamps(file.columns[date]) for date, _ in events.values() if date}
        for file, events in zip(files, columns, strict=True)
    ]
    orders = _date_orders(files, drafts, options.date_order)
    records = _joined([_parse(*each, options) for each in zip(files, columns, drafts, orders, strict=True)])
    _note_columns(files[0], notebook)
    zones = {draft.zone for file in drafts for draft in file.values() if draft.zone}
    return replace(records, tz=options.tz or (zones.pop() if len(zones) == 1 else _implied_zone(records, notebook)))


def check_span(instants: np.ndarray, places: Places) -> None:
    if np.ptp(instants) > limits.MAX_SPAN_YEARS * 365.25 * DAY:
        distance = np.abs(instants - np.median(instants))
        raise InputError(
            f"{places.first(distance == distance.max())}: with this date the data spans more than the limit of "
            f"{limits.MAX_SPAN_YEARS} years. Mend or remove the row."
        )


def _without_empty_rows(file: Cells, notebook: Notebook) -> Cells:
    empty = np.ones(len(file.places.row), bool)
    for column in file.columns.values():
        empty &= is_blank(column)
        if not empty.any():
            return file
    fault = f"of {file.places.source} had nothing in the columns that are read"
    notebook.rows("empty_rows", empty, file.places, fault, "Such rows are passed over.")
    return Cells(file.layout, {role: c.filter(~empty) for role, c in file.columns.items()}, file.places[~empty])


def _time_columns(file: Cells) -> dict[str, tuple[str | None, str | None]]:
    """For each kind of time in a row, the role that holds its date, and the one that holds its time of day if apart."""
    events: dict[str, tuple[str | None, str | None]] = {}
    for event in ("arrival", "departure") if file.layout.is_visit_log else ("time",):
        parts = ("date", "time") if event == "time" else (f"{event}_date", f"{event}_time", event)
        roles = [role for role in parts if role in file.columns]
        clocks = [role for role in roles if not role.endswith("date") and st.holds_clocks(file.columns[role])]
        dated = [role for role in roles if role not in clocks]
        if event == "departure" and "stay" in file.columns and (not dated or roles == ["departure_date"]):
            continue
        if clocks and not dated and event != "departure":
            option = "date" if event == "time" else "arrival_date"
            raise InputError(
                f"{file.places.source}: the column '{file.layout.headers[clocks[0]]}' has no dates. Name the column "
                f"that has, with --column {option}=HEADER, or export times such as 2024-03-05 14:30."
            )
        if roles:
            events[event] = (dated[-1] if dated else None, clocks[0] if clocks else None)
    return events


def _date_orders(files: list[Cells], drafts: list[dict[str, Draft]], stated: str | None) -> list[str]:
    """Each file's order of day and month. One that cannot tell follows the others, if they agree."""
    dates = [[written for draft in file.values() for written in draft.dates] for file in drafts]
    possible = [possible_orders(written) for written in dates]
    settled = {orders[0] for orders, split in possible if split is None} - {""}
    chosen = []
    for file, file_drafts, written, (orders, split) in zip(files, drafts, dates, possible, strict=True):
        if stated:
            split = next((w for w in written if w.is_real and w.day(stated) is None and set(w.days) != {"ymd"}), None)
            orders = [] if split else [stated]
        elif split and len(settled) == 1 and settled <= set(orders):
            orders, split = list(settled), None
        if split:
            raise order_refusal(orders, split, _place_of(split, file, file_drafts))
        if swapped := swapped_by_spreadsheet(written, orders[0]):
            raise InputError(
                f"{_place_of(swapped, file, file_drafts)}: a spreadsheet seems to have swapped day and month in "
                f"{quoted(swapped.text)}: it converted days 1 to 12 and left later days as text. "
                "Use the original export, before it was opened and saved."
            )
        chosen.append(orders[0])
    return chosen


def _place_of(written: WrittenDate, file: Cells, drafts: dict[str, Draft]) -> str:
    draft = next(draft for draft in drafts.values() if written in draft.dates)
    return file.places.first(np.asarray(draft.date_index == draft.dates.index(written)))


def _parse(
    file: Cells,
    events: dict[str, tuple[str | None, str | None]],
    drafts: dict[str, Draft],
    order: str,
    options: Options,
) -> Records:
    times = {}
    for event, (date, clock) in events.items():
        stamps = drafts[date].finish(order) if date else Stamps.filled(len(file.places.row), st.BLANK)
        if date:
            # Words, such as "still here", may fill a column of departures, but not any other.
            bad = stamps.state == st.UNREADABLE if event == "departure" else stamps.state >= st.BLANK
            _refuse_if_most(bad, file, date, "a date and time such as 2024-03-05 14:30")
        if clock and not st.has_clocks(stamps):
            clocks = st.parse_clocks(file.columns[clock])
            _refuse_if_most(clocks.state == st.UNREADABLE, file, clock, "a time of day such as 14:30")
            stamps = st.on_dates(stamps, clocks)
        times[event] = st.in_utc(stamps) if says_utc(file.layout.headers[clock or date or event]) else stamps
    numbers = {role: parse_numbers(file.columns[role]) for role in COUNTS if role in file.columns}
    if "occupancy" in numbers:
        _refuse_if_most(np.isinf(numbers["occupancy"]), file, "occupancy", "a number of patients")
    if file.layout.is_visit_log and "departure" not in times:
        numbers["stay"] = _stay_hours(file, options)
    labels: dict[str, pa.Array] = {role: as_text(file.columns[role]) for role in ("id", "site") if role in file.columns}
    return Records(file.places, times, numbers, labels)


def _refuse_if_most(bad: np.ndarray, file: Cells, role: str, expected: str) -> None:
    """A few bad cells are noted later, row by row. Most of a column is the wrong column or an unknown format."""
    if bad.sum() <= len(bad) / 2:
        return
    filled = ~is_blank(file.columns[role])
    if (bad := bad & filled).sum() > max(filled.sum() / 2, min(filled.sum() - 1, 2)):
        cell = as_text(file.columns[role].slice(int(np.argmax(bad)), 1))[0]
        raise InputError(
            f"{file.places.first(bad)}: {quoted(cell)} is not {expected}, nor are most cells under "
            f"'{file.layout.headers[role]}'. Export them so, or name another column with --column {role}=HEADER."
        )


def _stay_hours(file: Cells, options: Options) -> np.ndarray:
    values, in_hours = parse_stays(file.columns["stay"])
    _refuse_if_most(np.isinf(values), file, "stay", "a length of stay such as 185 or 3:05")
    header = file.layout.headers["stay"]
    unit = options.hours_per_stay_unit or stay_unit_in(header)
    bare = np.isfinite(values) & ~in_hours & (values != 0)
    if unit is None and bare.any():
        raise InputError(
            f"{file.places.first(bare)}: the stay under '{header}' has no unit. "
            "Give --stay-unit minutes, hours, days or seconds."
        )
    return np.where(bare, values * (unit or 1), values)


def _joined(parts: list[Records]) -> Records:
    if len(parts) == 1:
        return parts[0]
    places = Places(
        tuple(part.places.source for part in parts),
        np.repeat(np.arange(len(parts), dtype=np.int32), [len(part) for part in parts]),
        np.concatenate([part.places.row for part in parts]),
    )
    times, numbers, labels = {}, {}, {}
    for role in dict.fromkeys(role for part in parts for role in part.times):
        each = [part.times.get(role) or Stamps.filled(len(part), st.BLANK) for part in parts]
        times[role] = Stamps(*(np.concatenate([getattr(s, f) for s in each]) for f in ("wall", "offset", "state")))
    for role in {role for part in parts for role in part.numbers}:
        numbers[role] = np.concatenate([part.numbers.get(role, np.full(len(part), np.nan)) for part in parts])
    for role in {role for part in parts for role in part.labels}:
        texts = [part.labels[role] if role in part.labels else pa.repeat("", len(part)) for part in parts]
        labels[role] = pa.concat_arrays([text.cast(pa.large_string()) for text in texts])
    return Records(places, times, numbers, labels)


def _note_columns(file: Cells, notebook: Notebook) -> None:
    if file.layout.doubt:
        notebook.add("doubtful_column", 1, file.layout.doubt, serious=True)
    headers = {role: header for role, header in file.layout.headers.items() if role != "site" and header}
    if any(not plain(header).startswith(plain(role)) for role, header in headers.items() if role != "id"):
        kind = "visit log" if file.layout.is_visit_log else "census table"
        roles = ", ".join(f"'{header}' as {role}" for role, header in headers.items())
        notebook.add("columns", len(headers), f"Read as a {kind}, with {roles}. To choose others, give --column.")


def _implied_zone(records: Records, notebook: Notebook) -> str | None:
    """The zone when the user gave none: none for wall-clock times, or else one that keeps the written clock."""
    if all((stamps.offset[stamps.state == st.KNOWN] == st.NO_OFFSET).all() for stamps in records.times.values()):
        return None
    for stamps in records.times.values():
        if (local := (stamps.state == st.KNOWN) & (stamps.offset == st.NO_OFFSET)).any():
            raise InputError(
                f"{records.places.first(local)}: this time has no offset from UTC, while others have. "
                "Give the department's zone with --tz, such as --tz Europe/London."
            )
    known = [stamps[stamps.state == st.KNOWN] for stamps in records.times.values()]
    offsets = np.concatenate([stamps.offset for stamps in known])
    tz = zone_with_offsets(np.concatenate([stamps.wall for stamps in known]) - offsets, offsets)
    if tz is None:
        raise InputError(f"{records.places.source}: the offsets from UTC fit no time zone. Give the zone with --tz.")
    if tz == "UTC":
        text = "The times are in UTC and no zone was given, so hours of the day, weekdays and shifts follow UTC."
    else:
        seen = " and ".join(f"{offset / HOUR:+g} h" for offset in np.unique(offsets))
        text = f"The times have offsets from UTC ({seen}) but no zone, so {tz}, whose clock agrees, stands in."
    notebook.add("zone", len(records), f"{text} Give the department's zone with --tz.", serious=tz == "UTC")
    return tz
