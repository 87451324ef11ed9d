"""One moment for each row, from a column of dates and perhaps one of times of day."""

import re
from dataclasses import replace

import numpy as np

from edbayes.data.formats.cells import Cells, as_text, filled_sample, refuse_if_most
from edbayes.data.headers import has_word, offset_in, says_utc
from edbayes.data.notes import Notes, counted
from edbayes.data.samples import spread_rows
from edbayes.data.times import stamps as st
from edbayes.data.times.dates import FIRST_REAL_DAY, LAST_REAL_DAY
from edbayes.data.times.stamps import Stamps
from edbayes.data.times.zones import offsets_at
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.errors import InputError

Parts = tuple[str | None, str | None]
_REQUIRED = ("arrival", "time")


def time_columns(file: Cells) -> dict[str, Parts]:
    """For each kind of time in a row, the role that holds its date, and the one that holds its time of day if apart."""
    events: dict[str, Parts] = {}
    for event in ("arrival", "departure", "ready") if file.layout.is_visit_log else ("time",):
        parts = ("date", "time") if event == "time" else (f"{event}_date", f"{event}_time", event)
        roles = [role for role in parts if role in file.columns]
        clocks = [role for role in roles if not role.endswith("date") and st.holds_clocks(file.columns[role])]
        dated = [role for role in roles if role not in clocks]
        if event == "departure" and "stay" in file.columns and (not dated or roles == ["departure_date"]):
            continue
        if clocks and not dated and event in _REQUIRED:
            option = "date" if event == "time" else "arrival_date"
            raise InputError(
                f"{file.places.source}: the column '{file.layout.headers[clocks[0]]}' has no dates. Name the column "
                f"that has, with --column {option}=HEADER, or export times such as 2024-03-05 14:30."
            )
        if len(dated) > 1 and dated[0].endswith("date") and _days(file, dated[-1]) == 1 < _days(file, dated[0]) - 2:
            raise InputError(
                f"{file.places.source}: every time under '{file.layout.headers[dated[-1]]}' has the same date, as when "
                "a program fills in today's. Export that column as times of day alone."
            )
        if len(dated) > 1:
            dated = [role for role in dated if role in file.layout.named and _is_timed(file, role)] or dated
        if roles:
            events[event] = (dated[-1] if dated else None, clocks[0] if clocks else None)
    return events


def parse_event(
    file: Cells, event: str, parts: Parts, dates: Stamps, tz: str | None, notes: Notes
) -> tuple[Stamps, list[str]]:
    """The event's times, and the roles that they came from."""
    (date, clock), stamps = parts, dates
    if date:
        _refuse_shifted_years(dates, file, date)
        _refuse_cut_numbers(dates, file, date)
        # Words, such as "still here", may fill a column of later times.
        bad = dates.state >= st.BLANK if event in _REQUIRED else dates.state == st.UNREADABLE
        refuse_if_most(bad, file, date, "a date and time such as 2024-03-05 14:30")
    timed = clock is not None and st.has_clocks(dates)
    if timed and clock not in file.layout.named:
        clock = None
    if clock:
        clocks = st.parse_clocks(file.columns[clock])
        refuse_if_most(clocks.state == st.UNREADABLE, file, clock, "a time of day such as 14:30")
        if (dummy := st.DUMMY_DATE.fullmatch(_first_cell(file, clock))) and dummy[3]:
            text = (
                f"The times under '{file.layout.headers[clock]}' lie on the dummy date {dummy[1]} and are marked as "
                "UTC, as R leaves them. They were read as the local clock. If they are in UTC, add UTC to their header."
            )
            notes.add("dummy_date", len(clocks.wall), text, serious=not says_utc(file.layout.headers[clock]))
        if timed:  # the other column's 00:05 may go with 23:00 of the day before
            dates = replace(dates, wall=dates.wall - clocks.wall + DAY // 2)
        elif date:
            dates = _local_dates(dates, file, date, tz, notes)
        stamps = st.on_dates(dates, clocks)
    roles = [role for role in (date, clock) if role]
    _refuse_lost_noon(stamps, file, roles[-1])
    return on_stated_clock(stamps, file.layout.headers[roles[-1]], tz), roles


def on_stated_clock(stamps: Stamps, header: str, tz: str | None) -> Stamps:
    """With the offset that the header gives. "(UTC-5)" is also how systems label a zone that has summer time."""
    if says_utc(header):
        return st.with_offset(stamps, 0)
    if (offset := offset_in(header)) and tz:
        year = np.array([1_704_067_200, 1_719_792_000])  # a January and a July
        if offset not in offsets_at(year, tz):
            return st.with_offset(stamps, offset)
    return stamps


def note_utc_said_elsewhere(file: Cells, stamps: Stamps, notes: Notes) -> None:
    """A title or a column may say UTC of other times than these, so it is not acted on."""
    sayers = ["A title above the headers"] if file.layout.title_says_utc else []
    for _, header, column in file.spare_columns(lambda header: has_word(header, "tz|time ?zone"), file.places.row[:1]):
        sayers += [f"The column '{header}'"] if as_text(column)[0].as_py().upper() in ("UTC", "ETC/UTC", "Z") else []
    if sayers and (stamps.offset == st.NO_OFFSET).all():
        text = (
            f"{sayers[0]} says UTC, but the times were read as the local clock. "
            "If they are in UTC, add UTC to their headers, and give the department's zone with --tz."
        )
        notes.add("utc_said_elsewhere", len(stamps.wall), text, serious=True)


def _is_timed(file: Cells, role: str) -> bool:
    times = st.pending_stamps(file.columns[role][:5000])
    return any(st.has_clocks(times.finish(order)) for order in ("dmy", "mdy"))


def _days(file: Cells, role: str) -> int:
    return len(np.unique(st.pending_stamps(filled_sample(file.columns[role], 200)).finish("dmy").wall // DAY))


def _first_cell(file: Cells, role: str) -> str:
    return next(iter(filled_sample(file.columns[role], 1).to_pylist()), "")


def _refuse_cut_numbers(dates: Stamps, file: Cells, role: str) -> None:
    """Times that come in steps of 1,000 seconds or a tenth of a day, or numbers too short to hold a day at all."""
    cells, times = (
        filled_sample(file.columns[role][:500], 10).to_pylist() or [""],
        dates.wall[:500][dates.state[:500] == st.KNOWN],
    )
    step = np.gcd.reduce(times) if len(np.unique(times)) >= 10 else 0
    are_cut = all(re.fullmatch(r"\d(?:[.,]\d{1,5})?[Ee]\+(?:0?9|1\d)|\d{6}0{4,}", cell) for cell in cells)
    if (are_cut and len(cells) > 2) or (step % 300 and step >= (1000 if file.layout.is_visit_log else HOUR)):
        raise InputError(
            f"{file.places.source}: the times under '{file.layout.headers[role]}', such as {cells[0]}, were rounded to "
            "too few digits, as a spreadsheet does to numbers. Use the export as it was before it was opened."
        )


def _refuse_lost_noon(stamps: Stamps, file: Cells, role: str) -> None:
    """A 12-hour clock, mishandled, leaves some hours empty and puts their times twelve hours away."""
    sample = stamps[spread_rows(len(stamps.wall), 4000)]
    counts = np.bincount(sample.wall[sample.state <= st.DATE_ONLY] // HOUR % 24, minlength=24)
    if counts.sum() >= 100 and counts[1:12].all() and not counts[13:].any():
        raise InputError(
            f"{file.places.source}: every time under '{file.layout.headers[role]}' is before 13:00, as on a 12-hour "
            "clock that has lost its AM and PM. Export the times on a 24-hour clock."
        )
    around = np.minimum(np.roll(counts, 1), np.roll(counts, -1))
    for lost, other, cause in ((12, 0, "noon is written as 12 AM"), (0, 12, "midnight is written as 12 PM or 12:00")):
        if around[lost] >= 12 and not counts[lost] and counts[other] > around[other] + around[lost] / 2:
            raise InputError(
                f"{file.places.source}: '{file.layout.headers[role]}' has no time from {lost:02}:00 to {lost:02}:59 "
                f"and too many from {other:02}:00, as when {cause}. Export the times on a 24-hour clock."
            )


def _local_dates(dates: Stamps, file: Cells, role: str, tz: str | None, notes: Notes) -> Stamps:
    """Databases write a local date as its midnight in UTC, which east of Greenwich falls on the day before."""
    clock = dates.wall % DAY
    if not clock.any():
        return dates
    late = (dates.state == st.KNOWN) & (clock >= 10 * HOUR) & (clock % 900 == 0)
    late &= (dates.offset == 0) | (dates.offset == st.NO_OFFSET)
    if not late.any():
        return dates
    header, local = file.layout.headers[role], dates.wall.copy()
    local[late] += offsets_at(dates.wall[late], tz)
    if not (local[late] % DAY).any():
        text = f"'{header}' writes local dates as their midnights in UTC. Each was read as its date in {tz}."
        notes.add("dates_in_utc", np.count_nonzero(late), text)
        return replace(dates, wall=local)
    if (clock[late] == 12 * HOUR).all() or late.sum() < np.count_nonzero(dates.state <= st.DATE_ONLY) / 100:
        return dates  # noon is a common way to write a bare date
    raise InputError(
        f"{file.places.first(late)}: the dates under '{header}' seem to be local midnights written in UTC, each on "
        f"the day before. {f'They are not midnights in {tz}. ' if tz else ''}"
        "Give the department's zone with --tz, or export plain dates."
    )


def _refuse_shifted_years(dates: Stamps, file: Cells, role: str) -> None:
    """A placeholder is one date, or a few. Many different ones are real dates, moved."""
    far = dates.state == st.PLACEHOLDER
    if far.sum() < max(3, len(far) / 5):
        return
    days = dates.wall[far] // DAY
    if len(np.unique(days)) < 3 or len(np.unique(dates.wall[far])) < min(far.sum() / 2, 100):
        return
    if (late := np.median(days) > LAST_REAL_DAY) or np.median(days) < FIRST_REAL_DAY:
        raise InputError(
            f"{file.places.first(far)}: {counted(far.sum(), 'date')} under '{file.layout.headers[role]}' lie "
            f"{'in 2099 or later' if late else 'before 1970'}, as when years are shifted to hide identities. If all "
            "were shifted alike, move them to between 1970 and today by whole weeks. If each patient has a shift of "
            "their own, as in MIMIC, who was there together is lost, and no census can be made."
        )
