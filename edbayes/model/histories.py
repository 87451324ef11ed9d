"""What a model simulates: whole histories, and paths that go on from the present."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from edbayes.data import calendar
from edbayes.errors import InputError
from edbayes.kernels.exceedance import Tally
from edbayes.kernels.jit import in_threads
from edbayes.kernels.noise import LANES
from edbayes.model.inputs import ModelInputs
from edbayes.scenario import Scenario

VISITS, TOTAL_STAY, OVER = range(3)  # the columns of a tally of stays, with one OVER for each limit

Result = TypeVar("Result")


def checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed!r}. Give a whole number from 0 up.")
    return int(seed)


def stream_keys(seed: int, count: int) -> np.ndarray:
    """One key for each draw."""
    return np.random.SeedSequence(checked_seed(seed)).generate_state(count, np.uint64)


class Paths(NamedTuple):
    """Hours x paths."""

    occupancy: np.ndarray  # whole numbers
    arrivals: np.ndarray  # in the hour after each reading, before any rounding. Empty unless they were asked for.


class Ahead(NamedTuple):
    """`Paths` from the present, with what a model of `stays` also counts in the hour after each reading."""

    occupancy: np.ndarray
    arrivals: np.ndarray
    breaches: np.ndarray  # patients whose stay passes `Horizon.over`. This and the next are empty without that.
    admissions: np.ndarray  # patients whose care ends with the need of a ward bed


class Stays(NamedTuple):
    """One history's, by arrival. The first three are cells x streams x (not admitted, admitted)."""

    visits: np.ndarray
    hours: np.ndarray  # their total
    over: np.ndarray  # with a last axis of limits: how many were longer
    occupancy: np.ndarray  # by hour
    ran_away: bool  # if so, the first three are NaN


class Histories(ABC):
    """Some draws' histories under some scenarios, which share their random numbers. None starts from a reading."""

    arrival_rate: np.ndarray  # scenarios x draws x hours of the week
    usual: np.ndarray  # the same: the occupancy that the rates would settle into, with no noise or crowding
    hours: int  # that are simulated for a path, with any burn-in
    cost = 1.0  # of one of them, against the hourly simulator's. A costlier model is given fewer paths.
    lanes = LANES  # paths in a block

    def __len__(self) -> int:
        return self.usual.shape[1]

    @abstractmethod
    def paths(self, draw: int, scenario: int = 0, count: int = 1, block: int = 0, with_arrivals: bool = False) -> Paths:
        """Each `block` has random numbers of its own."""

    def stays(
        self,
        draw: int,
        limits: Sequence[float],
        cell: np.ndarray,
        scenario: int = 0,
        block: int = 0,
        column: np.ndarray | None = None,
    ) -> Stays:
        """For a model with `stays`. `cell` gives each hour's row, or -1, and `column` each stream's."""
        raise NotImplementedError

    def visits(self, draw: int, scenario: int = 0, block: int = 0) -> pd.DataFrame:
        """For `stays`: that history's `arrival, ready, departure` in hours from its start, `stream` and `admitted`."""
        raise NotImplementedError

    def map(self, reduce: Callable[[Paths], Result], count: int = 1, with_arrivals: bool = False) -> list[Result]:
        """Of each draw's paths under the first scenario. Only one draw's are held on each thread."""
        found: dict[int, Result] = {}

        def run(draw: int) -> None:
            found[draw] = reduce(self.paths(draw, count=count, with_arrivals=with_arrivals))

        in_threads(run, len(self))
        return [found[draw] for draw in range(len(self))]

    def tally(self, draw: int, blocks: range, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
        """The sums that `kernels.exceedance` describes. A model may have a faster way than counting its paths."""
        over = np.zeros((len(self.usual), tally.group.max() + 1, len(tally.levels), self.lanes))
        census = np.zeros((len(self.usual), tally.hour_group.max() + 1, 3, self.lanes))
        counted, ends = tally.group >= 0, np.flatnonzero(~np.isnan(tally.usual))
        for scenario, block in np.ndindex(len(self.usual), len(blocks)):
            n, arrivals = self.paths(draw, scenario, self.lanes, blocks[block], with_arrivals=True)
            unseen = (n < tally.seen[0]) | (n > tally.seen[1])
            np.add.at(census[scenario], tally.hour_group, np.stack([n, unseen, arrivals], axis=1))
            values = n * 1.0
            if len(ends):
                loads = np.add.reduceat((n + np.vstack([n[1:], n[-1:]])) / 2, np.r_[0, ends[:-1] + 1])
                values[ends] = loads / tally.usual[ends, None]
            np.add.at(over[scenario], tally.group[counted], 1.0 * (values[counted, None] > tally.levels[:, None]))
        return over, census


@dataclass(frozen=True, eq=False)
class Horizon:
    """The forecasts that are wanted. Each may use only what `latest` held at its origin."""

    latest: ModelInputs
    origins: np.ndarray  # positions in its census
    hours: int
    surge: np.ndarray  # extra patients who come so many hours on. Past `hours`, paths run on in an ordinary week.
    draws: int
    seed: int
    paths: int = LANES  # for each draw
    scenario: Scenario = Scenario()
    with_arrivals: bool = False
    over: float | None = None  # a stay, in hours. For a model with `stays`, it asks for breaches and admissions.

    @property
    def time(self) -> pd.DatetimeIndex:
        """From the first origin to the last one's horizon."""
        return calendar.hours_from(self.latest.census.time[self.origins[0]], np.ptp(self.origins) + self.hours + 1)

    @property
    def keys(self) -> np.ndarray:
        """Draws x origins. A key depends on its origin's time, not on what other origins there are."""
        hours = self.latest.census.time[self.origins].as_unit("s").asi8.astype(np.uint64)
        return stream_keys(self.seed, self.draws)[:, None] + hours * np.uint64(0x9E3779B97F4A7C15)
