"""What a header says about its cells, beyond their role: a clock, a layout, a percentage or whose they are."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_OFFSET = re.compile(r"(?:utc|gmt) ?([+-]) ?(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
DEPARTMENT = "ed|er|ae|ec|emergency|dept|department|urgences?|urgencias|notaufnahme|zna|seh"


def plain(header: object) -> str:
    """Letters and digits only, without case or accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", str(header)).casefold() if c.isalnum())


@lru_cache(maxsize=1024)
def words(text: str) -> str:
    """Plain words with a space between them: "EDArrival_UTC" gives "ed arrival utc"."""
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(_WORD.findall(re.sub(r"(?i)\ba ?& ?e\b", "AE", text))).lower()


def has_word(text: str, pattern: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", words(text)))


def positions_of(wanted: str, headers: Sequence[str]) -> list[int]:
    exact = [i for i, header in enumerate(headers) if header.strip() == wanted.strip()]
    return exact or [i for i, header in enumerate(headers) if plain(header) == plain(wanted) != ""]


def says_utc(header: str) -> bool:
    if plain(header).endswith(("utc", "gmt")) or plain(header).startswith("utc"):
        return not offset_in(header)
    inside = has_word(header, "utc|gmt|zulu") or bool(re.search("utc(?:dt|date|time|ts)", plain(header)))
    return inside and not offset_in(header) and not has_word(header, "bst|local|not")


def offset_in(header: str) -> int:
    """Seconds ahead of UTC, for a header such as "Time (UTC+10)", and otherwise 0."""
    found = _OFFSET.search(header)
    return int(found[1] + "1") * (3600 * int(found[2]) + 60 * int(found[3] or 0)) if found else 0


def says_percentage(header: str) -> bool:
    return "%" in header or has_word(header, r"per ?cent\w*|pct|perc|prozent|pourcent\w*|porcent\w*|taux|rate|ratio")


def may_identify(header: str) -> bool:
    """Whether the cells may be patients' names or numbers, which no message quotes."""
    person = "patient|pat|pt|subject|person|member|record|nhs|account|acct|first|last|sur|full"
    pattern = f"(?:{person}) ?(?:id|no|nr|num|number|name|key)|hospital (?:no|number)|mrn|urn|ssn|dob|birth|csn|fin"
    return has_word(header, pattern) or plain(header) in ("name", "id", "patient")


def says_department(header: str) -> bool:
    """Whether the column is the emergency department's own, as against the hospital's."""
    glued = re.match("(?:ed|er|ae)(?:arr|reg|dep|disch|out|end|los|stay|census)", plain(header))
    return bool(glued) or has_word(header, DEPARTMENT)
