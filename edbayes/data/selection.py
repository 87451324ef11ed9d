"""Keeping only the rows that `--where` asks for."""

import operator
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edbayes.data.formats.cells import Cells, as_text, numbers_in, to_numpy
from edbayes.data.headers import plain, positions_of
from edbayes.data.labels import listing
from edbayes.data.notes import Notes, counted, quoted
from edbayes.data.options import Options
from edbayes.errors import InputError, suggest
from edbayes.values import NUMBER

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISON = "(!=|[<>]=?)"
_OPERATORS = re.compile(r"[!<>~^*$|&=¬≠≤≥]|^\s*[-+]|[-+:/\\]\s*$")
_ISO_TIME = re.compile(r"\d{4}-\d\d(-\d\d( \d\d:\d\d(:\d\d)?)?)?")
_NULLS = {"na", "nan", "nat", "null"}  # as `plain` gives them


class Condition(NamedTuple):
    header: str
    comparison: str
    values: list[str]
    is_typed: bool  # and not recalled from a fit, whose values newer data may well lack

    @property
    def key(self) -> str:
        """As a fit keeps it. Releases kept 'Age>' for a condition that they read as =, hence the brackets."""
        return self.header if self.comparison == "=" else f"{self.header} ({self.comparison})"

    def holds(self, labels: list[str]) -> np.ndarray:
        if self.comparison in _ORDERS:
            compare, forms = _ORDERS[self.comparison], (_comparable(labels, value) for value in self.values)
            return np.all([compare(cells, bound) & known for cells, bound, known in forms], axis=0)
        wanted = set(map(_folded, self.values))
        return np.array([(_folded(label) in wanted) == (self.comparison == "=") for label in labels], bool)


def select_rows(files: list[Cells], options: Options, notes: Notes) -> tuple[list[Cells], dict[str, list[str]]]:
    """The rows that meet every condition, and the conditions that were applied."""
    headers = [header for file in files for header in file.layout.all_headers]
    asked = [_typed(key, values, headers) for key, values in options.where.items()]
    rows = sum(len(file.places.row) for file in files)
    for key, values in options.recalled.where.items():
        if plain(key) in map(plain, options.where):
            continue
        parts = None if key in headers else re.fullmatch(rf"(.*) \({_COMPARISON}\)", key)
        header, comparison = parts.groups() if parts else (key, "=")
        if positions_of(header, headers):
            asked.append(Condition(header, comparison, values, is_typed=False))
        else:
            text = f"The fit kept only some rows by '{header}' (--where). This data has no such column, so all count."
            notes.add("where_not_applied", rows, text, serious=True)
    if not (asked and rows):
        return files, {}
    asked = _joined(asked)
    # Each condition is judged on all the rows, so that their order does not matter.
    masks = [np.all(each, axis=0) for each in zip(*(_meets(files, one, notes) for one in asked), strict=True)]
    named = " and ".join(dict.fromkeys(repr(one.header) for one in asked))
    if not (kept := sum(map(np.count_nonzero, masks))):
        raise InputError(f"{files[0].places.source}: no row meets all of --where on {named}. Check each condition.")
    notes.add("where", rows - kept, f"--where on {named} keeps {kept:,} of {counted(rows, 'row')}.")
    applied = {one.key: one.values for one in asked}
    return [file[mask] if len(mask) else file for file, mask in zip(files, masks, strict=True)], applied


def _typed(key: str, values: list[str], headers: Sequence[str]) -> Condition:
    """Headers match whatever their punctuation, so a sign that the header lacks is an operator."""
    header, comparison, exact = key, "=", {one.strip().casefold() for one in headers}
    if key.strip().casefold() not in exact and (parts := re.fullmatch(rf"(.*?)\s*{_COMPARISON}\s*", key, re.DOTALL)):
        ends_a_header = key.endswith("=") and key[:-1].strip().casefold() in exact  # as in 'Urgent!=Y'
        header, comparison = (key[:-1], "=") if ends_a_header else parts.groups()
    for found in (headers[at] for at in positions_of(header, headers)):
        if stray := [sign.strip() for sign in _OPERATORS.findall(header) if sign.strip() not in found]:
            raise InputError(
                f"--where cannot read the '{stray[0]}' in '{key}'. Write the header, then one of =, !=, <, <=, > and "
                f">=, then the value, as in '{found}!=VALUE'."
            )
    for value in values if comparison in _ORDERS else ():
        if not (re.fullmatch(NUMBER, value.strip()) or _ISO_TIME.fullmatch(_spaced(value))):
            raise InputError(
                f"--where '{header}{comparison}{value}' needs a number such as 17.5, or a date such as 2024-03-05. "
                "Text is compared with = or !=, and each condition has its own --where."
            )
    return Condition(header, comparison, values, is_typed=True)


def _joined(conditions: list[Condition]) -> list[Condition]:
    """One for each column and comparison, however its header was spelt."""
    joined: dict[tuple[str, str], Condition] = {}
    for one in conditions:
        key = _folded(one.header), one.comparison
        joined[key] = joined[key]._replace(values=joined[key].values + one.values) if key in joined else one
    return list(joined.values())


def _meets(files: list[Cells], condition: Condition, notes: Notes) -> list[np.ndarray]:
    """For each file, the rows that meet one condition."""
    masks, seen, header = [], Counter[str](), condition.header
    for file in files:
        headers = file.layout.all_headers
        positions = positions_of(header, headers)
        if not positions:
            raise InputError(f"{file.places.source} has no column '{header}' (--where). {suggest(header, headers)}")
        if len(positions) > 1:
            raise InputError(f"{file.places.source} has several columns '{header}' (--where). Rename all but one.")
        if not len(file.places.row):
            masks.append(np.zeros(0, bool))
            continue
        encoded = as_text(file.fetch(file.places.row, positions)[0]).dictionary_encode()
        labels, index = encoded.dictionary.to_pylist(), to_numpy(encoded.indices)
        seen.update(dict(zip(labels, np.bincount(index).tolist(), strict=True)))
        masks.append(condition.holds(labels)[index])
    check = _check_order if condition.comparison in _ORDERS else _check_labels
    check(condition, seen, files[0].places.source, notes)
    return masks


def _comparable(labels: list[str], value: str) -> tuple[np.ndarray, float | str, np.ndarray]:
    """The labels and the value in one form, and which labels have that form."""
    if re.fullmatch(NUMBER, value.strip()):
        numbers = numbers_in([label.lower() for label in labels])
        return numbers, float(value), np.isfinite(numbers)
    # ISO times sort as text. Cut to the value's length, a date stands for its whole day.
    bound = _spaced(value)
    times = [f"{_spaced(label)} 00:00:00"[: len(bound)] for label in labels]
    return np.array(times, str), bound, np.array([bool(_ISO_TIME.fullmatch(time)) for time in times], bool)


def _check_order(condition: Condition, seen: Counter[str], source: str, notes: Notes) -> None:
    rows = np.array(list(seen.values()))
    ranked = np.all([_comparable(list(seen), value)[2] for value in condition.values], axis=0)
    asked = f"--where '{condition.header}{condition.comparison}{condition.values[0]}'"
    if not ranked.any():
        raise InputError(
            f"{source}: {asked} finds nothing to compare. It needs cells that are plain numbers, or for a date ISO "
            "dates. For text, use = or !=. For a period, use --start and --end."
        )
    if left := rows[~ranked].sum():
        text = f"{asked} leaves out {counted(left, 'row')} whose cell is empty or cannot be compared with that."
        notes.add("where_not_compared", left, text, serious=True)


def _check_labels(condition: Condition, seen: Counter[str], source: str, notes: Notes) -> None:
    header, wanted = condition.header, {_folded(value): value for value in condition.values}
    absent = sorted(set(wanted) - set(map(_folded, seen)))
    hint = listing(seen, header) or "Check the spelling."
    if condition.comparison == "=" and absent and (condition.is_typed or len(absent) == len(wanted)):
        raise InputError(f"{source}: --where finds no row with {quoted(wanted[absent[0]])} under '{header}'. {hint}")
    for value in filter(None, absent if condition.is_typed else ()):
        # A month may hold no cancelled visit, but a list or a pattern would leave out nothing for ever.
        text = f"--where finds no row with {quoted(wanted[value])} under '{header}' to leave out."
        if re.search(r"[,;|&*=]|^[!~^<>]| (and|or) ", value):
            raise InputError(f"{source}: {text} Give each value in full, with its own --where. {hint}")
        notes.add("where_no_match", 0, f"{text} {hint}", serious=True)
    bare = (set(map(plain, wanted)) - {""}) | (_NULLS if "" in wanted else set())
    if near := sum(rows for label, rows in seen.items() if _folded(label) not in wanted and plain(label) in bare):
        text = (
            f"--where {'leaves out' if condition.comparison == '=' else 'keeps'} {counted(near, 'row')} whose "
            f"'{header}' differs from a value given only in accents, spaces or punctuation"
            f"{', or is a word for an empty cell' * ('' in wanted)}. If they are the same, give that spelling too."
        )
        notes.add("where_near_miss", near, text, serious=True)


def _spaced(time: str) -> str:
    return time.strip().replace("T", " ")


def _folded(value: str) -> str:
    return " ".join(value.casefold().split())
