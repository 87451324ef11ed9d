"""Some draws of a patient fit, made ready for the simulator. It needs their parameters and totals, and no visit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from edbayes.data import calendar
from edbayes.model.histories import OVER
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.patients import levers
from edbayes.model.patients.arrivals import burst_blocks, shares_of
from edbayes.model.patients.crowd import CUSHION, Crowd
from edbayes.model.patients.layout import Layout
from edbayes.model.patients.legs import bin_edges
from edbayes.model.patients.parameters import Coefficients
from edbayes.model.patients.simulator_kernel import (
    ADMITTED,
    BOARDING,
    DISCHARGED,
    PATIENT,
    RECENT_STEPS,
    STEPS,
    Course,
    Department,
    Draw,
    Luck,
    Record,
    Signals,
    simulate,
    wander,
)
from edbayes.model.patients.work import Curves
from edbayes.model.response import RESPONSE, doubted_speed
from edbayes.scenario import Scenario

_ROOM = 4  # times the most patients that the data had, and a few more


class Hours(NamedTuple):
    """A course, with the design matrix that its rows point into."""

    course: Course
    design: np.ndarray

    @classmethod
    def of(cls, inputs: ModelInputs, time: pd.DatetimeIndex, before: int = 0, after: int = 0) -> "Hours":
        """The hours `before` and `after` have the calendar effects of the nearest in `time`."""
        row, design = inputs.effects.design(time, inputs.covariates)
        whole = calendar.hours_from(time[0] - before * calendar.HOUR, before + len(time) + after)
        slot, day = calendar.slots(whole), np.maximum.accumulate(calendar.local_days(whole))
        places = slot, np.pad(row, (before, after), "edge"), day - day[0], burst_blocks(slot)
        (slot, row, day, block), by_chance = np.array(places, np.uint32), np.full(len(whole), -1)
        return cls(Course(slot, row, day, block, by_chance, 0 * by_chance, 0), design)


def empty_record(hours: int | tuple[int, int], streams: int, limits: np.ndarray | tuple = ()) -> Record:
    """For hours, or paths x hours, with no room for stays or visits."""
    shape, limits = np.atleast_1d(hours).tolist(), np.array(limits, float)
    occupancy, arrivals, admissions = np.zeros((3, *shape), np.int32)
    breaches, cell = np.zeros((*shape, len(limits)), np.int32), np.empty(0, np.int64)
    stays = np.zeros((0, streams, 2, OVER + len(limits)))
    return Record(occupancy, arrivals, admissions, breaches, limits, cell, np.arange(streams), stays, np.empty((0, 6)))


class Simulator:
    def __init__(self, model: Layout, posterior: Posterior, draws: int) -> None:
        self.model, self.values = model, posterior.values(draws)
        self.unit, self._curves = _department(model), Curves(model.kinds.knots)
        self._coefficients = model.parameters.coefficients_of(self.values)
        series = len(self), len(model.parameters.series)

        def by_process(part: str) -> np.ndarray:
            return np.hstack(
                [np.broadcast_to(self.values[f"{one}_{part}"].T, series[::-1]).T for one in ("day", "drift")]
            )

        # Draws x processes: each series' quick one, and then each one's slow one.
        self.sizes, self.memories = by_process("size"), np.exp(-24 / by_process("time"))

    def __len__(self) -> int:
        return len(self._coefficients.weekly)

    def levers(self, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
        model = self.model
        return levers.factors(scenario, model.kinds, model.observed, model.inputs.slots_of(scenario.during))

    def doubted(self, index: int, moved: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """What `levers` gave, as this draw responds to it."""
        if RESPONSE not in self.values:
            return moved
        (arrivals, speed), model = moved, self.model
        load = arrivals[:, model.kinds.leg_stream] / speed
        return arrivals, speed * doubted_speed(load, self.values[RESPONSE][index], model.inputs.profile)

    def draw(
        self, index: int, design: np.ndarray, moved: tuple[np.ndarray, np.ndarray], undone: Scenario | None = None
    ) -> Draw:
        """`moved` is from `levers`, and `undone` says which lasting changes to take back."""
        kinds, given = self.model.kinds, Coefficients(*(field[index] for field in self._coefficients))
        possible, whole = kinds.leg_of >= 0, np.ascontiguousarray
        admission = np.where(possible[:, [DISCHARGED]], _chance(given.admission) * possible[:, [ADMITTED]], 1.0)
        boarding = np.maximum(_chance(given.boarding), kinds.always_boards) * possible[:, [BOARDING]]
        return Draw(
            whole(given.weekly.T - self.steps(undone or Scenario())[index]),
            whole(design @ given.effects.T),
            whole(given.crowding.T),
            whole(given.median[:, 0]),
            self._curves.pieces(np.exp(given.slopes)),
            np.exp(given.haste),
            shares_of(given.share[:, 0]),
            admission,
            boarding,
            *moved,
        )

    def steps(self, undone: Scenario) -> np.ndarray:
        """Draws x lines: what the lasting changes that it takes back had added."""
        columns = [self.model.inputs.effects.column_of(change) for change in undone._undone]
        steps = self._coefficients.effects[:, :, columns].sum(-1)
        if undone._keeps_arrivals:
            steps[:, 3 * len(self.model.kinds.pools) :] = 0
        return steps

    def stream_rates(self) -> np.ndarray:
        """Draws x streams x hours of the week."""
        return self.model.parameters.stream_rates(self._coefficients)

    def processes(
        self, index: int, rng: np.random.Generator, paths: int, days: int, start: np.ndarray | None = None
    ) -> np.ndarray:
        """Paths x days x processes. They start from their long-run law, or where `start` is not NaN from that."""
        size, memory = self.sizes[index], self.memories[index]
        shocks = rng.standard_normal((paths, days, len(size)))
        first = shocks[:, 0] * size
        shocks *= size * np.sqrt(1 - memory**2)
        wander(first if start is None else np.where(np.isnan(start), first, start), memory, shocks)
        return shocks

    def daily(self, processes: np.ndarray) -> np.ndarray:
        """The lines that they add up to."""
        return processes @ np.tile(self.model.parameters.loadings, 2).T

    def bursts(
        self, index: int, rng: np.random.Generator, paths: int, course: Course, first_odd_day: int = 0
    ) -> np.ndarray:
        """Paths x blocks. On an odd day, every block has the same factor, anywhere from 0 to 1."""
        shape, odds = self.values["burst_size"][index] ** -2, self.values["odd_days"][index]
        day = course.day[np.searchsorted(course.block, np.arange(course.block[-1] + 1))]
        factors = (rng.random((paths, day[-1] + 1)) * (1 + odds) / odds)[:, day]
        return np.where((factors < 1) & (day >= first_odd_day), factors, rng.gamma(shape, 1 / shape, factors.shape))

    def run(self, draw: Draw, course: Course, luck: Luck, out: Record) -> tuple[int, bool]:
        """One history from an empty department. Gives the number of visits, and whether it ran away."""
        nobody = np.empty(0, PATIENT), np.zeros((RECENT_STEPS, len(self.model.kinds.groups)), np.int64)
        visits, ran_away = simulate(self.unit, draw, course, luck, *nobody, out)
        self.fill_runaway(out.occupancy, out.arrivals, ran_away)
        return visits, ran_away >= 0

    def fill_runaway(self, occupancy: np.ndarray, arrivals: np.ndarray, hour: int) -> None:
        """Such a history is stopped. From then on it is as full as it got, with the arrivals that it had had."""
        if hour >= 0:
            occupancy[hour + 1 :] = max(self.unit.room, occupancy[hour])
            arrivals[hour + 1 :] = arrivals[: hour + 1][-calendar.WEEK :].mean().round()


def _chance(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-log_odds))


def _department(model: Layout) -> Department:
    kinds, observed, room = model.kinds, model.observed, _ROOM * int(model.inputs.profile.seen[1]) + 50
    return Department(
        _signals(model.crowd, room),
        np.array(kinds.stream_group, np.uint32),
        kinds.leg_of,
        np.array(kinds.leg_pool, np.uint32),
        np.array(kinds.leg_form, np.uint32),
        np.r_[STEPS * bin_edges(model.parameters.target), np.inf],
        np.array(observed.left_open or np.empty((0, 24))),
        STEPS * np.array(observed.closing or np.empty((0, 1))),
        room,
    )


def _signals(crowd: Crowd, room: int) -> Signals:
    return Signals(
        np.array(crowd.members),
        np.log(np.arange(room + 1) + CUSHION),
        np.array(crowd.usual).T.copy(),
        np.array(crowd.tops),
        np.array(crowd.own, np.uint32),
        np.array(crowd.gauge, np.uint32),
        np.array(crowd.relative, np.uint32),
        np.array(crowd.knot),
        np.array(crowd.centre),
    )
