"""Dates and times that a user types. Text must be ISO, so that day and month cannot swap."""

import datetime
import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from edbayes.errors import InputError

Moment: TypeAlias = str | datetime.date | np.datetime64
_ISO = re.compile(r"(?:19|20|21)\d\d(-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)? ?(Z|[+-]\d\d(:?\d\d)?)?)?)?)?")


def first_and_last(value: Moment, what: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and the last second of a year, a month or a day, or a time twice. No zone is added."""
    text = value.isoformat() if isinstance(value, datetime.date) else str(value).strip()
    try:
        first = pd.Timestamp(text) if _ISO.fullmatch(text) else None
    except ValueError:
        first = None
    if first is None:
        raise InputError(f"{what} must be a date or time such as 2024-03-05 or '2024-03-05 14:00', not {value!r}.")
    unit = {4: "years", 7: "months", 10: "days"}.get(len(text))
    return first, first + pd.DateOffset(**{unit: 1}) - pd.Timedelta(seconds=1) if unit else first


def moment(value: Moment, tz: datetime.tzinfo | None, what: str, last: bool = False) -> pd.Timestamp:
    """The first second that `value` stands for, or the `last`, on the department's clock."""
    stamp = first_and_last(value, what)[last]
    if stamp.tz is None:
        return stamp.tz_localize(tz, ambiguous=not last, nonexistent="shift_forward")
    if tz is None:
        raise InputError(f"{what} has a UTC offset, but the data has no time zone. Leave the offset out.")
    return stamp.tz_convert(tz)
