"""A check's result, and the rule that judges both the size of a gap and its surprise."""

from typing import NotRequired, TypedDict


class Verdict(TypedDict):
    check: str
    value: float
    passed: bool
    advice: str
    remedy: NotRequired[str]  # the end of `advice`, where other checks may share it


def verdict(check: str, value: float, passed: object, fine: str, finding: str, remedy: str = "") -> Verdict:
    """`finding` says what was found, and which answers that spoils. `remedy` says what to try."""
    advice = fine if passed else f"{finding} {remedy}".rstrip()
    return Verdict(check=check, value=float(value), passed=bool(passed), advice=advice, remedy=remedy * (not passed))


def within(ratio: float, factor: float) -> bool:
    return 1 / factor <= ratio <= factor


def judged(check: str, ratio: float, by_chance: bool, small: float, gross: float, *advice: str) -> Verdict:
    """A small gap passes, however sure. A gross one fails, however wide the model. Between them, chance decides."""
    fine = "It agrees with the data." if within(ratio, small) else "The gap is within chance for this much data."
    return verdict(check, ratio, within(ratio, small) or (by_chance and within(ratio, gross)), fine, *advice)
