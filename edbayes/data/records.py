"""Cells to typed records, with all that is decided once for a file: date order, stay unit and time zone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from edbayes import limits
from edbayes.data.formats.cells import Cells, Fetch, as_text, is_blank, parse_numbers, refuse_if_most
from edbayes.data.headers import may_identify, positions_of
from edbayes.data.notes import Notes, Places, quoted
from edbayes.data.options import Options
from edbayes.data.samples import spread_rows
from edbayes.data.stays import stay_hours
from edbayes.data.times import stamps as st
from edbayes.data.times.dates import WrittenDate, order_refusal, possible_orders, swapped_by_spreadsheet
from edbayes.data.times.events import Parts, note_utc_said_elsewhere, parse_event, time_columns
from edbayes.data.times.stamps import PendingStamps, Stamps
from edbayes.data.times.zones import zone_with_offsets
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.errors import InputError

_SAMPLE = 1200
LABELS = ("id", "site", "stream", "admitted")
COUNTS = ("occupancy", "arrivals", "departures")


@dataclass(frozen=True)
class Origin:
    """How one file was read, and the way back to its columns with no role."""

    headers: dict[str, str]
    spare: dict[int, str]
    fetch: Fetch
    date_order: str
    zones: frozenset[str]


@dataclass(frozen=True)
class Records:
    """Rows of a visit log or a census table. In `numbers`, NaN is a blank and infinity is text. Stays are in hours."""

    places: Places
    times: dict[str, Stamps]
    numbers: dict[str, np.ndarray]
    labels: dict[str, pa.Array]
    origins: tuple[Origin, ...]
    tz: str | None = None

    @property
    def is_visit_log(self) -> bool:
        return "arrival" in self.times

    @property
    def headers(self) -> dict[str, str]:
        """The columns that were used, by role: the first file's, and any that only later files have."""
        headers: dict[str, str] = {}
        for origin in self.origins:
            headers |= {role: header for role, header in origin.headers.items() if role not in headers}
        return headers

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
            self.origins,
            self.tz,
        )

    @cached_property
    def spare_sample(self) -> tuple[np.ndarray, dict[str, pa.Array]]:
        """Rows from all through the data, and their cells in each column that has no role and names nobody."""
        rows = spread_rows(len(self), _SAMPLE)
        return rows, self[rows].spare_columns(lambda header: not may_identify(header))

    def spare_columns(self, wanted: Callable[[str], bool]) -> dict[str, pa.Array]:
        """Columns with no role, as text, blank in a file that lacks them. For a sample, in the order of the files."""
        by_file = []
        for number, origin in enumerate(self.origins):
            rows = self.places.row[self.places.file == number]
            headers = {position: header for position, header in origin.spare.items() if wanted(header)}
            columns = origin.fetch(rows, list(headers)) if headers and len(rows) else []
            by_file.append((len(rows), dict(zip(headers.values(), map(as_text, columns), strict=False))))
        return {
            header: _joined_text([(rows, columns.get(header)) for rows, columns in by_file])
            for header in dict.fromkeys(header for _, columns in by_file for header in columns)
        }


def files_with_rows(files: list[Cells], notes: Notes) -> list[Cells]:
    if len({file.layout.is_visit_log for file in files}) > 1:
        raise InputError("Some of these files are visit logs and some are census tables. Give files of one kind.")
    files = [_without_empty_rows(file, notes) for file in files]
    if not any(len(file.places.row) for file in files):
        raise InputError(f"{files[0].places.source} has headers but no rows of data. Export it again.")
    return [file for file in files if len(file.places.row)]


def parse_files(files: list[Cells], options: Options, notes: Notes) -> list[Records]:
    columns = [time_columns(file) for file in files]
    pending = [
        {date: st.pending_stamps(file.columns[date]) for date, _ in events.values() if date}
        for file, events in zip(files, columns, strict=True)
    ]
    orders = _date_orders(files, pending, options)
    return [_parse(*each, options, notes) for each in zip(files, columns, pending, orders, strict=True)]


def join_in_zone(parts: list[Records], tz: str | None, notes: Notes) -> Records:
    records = _joined(parts)
    zones = {zone for origin in records.origins for zone in origin.zones}
    return replace(records, tz=tz or (zones.pop() if len(zones) == 1 else _implied_zone(records, notes)))


def check_span(instants: np.ndarray, places: Places) -> None:
    if np.ptp(instants) > limits.MAX_SPAN_YEARS * 365.25 * DAY:
        distance = np.abs(instants - np.median(instants))
        raise InputError(
            f"{places.first(distance == distance.max())}: with this date the data spans more than the limit of "
            f"{limits.MAX_SPAN_YEARS} years. Mend or remove the row. "
            "If each patient's dates were shifted to hide identities, no census can be made."
        )


def _without_empty_rows(file: Cells, notes: Notes) -> Cells:
    empty = np.ones(len(file.places.row), bool)
    for column in file.columns.values():
        empty &= is_blank(column)
        if not empty.any():
            return file
    fault = f"of {file.places.source} had nothing in the columns that are read"
    notes.rows("empty_rows", empty, file.places, fault, "Such rows are passed over.")
    return file[~empty]


def _date_orders(files: list[Cells], pending: list[dict[str, PendingStamps]], options: Options) -> list[str]:
    """Each file's order of day and month. One that cannot tell follows the others if they agree, or else the fit."""
    dates = [[written for column in file.values() for written in column.dates] for file in pending]
    possible = [possible_orders(written) for written in dates]
    settled = {orders[0] for orders, split in possible if split is None} - {""}
    settled, stated = settled or {options.recalled.date_order or ""}, options.date_order
    chosen = []
    for file, file_pending, written, (orders, split) in zip(files, pending, dates, possible, strict=True):
        if stated:
            split = next((w for w in written if w.is_real and w.day(stated) is None and set(w.days) != {"ymd"}), None)
            orders = [] if split else [stated]
        elif split and len(settled) == 1 and settled <= set(orders):
            orders, split = list(settled), None
        if split:
            raise order_refusal(orders, split, _place_of(split, file, file_pending))
        if swapped := swapped_by_spreadsheet(written, orders[0]):
            raise InputError(
                f"{_place_of(swapped, file, file_pending)}: a spreadsheet seems to have swapped day and month in "
                f"{quoted(swapped.text)}: it converted days 1 to 12 and left later days as text. "
                "Use the original export, before it was opened and saved."
            )
        chosen.append(orders[0])
    return chosen


def _place_of(written: WrittenDate, file: Cells, pending: dict[str, PendingStamps]) -> str:
    times = next(times for times in pending.values() if written in times.dates)
    return file.places.first(np.asarray(times.date_index == times.dates.index(written)))


def _parse(
    file: Cells, events: dict[str, Parts], pending: dict[str, PendingStamps], order: str, options: Options, notes: Notes
) -> Records:
    times, used = {}, []
    for event, parts in events.items():
        dates = pending[parts[0]].finish(order) if parts[0] else Stamps.filled(len(file.places.row), st.BLANK)
        times[event], roles = parse_event(file, event, parts, dates, options.tz, notes)
        used += roles
    if options.tz != "UTC":
        note_utc_said_elsewhere(file, next(iter(times.values())), notes)
    numbers = {role: parse_numbers(file.columns[role]) for role in COUNTS if role in file.columns}
    if "occupancy" in numbers:
        refuse_if_most(np.isinf(numbers["occupancy"]), file, "occupancy", "a number of patients")
    if file.layout.has_no_end:
        times["departure"] = times["arrival"]
    elif file.layout.is_visit_log and "departure" not in times:
        numbers["stay"] = stay_hours(file, options, notes)
    labels = {role: as_text(file.columns[role]) for role in LABELS if role in file.columns}
    headers = {role: file.layout.headers[role] for role in (*used, *numbers, *labels)}
    settled = {at for header in options.where for at in positions_of(header, file.layout.all_headers)}
    spare = {at: header for at, header in file.layout.spare.items() if at not in settled}
    zones = frozenset(column.zone for column in pending.values() if column.zone)
    return Records(file.places, times, numbers, labels, (Origin(headers, spare, file.fetch, order, zones),))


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
        labels[role] = _joined_text([(len(part), part.labels.get(role)) for part in parts])
    return Records(places, times, numbers, labels, tuple(part.origins[0] for part in parts))


def _joined_text(parts: list[tuple[int, pa.Array | None]]) -> pa.Array:
    texts = [pa.repeat("", rows) if text is None else text for rows, text in parts]
    return pa.concat_arrays([text.cast(pa.large_string()) for text in texts])


def _implied_zone(records: Records, notes: Notes) -> str | None:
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
    notes.add("zone", len(records), f"{text} Give the department's zone with --tz.", serious=tz == "UTC")
    return tz
