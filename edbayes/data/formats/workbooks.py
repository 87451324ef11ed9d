"""Spreadsheets: the sheet, the header and the cells."""

from __future__ import annotations

import io
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from edbayes.data.formats.cells import Cells, cell_text
from edbayes.data.notes import Places
from edbayes.data.options import Options
from edbayes.data.roles import HEADER_SEARCH_ROWS, find_header, header_not_found
from edbayes.errors import InputError, suggest

_EXCEL_DAY_ZERO = datetime(1899, 12, 31)


def read_workbook(content: bytearray, name: str, options: Options) -> list[Cells]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [_title(sheet, workbook.sheet_names, name) for sheet in options.sheets] or [
            sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible
        ]
        sheets = {title: workbook.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except CalamineError:
        raise InputError(f"{name} is damaged, locked with a password, or no workbook. Save it again as xlsx.") from None
    tables, refusals = {}, []
    for title, rows in sheets.items():
        label = f"{name}, sheet '{title}'" if len(workbook.sheet_names) > 1 else name
        top = [[cell_text(cell) or "" for cell in row] for row in rows[:HEADER_SEARCH_ROWS]]
        if found := find_header(top, options.columns, label):
            skip, layout = found
            columns = {
                role: pa.array([_text(row[position], role) for row in rows[skip:]], pa.large_string())
                for role, position in layout.positions.items()
            }
            tables[title] = Cells(layout, columns, Places.in_file(label, np.arange(skip, len(rows)) + 1))
        else:
            refusals.append((len(rows), header_not_found(top, options.columns, label)))
    if not tables or (refusals and options.sheets):
        raise max(refusals, key=lambda pair: pair[0], default=(0, header_not_found([], {}, name)))[1]
    if len(tables) > 1 and not options.sheets:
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


def _text(cell: Any, role: str) -> str | None:
    if isinstance(cell, date) and not isinstance(cell, datetime):
        cell = datetime(cell.year, cell.month, cell.day)  # a workbook holds midnight and a bare date alike
    if role == "stay" and isinstance(cell, datetime) and cell.year == 1900:
        cell -= _EXCEL_DAY_ZERO  # a stay of over a day, formatted as a time of day
    return cell_text(cell)
