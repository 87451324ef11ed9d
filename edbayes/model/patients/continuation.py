"""Paths from the present: from the patients who are there, or from hourly counts alone.

With counts alone, the last days are simulated with the arrivals that came, and those patients stand in.
"""

from typing import NamedTuple

import numpy as np

from edbayes.model.histories import Horizon, Paths
from edbayes.model.interface import Posterior
from edbayes.model.patients.crowd import counts_at_steps
from edbayes.model.patients.layout import Layout
from edbayes.model.patients.present_kernel import Present, branch, possibilities
from edbayes.model.patients.simulator import Hours, Simulator, empty_record
from edbayes.model.patients.simulator_kernel import RECENT_STEPS, STEPS, Course, Draw, Luck
from edbayes.model.patients.tracking import Tracker
from edbayes.scenario import Scenario

_REPLAYED_STAYS = 8  # mean stays, before an origin


class Ahead(NamedTuple):
    """Origins x hours x paths. Occupancy is at the start of each hour, from the origin on, and the rest are in it."""

    occupancy: np.ndarray
    arrivals: np.ndarray  # without a surge's
    admissions: np.ndarray  # patients whose care ends with the need of a bed
    breaches: np.ndarray  # with a last axis of limits: patients whose stay passes each


class _Log(NamedTuple):
    """By visit. Times are hours, and any from the origin on are not to be read."""

    arrival: np.ndarray
    ready: np.ndarray
    departure: np.ndarray
    stream: np.ndarray


class Continuation:
    """It starts from the patients themselves wherever the latest census has its visits."""

    def __init__(self, model: Layout, posterior: Posterior, horizon: Horizon) -> None:
        self._model, self._horizon, latest = model, horizon, horizon.latest
        self._simulator, self._keys = Simulator(model, posterior, horizon.draws), horizon.keys
        self._lead = int(np.clip(_REPLAYED_STAYS * model.observed.mean_stay, 24, 500))
        beyond = len(horizon.surge) - horizon.hours - 1
        self._course, self._design = Hours.of(latest, horizon.time, self._lead, beyond)
        self._today, self._moved = self._simulator.levers(Scenario()), self._simulator.levers(horizon.scenario)
        self._tracker = Tracker(model, posterior, latest)
        self._tracker.prepare(horizon.origins[-1])
        self._arrivals = np.r_[np.full(self._lead, -1), np.nan_to_num(latest.arrivals, nan=-1)].astype(np.int64)
        self._log = self._visits()

    def __call__(self, draw: int) -> Paths:
        found = self.ahead(draw)
        return Paths(found.occupancy, found.arrivals[:, : self._horizon.hours * self._horizon.with_arrivals])

    def ahead(self, draw: int, limits: tuple[float, ...] = ()) -> Ahead:
        """`limits` are stays, in hours."""
        today = self._simulator.draw(draw, self._design, self._today)
        moved = today._replace(arrival_lever=self._moved[0], speed_lever=self._moved[1])
        found = [self._from(origin, draw, today, moved, limits) for origin in range(len(self._horizon.origins))]
        return Ahead(*(np.array(part).swapaxes(1, 2) for part in zip(*found, strict=True)))

    def _from(
        self, number: int, draw: int, today: Draw, moved: Draw, limits: tuple[float, ...]
    ) -> tuple[np.ndarray, ...]:
        horizon, simulator, lead = self._horizon, self._simulator, self._lead
        origin, rng = horizon.origins[number], np.random.default_rng(self._keys[draw, number])
        course = self._window(origin)
        start, first_day = self._tracker.start(origin, rng, horizon.paths), int(course.day[lead])
        processes = simulator.processes(draw, rng, horizon.paths, int(course.day[-1]) + 1 - first_day, start)
        daily = np.pad(simulator.daily(processes), ((0, 0), (first_day, 0), (0, 0)), "edge")
        # By the origin, an odd day has shown itself in the tracked level.
        bursts = simulator.bursts(draw, rng, horizon.paths, course, first_day + 1)
        keys, usual = rng.integers(2**64, size=horizon.paths, dtype=np.uint64), daily.mean(0)
        reading = horizon.latest.occupancy[origin]
        if self._log is None or np.isnan(reading):
            log = self._invented(today, course, Luck(usual, bursts[0], rng.integers(2**64, dtype=np.uint64)))
        else:
            rows = np.flatnonzero(self._log.departure[: np.searchsorted(self._log.arrival, origin)] >= origin - lead)
            log = _Log(*(times[rows] - (origin - lead) for times in self._log[:3]), self._log.stream[rows])  # type: ignore[call-arg]
        present = self._present(log, reading, int(today.share.argmax()))
        out = empty_record((horizon.paths, len(course.slot)), len(today.share), limits)
        possible = possibilities(simulator.unit, today, course, usual, present)
        ran_away = branch(simulator.unit, moved, course, (daily, bursts, keys), present, possible, out)
        for path in np.flatnonzero(ran_away >= 0):
            simulator.fill_runaway(out.occupancy[path], out.arrivals[path], ran_away[path])
        out.arrivals[:] -= course.surge.astype(np.int32)
        out.occupancy[:, lead] = present.wanted
        return tuple(part[:, lead:] for part in out[:4])

    def _window(self, origin: int) -> Course:
        """From the start of the replay to the horizon."""
        horizon, lead = self._horizon, self._lead
        first = origin - horizon.origins[0]
        slot, row, day, block = (part[first : first + lead + len(horizon.surge)] for part in self._course[:4])  # type: ignore[index]
        known = np.r_[self._arrivals[origin : origin + lead], np.full(len(horizon.surge), -1)]
        surge = np.r_[np.zeros(lead), horizon.surge[1:], 0].round().astype(np.int64)
        return Course(slot, row, day - day[0], block - block[0], known, surge, lead)

    def _invented(self, today: Draw, course: Course, luck: Luck) -> _Log:
        past = Course._make([*(np.array(part)[: self._lead] for part in course[:-1]), 0])
        rows = int(past.known.clip(0).sum()) + self._simulator.unit.room * int((past.known < 0).sum())
        out = empty_record(self._lead, len(today.share))._replace(visits=np.empty((rows, 6)))
        visits = out.visits[: self._simulator.run(today, past, luck, out)[0]]
        return _Log(visits[:, 0], np.minimum(visits[:, 1], visits[:, 2]), visits[:, 2], visits[:, 3].astype(np.int64))

    def _present(self, log: _Log, reading: float, commonest: int) -> Present:
        lead, kinds = self._lead, self._model.kinds
        group, here = np.array(kinds.stream_group)[log.stream], log.departure >= lead
        counts = counts_at_steps(log.arrival, log.ready, log.departure, group, len(kinds.groups), lead)
        back, came = (
            np.floor(log.arrival * STEPS).astype(int) - (lead * STEPS - RECENT_STEPS),
            np.zeros((RECENT_STEPS, len(kinds.groups)), np.int64),
        )
        np.add.at(came, (back[back >= 0], group[back >= 0]), 1)
        arrival, ready, stream = (
            log.arrival[here],
            np.where(log.ready < lead, log.ready, np.inf)[here],
            log.stream[here],
        )
        wanted = len(arrival) if np.isnan(reading) else int(reading)
        if len(arrival) == 0:  # then whoever is there has just come
            arrival, ready, stream = np.array([lead - 1e-3]), np.array([np.inf]), np.array([commonest])
        return Present(np.ascontiguousarray(counts.T), came, STEPS * arrival, STEPS * ready, stream, wanted)

    def _visits(self) -> _Log | None:
        """No outcome is read. A patient is boarding once their ready time has passed."""
        census, kinds = self._horizon.latest.census, self._model.kinds
        if (visits := census.visits) is None or (visits.stream is None) != (kinds.streams == ["all"]):
            return None
        zero, stream = census.time[:1].as_unit("s").asi8[0], np.zeros(len(visits), np.int64)
        if visits.stream is not None:  # a stream that the fit never saw is taken for its smallest
            places = {name: place for place, name in enumerate(kinds.streams)}
            stream = np.array([places.get(name, len(places) - 1) for name in visits.streams])[visits.stream]
        departure = np.nan_to_num(visits.departure, nan=np.inf)
        ready = departure if visits.ready is None or not kinds.has_boarding else np.fmin(visits.ready, departure)
        return _Log(*((times - zero) / 3600 for times in (visits.arrival, ready, departure)), stream)  # type: ignore[call-arg]
