"""Numbers and names as people read them, with no more digits than their uncertainty allows."""

import math
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

import pandas as pd

_MOST_DECIMALS = 6
_CUTS = {"stay": "Shorter stays", "arrivals": "Fewer arrivals"}
DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Rounded(NamedTuple):
    mean: str
    lower: str
    upper: str

    @property
    def interval(self) -> str:
        """Empty for a value that is known exactly."""
        return "" if self.lower == self.upper else f"{self.lower} to {self.upper}"

    def __str__(self) -> str:
        return f"{self.mean} ({self.interval})" if self.interval else self.mean


def rounded(mean: float, lower: float, upper: float, unit: str = "", error: float = 0.0) -> Rounded:
    """Round to the digit that splits the interval into 4 to 40 steps, and never finer than the simulation `error`.

    Within a positive interval every number keeps one digit, so that a small risk is not shown as none.
    """
    resolution = max((upper - lower) / 4, error) or abs(mean) / 100
    if not math.isfinite(resolution) or resolution == 0:
        return Rounded(*(f"{value:.3g}{unit}" for value in (mean, lower, upper)))
    shared = _first_digit(resolution)
    places = [max(shared, _first_digit(value)) if min(lower, value) > 0 else shared for value in (mean, lower, upper)]
    return Rounded(*(_fixed(value, n) + unit for value, n in zip((mean, lower, upper), places, strict=True)))


def estimate(row: pd.Series, scale: float = 1.0, unit: str = "") -> Rounded:
    """A table's `mean`, `lower` and `upper`, times `scale`."""
    lower, upper = sorted((scale * row["lower"], scale * row["upper"]))
    return rounded(scale * row["mean"], lower, upper, unit, abs(scale) * row.get("mcse", 0.0))


def significant(value: float, digits: int = 2) -> str:
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return _fixed(value, _first_digit(abs(value)) + digits - 1)


def chance(probability: float) -> str:
    """A forecast's chance in whole percent. Simulation cannot show that anything is certain."""
    if not 0.01 <= probability <= 0.99:
        return "under 1%" if probability < 0.5 else "over 99%"
    return f"{probability:.0%}"


def move(lever: str, patients: str) -> str:
    """A cut in a lever, as a heading."""
    heading = _CUTS.get(lever, f"Less {lever}")
    return heading if patients == "all" else f"{heading}: {patients}"


def day(moment: pd.Timestamp) -> str:
    return f"{moment.day} {moment:%b %Y}"


def day_name(short: str) -> str:
    return next(name for name in DAY_NAMES if name.startswith(short))


def period(time: pd.DatetimeIndex) -> str:
    return f"{day(time[0])} to {day(time[-1])}"


def aligned(columns: Mapping[str, Iterable[str]], numbers: Container[str]) -> str:
    """Plain columns that never wrap or cut a cell. Those named in `numbers` keep to the right."""
    padded = []
    for name, values in columns.items():
        width = max(map(len, cells := [name, *values]))
        padded.append([cell.rjust(width) if name in numbers else cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _first_digit(value: float) -> int:
    """The decimal place of a positive number's first digit."""
    return -math.floor(math.log10(value))


def _fixed(value: float, places: int) -> str:
    places = min(places, _MOST_DECIMALS)
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"  # adding 0.0 turns -0.0 into 0.0
