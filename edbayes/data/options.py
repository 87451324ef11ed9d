"""The user's reading options, checked before any file is opened."""

import codecs
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypedDict

from edbayes.data.formats.cells import cell_text
from edbayes.data.labels import label_key
from edbayes.data.recipe import Recipe
from edbayes.data.roles import ROLES
from edbayes.data.times.zones import zone_name
from edbayes.errors import InputError, suggest
from edbayes.units import HOURS_PER_UNIT
from edbayes.values import conditions

Sheets = str | int | Sequence[str | int] | None
Where = Mapping[str, object] | str | Sequence[str] | None
Values = str | int | Iterable[str | int] | None
DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}


class Reading(TypedDict, total=False):
    """The keywords of `read` that say how to read, as the user gives them."""

    tz: object
    columns: Mapping[str, str] | None
    date_order: str | None
    stay_unit: str | None
    encoding: str | None
    sheet: Sheets
    where: Where
    admitted: Values


@dataclass(frozen=True)
class Options:
    tz: str | None
    columns: dict[str, str]
    date_order: str | None
    hours_per_stay_unit: float | None
    encoding: str | None
    sheets: tuple[str | int, ...]
    where: dict[str, list[str]]
    admitted: list[str]
    recalled: Recipe  # how a fit's data was read, which holds wherever the other options are silent
    of_covariates: bool = False  # the table has times and any other columns


def check_options(
    tz: object = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    stay_unit: str | None = None,
    encoding: str | None = None,
    sheet: Sheets = None,
    where: Where = None,
    admitted: Values = None,
    recalled: Recipe | None = None,
) -> Options:
    return Options(
        tz=None if tz is None else zone_name(tz),
        columns=_columns({} if columns is None else columns),
        date_order=None if date_order is None else _date_order(date_order),
        hours_per_stay_unit=None if stay_unit is None else _stay_unit(stay_unit),
        encoding=None if encoding is None else _encoding(encoding),
        sheets=() if sheet is None else (sheet,) if isinstance(sheet, str | int) else tuple(sheet),
        where={} if where is None else _where(where),
        admitted=[] if admitted is None else _admitted(admitted),
        recalled=recalled or Recipe(),
    )


def _columns(columns: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise InputError("columns must map each role to a header, such as {'arrival': 'Time in'}.")
    for role in columns:
        if role not in ROLES:
            raise InputError(f"--column takes ROLE=HEADER, and '{role}' is not a role. {suggest(role, ROLES)}")
    return {role: str(header) for role, header in columns.items()}


def _where(where: Where) -> dict[str, list[str]]:
    if isinstance(where, str | list | tuple):
        return conditions([where] if isinstance(where, str) else where)
    if not isinstance(where, Mapping):
        raise InputError("where must map each header to a value or a list of values, such as {'Class': 'Emergency'}.")
    checked = {}
    for header, given in where.items():
        values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not values:
            raise InputError(f"where gives no value for '{header}'. Give at least one.")
        checked[str(header)] = [cell_text(value) or "" for value in values]
    return checked


def _admitted(given: object) -> list[str]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = [cell_text(value) or "" for value in values]
    if isinstance(given, Mapping) or not texts or not all(map(label_key, texts)):
        raise InputError("--admitted takes each value that means admitted, such as --admitted Inpatient, and no blank.")
    return texts


def _date_order(order: str) -> str:
    for name, letters in DATE_ORDERS.items():
        if str(order).lower().replace("_", "-") in (name, name.replace("-", ""), letters):
            return letters
    raise InputError(f"--date-order cannot be '{order}'. Choose from: {', '.join(DATE_ORDERS)}.")


def _stay_unit(unit: str) -> float:
    if str(unit).lower() not in HOURS_PER_UNIT:
        raise InputError(f"--stay-unit cannot be '{unit}'. Choose from: seconds, minutes, hours, days.")
    return HOURS_PER_UNIT[unit.lower()]


def _encoding(encoding: str) -> str:
    try:
        "a".encode(encoding if re.fullmatch(r"\w[\w .:-]*", encoding) else "")  # Python would skip other signs
    except (LookupError, TypeError, UnicodeError):
        raise InputError(f"--encoding '{encoding}' is unknown. Examples are utf-8, utf-16 and cp1252.") from None
    return codecs.lookup(encoding).name
