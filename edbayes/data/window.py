"""The period that the user chose."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from edbayes.data.census import Census
from edbayes.data.counting import DAY
from edbayes.data.notes import Notebook, counted
from edbayes.data.zones import to_instants
from edbayes.errors import InputError

Moment = str | date | np.datetime64 | None


@dataclass(frozen=True)
class Window:
    """From `start` to `end`, both included. A date alone stands for its whole day."""

    start: pd.Timestamp | None
    end: pd.Timestamp | None

    @classmethod
    def between(cls, start: Moment, end: Moment) -> Window:
        return cls(_moment(start, "--start", 0), _moment(end, "--end", DAY - 1))

    def bounds(self, tz: str | None) -> tuple[float, float]:
        return (
            -np.inf if self.start is None else min(_instants(self.start, tz)),
            np.inf if self.end is None else max(_instants(self.end, tz)),
        )

    def cut(self, census: Census, notebook: Notebook) -> Census:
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
            notebook.add("window", outside, f"The period chosen leaves out {counted(outside, 'hour')}.")
        return inside


def _moment(value: Moment, option: str, seconds_into_day: int) -> pd.Timestamp | None:
    if value is None:
        return None
    refusal = InputError(f"{option} must be a date or time such as 2024-03-05 or '2024-03-05 14:00', not {value!r}.")
    if isinstance(value, str):
        value = value.strip()
        if not re.match(r"\d{4}-\d\d-\d\d", value):
            raise refusal
    elif not isinstance(value, date | np.datetime64):
        raise refusal
    try:
        moment = pd.Timestamp(value)
    except ValueError:
        raise refusal from None
    if moment is pd.NaT:
        raise refusal
    is_date = not isinstance(value, datetime) and len(str(value)) == len("2024-03-05")
    return moment.as_unit("s") + np.timedelta64(seconds_into_day * is_date, "s")


def _instants(moment: pd.Timestamp, tz: str | None) -> list[int]:
    if moment.tz is not None and tz is None:
        raise InputError("--start or --end has an offset from UTC, but the data has no zone. Drop it, or give --tz.")
    seconds = int(np.clip(moment.timestamp(), 0, 2**33))
    return [seconds] if moment.tz is not None else [int(each[0]) for each in to_instants(np.array([seconds]), tz)]
