"""A column of lengths of stay, in the unit and the layout that its header and its values show."""

import re

import numpy as np
import pyarrow as pa

from edbayes.data.formats.cells import Cells, parse_stays, refuse_if_most
from edbayes.data.notes import Notes
from edbayes.data.options import Options
from edbayes.data.roles import stay_unit_in
from edbayes.errors import InputError
from edbayes.units import HOURS_PER_UNIT

_HOURS_AND_MINUTES = re.compile(r"(?<![a-z])h?h[.,: ]?mm(?![a-z:])|hhmm$", re.IGNORECASE)
_MINUTES_AND_SECONDS = re.compile(r"(?<![a-z:])(?:m+:ss|min:sec)", re.IGNORECASE)
_DAYS_HOURS_MINUTES = re.compile(r"(?<![a-z])d+:hh:mm(?!:)", re.IGNORECASE)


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
    """As `parse_stays`, where the header may say that the parts of 3:05 are not hours and minutes."""
    values, in_hours = parse_stays(column)
    if _MINUTES_AND_SECONDS.search(header):
        values = np.where(in_hours, values / 60, values)
    elif _DAYS_HOURS_MINUTES.search(header):
        days, rest = np.divmod(values[in_hours], 1)
        values[in_hours] = 24 * days + 60 * rest
    return values, in_hours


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
