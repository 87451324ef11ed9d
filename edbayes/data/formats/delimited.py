"""CSV and its kin: the encoding, the separator, the header and the cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from edbayes.data.formats.cells import Cells
from edbayes.data.formats.header_row import HEADER_SEARCH_ROWS, find_header, header_not_found
from edbayes.data.formats.unpacking import check_rows
from edbayes.data.notes import Notes, Places
from edbayes.data.options import Options
from edbayes.data.roles import TIME_ROLES, Layout
from edbayes.errors import InputError

_SEPARATORS = ",;\t|~^"
_HEAD_BYTES = 2**16
_BLOCK_BYTES = 2**18
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman"),
)
_QUOTED_LINE = re.compile(rb'^(?:\xef\xbb\xbf)?"([^"\n]*(?:""[^"\n]*)*)";*(?=\r?$)', re.MULTILINE)
_TIME_OR_DATE = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d|\d{5}")


def read_delimited(content: bytearray, name: str, options: Options, notes: Notes) -> Cells:
    evident = None if options.encoding else _evident_encoding(content)
    stated = options.encoding or evident or options.recalled.encoding
    if len(_QUOTED_LINE.findall(content[:_HEAD_BYTES])) > 2:  # as a spreadsheet saves rows that it did not split
        content = bytearray(_QUOTED_LINE.sub(lambda line: line[1].replace(b'""', b'"'), content))
    head = bytes(content[:_HEAD_BYTES])
    encodings = [stated] if stated else _likely_encodings(content)
    for encoding in encodings:
        for separator in _separators(head, encoding):
            rows = _first_rows(head, encoding, separator)
            if (found := find_header(rows, options, name)) and _has_row_names(rows, *found):
                notes.add("row_names", 1, f"{name} has row names with no header, as R writes them. They are not read.")
                rows[found[0] - 1].insert(0, "")
                found = find_header(rows, options, name)
            if found:
                if not stated:
                    rule = "That affects only names and words. If they look wrong, give --encoding."
                    notes.add("encoding", 1, f"{name} is not in UTF-8 throughout, and was read as {encoding}. {rule}")
                skip, layout = found
                strict = options.encoding is not None
                text = content if evident == "utf-8" else _as_utf8(content, encoding, name, strict=strict)
                width = max(len(row) for row in rows[skip - 1 : skip])
                positions = list(layout.positions.values())
                columns, lines = _read(text, separator, skip, width, positions, name, notes)
                places = Places.in_file(name, skip + 1 + np.arange(len(columns[0])))
                fetch = _Refetch(text, separator, skip, width, name, skip + len(columns[0]), lines)
                return Cells(layout, dict(zip(layout.positions, columns, strict=True)), places, fetch)
    if "\0" in head.decode(encodings[0], "replace"):
        raise InputError(f"{name} is not a CSV, xlsx or Parquet file. If it is text, give its --encoding.")
    tries = [_first_rows(head, encodings[0], separator) for separator in _separators(head, encodings[0])]
    raise header_not_found(max(tries, key=lambda rows: sum(map(len, rows))), options, name)


def _separators(head: bytes, encoding: str) -> str:
    declared = re.match(r'\ufeff?"?sep=([^\w\r\n"])', head[:64].decode(encoding, "replace"), re.IGNORECASE)
    return (declared[1] if declared else "") + _SEPARATORS + " " * bool(re.match(rb'"\w+" "', head))  # R's default


def _has_row_names(rows: list[list[str]], skip: int, layout: Layout) -> bool:
    """Whether every row has one cell more than the header, a number of its own first, and its times one column on."""
    body, width = [row for row in rows[skip:-1] if row], len(rows[skip - 1])
    names = {row[0] for row in body if len(row) == width + 1 and re.fullmatch(r"\w*\d", row[0])}
    at = min((at for role, at in layout.positions.items() if role in TIME_ROLES), default=0)
    return 0 < len(names) == len(body) and not re.search(r"\d[-/.:]\d", body[0][at]) and any(row[-1] for row in body)


def _evident_encoding(content: bytearray) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", content[1:400:2]), ("utf-16-be", content[0:400:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8" if _is_utf8(content) else None


def _is_utf8(content: bytearray) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _likely_encodings(content: bytearray) -> list[str]:
    """Code pages to try on the header, likeliest first. Digits read alike in all of them."""
    words = b" ".join(re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]*", content[: 4 * _HEAD_BYTES])[:2000])
    as_utf8 = words.decode(errors="replace")
    if 2 * as_utf8.count("\ufffd") < len(re.findall(r"[^\0-\x7f]", as_utf8)) / 2:
        return ["utf-8", *_CODE_PAGES]
    if not re.search(rb"[\x80-\xff]{3}", words):  # lone accents, which a detector tells apart badly
        return list(_CODE_PAGES)
    from charset_normalizer import from_bytes

    guess = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return [guess.encoding, *_CODE_PAGES] if guess else list(_CODE_PAGES)


def _as_utf8(content: bytearray, encoding: str, name: str, *, strict: bool) -> bytes | bytearray:
    if encoding == "utf-8" and _is_utf8(content):
        return content
    try:
        return content.decode(encoding, "strict" if strict else "replace").encode()
    except UnicodeError:
        raise InputError(f"{name} is not in {encoding}. Give another --encoding, or leave it out.") from None


def _first_rows(head: bytes, encoding: str, separator: str) -> list[list[str]]:
    lines = io.StringIO(head.decode(encoding, "replace").removeprefix("\ufeff"), newline="")
    return list(islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), HEADER_SEARCH_ROWS))


@dataclass
class _Refetch:
    """Reads other columns later, from just the lines that hold the rows wanted."""

    text: bytes | bytearray
    separator: str
    skip: int
    width: int
    name: str
    last_row: int
    lines: np.ndarray | None  # how many lines precede each row and the end, unless each row is one line

    def __call__(self, rows: np.ndarray, positions: list[int]) -> list[pa.Array]:
        text, skip, index = self.text, self.skip, rows - self.skip - 1
        if len(rows) < self.last_row / 8 and self._row_starts is not None:
            starts, ends = self._row_starts[rows - 1].tolist(), self._row_starts[rows].tolist()
            text = b"\n" + b"".join([text[start:end] for start, end in zip(starts, ends, strict=True)])
            skip, index = 1, np.arange(len(rows))
        columns, _ = _read(text, self.separator, skip, self.width, positions, self.name, Notes())
        return [column.take(index) for column in columns]

    @cached_property
    def _row_starts(self) -> np.ndarray | None:
        """None where lines end in other ways, too."""
        content = np.frombuffer(self.text, np.uint8)
        blocks = range(0, len(content), _BLOCK_BYTES)
        ends = [np.flatnonzero(content[at : at + _BLOCK_BYTES] == ord("\n")) + (at + 1) for at in blocks]
        starts = np.concatenate([[0], *ends, *([] if self.text.endswith(b"\n") else [[len(content)]])])
        if len(starts) - 1 != (self.last_row if self.lines is None else self.lines[-1]):
            return None
        return starts if self.lines is None else starts[self.lines]


def _read(
    text: bytes | bytearray, separator: str, skip: int, width: int, positions: list[int], name: str, notes: Notes
) -> tuple[list[pa.Array], np.ndarray | None]:
    columns = _read_regular(text, separator, skip, width, positions)
    return (columns, None) if columns else _read_irregular(text, separator, skip, width, positions, name, notes)


def _read_regular(
    text: bytes | bytearray, separator: str, skip: int, width: int, positions: list[int]
) -> list[pa.Array] | None:
    """The fast way, for files with one row a line and one cell a column. None for any other."""
    wanted = sorted({str(position) for position in positions})
    has_quotes = b'"' in text
    if not separator.isascii() or (has_quotes and f'{separator} "'.encode() in text):
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)),
            pyarrow.csv.ReadOptions(skip_rows=skip, column_names=[str(i) for i in range(width)], use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=has_quotes),
            pyarrow.csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes:
        head = io.StringIO(text[:_HEAD_BYTES].decode(errors="replace").removeprefix("\ufeff"), newline="")
        above = csv.reader(head, delimiter=separator)
        list(islice(above, skip))
        if above.line_num != skip or skip + table.num_rows != text.count(b"\n") + (not text.endswith(b"\n")):
            return None
    whole = {}
    for position in wanted:  # one at a time, so that the next copy reuses the memory of the last one's chunks
        whole[position] = table[position].combine_chunks()
        table = table.drop_columns(position)
    return [whole[str(position)] for position in positions]


def _read_irregular(
    text: bytes | bytearray, separator: str, skip: int, width: int, positions: list[int], name: str, notes: Notes
) -> tuple[list[pa.Array], np.ndarray]:
    """Row by row, watching for the two faults that would misplace or swallow cells unseen."""
    columns: list[list[str]] = [[] for _ in positions]
    targets = [(column.append, position) for column, position in zip(columns, positions, strict=True)]
    short, lines = [], [0]
    for number, row in islice(_rows(text, separator, width, name, lines), skip, None):
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{name}, row {number} has {len(row)} cells under {width} headers, so its columns cannot be told "
                f"apart. Put quotes around any cell that holds {separator!r}, or export it without R's row names."
            )
        if len(row) < width:
            if any(cell.strip() for cell in row):
                short.append(number)
            row += [""] * (width - len(row))
        for append, position in targets:
            append(row[position])
    places = Places.in_file(name, np.array(short))
    rule = "The cells that are there were taken to be the first ones."
    notes.rows("short_rows", np.ones(len(short), bool), places, f"of {name} had fewer cells than headers", rule)
    return [pa.array(cells, pa.large_string()) for cells in columns], np.array(lines)


def _rows(
    text: bytes | bytearray, separator: str, width: int, name: str, last_lines: list[int]
) -> Iterator[tuple[int, list[str]]]:
    """Each row with its number. The line on which it ends is added to `last_lines`."""
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8-sig", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = line = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and any(_holds_a_row(cell, separator, width) for cell in row):
                raise csv.Error
            number, line = number + 1, reader.line_num
            last_lines.append(line)
            check_rows(number - HEADER_SEARCH_ROWS, name)
            yield number, row
    except csv.Error:
        raise InputError(
            f"{name}, row {number + 1} opens a quotation mark that swallows the rows after it. Close or remove it."
        ) from None


def _holds_a_row(cell: str, separator: str, width: int) -> bool:
    lines = cell.splitlines()
    whole_rows = any(line.count(separator) >= width - 1 and _TIME_OR_DATE.search(line) for line in lines[1:])
    return whole_rows or (len(lines) > 1 and cell.count(separator) == width and bool(_TIME_OR_DATE.search(cell)))
