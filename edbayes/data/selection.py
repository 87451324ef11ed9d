"""Keeping only the rows that `--where` asks for."""

from __future__ import annotations

from collections import Counter

import numpy as np

from edbayes.data.formats.cells import Cells, as_text, to_numpy
from edbayes.data.headers import plain, positions_of
from edbayes.data.labels import listing
from edbayes.data.notes import Notes, counted, quoted
from edbayes.data.options import Options
from edbayes.errors import InputError, suggest


def select_rows(files: list[Cells], options: Options, notes: Notes) -> tuple[list[Cells], dict[str, list[str]]]:
    """The rows with one of the given values under every given header, and the conditions that were applied."""
    where, rows = dict(options.where), sum(len(file.places.row) for file in files)
    for header, values in options.recalled.where.items():
        if plain(header) in map(plain, options.where):
            continue
        if any(positions_of(header, file.layout.all_headers) for file in files):
            where[header] = values
        else:
            text = f"The fit kept only some rows by '{header}' (--where). This data has no such column, so all count."
            notes.add("where_not_applied", rows, text, serious=True)
    for header, values in where.items():
        files = _keep(files, header, values, header in options.where, notes)
    if where:
        kept = sum(len(file.places.row) for file in files)
        text = f"--where on {' and '.join(map(repr, where))} keeps {kept:,} of {counted(rows, 'row')}."
        notes.add("where", rows - kept, text)
    return files, where


def _keep(files: list[Cells], header: str, values: list[str], each_must_occur: bool, notes: Notes) -> list[Cells]:
    wanted, kept = {_folded(value): value for value in values}, []
    seen: Counter[str] = Counter()
    for file in files:
        headers = file.layout.all_headers
        positions = positions_of(header, headers)
        if not positions:
            raise InputError(f"{file.places.source} has no column '{header}' (--where). {suggest(header, headers)}")
        if len(positions) > 1:
            raise InputError(f"{file.places.source} has several columns '{header}' (--where). Rename all but one.")
        if not len(file.places.row):
            kept.append(file)
            continue
        encoded = as_text(file.fetch(file.places.row, positions)[0]).dictionary_encode()
        labels, index = encoded.dictionary.to_pylist(), to_numpy(encoded.indices)
        seen.update(dict(zip(labels, np.bincount(index).tolist(), strict=True)))
        kept.append(file[np.array([_folded(label) in wanted for label in labels])[index]])
    absent = sorted(set(wanted) - set(map(_folded, seen)))
    if absent and (each_must_occur or len(absent) == len(wanted)):
        hint = listing(seen, header) or "Check the spelling."
        raise InputError(
            f"{files[0].places.source}: --where finds no row with {quoted(wanted[absent[0]])} under '{header}'. {hint}"
        )
    bare = set(map(plain, wanted)) - {""}
    if near := sum(rows for label, rows in seen.items() if _folded(label) not in wanted and plain(label) in bare):
        text = (
            f"--where leaves out {counted(near, 'row')} whose '{header}' differs from a value given only in accents, "
            "spaces or punctuation. If they belong, give that spelling too."
        )
        notes.add("where_near_miss", near, text, serious=True)
    return kept


def _folded(value: str) -> str:
    return " ".join(value.casefold().split())
