"""The tables that a report shows. Where a part could not be computed, the reason stands in its place as text."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from edbayes.analysis.thresholds import Threshold
from edbayes.model.interface import Posterior

FORECAST_HOURS = 72
SHIFT_SPEED_UP = "10%"
PLACES_SHARE = 0.95
PLAN_PROBABILITY = 0.9

View = dict[str, object]  # what a template reads


class Asked(NamedTuple):
    threshold: Threshold
    hours_per_year: float | None
    over: float | None  # hours, if the report is to lead with stays
    share: str | float | None
    seed: int


@dataclass(frozen=True, eq=False)
class Pattern:
    """When crowding comes and what would help. `threshold` is lower than the report's if that one is too rare."""

    threshold: float
    by_hour: pd.DataFrame
    window: tuple[int, int]
    sweep: pd.DataFrame
    shifts: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Ahead:
    bands: pd.DataFrame
    latest: pd.Series
    days: pd.DataFrame
    chances: pd.Series  # of having been over the threshold by each hour


@dataclass(frozen=True, eq=False)
class History:
    week: pd.DataFrame
    tail: pd.DataFrame
    record: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Goal:
    threshold: float
    hours_per_year: float
    is_default: bool
    plan: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Impact:
    threshold: float
    table: pd.DataFrame
    weeks: pd.DataFrame
    limits: list[str]


class Answer(NamedTuple):
    """A table, with the caveats that belong beside it."""

    table: pd.DataFrame
    limits: list[str]


@dataclass(frozen=True, eq=False)
class StayContents:
    """What a fit that knows stays adds. Long ones are `over` some hours, and the target is a `share` of them."""

    over: float
    share: float
    is_default: bool
    shares: pd.DataFrame  # for everyone, and then by stream and by outcome
    coming: pd.DataFrame | None  # the year ahead's counts of `long`, `very_long` and `crowded`, and a `month`'s share
    months_met: float | None  # the chance that one of its months meets the target
    pictures: dict[str, pd.DataFrame]
    by_hour: pd.DataFrame  # the risk of crowding
    plan: Answer
    ranking: Answer | str


@dataclass(frozen=True, eq=False)
class Contents:
    posterior: Posterior
    risks: pd.DataFrame
    next_year: pd.DataFrame | None
    pattern: Pattern | str
    ahead: Ahead | str
    history: History | None
    exits: pd.DataFrame | None  # against occupancy, for a model that has crowding
    places: pd.DataFrame  # by weekday and shift
    goal: Goal | str | None
    impact: Impact | None
    notes: list[str]
    seed: int
    stays: StayContents | None = None

    @property
    def threshold(self) -> float:
        return self.risks["threshold"].iloc[0]
