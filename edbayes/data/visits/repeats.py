"""Several rows for one visit that no id joins: rows multiplied by a join, and a row for each move or status."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edbayes.data.formats.cells import NO_VALUE, to_numpy
from edbayes.data.headers import has_word, plain
from edbayes.data.notes import Notes
from edbayes.data.records import Records
from edbayes.data.visits.counting import DAY
from edbayes.data.visits.duplicates import MOVE_SECONDS
from edbayes.data.visits.groups import may_part_rows

_STRETCH = 500
_STRETCHES = 3
_SMALLEST_SHARE = 0.02
_PAUSES = (MOVE_SECONDS, DAY // 8)  # between moves, and between steps
_ONE_ROW = "export one row for each visit"


def note_repeats(records: Records, arrival: np.ndarray, departure: np.ndarray, ended: np.ndarray, notes: Notes) -> None:
    """Warn where rows coincide far more often than chance and the rounding of times explain."""
    rows = _stretches(arrival, ended)
    if len(rows) < 20 or any(caveat.kind == "overlapping_visits" for caveat in notes.warnings):
        return
    sample, came, left = records[rows], arrival[rows], departure[rows]
    header = records.headers.get("id")
    few = {header for header, cells in records.spare_sample[1].items() if len(cells.unique()) < len(cells) / 10}
    for key, column in sample.spare_columns(lambda header: header not in few and _may_be_id(header)).items():
        if (share := max(_linked_share(column, came, left, pause) for pause in _PAUSES)) > _SMALLEST_SHARE:
            text = (
                f"About {share:.0%} of rows repeat or continue another row with the same '{key}', and each was counted "
                f"as a visit. If they are copies, moves or steps of one visit, give --column id='{key}'."
            )
            notes.add("repeated_visits", round(share * ended.sum()), text, serious=True)
            return
    numbers_rows = header is None or _may_number_rows(header, sample)
    if not numbers_rows and has_word(header or "", "patient|pat|pt|subject|person|mrn|nhs"):
        return  # different people may come and go together
    # Chance is measured by matching the log with itself, moved by its own rounding, by a day and by a week.
    shifts = [max(1, int(np.gcd.reduce(came - came[0]))), DAY, 7 * DAY]
    by_appointment = shifts[0] >= DAY // 48  # then like sessions come in batches, and one starts as another ends
    keys = (came << 31) + (left - came) % 2**30
    twins, least = np.mean(np.diff(np.sort(keys)) == 0), max(_SMALLEST_SHARE if numbers_rows else 0.1, 4 / len(keys))
    chances = (_matched(keys, came, shift, keys + (shift << 31)) for shift in shifts)
    if twins > least and twins > least + (2 if by_appointment else 1.2) * max(chances):
        why = f"'{header}' differs between them, but may only number the rows. " if header else ""
        text = (
            f"About {twins:.0%} of rows have the same times as another, far more than chance, as when a join repeats "
            f"visits. {why}Each was counted. Name a visit's own id with --column id=HEADER, or {_ONE_ROW}."
        )
        notes.add("repeated_visits", round(twins * ended.sum()), text, serious=True)
    elif len(rows) >= 100 and not by_appointment:
        moved, least = np.isin(came, left[left > came]).mean(), 0.15 + 2 / np.sqrt(len(rows))
        if moved > least and all(moved > least + _matched(came, left, shift, left + shift) for shift in shifts):
            text = (
                f"{moved:.0%} of rows begin just as another ends, far more than chance, as when each move within a "
                f"visit has a row. Each counts as a visit, so arrivals are too many and stays too short. "
                f"If so, {_ONE_ROW}."
            )
            notes.add("repeated_visits", round(moved * ended.sum()), text, serious=True)


def _stretches(arrival: np.ndarray, ended: np.ndarray) -> np.ndarray:
    """All the rows of a few spells of time, so that those of one visit stay together."""
    if len(arrival) <= _STRETCH * _STRETCHES:
        return np.flatnonzero(ended)
    step = max(1, len(arrival) // 5000)
    marks, reach = np.sort(arrival[::step]), max(1, _STRETCH // step)
    inside = np.zeros(len(arrival), bool)
    for at in np.linspace(0, len(marks) - reach - 1, 2 * _STRETCHES + 1).astype(int)[1::2]:
        inside |= (arrival >= marks[at]) & (arrival <= marks[at + reach])
    return np.flatnonzero(inside & ended)


def _matched(targets: np.ndarray, times: np.ndarray, shift: int, moved: np.ndarray) -> float:
    """The share of moved values that meet a target, among those moved to a day that the sample has."""
    covered = np.isin((times + shift) // DAY, times // DAY)
    return float(np.isin(moved[covered], targets).mean()) if covered.sum() > 10 else 0.0


def _may_be_id(header: str) -> bool:
    return may_part_rows(header) or (has_word(header, "id|no|number|key") and not has_word(header, "bed|room|chair"))


def _may_number_rows(header: str, sample: Records) -> bool:
    if plain(header) == "id" or has_word(header, "row|line|index|record|seq\\w*"):
        return True
    digits = pc.replace_substring_regex(sample.labels["id"], r"\D", "")
    numbers = to_numpy(pc.utf8_lpad(pc.utf8_slice_codeunits(digits, -15), 1, "0").cast("int64"))
    return bool(np.mean(np.diff(numbers) == np.diff(sample.places.row)) > 0.9)


def _linked_share(column: pa.Array, came: np.ndarray, left: np.ndarray, pause: int) -> float:
    """The share of rows that follow on from one with the same value, if the column behaves as an id of visits."""
    encoded = column.dictionary_encode()
    if not len(came) / 8 < len(encoded.dictionary) < len(came):
        return 0.0
    blank = pc.is_in(pc.ascii_lower(encoded.dictionary), pa.array(NO_VALUE, encoded.dictionary.type))
    index = to_numpy(encoded.indices)
    if pc.any(pc.match_substring_regex(encoded.dictionary[:20], r"\d:\d\d")).as_py():
        return 0.0

    def links(ids: np.ndarray) -> tuple[int, int]:
        order = np.lexsort((came, ids))
        order = order[~to_numpy(blank)[ids[order]]]
        this, following = order[:-1], order[1:]
        same = ids[this] == ids[following]
        touch = (came[this] == came[following]) | (left[this] == left[following])
        touch |= np.abs(came[following] - left[this]) <= pause
        return int(np.count_nonzero(same & touch)), int(np.count_nonzero(same))

    linked, pairs = links(index)
    if linked < max(5, pairs / 2) or linked < 4 * links(np.random.default_rng(0).permutation(index))[0]:
        return 0.0
    # A number made from the arrival or the departure, unlike an id, is shared by all who have that time.
    for times in (came, left):
        distinct = len(np.unique(times))
        if distinct < 0.98 * len(np.unique(times * len(index) + index)):
            continue
        if distinct < 0.98 * len(np.unique((came << 31) + left - came)):
            return 0.0
    return linked / len(came)
