"""Durations as people write them."""

import math
import re
from datetime import timedelta
from numbers import Real

from edbayes.errors import InputError

Duration = str | float | timedelta
HOURS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1 / 3600),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0),
    **dict.fromkeys(("d", "day", "days"), 24.0),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks"), 168.0),
}

# A comma is a decimal mark unless three digits follow: "1,500" could be either.
_NUMBER = r"(?:\d+(?:\.\d*|,\d{1,2})?|\.\d+)"
_TERM = re.compile(rf"({_NUMBER})\s*([a-z]+)\s*")
_CLOCK = re.compile(r"(\d+)\s*(?::|h\s*)([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def parse_hours(value: object, what: str) -> float:
    """Hours in "3.9h", "-20 min", "2 weeks", "3h30", "1h 30min", "3:30" or a timedelta. A bare number is hours."""
    hours = None
    if isinstance(value, timedelta):
        hours = value.total_seconds() / 3600
    elif isinstance(value, str):
        hours = hours_in_text(value)
    elif getattr(getattr(value, "dtype", None), "kind", "") == "m":  # NumPy's timedelta passes for an integer
        hours = float(value / type(value)(1, "h"))  # type: ignore[call-arg, operator]
    elif isinstance(value, Real) and not isinstance(value, bool):
        hours = float(value)
    if hours is None or not math.isfinite(hours):
        raise InputError(f"{what} must be a length of time, such as 3.9h, 20min or 2 weeks, not {value!r}.")
    return hours


def hours_in_text(text: str) -> float | None:
    """Like `parse_hours`, with None for text that is no duration."""
    text = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    sign = -1 if text.startswith("-") else 1
    if text.startswith(("+", "-")):
        text = text[1:].lstrip()
    if re.fullmatch(rf"{_NUMBER}(?:e[+-]?\d+)?", text):
        return sign * float(text.replace(",", "."))
    hours, position, last_unit = 0.0, 0, math.inf
    while position < len(text):
        if last_unit > 1 and (clock := _CLOCK.fullmatch(text, position)):
            return sign * (hours + int(clock[1]) + int(clock[2]) / 60 + float(clock[3] or 0) / 3600)
        term = _TERM.match(text, position)
        if term is None or HOURS_PER_UNIT.get(term[2], math.inf) >= last_unit:
            return None
        last_unit = HOURS_PER_UNIT[term[2]]
        hours += float(term[1].replace(",", ".")) * last_unit
        position = term.end()
    return sign * hours if text else None


def amount(number: float, unit: str) -> str:
    """Such as "1 minute" or "2.5 hours"."""
    return f"{number:,.7g} {unit}{'' if abs(number) == 1 else 's'}"


def duration(seconds: float) -> str:
    """Roughly, in the unit that suits it."""
    if seconds < 3570:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.1f} days"
