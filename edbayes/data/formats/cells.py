"""Columns of cells as the source holds them, and their reading as text, numbers and lengths of stay."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, time, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from edbayes.data.headers import may_identify
from edbayes.data.notes import Places, quoted
from edbayes.data.roles import Layout
from edbayes.data.samples import spread_rows
from edbayes.errors import InputError

NO_VALUE = ("", "na", "n/a", "nan", "nat", "null", "none", "<na>", "\\n", "-", "--", ".", "?", "unknown")
_PADDING = " \t\r\n\0\xa0\u200b\u200e\u200f\ufeff"
_GUARDED = r"""^="(.*)"$|^'(\d[^']*)'?$"""  # two ways to keep a spreadsheet from converting a cell
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?")
_LIKE_AN_ID = re.compile(r"[A-Za-z-]*\d{5,11}[A-Za-z]?|\d{3}[ -]\d{2,3}[ -]\d{4}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})+")

# Any columns, by position, at rows numbered as in `Places`. Most checks need only a sample of the spare ones.
Fetch = Callable[[np.ndarray, list[int]], list[pa.Array]]


@dataclass(frozen=True)
class Cells:
    """The columns that have a role, from one file, sheet or DataFrame."""

    layout: Layout
    columns: dict[str, pa.Array]
    places: Places
    fetch: Fetch

    def __getitem__(self, kept: np.ndarray) -> Cells:
        return replace(self, columns={r: c.filter(kept) for r, c in self.columns.items()}, places=self.places[kept])

    def spare_columns(self, wanted: Callable[[str], object], rows: np.ndarray) -> list[tuple[int, str, pa.Array]]:
        """The position, header and cells of each wanted column that has no role."""
        headers = {position: header for position, header in self.layout.spare.items() if wanted(header)}
        columns = self.fetch(rows, list(headers)) if headers else []
        return list(zip(headers, headers.values(), columns, strict=True))

    def with_column(self, role: str, position: int) -> Cells:
        """With this column in place of all that gave the arrival, or all that gave the departure."""
        old, layout = ("arrival",) if role == "arrival" else ("departure", "stay"), self.layout
        positions = {other: at for other, at in layout.positions.items() if not other.startswith(old)}
        columns = {other: self.columns[other] for other in positions}
        positions[role], columns[role] = position, self.fetch(self.places.row, [position])[0]
        layout = replace(layout, positions=positions, named=layout.named | {role})
        return replace(self, layout=layout, columns=columns)


def refuse_if_most(bad: np.ndarray, file: Cells, role: str, expected: str) -> None:
    """A few bad cells are noted later, row by row. Most of a column is the wrong column or an unknown format."""
    if bad.sum() <= len(bad) / 2:
        return
    filled = ~is_blank(file.columns[role])
    if (bad := bad & filled).sum() > max(filled.sum() / 2, min(filled.sum() - 1, 2)):
        cell = as_text(file.columns[role].slice(int(np.argmax(bad)), 1))[0].as_py()
        is_private = may_identify(file.layout.headers[role]) or _LIKE_AN_ID.fullmatch(cell)
        raise InputError(
            f"{file.places.first(bad)}: {'this' if is_private else quoted(cell)} is not {expected}, nor are most "
            f"cells under '{file.layout.headers[role]}'. Export them so, or name another with --column {role}=HEADER."
        )


def cell_text(cell: object) -> str | None:
    """A typed cell as text that the parsers read back exactly."""
    if isinstance(cell, str):
        return cell
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(round(cell.total_seconds())), 60)
        return f"{'-' if cell < timedelta(0) else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def is_number(column: pa.Array) -> bool:
    return pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)


def as_text(column: pa.Array) -> pa.Array:
    """Trimmed text, with "" for a blank."""
    if pa.types.is_integer(column.type) or pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
        column = column.cast(pa.string())
    elif not is_text(column):
        distinct = column.dictionary_encode()
        column = pa.array(map(cell_text, distinct.dictionary.to_pylist()), pa.string()).take(distinct.indices)
    column = column.fill_null("") if column.null_count else column
    if not _may_be_padded(column):
        return column
    column = pc.utf8_trim(column, _PADDING)
    is_guarded = pc.any(pc.or_(pc.starts_with(column, '="'), pc.starts_with(column, "'"))).as_py()
    return pc.replace_substring_regex(column, _GUARDED, r"\1\2") if is_guarded else column


def filled_sample(column: pa.Array, most: int) -> pa.Array:
    """Cells from all through a column, as text, and none of them blank."""
    sample = column.take(spread_rows(len(column), most))
    if is_blank(sample).any():
        filled = np.flatnonzero(~is_blank(column))
        sample = column.take(filled[spread_rows(len(filled), most)])
    return as_text(sample)


def text_bytes(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of a column of text, and the bounds of each cell within them."""
    text = text.cast(pa.large_string())
    _, bounds, content = text.buffers()
    return np.frombuffer(content or b"", np.uint8), np.frombuffer(bounds, np.int64, len(text) + 1, 8 * text.offset)


def _may_be_padded(text: pa.Array) -> bool:
    """A look at each cell's first and last byte, which spares clean columns a copy."""
    if not len(text):
        return False
    content, bounds = text_bytes(text)
    ends = (content.take(at, mode="clip") for at in (bounds[:-1], bounds[1:] - 1))
    return len(content) > 0 and any(((byte <= ord("'")) | (byte >= 128)).any() for byte in ends)


def distinct_texts(text: pa.Array) -> tuple[list[str], np.ndarray]:
    """Each different cell once, in plain lower case, and every row's index into them."""
    encoded = text.dictionary_encode()
    texts = [t if t.isascii() else plain_characters(t) for t in encoded.dictionary.to_pylist()]
    return [t.lower().strip() for t in texts], to_numpy(encoded.indices)


def to_numpy(column: pa.Array) -> np.ndarray:
    return column.to_numpy(zero_copy_only=False)


def is_blank(column: pa.Array) -> np.ndarray:
    return to_numpy(pc.equal(as_text(column), "") if is_text(column) else column.is_null(nan_is_null=True))


def blanks_as_null(text: pa.Array) -> pa.Array:
    blank = pc.equal(text, "")
    return pc.if_else(blank, None, text) if pc.any(blank).as_py() else text


def parse_numbers(column: pa.Array) -> np.ndarray:
    """NaN for a blank, and infinity for text that is no number."""
    if is_number(column):
        return to_numpy(column.cast(pa.float64(), safe=False))
    texts, index = distinct_texts(as_text(column))
    return numbers_in(texts)[index]


def numbers_in(texts: list[str]) -> np.ndarray:
    texts = [re.sub(r"(?<=\d)[ '](?=\d{3}\b)|^\"|\"$|^'", "", text) for text in texts]
    decimal_mark = _decimal_mark(texts)

    def number(text: str) -> float:
        if text in NO_VALUE:
            return np.nan
        whole, mark, fraction = text.partition(decimal_mark)
        if _GROUPED.fullmatch(whole):
            text = re.sub("[.,]", "", whole) + mark + fraction
        text = text.replace(",", ".")
        return float(text) if _NUMBER.fullmatch(text) else np.inf

    return np.array([number(text) for text in texts], float)


def _decimal_mark(texts: list[str]) -> str:
    """The column's decimal mark. "1,234" is a thousand only beside 1.5, or beside whole numbers nearly as large."""
    marked = [text for text in texts if re.fullmatch(r"[+-]?[\d.,]*[.,]\d+", text)]
    if not marked:
        return "."
    sure = [re.findall("[.,]", text)[-1] for text in marked if not _GROUPED.fullmatch(text) or {*".,"} <= {*text}]
    if sure:
        return max(".,", key=sure.count)
    mark = "," if "," in marked[0] else "."
    groups_thousands = any(re.fullmatch(r"[5-9]\d\d", text) for text in texts)
    return ".,".replace(mark, "") if groups_thousands else mark


def plain_characters(text: str) -> str:
    text = unicodedata.normalize("NFKD", text).replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    return "".join(c for c in text if unicodedata.category(c) not in ("Mn", "Cf"))
