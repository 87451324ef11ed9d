"""Wall clocks and real time. Times are whole seconds since 1970, on the one or the other."""

from __future__ import annotations

import difflib
from datetime import UTC, datetime
from functools import lru_cache
from importlib import resources
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from edbayes.data.visits.counting import DAY, HOUR
from edbayes.errors import InputError

_SPELL = 128 * DAY  # clock changes are searched for, and remembered, a spell at a time
# Tried first when offsets must stand in for a zone, so that the name is a familiar one.
_FAMILIAR_ZONES = (
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax", "St_Johns")),
    *(f"Europe/{city}" for city in ("London", "Paris", "Helsinki")),
    *("Asia/Jerusalem", "Asia/Kolkata", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


def zone_name(tz: object) -> str:
    """The IANA name of a zone given by name, in any case, or as an object."""
    name = str(tz).strip()
    if name.upper() in ("EST", "MST"):
        raise InputError(f"--tz {name} has no summer time. Give a place, such as America/New_York or America/Denver.")
    # The list comes first: where files have no case, as on macOS, any spelling opens and would be kept as it is.
    known = {zone.lower(): zone for zone in resources.files("tzdata").joinpath("zones").read_text("utf-8").split()}
    if name.lower() in known:
        return known[name.lower()]
    if is_named_zone(name):
        return name
    cities = {zone.rpartition("/")[2]: zone for zone in sorted(known)} | {zone: zone for zone in known}
    close = difflib.get_close_matches(name.lower(), cities, n=1, cutoff=0.75)
    hint = f"Did you mean '{known[cities[close[0]]]}'?" if close else "Give a name such as Europe/London."
    raise InputError(f"--tz '{name}' is not a known time zone. {hint}")


def is_named_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def zone_with_offsets(instants: np.ndarray, offsets: np.ndarray) -> str | None:
    """A zone whose clock shows these offsets at these instants."""
    hours, rest = divmod(int(offsets[0]), HOUR)
    if (offsets == offsets[0]).all() and not rest and -12 <= hours <= 14:
        return f"Etc/GMT{-hours:+d}" if hours else "UTC"
    for tz in (*_FAMILIAR_ZONES, *sorted(available_timezones())):
        ends_agree = all(_offset(ZoneInfo(tz), instants[i]) == offsets[i] for i in (0, len(offsets) // 2, -1))
        if ends_agree and np.array_equal(offsets_at(instants, tz), offsets):
            return tz
    return None


def offsets_at(instants: np.ndarray, tz: str | None) -> np.ndarray:
    changes, offsets = clock_changes(instants, tz)
    return offsets[np.searchsorted(changes, instants, side="right")]


def to_instants(wall: np.ndarray, tz: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Wall-clock times read by the clock before, and by the clock after, a change.

    The two differ only at a change: `before < after` in a repeated hour, and `before > after` in a skipped one.
    """
    changes, offsets = clock_changes(wall, tz)
    if not len(changes):
        return (instants := wall - offsets[0]), instants
    old, new = offsets[:-1], offsets[1:]
    before, after = (
        offsets[np.searchsorted(changes + takes_effect, wall, side="right")]
        for takes_effect in (np.maximum(old, new), np.minimum(old, new))
    )
    return np.subtract(wall, before, out=before), np.subtract(wall, after, out=after)


def hour_at_or_before(instant: int, tz: str | None) -> int:
    """The last whole hour on the local clock, which in India is half past in UTC."""
    return int(instant - (instant + (_offset(ZoneInfo(tz), instant) if tz else 0)) % HOUR)


def hourly_index(first: int, hours: int, tz: str | None) -> pd.DatetimeIndex:
    start = pd.Timestamp(first, unit="s", tz="UTC" if tz else None)
    index = pd.date_range(start, periods=hours, freq="h", unit="us")
    return index.tz_convert(tz) if tz else index


def clock_text(instant: int, tz: str | None) -> str:
    return f"{datetime.fromtimestamp(int(instant), ZoneInfo(tz) if tz else UTC):%Y-%m-%d %H:%M}"


def _offset(zone: ZoneInfo, instant: int) -> int:
    offset = datetime.fromtimestamp(int(instant), zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def clock_changes(times: np.ndarray, tz: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The instants of the changes around these times, and the offset before the first and after each."""
    if tz is None or not len(times):
        return np.empty(0, np.int64), np.zeros(1, np.int64)
    zone = ZoneInfo(tz)
    spells = range((int(times.min()) - 2 * DAY) // _SPELL, (int(times.max()) + 2 * DAY) // _SPELL + 1)
    changes = [change for spell in spells for change in _changes_in(zone, spell)]
    offsets = [_offset(zone, instant) for instant in (spells[0] * _SPELL, *changes)]
    return np.array(changes, np.int64), np.array(offsets, np.int64)


@lru_cache(maxsize=4096)
def _changes_in(zone: ZoneInfo, spell: int) -> tuple[int, ...]:
    step, changes, offset = 4 * DAY, [], _offset(zone, spell * _SPELL)
    for high in range(spell * _SPELL + step, (spell + 1) * _SPELL + 1, step):
        if _offset(zone, high) != offset:
            low = high - step
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if _offset(zone, middle) == offset else (low, middle)
            changes.append(high)
            offset = _offset(zone, high)
    return tuple(changes)
