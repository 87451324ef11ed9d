"""A page's charts and tables as files for a document. They are read from the page, so they cannot differ from it."""

import base64
import re
from collections import Counter
from html.parser import HTMLParser
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from edbayes.errors import InputError
from edbayes.files import Kind, atomic_write, write_csv

_CHART = Kind("a report's chart", (".svg",), rb"<\?xml.*?matplotlib")
_WITH_RANGE = r"^(.*\d.*) \((\S+) to (\S+)\)$"


class _Parts(HTMLParser):
    """Each is named after the nearest id before it."""

    def __init__(self) -> None:
        super().__init__()
        self.charts: dict[str, bytes] = {}
        self.tables: dict[str, list[list[str]]] = {}
        self._place, self._names, self._in_cell = "page", Counter[str](), False
        self._rows: list[list[str]] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        self._place = given.get("id", self._place)
        if tag == "img" and given.get("class") != "narrow":
            self.charts[self._name("svg")] = base64.b64decode(given["src"].partition(",")[2])
        elif tag == "table":
            self._rows = self.tables[self._name("csv")] = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("th", "td"):
            self._rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag: str) -> None:
        self._in_cell = self._in_cell and tag not in ("th", "td")

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self._rows[-1][-1] += data

    def _name(self, suffix: str) -> str:
        self._names[name := f"{self._place}.{suffix}"] += 1
        return name if self._names[name] == 1 else f"{self._place}-{self._names[name]}.{suffix}"


def save_parts(page: Path, folder: Path) -> None:
    if not page.is_file():
        raise InputError(f"--files takes its charts and tables from the page, and {page} is no file. Name one.")
    parts = _Parts()
    parts.feed(page.read_text(encoding="utf-8"))
    for name, drawing in parts.charts.items():
        with atomic_write(folder / name, _CHART) as temporary:
            temporary.write_bytes(drawing)
    for name, rows in parts.tables.items():
        table = _table(rows)
        first_word = re.match(r"\w*", table.columns[0])[0]  # type: ignore[index]
        write_csv(table, folder / name, Kind("a report's table", (".csv",), f'"?{first_word}'.encode()))


def _table(rows: list[list[str]]) -> pd.DataFrame:
    """The first row heads it. A figure's range gets two columns of its own."""
    columns = []
    for heading, *cells in zip_longest(*(map(_plain, row) for row in rows), fillvalue=""):
        body = pd.Series(cells, dtype=object)
        ends = body.str.extract(_WITH_RANGE)
        columns.append(ends[0].fillna(body).rename(heading))
        if ends[0].notna().any():
            columns += [ends[1].rename(f"{heading}: lower"), ends[2].rename(f"{heading}: upper")]
    return pd.concat(columns, axis=1)


def _plain(cell: str) -> str:
    """With numbers that a spreadsheet reads."""
    return re.sub(r"(?<=\d),(?=\d{3}\b)", "", " ".join(cell.split())).replace("\N{MINUS SIGN}", "-")
