"""The period that the user chose."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from edbayes.data.census import Census
from edbayes.data.notes import Notes, counted
from edbayes.data.times.moments import Moment, first_and_last
from edbayes.data.times.zones import to_instants
from edbayes.errors import InputError

AsOf: TypeAlias = pd.Timestamp | Literal["last hour"] | None


@dataclass(frozen=True)
class Window:
    """From `start` to `end`, both included. A date alone stands for its whole day.

    With `as_of`, a visit log is read as it stood then, so that no later row or time has a say in the reader's rules.
    """

    start: pd.Timestamp | None
    end: pd.Timestamp | None
    as_of: AsOf = None

    @classmethod
    def between(cls, start: Moment | None, end: Moment | None) -> Window:
        first = None if start is None else first_and_last(start, "--start")[0]
        return cls(first, None if end is None else first_and_last(end, "--end")[1])

    def bounds(self, tz: str | None) -> tuple[float, float]:
        return (
            -np.inf if self.start is None else min(_instants(self.start, tz)),
            np.inf if self.end is None else max(_instants(self.end, tz)),
        )

    def cut(self, census: Census, notes: Notes) -> Census:
        if self.start is None and self.end is None:
            return census
        opens, closes = self.bounds(census.tz)
        seconds = census.time.as_unit("s").asi8
        inside = census[int(np.searchsorted(seconds, opens)) : int(np.searchsorted(seconds, closes, side="right"))]
        if not len(inside):
            raise InputError(
                f"No hour lies between --start and --end. The census runs from {census.time[0]:%Y-%m-%d %H:%M} "
                f"to {census.time[-1]:%Y-%m-%d %H:%M}."
            )
        if outside := len(census) - len(inside):
            notes.add("window", outside, f"The period chosen leaves out {counted(outside, 'hour')}.")
        return inside


def _instants(moment: pd.Timestamp, tz: str | None) -> list[int]:
    if moment.tz is not None and tz is None:
        raise InputError("--start or --end has an offset from UTC, but the data has no zone. Drop it, or give --tz.")
    seconds = int(np.clip(moment.timestamp(), 0, 2**33))
    return [seconds] if moment.tz is not None else [int(each[0]) for each in to_instants(np.array([seconds]), tz)]
