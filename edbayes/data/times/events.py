"""One moment for each row, from a column of dates and perhaps one of times of day."""

from dataclasses import replace

import numpy as np

from edbayes.data.formats.cells import Cells, as_text, refuse_if_most
from edbayes.data.headers import has_word, offset_in, says_utc
from edbayes.data.notes import Notes, counted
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
        # Words, such as "still here", may fill a column of later times.
        bad = dates.state >= st.BLANK if event in _REQUIRED else dates.state == st.UNREADABLE
        refuse_if_most(bad, file, date, "a date and time such as 2024-03-05 14:30")
    timed = clock is not None and st.has_clocks(dates)
    if timed and clock not in file.layout.named:
        clock = None
    if clock:
        clocks = st.parse_clocks(file.columns[clock])
        refuse_if_most(clocks.state == st.UNREADABLE, file, clock, "a time of day such as 14:30")
        if timed:  # the other column's 00:05 may go with 23:00 of the day before
            dates = replace(dates, wall=dates.wall - clocks.wall + DAY // 2)
        elif date:
            dates = _local_dates(dates, file, date, tz, notes)
        stamps = st.on_dates(dates, clocks)
    roles = [role for role in (date, clock) if role]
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
