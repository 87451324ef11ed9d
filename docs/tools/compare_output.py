"""Whether a page's printed output is what its commands print today.

Every word must match. If the seed gave the same draws, so must every figure. Another processor gives other draws, and
the figures may then differ by simulation error.
"""

import re
from collections import Counter
from decimal import Decimal
from statistics import median

FIGURE = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e-?\d+)?")
HOW_THE_CHAINS_WENT = re.compile(r"(?m)^note: (?:Drawing more|A path diverged|The chains mix).*\n|(?<=Converged:).*")
TYPICAL_MOVE = 0.02


def differences(stored: str, fresh: str) -> list[str]:
    same_draws = HOW_THE_CHAINS_WENT.findall(stored) == HOW_THE_CHAINS_WENT.findall(fresh)
    found, moves = [], []
    for old, new in zip(_sessions(stored), _sessions(fresh), strict=True):
        command, were, now = old.splitlines()[0], FIGURE.findall(old), FIGURE.findall(new)
        if gone_or_new := sorted((_words(old) - _words(new)) | (_words(new) - _words(old))):
            found.append(f"{command}: the words {gone_or_new} differ")
        elif len(were) != len(now):
            found.append(f"{command}: {len(were)} figures became {len(now)}")
        else:
            pairs = list(zip(were, now, strict=True))
            found += [f"{command}: {one} became {other}" for one, other in pairs if same_draws and _move(one, other)]
            moves += [_move(one, other) for one, other in pairs if "." in one]
    return found + ["most figures moved"] * (median(moves or [0]) > TYPICAL_MOVE)


def _sessions(page: str) -> list[str]:
    return [HOW_THE_CHAINS_WENT.sub("", block) for block in re.findall(r"(?ms)^```console\n(.*?)^```", page)]


def _words(session: str) -> Counter:
    """In any order, since a wider figure moves the line breaks in a table's sentences."""
    return Counter(re.findall(r"[A-Za-z_]+", FIGURE.sub(" ", session)))


def _move(old: str, new: str) -> float:
    """As a share of the larger, beyond a step in the last printed digit."""
    one, other = (Decimal(text.replace(",", "")) for text in (old, new))
    step = Decimal(10) ** max(int(one.as_tuple().exponent), int(other.as_tuple().exponent))
    return float(max(abs(one - other) - step, Decimal(0)) / max(one, other, step))
