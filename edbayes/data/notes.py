"""Telling the user which rule was applied, and where. Rows are named by number, never quoted."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from edbayes.data.census import Note
from edbayes.errors import Caveat

Flag = bool | np.bool
ROWS_NAMED = 3
LONGEST_QUOTE = 40


@dataclass(frozen=True)
class Places:
    """For each record, its file and its row as a spreadsheet numbers it."""

    names: tuple[str, ...]
    file: np.ndarray
    row: np.ndarray

    @classmethod
    def in_file(cls, name: str, rows: np.ndarray) -> Places:
        return cls((name,), np.zeros(len(rows), np.int32), rows.astype(np.int32))

    @property
    def source(self) -> str:
        return self.names[0] if len(self.names) == 1 else f"{self.names[0]} and {len(self.names) - 1} more"

    def __getitem__(self, records: np.ndarray) -> Places:
        return replace(self, file=self.file[records], row=self.row[records])

    def first(self, chosen: np.ndarray) -> str:
        """The file and row of the first record in a mask."""
        at = int(np.argmax(chosen))
        return f"{self.names[self.file[at]]}, row {self.row[at]}"

    def several(self, chosen: np.ndarray) -> str:
        """The first few rows in a mask, and how many more there are."""
        at = np.flatnonzero(chosen)
        named = [
            f"{self.row[i]} of {self.names[self.file[i]]}" if len(self.names) > 1 else str(self.row[i])
            for i in at[:ROWS_NAMED]
        ]
        return ("row " if len(at) == 1 else "rows ") + first_few(named, len(at))


@dataclass
class Notes:
    """Notes on one census. Warnings wait here too, so that a refusal comes alone."""

    items: list[Note] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)

    def add(self, kind: str, count: int | np.integer, text: str, serious: Flag = False) -> None:
        self.items.append(Note(kind, int(count), text))
        if serious:
            self.warnings.append(Caveat(text, kind))

    def rows(self, kind: str, chosen: np.ndarray, places: Places, fault: str, rule: str, serious: Flag = False) -> None:
        """Note the rows in a mask, if any. `fault` is in the past tense, which suits one row and many alike."""
        if count := np.count_nonzero(chosen):
            self.add(kind, count, f"{counted(count, 'row')} {fault} ({places.several(chosen)}). {rule}", serious)


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(items: list[str], total: int | np.integer) -> str:
    more = f" and {total - ROWS_NAMED:,} more" if total > ROWS_NAMED else ""
    return ", ".join(items[:ROWS_NAMED]) + more


def quoted(cell: object) -> str:
    """One cell, cut short in case a wrong separator made it a whole row."""
    text = str(cell)
    return repr(text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "...")
