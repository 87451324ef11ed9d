"""Spreadsheets: the sheet, the header and the cells."""

import io
import re
import zipfile
from collections.abc import Sequence
from datetime import date, datetime
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from edbayes.data.formats.cells import Cells, cell_text
from edbayes.data.formats.header_row import HEADER_SEARCH_ROWS, find_header, header_not_found
from edbayes.data.headers import has_word
from edbayes.data.notes import Places
from edbayes.data.options import Options
from edbayes.data.roles import TIME_ROLES, Layout, is_name_for
from edbayes.errors import InputError, suggest

_DAY_ZERO = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}
_DAYS_TO_1904 = 1462


def read_workbook(content: bytearray, name: str, options: Options) -> list[Cells]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        present = [*workbook.sheet_names, *map(str, range(1, len(workbook.sheet_names) + 1))]
        recalled = [sheet for sheet in options.recalled.sheets if str(sheet).lower() in map(str.lower, present)]
        chosen = options.sheets or (recalled if len(workbook.sheet_names) > 1 else ())
        titles = [_title(sheet, workbook.sheet_names, name) for sheet in chosen] or [
            sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible
        ]
        sheets = {title: workbook.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except CalamineError:
        raise InputError(f"{name} is damaged, locked with a password, or no workbook. Save it again as xlsx.") from None
    tables, refusals, from_1904 = {}, [], _counts_from_1904(content)
    for title, rows in sheets.items():
        label = f"{name}, sheet '{title}'" if len(workbook.sheet_names) > 1 else name
        top = [[cell_text(cell) or "" for cell in row] for row in rows[:HEADER_SEARCH_ROWS]]
        if found := find_header(top, options, label):
            skip, layout = found
            places = Places.in_file(label, np.arange(skip, len(rows)) + 1)
            fetch = partial(_fetch, rows, layout, from_1904)
            columns = dict(zip(layout.positions, fetch(places.row, list(layout.positions.values())), strict=True))
            tables[title] = Cells(layout, columns, places, fetch)
        else:
            refusals.append((len(rows), header_not_found(top, options, label)))
    if not tables or (refusals and chosen):
        raise max(refusals, key=lambda pair: pair[0], default=(0, header_not_found([], options, name)))[1]
    if not chosen:
        tables = {title: table for title, table in tables.items() if not table.layout.has_no_end} or tables
    if len(tables) > 1 and not chosen:
        raise InputError(f"{name} has data on the sheets {', '.join(map(repr, tables))}. Choose with --sheet.")
    return list(tables.values())


def _title(sheet: str | int, titles: list[str], name: str) -> str:
    for title in titles:
        if isinstance(sheet, str) and title.strip().casefold() == sheet.strip().casefold():
            return title
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    raise InputError(
        f"{name} has no sheet {sheet!r} (--sheet takes a name, or a number from 1). {suggest(sheet, titles)}"
    )


def _counts_from_1904(content: bytearray) -> bool:
    """Cells formatted as dates arrive converted. Those left as plain numbers of days do not."""
    try:
        settings = zipfile.ZipFile(io.BytesIO(content)).read("xl/workbook.xml")
    except (zipfile.BadZipFile, KeyError):
        return False
    return bool(re.search(rb"date1904=.(?:1|true)", settings))


def _fetch(
    sheet: Sequence[Sequence[object]], layout: Layout, from_1904: bool, rows: np.ndarray, positions: list[int]
) -> list[pa.Array]:
    roles, columns = {position: role for role, position in layout.positions.items()}, []
    for position in positions:
        cells, role = [sheet[row - 1][position] for row in rows.tolist()], roles.get(position)
        header = layout.all_headers[position]
        if role == "stay" or (role is None and (is_name_for("stay", header) or has_word(header, "los|stay"))):
            cells = [_as_length(cell) for cell in cells]
        elif from_1904 and (role in TIME_ROLES or (role is None and has_word(header, "date|time|dttm"))):
            are_days = all(cell < 80_000 for cell in cells if isinstance(cell, float))  # and not 153000 for 15:30
            cells = [c + _DAYS_TO_1904 if are_days and isinstance(c, float) and c > 20_000 else c for c in cells]
        columns.append(pa.array(map(_text, cells), pa.large_string(), size=len(cells)))
    return columns


def _as_length(cell: object) -> object:
    """A stay of over a day, formatted as a time of day, arrives as a date just after the workbook's day zero."""
    return pd.Timestamp(cell) - _DAY_ZERO[cell.year] if isinstance(cell, date) and cell.year in _DAY_ZERO else cell


def _text(cell: object) -> str | None:
    is_midnight = type(cell) is date  # which a workbook holds as it does a bare date
    return f"{cell}T00:00:00" if is_midnight else cell_text(cell)
