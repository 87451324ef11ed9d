"""A check's result, and the rule that judges both the size of a gap and its surprise."""

from typing import Any

Verdict = dict[str, Any]


def verdict(check: str, value: float, passed: Any, fine: str, advice: str) -> Verdict:
    """`advice` says what was found, which answers that spoils, and what to try."""
    return {"check": check, "value": float(value), "passed": bool(passed), "advice": fine if passed else advice}


def within(ratio: float, factor: float) -> bool:
    return 1 / factor <= ratio <= factor


def judged(check: str, ratio: float, by_chance: bool, small: float, gross: float, advice: str) -> Verdict:
    """A small gap passes, however sure. A gross one fails, however wide the model. Between them, chance decides."""
    fine = "It agrees with the data." if within(ratio, small) else "The gap is within chance for this much data."
    return verdict(check, ratio, within(ratio, small) or (by_chance and within(ratio, gross)), fine, advice)
