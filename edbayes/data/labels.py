"""Columns of labels, such as wards or outcomes, whatever their case and spacing."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from edbayes.data.formats.cells import NO_VALUE, plain_characters, to_numpy
from edbayes.data.headers import may_identify
from edbayes.data.notes import quoted

ROWS_OF_A_LABEL = 10  # a value in fewer rows may be one patient's, and is never quoted
_LISTED, _MOST_KINDS = 12, 30
YES = r"y|yes|t|true|-?1(?:\.0+)?|x|j|ja|o|oui|s|si|sim|vrai|wahr|verdadero"
NO = r"n|no|f|false|0(?:\.0+)?|nein|nee|nej|non|nao|faux|falsch|falso"


@dataclass(frozen=True)
class Labels:
    """Each label's commonest spelling, its key and its count, largest first. A blank has the key ""."""

    names: list[str]
    keys: list[str]
    counts: np.ndarray
    index: np.ndarray
    respelt: np.ndarray  # the rows with another spelling than their label's

    @classmethod
    def of(cls, text: pa.Array) -> Self:
        encoded = text.dictionary_encode()
        spellings, spelling = encoded.dictionary.to_pylist(), to_numpy(encoded.indices)
        keys = [label_key(each) for each in spellings]
        commonest: dict[str, int] = {}
        for at in np.argsort(-np.bincount(spelling), kind="stable").tolist():
            commonest.setdefault(keys[at], at)
        usual = np.array([commonest[key] for key in keys], int)[spelling]
        counts = np.bincount(usual)
        order = np.argsort(-counts, kind="stable")
        used = order[: len(commonest)].tolist()
        index = np.argsort(order)[usual]
        return cls([spellings[at] for at in used], [keys[at] for at in used], counts[used], index, usual != spelling)

    def rows(self, pattern: str) -> np.ndarray:
        """The rows whose whole key matches."""
        return np.array([bool(re.fullmatch(pattern, key)) for key in self.keys], bool)[self.index]

    def common(self, pattern: str = ".+") -> list[str]:
        """The names that may be quoted, among those whose whole key matches."""
        shared = zip(self.names, self.keys[: np.count_nonzero(self.counts >= ROWS_OF_A_LABEL)], strict=False)
        return [name for name, key in shared if re.fullmatch(pattern, key)]

    def listing(self, header: str) -> str:
        return listing(Counter(dict(zip(self.names, self.counts.tolist(), strict=True))), header)


def listing(rows: Counter[str], header: str) -> str:
    """A sentence on the commonest labels, or none where they may be patients, some of whom come often."""
    common = [label for label, count in rows.most_common(_MOST_KINDS) if count >= ROWS_OF_A_LABEL and label]
    are_kinds = sum(rows[label] for label in common) > 0.8 * (rows.total() - rows[""])
    if not are_kinds or may_identify(header) or any(re.search(r"\d{5}", label) for label in common):
        return ""
    return f"Its commonest values are {', '.join(map(quoted, common[:_LISTED]))}."


def label_key(text: str) -> str:
    """Without case or accents, and with one space between words: "Fast-Track" gives "fast track"."""
    key = (text if text.isascii() else plain_characters(text)).casefold().strip()
    return "" if key in NO_VALUE else " ".join(re.sub(r"_|(?<=[a-z])-(?=[a-z])", " ", key).split())
