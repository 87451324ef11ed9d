"""A column of lengths of stay, in the unit and the layout that its header and its values show."""

import re

import numpy as np
import pyarrow as pa

from edbayes.data.formats.cells import (
    Cells,
    as_text,
    distinct_texts,
    is_number,
    numbers_in,
    parse_numbers,
    refuse_if_most,
)
from edbayes.data.notes import Notes
from edbayes.data.options import Options
from edbayes.data.roles import stay_unit_in
from edbayes.data.times import stamps as st
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.errors import InputError
from edbayes.units import HOURS_PER_UNIT, hours_in_text

_HOURS_AND_MINUTES = re.compile(r"(?<![a-z])h?h[.,: ]?mm(?![a-z:])|hhmm$", re.IGNORECASE)
_MINUTES_AND_SECONDS = re.compile(r"(?<![a-z:])(?:m+:ss|min:sec)", re.IGNORECASE)
_DAYS_HOURS_MINUTES = re.compile(r"(?<![a-z])d+:hh:mm(?!:)", re.IGNORECASE)
_DAY_ZEROS = np.array(["1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01"], "M8[D]").astype(int)


def stay_hours(file: Cells, options: Options, notes: Notes) -> np.ndarray:
    """NaN for a blank, and infinity for text that is no stay."""
    header = file.layout.headers["stay"]
    values, in_hours = written_stays(file.columns["stay"], header)
    refuse_if_most(np.isinf(values), file, "stay", "a length of stay such as 185 or 3:05")
    bare = np.isfinite(values) & ~in_hours & (values != 0)
    if not bare.any():
        return values
    recalled = options.recalled.hours_per_stay_unit if options.recalled.used.get("stay") == header else None
    stated, own = options.hours_per_stay_unit or recalled, stay_unit_in(header)
    declared = bool(_HOURS_AND_MINUTES.search(header))
    if (clock := _as_hours_and_minutes(values[bare], declared)) is not None and (declared or stated or own):
        if not declared:
            text = (
                f"The stays under '{header}' never end in 60 to 99, so they were read as hours and minutes: 305 or "
                "3.05 is 3 h 5 min. If that is wrong, export the departure times."
            )
            notes.add("stay_layout", len(clock), text, serious=True)
        values = values.copy()
        values[bare] = clock
        return values
    if not (unit := stated or own):
        raise InputError(
            f"{file.places.first(bare)}: the stay under '{header}' has no unit. "
            "Give --stay-unit minutes, hours, days or seconds."
        )
    if own and own != unit:
        names = {hours: name for name, hours in HOURS_PER_UNIT.items()}
        text = f"'{header}' says {names[own]}, but was read in {names[unit]}, as --stay-unit asks. Check which is so."
        notes.add("stay_unit", np.count_nonzero(bare), text, serious=True)
    return np.where(bare, values * unit, values)


def written_stays(column: pa.Array, header: str) -> tuple[np.ndarray, np.ndarray]:
    """Stays as `parse_numbers` gives them, and which carried a unit and so are in hours.

    The header may say that the parts of 3:05 are not hours and minutes.
    """
    if is_number(column):
        return parse_numbers(column), np.zeros(len(column), bool)
    texts, index = distinct_texts(as_text(column))
    values = numbers_in(texts)
    in_hours = np.isinf(values)
    values[in_hours] = _hours_in([text for text, is_text in zip(texts, in_hours, strict=True) if is_text])
    values, in_hours = values[index], (in_hours & np.isfinite(values))[index]
    if _MINUTES_AND_SECONDS.search(header):
        values = np.where(in_hours, values / 60, values)
    elif _DAYS_HOURS_MINUTES.search(header):
        days, rest = np.divmod(values[in_hours], 1)
        values[in_hours] = 24 * days + 60 * rest
    return values, in_hours


def _hours_in(texts: list[str]) -> np.ndarray:
    """Such as 3:05, "3h 5min", ISO's PT3H5M, or the time that long after a program's day zero."""
    hours = [hours_in_text(re.sub(r"^p(\d+d)?t?(?=\d)|,(?= )", r"\1", text)) for text in texts]
    found = np.array([np.inf if each is None else each for each in hours])
    if np.isinf(found).any():
        stamps = st.pending_stamps(pa.array([text.upper() for text in texts])).finish("dmy")
        dated = np.isinf(found) & (stamps.wall != 0) & (stamps.wall < 60 * DAY) & (stamps.state <= st.PLACEHOLDER)
        # Beside bare times, a stay with a date is one of over a day.
        first = stamps.wall[dated].min(initial=0) // DAY - np.isfinite(found).any()
        zero = max((day for day in _DAY_ZEROS if day <= first), default=_DAY_ZEROS[0]) * DAY
        found[dated] = (stamps.wall[dated] - zero) / HOUR
    return found


def _as_hours_and_minutes(numbers: np.ndarray, declared: bool) -> np.ndarray | None:
    """Hours, if these numbers are all like 305 or all like 3.05. Codes such as 9999 stay far beyond any stay."""
    scale = 1 if (numbers[:2000] % 1 == 0).all() else 100
    hours, minutes = np.divmod(np.round(numbers[:2000] * scale, 6), 100)
    usable = (minutes != 99) & (hours >= 0)
    hours, minutes = hours[usable], minutes[usable]
    if not len(minutes) or (minutes >= 60).any() or (minutes % 1).any():
        return None
    # Stays that are short, or rounded to the half hour, also lack those endings.
    evident = len(minutes) >= 50 and len(set(minutes)) >= 10 and len(set(hours)) >= 4 and np.mean(hours > 0) > 0.5
    if not (declared or evident):
        return None
    hours, minutes = np.divmod(np.round(numbers * scale), 100)
    return hours + minutes / 60
