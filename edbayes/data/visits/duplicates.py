"""Rows that repeat a visit. Two patients with the same times are not duplicates."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from edbayes.data.formats.cells import NO_VALUE, blanks_as_null, text_bytes, to_numpy
from edbayes.data.notes import Notes
from edbayes.data.records import Records

NO_DEPARTURE = -1
MOVE_SECONDS = 10 * 60  # a row that begins this soon after another may be the same visit, moved
_SIZEABLE_SHARE = 0.05
_BLOCK = 2**16


def find_duplicates(arrival: np.ndarray, departure: np.ndarray, records: Records, notes: Notes) -> np.ndarray:
    """The rows to set aside. A visit still open in one row and ended in another keeps its ending."""
    ids, places = records.labels.get("id"), records.places
    by_id = None if ids is None else _repeated_ids(arrival, departure, id_numbers(ids), records, notes)
    repeated = np.zeros(len(arrival), bool) if by_id is None else by_id
    rule = "Each visit counts once, with its latest departure."
    notes.rows("duplicate_visits", repeated, places, "repeated the id and arrival of another row", rule)
    if len(places.names) > 1:
        copied = _copied_between_files(arrival, departure, places.file, ~repeated, 3 if by_id is None else 10)
        notes.rows("overlapping_files", copied, places, "repeated a visit where two files overlap", rule)
        repeated = repeated | copied
    if by_id is None:
        twin = ~repeated & (departure != NO_DEPARTURE)
        twin[twin] = pd.Index(_visit_keys(arrival[twin], departure[twin])).duplicated()
        rule = "With no id to go by, they count as different patients. If there is one, give --column id=HEADER."
        serious = twin.mean() > _SIZEABLE_SHARE
        notes.rows("same_times", twin, places, "had the same times as another row", rule, serious=serious)
    return repeated


def id_numbers(ids: pa.Array) -> np.ndarray:
    """A number for each id, or 0 where there is none. Digits are read as a number, as a spreadsheet would."""
    try:
        blanks_as_null(ids[:100]).cast(pa.int64())
        return to_numpy(blanks_as_null(ids).cast(pa.int64()).fill_null(0))
    except pa.ArrowInvalid:
        # A table of millions of distinct strings outgrows the processor's cache. Hashes, sorted, do not.
        return np.concatenate([_hashes(ids.slice(start, _BLOCK)) for start in range(0, len(ids), _BLOCK)])


def _hashes(ids: pa.Array) -> np.ndarray:
    """A positive 63-bit hash of each id, eight bytes at a time."""
    content, bounds = text_bytes(ids)
    padded = content[bounds[0] : bounds[-1]].tobytes() + bytes(8)
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    start, length = bounds[:-1] - bounds[0], np.diff(bounds)
    hashes = length.astype(np.uint64)
    for done in range(0, int(length.max()), 8):
        rows = np.flatnonzero(length > done)
        beyond_end = (8 * np.maximum(done + 8 - length[rows], 0)).astype(np.uint64)
        mixed = hashes[rows] ^ (words[start[rows] + done] << beyond_end)
        for multiplier in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):  # MurmurHash3's finaliser
            mixed = (mixed ^ (mixed >> 33)) * multiplier
        hashes[rows] = mixed ^ (mixed >> 33)
    no_id = to_numpy(pc.is_in(pc.ascii_lower(ids), pa.array([*NO_VALUE, "0"], ids.type)))
    return np.where(no_id, 0, (hashes >> 1).astype(np.int64))


def _repeated_ids(
    arrival: np.ndarray, departure: np.ndarray, ids: np.ndarray, records: Records, notes: Notes
) -> np.ndarray | None:
    """Rows with the id and arrival of another. None if the column cannot be one that tells patients apart."""
    if not (ids > 0).any():
        return None
    repeated, overlapping = np.zeros(len(ids), bool), np.zeros(len(ids), bool)
    ordered = np.sort(ids)
    shared = ordered[1:][(ordered[1:] == ordered[:-1]) & (ordered[1:] > 0)]
    if not len(shared):
        return repeated
    rows = np.flatnonzero(np.isin(ids, shared))[::-1]  # reversed, so that the first of equal rows is the one kept
    rows = rows[np.lexsort((departure[rows], arrival[rows], ids[rows]))]
    this, following = rows[:-1], rows[1:]
    same_id = ids[this] == ids[following]
    repeated[this] = same_id & (arrival[this] == arrival[following])
    overlapping[following] = same_id & ~repeated[this] & (arrival[following] <= departure[this] + MOVE_SECONDS)
    if overlapping.sum() > 10 and len(ids) - len(shared) < len(ids) / 20:
        return None
    notes.rows(
        "overlapping_visits",
        overlapping,
        records.places,
        f"began before or just after the end of another row with the same id, '{records.headers['id']}'",
        "Each counts as a visit. If they are moves within one visit, export one row for each visit.",
        serious=bool(overlapping.mean() > _SIZEABLE_SHARE),
    )
    return repeated


def _copied_between_files(
    arrival: np.ndarray, departure: np.ndarray, file: np.ndarray, kept: np.ndarray, fewest: int
) -> np.ndarray:
    """Where two files cover the same time with mostly the same visits, one copy of each."""
    copied = np.zeros(len(arrival), bool)
    keys = _visit_keys(arrival, departure)
    for number in range(1, int(file.max()) + 1):
        old, new = np.flatnonzero(kept & ~copied & (file < number)), np.flatnonzero(kept & (file == number))
        if not len(old) or not len(new):
            continue
        low, high = max(arrival[old].min(), arrival[new].min()), min(arrival[old].max(), arrival[new].max())
        old, new = (rows[(arrival[rows] >= low) & (arrival[rows] <= high)] for rows in (old, new))
        again = _matched(keys[new], keys[old])
        if again.sum() < max(fewest, min(len(old), len(new)) / 4):
            continue
        copied[new[again]] = True
        old, new = old[~_matched(keys[old], keys[new])], new[~again]
        for one, other in ((old, new), (new, old)):
            still_open = one[departure[one] == NO_DEPARTURE]
            copied[still_open[_matched(arrival[still_open], arrival[other])]] = True
    return copied


def _visit_keys(arrival: np.ndarray, departure: np.ndarray) -> np.ndarray:
    return (arrival << 31) + np.where(departure == NO_DEPARTURE, 2**31 - 1, (departure - arrival) % 2**30)


def _matched(keys: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which keys have a partner among the others, each partner serving once."""
    others, rank = np.sort(others), pd.Series(keys).groupby(keys).cumcount().to_numpy()
    return rank < np.searchsorted(others, keys, "right") - np.searchsorted(others, keys, "left")
