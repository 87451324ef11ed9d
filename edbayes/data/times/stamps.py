"""Columns of times. Each different date and time of day is parsed once, however many rows share it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edbayes.data.formats import cells
from edbayes.data.times.dates import FIRST_REAL_DAY, LAST_REAL_DAY, WrittenDate, parse_clock, parse_date
from edbayes.data.times.spellings import respelt
from edbayes.data.times.zones import is_named_zone, offsets_at, to_instants
from edbayes.data.visits.counting import DAY, HOUR

# DATE_ONLY may be how a program writes midnight. CLOCK_BLANK, a date beside an empty time cell, is not.
KNOWN, DATE_ONLY, CLOCK_BLANK, CLOCK_ONLY, BLANK, PLACEHOLDER, UNREADABLE = range(7)
NO_OFFSET = np.iinfo(np.int32).min

_EXCEL_DAYS_TO_1970 = 25569
_DATE_THEN_CLOCK = (
    r"^(?P<date>.{6,}?)(?:,? +(?:at |- |à |um |às |a las )?|[T:_])"
    r"(?P<clock>\d\d?(?:[:.h]\d\d(?:[:.]\d\d(?:[.,:]\d+)?)?(?:[^\d.:].*)?| ?[AaPp]\.?[Mm]\.?))$"
)
# A program that has no type for a time of day puts it on its day zero, and R then marks that as UTC.
DUMMY_DATE = re.compile(
    r"((?:0001|1899|190[04]|1970)[-/.]\d+[-/.]\d+|\d+[-/. ]\w+[-/. ](?:1899|190[04]|1970))"
    r"[t ]+(.+?) ?(z|utc|\+00:?00)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Stamps:
    """Times as written: seconds on the wall clock, the offset from UTC if known, and what each cell held."""

    wall: np.ndarray
    offset: np.ndarray
    state: np.ndarray

    @classmethod
    def filled(cls, rows: int, state: int) -> Stamps:
        return cls(np.zeros(rows, np.int64), np.full(rows, NO_OFFSET, np.int32), np.full(rows, state, np.uint8))

    def __getitem__(self, rows: np.ndarray) -> Stamps:
        return Stamps(self.wall[rows], self.offset[rows], self.state[rows])

    def instants(self, tz: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Real time by the clock before and after a change, as `to_instants` gives it. Only KNOWN rows count."""
        local = (self.offset == NO_OFFSET) & (self.state == KNOWN)
        if local.all():
            return to_instants(self.wall, tz)
        before, after = self.wall - self.offset, self.wall - self.offset
        before[local], after[local] = to_instants(self.wall[local], tz)
        return before, after


@dataclass(frozen=True)
class PendingStamps:
    """A column of times whose written dates still await the file's order of day and month."""

    stamps: Stamps
    dates: list[WrittenDate] = field(default_factory=list)
    date_index: np.ndarray | None = None
    zone: str | None = None

    def finish(self, order: str) -> Stamps:
        wall, state = self.stamps.wall, self.stamps.state.copy()
        if self.date_index is not None:
            days = np.array([written.day(order) for written in self.dates], float)[self.date_index]
            state[np.isnan(days) & (state <= DATE_ONLY)] = UNREADABLE
            wall = wall + np.nan_to_num(days).astype(np.int64) * DAY
        unreal = (wall < FIRST_REAL_DAY * DAY) | (wall >= (LAST_REAL_DAY + 1) * DAY)
        state[unreal & (state <= DATE_ONLY)] = PLACEHOLDER
        return Stamps(wall, self.stamps.offset, state)


def pending_stamps(column: pa.Array) -> PendingStamps:
    """Read a column of dates, with or without times of day."""
    if pa.types.is_timestamp(column.type):
        return _from_timestamps(column)
    if cells.is_number(column):
        return PendingStamps(_from_numbers(cells.parse_numbers(column)))
    text = cells.as_text(column)
    iso = _from_iso(text)
    return _from_text(respelt(text)) if iso is None else PendingStamps(iso)


def holds_clocks(column: pa.Array) -> bool:
    """Whether a column has times of day alone, judging by a spread of its cells."""
    sample = cells.filled_sample(column, 50)
    texts = sample.to_pylist()
    # 53000 could be 05:30:00 or a day in a spreadsheet's count, but 153000 could not.
    if all(len(text) <= 6 for text in texts) and any(re.fullmatch(r"[12]\d{5}|0\d{5}", text) for text in texts):
        return True
    times = pending_stamps(sample)
    dated = np.count_nonzero((times.finish("dmy").state <= DATE_ONLY) | (times.finish("mdy").state <= DATE_ONLY))
    return bool(dated < len(sample) and np.count_nonzero(parse_clocks(sample).state == CLOCK_ONLY) > dated)


def parse_clocks(column: pa.Array) -> Stamps:
    """Read a column of times of day. The whole column decides whether 8 means 08:00 or 00:08."""
    texts, index = cells.distinct_texts(respelt(cells.as_text(column)))
    texts = [found[2] if (found := DUMMY_DATE.fullmatch(text)) else text for text in texts]
    ranges = [re.fullmatch(r"(\d\d?(?::\d\d)?) ?- ?(\d\d?(?::\d\d)?)", text) for text in texts]
    if len({found[2] for found in ranges if found}) > 2:  # "08:00-09:00" is then an hour, not a time with an offset
        texts = [found[1] if found else text for found, text in zip(ranges, texts, strict=True)]
    numbers = cells.numbers_in(texts)
    finite = numbers[np.isfinite(numbers)]
    fractions = finite[finite % 1 != 0]
    are_day_fractions = len(fractions) > 0 and bool(np.mean(fractions < 1) > 0.5)
    are_dotted = len(fractions) > 0 and not are_day_fractions
    digits = 2 if not len(finite) or np.mean(finite <= 24) >= 0.8 else 4 if np.mean(finite <= 2400) > 0.5 else 6
    stamps = Stamps.filled(len(texts), CLOCK_ONLY)
    for i, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        if not np.isfinite(number):
            clock = parse_clock(text)
        elif are_day_fractions:
            clock = (round(number * DAY), None) if 0 <= number <= 1 else None
        elif are_dotted:  # 8.30 is half past, unless 8.75 shows that these are decimal hours
            clock = parse_clock(text) if re.fullmatch(r"\d\d?\.\d\d", text) and (fractions % 1).max() < 0.595 else None
        else:
            width = max(digits, len(text)) if text.isdigit() and len(text) in (4, 6) else digits
            clock = parse_clock(f"{number:0{width}.0f}") if 0 <= number < 10**width else None
        _record_clock(stamps, i, clock, text)
    return stamps[index]


def on_dates(dates: Stamps, clocks: Stamps) -> Stamps:
    """Join a column of dates to a column of times of day."""
    dated = dates.state <= DATE_ONLY
    by_clock = np.select([clocks.state == CLOCK_ONLY, clocks.state == BLANK], [KNOWN, CLOCK_BLANK], UNREADABLE)
    state = np.where(dated, by_clock, dates.state).astype(np.uint8)
    state[(dates.state == BLANK) & (clocks.state == CLOCK_ONLY)] = CLOCK_ONLY
    return Stamps(np.where(dated, dates.wall // DAY * DAY, 0) + clocks.wall, clocks.offset, state)


def has_clocks(stamps: Stamps) -> bool:
    """Whether a column of dates has times of day of its own. One time throughout is only a shifted midnight."""
    return len(np.unique(stamps.wall[stamps.state == KNOWN][:100_000] % DAY)) > 2


def with_offset(stamps: Stamps, offset: int) -> Stamps:
    return replace(stamps, offset=np.where(stamps.offset == NO_OFFSET, offset, stamps.offset).astype(np.int32))


def _record_clock(stamps: Stamps, row: int, clock: tuple[int, int | None] | None, text: str) -> None:
    if clock is None:
        stamps.state[row] = UNREADABLE if re.search(r"\d", text) else BLANK
    else:
        stamps.wall[row] = clock[0]
        stamps.offset[row] = NO_OFFSET if clock[1] is None else clock[1]


def _seconds(timestamps: pa.Array) -> Stamps:
    ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[timestamps.type.unit]
    stamps = Stamps.filled(len(timestamps), KNOWN)
    # The millisecond undoes a spreadsheet's 23:59:59.999999. Cutting the rest moves no time across an hour.
    stamps.wall[:] = (cells.to_numpy(timestamps.cast(pa.int64()).fill_null(0)) + ticks // 1000) // ticks
    stamps.state[cells.to_numpy(timestamps.is_null())] = BLANK
    return stamps


def _from_timestamps(column: pa.Array) -> PendingStamps:
    stamps, zone = _seconds(column), column.type.tz
    if zone is None:
        return PendingStamps(stamps)
    real = (stamps.wall >= FIRST_REAL_DAY * DAY) & (stamps.wall < LAST_REAL_DAY * DAY)
    named = is_named_zone(zone)
    fixed = parse_clock(f"00:00{zone}") or (0, 0)
    stamps.offset[real] = offsets_at(stamps.wall[real], zone) if named else fixed[1] or 0
    stamps.wall[real] += stamps.offset[real]
    return PendingStamps(stamps, zone=zone if named and zone not in ("UTC", "Etc/UTC") else None)


def _from_iso(text: pa.Array) -> Stamps | None:
    """The fast way, for a column wholly in ISO form, all with offsets or all without."""
    text = cells.blanks_as_null(text)
    for zone in (None, "UTC"):
        try:
            text[:100].cast(pa.timestamp("us", zone))  # a cast that fails is slow, so try a few first
            stamps = _seconds(text.cast(pa.timestamp("us", zone)))
        except pa.ArrowInvalid:
            continue
        if zone is None:
            stamps.state[cells.to_numpy(pc.equal(pc.binary_length(text), 10).fill_null(False))] = DATE_ONLY
            return stamps
        endings, index = cells.distinct_texts(pc.utf8_slice_codeunits(text.fill_null("Z"), -6))
        clocks = [parse_clock("00:00" + "".join(re.findall(r"z$|[+-][\d:]+$", ending))) for ending in endings]
        offsets = [clock[1] for clock in clocks if clock and clock[1] is not None]
        if len(offsets) == len(clocks):
            offset = np.array(offsets, np.int32)[index]
            return Stamps(stamps.wall + offset, offset, stamps.state)
    return None


def _from_text(text: pa.Array) -> PendingStamps:
    parts = pc.extract_regex(text, _DATE_THEN_CLOCK)
    split = cells.to_numpy(parts.is_valid())
    parts = parts.filter(split)
    date_texts, date_index = cells.distinct_texts(parts.field("date"))
    clock_texts, clock_index = cells.distinct_texts(parts.field("clock"))
    clocks = Stamps.filled(len(clock_texts), KNOWN)
    for i, clock_text in enumerate(clock_texts):
        _record_clock(clocks, i, parse_clock(clock_text), clock_text)
    other_texts, other_index = cells.distinct_texts(text.filter(~split))
    others, other_dates = _from_other_text(other_texts)

    stamps, index = Stamps.filled(len(text), KNOWN), np.empty(len(text), np.int32)
    for rows, part in ((split, clocks[clock_index]), (~split, others[other_index])):
        stamps.wall[rows], stamps.offset[rows], stamps.state[rows] = part.wall, part.offset, part.state
    index[split], index[~split] = date_index, len(date_texts) + other_index
    return PendingStamps(stamps, [*map(parse_date, date_texts), *other_dates], index)


def _from_other_text(texts: list[str]) -> tuple[Stamps, list[WrittenDate]]:
    """Cells that are not plainly a date and a time: numbers, dates alone, "2024-03-05 0800" and words."""
    numbers = cells.numbers_in(texts)
    stamps = _from_numbers(numbers)
    dates = [WrittenDate("", {"": 0})] * len(texts)  # a number holds its own day
    for i in np.flatnonzero(np.isinf(numbers)).tolist():
        dates[i], stamps.state[i] = parse_date(texts[i]), DATE_ONLY
        if not dates[i].days:
            found = re.fullmatch(r"(.{6,}?\d)[ t_]+(\d[^ ]*(?: ?[a-z.]+)?)", texts[i])
            dates[i], stamps.state[i] = parse_date(found[1] if found else ""), KNOWN
            _record_clock(stamps, i, parse_clock(found[2]) if found else None, texts[i])
    return stamps, dates


def _from_numbers(numbers: np.ndarray) -> Stamps:
    """Spreadsheet days, digits run together as in 202403050800, and time since 1970. Their sizes tell them apart."""
    stamps = Stamps.filled(len(numbers), UNREADABLE)
    stamps.state[np.isnan(numbers)] = BLANK
    stamps.state[(np.abs(numbers) <= 2) | (np.abs(numbers - 2958465.5) <= 0.5) | (numbers == 99999999)] = PLACEHOLDER

    serial = (numbers > _EXCEL_DAYS_TO_1970 - 1) & (numbers < 80_000)
    seconds = (numbers[serial] - _EXCEL_DAYS_TO_1970) * DAY
    minutes = np.round(seconds / 60) * 60
    # Four decimals of a day miss the minute by up to 4.3 seconds, which would move 10:00 into the hour before.
    stamps.wall[serial] = minutes if (np.abs(seconds - minutes) < 4.4).all() else np.round(seconds)
    stamps.state[serial] = KNOWN

    for digits in (8, 10, 12, 14):
        rows = np.flatnonzero((numbers >= 1.899 * 10 ** (digits - 1)) & (numbers < 2.2 * 10 ** (digits - 1)))
        day, clock = np.divmod(numbers[rows].astype(np.int64) * 10 ** (14 - digits), 10**6)
        distinct, index = np.unique(day, return_inverse=True)
        days = np.array([parse_date(str(number)).day("") for number in distinct], float)[index]
        hour, minute, second = clock // 10**4, clock // 100 % 100, clock % 100
        valid = ~np.isnan(days) & (clock <= 240000) & (minute < 60) & (second < 60)
        if digits != 10 or valid.all():  # ten digits may also be seconds since 1970
            stamps.wall[rows[valid]] = (days * DAY + hour * HOUR + minute * 60 + second)[valid]
            stamps.state[rows[valid]] = DATE_ONLY if digits == 8 else KNOWN

    for ticks in (1, 10**3, 10**6, 10**9):
        epoch = (stamps.state == UNREADABLE) & (numbers >= 3e8 * ticks) & (numbers < 4.2e9 * ticks)
        stamps.wall[epoch] = np.floor(numbers[epoch] / ticks + 1e-3)
        stamps.offset[epoch], stamps.state[epoch] = 0, KNOWN
    return stamps
