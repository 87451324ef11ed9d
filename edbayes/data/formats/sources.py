"""Any source, as columns of cells."""

import os
from collections.abc import Iterable, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from edbayes.data.formats.cells import Cells, cell_text
from edbayes.data.formats.delimited import read_delimited
from edbayes.data.formats.header_row import HEADER_SEARCH_ROWS, header_not_found, layout_of
from edbayes.data.formats.unpacking import OLD_EXCEL, PARQUET, ZIP, check_rows, unpack
from edbayes.data.formats.workbooks import read_workbook
from edbayes.data.notes import Notes, Places
from edbayes.data.options import Options
from edbayes.data.roles import Layout
from edbayes.errors import InputError
from edbayes.files import with_home

OneSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Source: TypeAlias = OneSource | Sequence[OneSource]


def load(source: Source, options: Options, notes: Notes) -> list[Cells]:
    parts = list(source) if isinstance(source, list | tuple) else [source]
    if not parts:
        raise InputError("No data was given. Give a file, a list of files or a DataFrame.")
    loaded: list[Cells] = []
    for number, part in enumerate(parts, start=1):
        if isinstance(part, pd.DataFrame | pd.Series):
            name = "The DataFrame" if len(parts) == 1 else f"DataFrame {number}"
            _note_no_sheets(name, options, notes)
            loaded.append(_read_frame(pd.DataFrame(part), name, options))
        elif isinstance(part, str | os.PathLike):
            loaded += _read_file(part, options, notes)
        else:
            raise InputError(f"Data must be a path, a list of paths or a DataFrame, not a {type(part).__name__}.")
        check_rows(sum(len(cells.places.row) for cells in loaded), "The data")
    return loaded


def _read_file(path: str | os.PathLike[str], options: Options, notes: Notes) -> list[Cells]:
    name = os.fspath(path)
    if "\n" in name or "\0" in name:
        raise InputError("Data must be the path of a file, not its contents.")
    name = "Standard input" if name == "-" else name
    content = unpack(None if os.fspath(path) == "-" else with_home(path), name)
    if content.startswith((ZIP, OLD_EXCEL)):
        return read_workbook(content, name, options)
    _note_no_sheets(name, options, notes)
    if content.startswith(PARQUET):
        return [_read_parquet(content, name, options)]
    return [read_delimited(content, name, options, notes)]


def _note_no_sheets(name: str, options: Options, notes: Notes) -> None:
    if options.sheets:
        notes.add("unused_option", 1, f"{name} is no workbook, so all of it is read despite --sheet.", serious=True)


def _read_parquet(content: bytearray, name: str, options: Options) -> Cells:
    from pyarrow.parquet import ParquetFile

    damaged = InputError(f"{name} is a damaged Parquet file. Export or copy it again.")
    try:
        file = ParquetFile(pa.BufferReader(pa.py_buffer(content)))
        check_rows(file.metadata.num_rows, name)
        headers = sorted(file.schema_arrow.names, key=lambda header: header != "__index_level_0__")
        texts = [field.name for field in file.schema_arrow if "string" in str(field.type) and not field.type.num_fields]
        coded = ParquetFile(pa.BufferReader(pa.py_buffer(content)), metadata=file.metadata, read_dictionary=texts)
        top = next(file.iter_batches(HEADER_SEARCH_ROWS, columns=texts), None) if texts else None
        tops: list[list[object]] = [top[header].to_pylist() if top and header in texts else [] for header in headers]
        layout = _layout(headers, tops, options, name)
        table = file.read(sorted({headers[position] for position in layout.positions.values()}))
        columns = {role: _flat(table[headers[position]]) for role, position in layout.positions.items()}
    except (pa.ArrowException, OSError):
        raise damaged from None

    @cache
    def whole(position: int) -> pa.ChunkedArray:
        return coded.read([headers[position]], use_threads=False).column(0)

    def fetch(rows: np.ndarray, positions: list[int]) -> list[pa.Array]:
        try:
            return [_flat(whole(position).take(rows - 1)) for position in positions]
        except (pa.ArrowException, OSError):
            raise damaged from None

    return Cells(layout, columns, Places.in_file(name, np.arange(table.num_rows) + 1), fetch)


def _read_frame(frame: pd.DataFrame, name: str, options: Options) -> Cells:
    check_rows(len(frame), name)
    headers = [" ".join(map(str, header)) if isinstance(header, tuple) else str(header) for header in frame.columns]
    series = [frame.iloc[:, i] for i in range(frame.shape[1])]
    for level, title in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if str(title) not in headers and (title is not None or values.dtype.kind in "MO"):
            headers.insert(0, "" if title is None else str(title))
            series.insert(0, pd.Series(values))
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and not layout_of(headers, options, name):
        # An index of times serves whatever its name: as the time of a reading, or else of an arrival.
        for role in ("time", "arrival"):
            if layout_of([role, *headers[1:]], options, name) and len(headers) > frame.shape[1]:
                headers[0] = role
                break
    layout = _layout(headers, [column.iloc[:HEADER_SEARCH_ROWS] for column in series], options, name)
    columns = {role: _from_pandas(series[position]) for role, position in layout.positions.items()}

    def fetch(rows: np.ndarray, positions: list[int]) -> list[pa.Array]:
        return [_from_pandas(series[position].iloc[rows - 1]) for position in positions]

    return Cells(layout, columns, Places.in_file(name, np.arange(len(frame)) + 1), fetch)


def _layout(headers: list[str], tops: Sequence[Iterable[object]], options: Options, name: str) -> Layout:
    texts = ([cell_text(cell) or "" for cell in cells] for cells in tops)
    if (layout := layout_of(headers, options, name, texts)) is None:
        raise header_not_found([headers], options, name)
    return layout


def _from_pandas(series: pd.Series) -> pa.Array:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    if series.dtype != object or pd.api.types.infer_dtype(series) == "string":
        try:
            return _flat(pa.array(series, from_pandas=True))
        except (pa.ArrowException, TypeError, ValueError):
            pass
    # Arrow would force mixed cells into the type, and the zone, of the first.
    return pa.array([cell_text(cell) for cell in series], pa.large_string())


def _flat(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_nested(column.type):
        return pa.array(map(cell_text, column.to_pylist()), pa.large_string())
    is_textual = pa.types.is_null(column.type) or "string" in str(column.type) or "binary" in str(column.type)
    try:
        return column.cast(pa.large_string()) if is_textual else column
    except pa.ArrowInvalid:  # bytes that are no text, such as a hashed id
        return pa.array(map(cell_text, column.to_pylist()), pa.large_string())
