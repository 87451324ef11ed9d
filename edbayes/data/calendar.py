"""The local calendar: hours of the week, shifts and holidays.

Hours are real elapsed hours. Everything weekly follows the local clock, with Monday 00:00 as slot 0.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from edbayes.errors import InputError, suggest, warn
from edbayes.values import DOUBTFUL, listed

if TYPE_CHECKING:
    import holidays

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_SUNDAY = ("Sunday", "Söndag", "Søndag")
_USUAL_YEAR = 2024
_TROPIC = 23  # whole degrees
_JUNE_SOLSTICE, _DECEMBER_SOLSTICE = 171, 354  # days after 1 January
_FEW_NATIONAL = 2 / 3  # of a region's holidays
# Older names that the zone database links to another country's clock.
_LINKED_ABROAD = {
    "Iceland": "IS",
    "Africa/Asmera": "ER",
    "Africa/Timbuktu": "ML",
    "America/Coral_Harbour": "CA",
    "America/Virgin": "VI",
    "Antarctica/South_Pole": "AQ",
    "Atlantic/Jan_Mayen": "SJ",
    **dict.fromkeys(("Pacific/Ponape", "Pacific/Truk", "Pacific/Yap"), "FM"),
}
WEEK = 168
HOURS_PER_YEAR = 8766
HOUR = pd.Timedelta(hours=1)
SLOT_LABELS = tuple(f"{day} {hour:02d}:00" for day in DAYS for hour in range(24))
SLOT_DAY, SLOT_HOUR = np.divmod(np.arange(WEEK), 24)


def _local_hours(time: pd.DatetimeIndex) -> np.ndarray:
    return time.tz_localize(None).to_numpy().astype("datetime64[h]").astype(np.int64)


def slots(time: pd.DatetimeIndex) -> np.ndarray:
    return (_local_hours(time) + 3 * 24) % WEEK  # 1970 began on a Thursday


def local_days(time: pd.DatetimeIndex) -> np.ndarray:
    """Each hour's local date, as days since 1970."""
    return _local_hours(time) // 24


def hours_from(first: pd.Timestamp, count: int) -> pd.DatetimeIndex:
    return pd.date_range(first, periods=count, freq="h")


def weekly_mean(slot: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean in each hour of the week, NaN where there is no value."""
    known = ~np.isnan(values)
    counts = np.bincount(slot[known], minlength=WEEK)
    return np.bincount(slot[known], values[known], WEEK) / np.where(counts > 0, counts, np.nan)


def weekly_shifts(starts: Mapping[str, int]) -> tuple[np.ndarray, list[str]]:
    """Each slot's shift of the week, and those shifts' labels. A shift belongs to the day on which it starts."""
    ordered = sorted(starts, key=starts.__getitem__)
    first_slots = [24 * day + starts[name] for day in range(7) for name in ordered]
    index = (np.searchsorted(first_slots, np.arange(WEEK), side="right") - 1) % len(first_slots)
    return index, [f"{day} {name}" for day in DAYS for name in ordered]


def day_numbers(text: str) -> list[int]:
    """The days meant by 'Mon', 'Monday', 'Sun-Thu', 'weekdays' or 'weekend'."""
    text = {"weekday": "mon-fri", "weekend": "sat-sun"}.get(text.lower().removesuffix("s"), text)
    names = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
    ends = [
        [k for k, name in enumerate(names) if len(end) > 2 and name.startswith(end)] for end in text.lower().split("-")
    ]
    if len(ends) > 2 or not all(ends):
        return []
    first, last = ends[0][0], ends[-1][0]
    return [(first + step) % 7 for step in range((last - first) % 7 + 1)]


def select_slots(when: str | Iterable[str], starts: Mapping[str, int]) -> np.ndarray:
    """The slots meant by text such as 'Mon-Fri 12-18', 'Sat night' or 'afternoon'. Commas join several."""
    chosen = np.zeros(WEEK, bool)
    ordered = sorted(starts, key=starts.__getitem__)
    spans = {name.lower(): (starts[name], starts[ordered[(k + 1) % len(ordered)]]) for k, name in enumerate(ordered)}
    text, whole_days = ",".join(map(str, listed(when))), False
    for part in text.split(","):
        first_word, _, rest = part.strip().partition(" ")
        days = day_numbers(first_word)
        hours = (rest if days else part).strip().lower()
        span = spans.get(hours) or spans.get(hours.removesuffix("s")) or _clock_span(hours or "0-24")
        if span is None or not part.strip():
            raise InputError(
                f"Cannot read '{part.strip()}' as days and hours. Write days, hours on the 24-hour clock, or both, "
                f"such as 'Mon-Fri 12-18' or 'Sat {ordered[-1]}'. The shifts are: {', '.join(ordered)}."
            )
        if whole_days and hours:
            raise InputError(
                f"In '{text}' it is unclear which days the hours belong to. Give each part its own hours, as in "
                "'Mon 12-18, Wed 12-18', with 0-24 for a whole day."
            )
        whole_days = whole_days or not hours
        for day in days or range(7):
            chosen[(24 * day + span[0] + np.arange((span[1] - span[0] - 1) % 24 + 1)) % WEEK] = True
    return chosen


def _clock_span(text: str) -> tuple[int, int] | None:
    ends = [end.strip().removesuffix(":00") for end in text.split("-")]
    if len(ends) == 2 and all(end.isdecimal() and int(end) <= 24 for end in ends):
        first, closing = map(int, ends)
        return None if 0 < closing <= first <= 12 else (first, closing)  # 9-5 would run through the night
    return None


def _zone_rows(name: str) -> list[list[str]]:
    text = resources.files("tzdata").joinpath("zoneinfo", name).read_text(encoding="utf-8")
    return [line.split() for line in text.splitlines() if line and not line.startswith("#")]


def _current_name(tz: str) -> str:
    return next((row[1] for row in _zone_rows("tzdata.zi") if row[0] == "L" and row[2] == tz), tz)


def midwinter_of(tz: str | None) -> int | None:
    """The day of the year on which a time zone has its shortest day. None in the tropics, or if it names no place."""
    degrees = {row[2]: int(row[1][:3]) for row in _zone_rows("zone.tab")}
    latitude = degrees.get(tz, degrees.get(_current_name(tz), 0)) if tz else 0
    return None if abs(latitude) <= _TROPIC else _DECEMBER_SOLSTICE if latitude > 0 else _JUNE_SOLSTICE


def holiday_region_of(tz: str | None) -> str | None:
    """The ISO code of the country that a time zone belongs to, under its current name or an older one."""
    if tz is None or re.fullmatch(r"[CEMW]ET|[EMH]ST|\wST\d\wDT", tz):  # a clock that many countries keep
        return None
    countries = _LINKED_ABROAD | {row[2]: row[0] for row in _zone_rows("zone.tab")}
    if tz not in countries:
        tz = _current_name(tz)
    # The holidays common to the whole United Kingdom leave out Easter Monday and the August bank holiday.
    return "GB-ENG" if countries.get(tz) == "GB" else countries.get(tz)


def public_holidays(region: str, years: range) -> dict[str, str]:
    """ISO date: name, for the public holidays of a country, such as 'IL', or of a region, such as 'CA-QC'."""
    found = _calendar_of(region, years)
    # Some versions list every Swedish Sunday, which is the week's own pattern and no holiday.
    names = {day: [name for name in text.split("; ") if name not in _SUNDAY] for day, text in sorted(found.items())}
    return {str(day): each[0].split(" (")[0] for day, each in names.items() if each}


def warn_of_country(region: str | None, tz: str | None) -> None:
    """Where a whole country's holidays may not be the department's."""
    if region is None or "-" in region:
        return
    code, local, year = region.upper(), holiday_region_of(tz), range(_USUAL_YEAR, _USUAL_YEAR + 1)
    national, home = _calendar_of(code, year), (local or "").partition("-")[0]
    with suppress(InputError):  # the library knows no holidays of the zone's country
        if home and home != code and code in _calendar_of(home, year).subdivisions:
            warn(
                f"The holidays are those of the country {code}, though the time zone is in {home}. For the region of "
                f"{home}, give --holidays {home}-{code}.",
                DOUBTFUL,
            )
            return
    counts = {f"{code}-{part}": len(_calendar_of(f"{code}-{part}", year)) for part in national.subdivisions}
    if counts and len(national) <= _FEW_NATIONAL * (usual := np.median(list(counts.values()))):
        warn(
            f"Only the {len(national)} holidays a year that all of {code} shares are used, and its regions have about "
            f"{usual:.0f}. Give yours with --holidays, as one of: {', '.join(counts)}.",
            "national holidays",
        )


def _calendar_of(region: str, years: range) -> "holidays.HolidayBase":
    import holidays

    country, dash, part = region.upper().partition("-")
    hint = ""
    with suppress(NotImplementedError, TypeError):  # the library also has names, such as SAT, that are no country
        if dash:
            national = holidays.country_holidays(country)
            hint = suggest(region.upper(), [*(f"{country}-{name}" for name in national.subdivisions), country])
            names = (*national.subdivisions, *national.subdivisions_aliases)
            part = next((name for name in names if name.upper() == part), part or dash)
        return holidays.country_holidays(country, part or None, years, language="en_US")
    raise InputError(
        f"No holidays are known for '{region}'. Give one country code such as GB, one region such as CA-QC, "
        f"your own dates, or 'none'. {hint}".strip()
    )
