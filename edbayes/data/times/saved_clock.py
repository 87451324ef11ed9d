"""The clock that a fit was made on. Time-zone databases differ, and a saved hour must keep its local time."""

import hashlib
import io
import struct

import numpy as np
import pandas as pd
from dateutil.tz import tzfile

from edbayes.data.times.zones import clock_changes, is_named_zone
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.errors import InputError

_EARLIEST, _LATEST = -(2**31), 2**31 - 1  # of the zone file's simplest form


class SavedZone(tzfile):
    """Goes by the name of the zone that it amends."""

    name: str

    def __str__(self) -> str:
        return self.name


def clock_of(time: pd.DatetimeIndex) -> list[list[int]]:
    """The first hour, and each at which the offset from UTC changes, with that offset. Both are in seconds."""
    instants = time.as_unit("s").asi8
    offsets = time.tz_localize(None).as_unit("s").asi8 - instants
    changed = np.diff(offsets, prepend=-DAY) != 0
    return np.column_stack([instants[changed], offsets[changed]]).tolist()


def saved_zone(utc: pd.DatetimeIndex, tz: str, clock: list[list[int]] | None) -> str | SavedZone:
    """The name, if this machine's zone shows `clock`. Otherwise one that does, and is this machine's afterwards."""
    if not clock or (is_named_zone(tz) and clock_of(utc.tz_convert(tz)) == clock):
        return tz
    changes = [[_EARLIEST, clock[0][1]], *clock[1:]]
    if is_named_zone(tz):
        end = int(utc[-1].timestamp()) + HOUR
        later, offsets = clock_changes(np.array([end, max(end, _LATEST)]), tz)
        past = int(np.searchsorted(later, end, side="right"))
        changes += np.column_stack([[end, *later[past:]], offsets[past:]]).tolist()
    content = _zone_file([change for change in changes if change[0] <= _LATEST])
    zone = SavedZone(io.BytesIO(content), f"{tz} {hashlib.sha256(content).hexdigest()[:12]}")  # pandas caches by this
    zone.name = tz
    try:
        clock_of(utc[:1].tz_convert(zone))
    except AttributeError:  # pandas 2 cannot use the zones of a recent dateutil
        raise InputError(
            f"{tz} has other rules here than where this fit was made. Upgrade pandas to open it."
        ) from None
    return zone


def _zone_file(changes: list[list[int]]) -> bytes:
    """TZif version 1, as RFC 8536 gives it."""
    offsets = sorted({offset for _, offset in changes})
    return b"".join(
        [
            b"TZif" + bytes(16) + struct.pack(">6l", 0, 0, 0, len(changes), len(offsets), 1),
            *(struct.pack(">l", instant) for instant, _ in changes),
            bytes(offsets.index(offset) for _, offset in changes),
            *(struct.pack(">lbb", offset, 0, 0) for offset in offsets),
            b"\0",
        ]
    )
