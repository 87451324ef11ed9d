"""A check's result, and the rule that judges both the size of a gap and its surprise."""

from enum import IntEnum
from statistics import NormalDist
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

AT_LIMIT = "It is at the check's limit, within the simulation's own error."
_ERRORS = 2  # standard errors of simulation by which a gap must pass a limit
_SLIGHT, _LARGE = 1.5, 3  # a gap over its limit: up to which answers are a little off, and from which far off
_RARE = 0.01  # the share of histories beyond which the data is a surprise


class Verdict(TypedDict):
    check: str
    value: float
    passed: bool
    advice: str
    remedy: NotRequired[str]  # the end of `advice`, where other checks may share it
    degree: NotRequired[str]  # of a failure, as `Miss` words it


class Standing(IntEnum):
    WITHIN, AT_LIMIT, BEYOND = range(3)


class Miss(NamedTuple):
    """A gap against its limit. `error` is the standard error that simulation leaves in their difference."""

    gap: float
    limit: float
    error: float = 0.0

    @classmethod
    def of_ratio(cls, ratio: float, factor: float, relative_error: float = 0.0) -> "Miss":
        return cls(abs(np.log(ratio)) if ratio > 0 else np.inf, np.log(factor), relative_error)

    @classmethod
    def among(cls, observed: float, simulated: np.ndarray, two_sided: bool = True) -> "Miss":
        """Against 99% of the histories. Each side has its own limit, lest a few wild ones stretch the tame side too."""
        middle = float(np.median(simulated))
        side = -1 if two_sided and observed < middle else 1
        reach, error = upper_quantile(side * (simulated - middle), _RARE / (1 + two_sided))
        return cls(side * (observed - middle), reach, error)

    @property
    def standing(self) -> Standing:
        if self.gap <= self.limit:
            return Standing.WITHIN
        return Standing.AT_LIMIT if self.gap <= self.limit + _ERRORS * self.error else Standing.BEYOND

    @property
    def degree(self) -> str:
        """To stand before "too high" or "off"."""
        return "a little " if self.gap < _SLIGHT * self.limit else "" if self.gap < _LARGE * self.limit else "far "


def upper_quantile(values: np.ndarray, tail: float) -> tuple[float, float]:
    """The value that this share of them pass, and its standard error if that side is like a normal's."""
    middle, found = np.quantile(values, [0.5, 1 - tail])
    z = NormalDist().inv_cdf(1 - tail)
    return found, (found - middle) / z * np.sqrt(tail * (1 - tail) / len(values)) / NormalDist().pdf(z)


def verdict(check: str, value: float, passed: object, fine: str, finding: str, remedy: str = "") -> Verdict:
    """`finding` says what was found, and which answers that spoils. `remedy` says what to try."""
    advice = fine if passed else f"{finding} {remedy}".rstrip()
    return Verdict(check=check, value=float(value), passed=bool(passed), advice=advice, remedy=remedy * (not passed))


def within(ratio: float, factor: float) -> bool:
    return 1 / factor <= ratio <= factor


def judged(
    check: str,
    value: float,
    size: Miss,
    finding: str,
    remedy: str = "",
    *,
    surprise: Miss | None = None,
    gross: float = np.inf,
    fine: str = "It agrees with the data.",
) -> Verdict:
    """A small gap passes, however sure. A `gross` one fails, however wide the model. Between them, chance decides."""
    standing = size.standing
    if surprise is not None and standing != Standing.WITHIN:
        standing = min(standing, max(surprise.standing, size._replace(limit=gross).standing))
        fine = "The gap is within chance for this much data."
    if standing != Standing.BEYOND:
        return verdict(check, value, True, AT_LIMIT if standing == Standing.AT_LIMIT else fine, "")
    return verdict(check, value, False, "", finding, remedy) | {"degree": size.degree}
