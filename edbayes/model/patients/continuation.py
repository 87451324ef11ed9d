"""Paths from the present: from the patients who are there, or from hourly counts alone.

With counts alone, the last days are simulated with the arrivals that came, and those patients stand in.
If the last reading is before the origin, the patients of that hour are simulated up to it.
"""

from typing import NamedTuple

import numpy as np

from edbayes.data.visits.table import UNKNOWN
from edbayes.model.histories import Ahead, Horizon
from edbayes.model.interface import Posterior
from edbayes.model.patients.crowd import counts_at_steps
from edbayes.model.patients.layout import Layout
from edbayes.model.patients.live import Log, log_of
from edbayes.model.patients.present_kernel import CHANCE, Present, branch, possibilities
from edbayes.model.patients.simulator import Hours, Simulator, empty_record
from edbayes.model.patients.simulator_kernel import RECENT_STEPS, STEPS, Course, Draw, Luck
from edbayes.model.patients.tracking import Tracker
from edbayes.scenario import Scenario

_REPLAYED_STAYS = 8  # mean stays, before an origin


class _Replay(NamedTuple):
    """The hours before an origin, for one draw."""

    draw: Draw
    course: Course
    daily: np.ndarray
    bursts: np.ndarray
    rng: np.random.Generator

    def up_to(self, stop: int, begins: int) -> Course:
        return Course._make([*(np.array(part)[:stop] for part in self.course[:-1]), begins])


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
        self._log = log_of(model.kinds, latest.census)

    def __call__(self, draw: int) -> Ahead:
        horizon, today = self._horizon, self._simulator.draw(draw, self._design, self._today)
        arrival_lever, speed_lever = self._simulator.doubted(draw, self._moved)
        moved = today._replace(arrival_lever=arrival_lever, speed_lever=speed_lever)
        found = [self._from(origin, draw, today, moved) for origin in range(len(horizon.origins))]
        occupancy, arrivals, *stays = (np.array(part).swapaxes(1, 2) for part in zip(*found, strict=True))
        breaches, admissions = (part[:, : horizon.hours * (horizon.over is not None)] for part in stays)
        return Ahead(occupancy, arrivals[:, : horizon.hours * horizon.with_arrivals], breaches, admissions)

    def _from(self, number: int, draw: int, today: Draw, moved: Draw) -> Ahead:
        """As paths x hours."""
        horizon, simulator, lead = self._horizon, self._simulator, self._lead
        origin, rng = horizon.origins[number], np.random.default_rng(self._keys[draw, number])
        course = self._window(origin)
        start, first_day = self._tracker.start(origin, rng, horizon.paths), int(course.day[lead])
        processes = simulator.processes(draw, rng, horizon.paths, int(course.day[-1]) + 1 - first_day, start)
        daily = np.pad(simulator.daily(processes), ((0, 0), (first_day, 0), (0, 0)), "edge")
        bursts = simulator.bursts(draw, rng, horizon.paths, course, first_day + 1)
        keys, usual = rng.integers(2**64, size=horizon.paths, dtype=np.uint64), daily.mean(0)
        present = self._at_origin(origin, _Replay(today, course, usual, bursts[0].copy(), rng))
        odd, blocks = self._tracker.odd_day(origin, rng, horizon.paths), course.block[course.day == first_day]
        bursts[:, blocks] = np.where(np.isnan(odd)[:, None], bursts[:, blocks], odd[:, None])
        out = empty_record((horizon.paths, len(course.slot)), len(today.share), (horizon.over or np.inf,))
        possible = possibilities(simulator.unit, today, course, usual, present)
        ran_away = branch(simulator.unit, moved, course, (daily, bursts, keys), present, possible, out)
        found = Ahead(*(part[:, lead:] for part in (out.occupancy, out.arrivals, out.breaches[..., 0], out.admissions)))
        for path in np.flatnonzero(ran_away >= 0):
            hour = ran_away[path] - lead
            simulator.fill_runaway(found.occupancy[path], found.arrivals[path], hour)
            # In a department that cannot keep up, every stay is too long, and care goes on at the rate that it had.
            found.breaches[path, hour:] = found.arrivals[path, -1]
            found.admissions[path, hour + 1 :] = found.admissions[path, : hour + 1].mean().round()
        found.arrivals[:] -= course.surge[lead:].astype(np.int32)
        found.occupancy[:, 0] = present.wanted
        return found

    def _window(self, origin: int) -> Course:
        """From the start of the replay to the horizon."""
        horizon, lead = self._horizon, self._lead
        first = origin - horizon.origins[0]
        slot, row, day, block = (part[first : first + lead + len(horizon.surge)] for part in self._course[:4])  # type: ignore[index]
        known = np.r_[self._arrivals[origin : origin + lead], np.full(len(horizon.surge), -1)]
        surge = np.r_[np.zeros(lead), horizon.surge[1:], 0].round().astype(np.int64)
        return Course(slot, row, day - day[0], block - block[0], known, surge, lead)

    def _at_origin(self, origin: int, replay: _Replay) -> Present:
        lead, readings = self._lead, self._horizon.latest.occupancy[origin::-1][: self._lead // 2]
        age = int(np.isnan(readings).argmin())  # of the last reading, or zero if none is recent enough to matter
        now, log = lead - age, self._recorded(origin, age)
        if log is None or (log.departure >= now).sum() != readings[age]:  # the reading is from another source
            log = self._invented(replay, now)
        log = self._with_streams(log, replay, now)
        present = self._present(log, replay, now, readings[age])
        return self._present(self._carried_on(log, present, replay, now), replay, lead) if age else present

    def _recorded(self, origin: int, age: int) -> Log | None:
        """The replay's visits that had begun `age` hours before the origin. Their later times are not to be read."""
        if self._log is None:
            return None
        begun = self._log.departure[: np.searchsorted(self._log.arrival, origin - age)]
        return self._log.rows(np.flatnonzero(begun >= origin - self._lead)).since(origin - self._lead)

    def _invented(self, replay: _Replay, now: int) -> Log:
        past, key = replay.up_to(now, 0), replay.rng.integers(2**64, dtype=np.uint64)
        out = empty_record(now, len(replay.draw.share))._replace(visits=self._room_for_visits(past))
        self._simulator.run(replay.draw, past, Luck(replay.daily, replay.bursts, key), out)
        return _written(out.visits)

    def _carried_on(self, log: Log, present: Present, replay: _Replay, now: int) -> Log:
        """With one way in which the hours from `now` to the origin may have gone."""
        unit, gap = self._simulator.unit, replay.up_to(self._lead, now)
        out = empty_record((1, self._lead), len(replay.draw.share))
        out = out._replace(visits=self._room_for_visits(gap, present.wanted))
        luck = replay.daily[None], replay.bursts[None], replay.rng.integers(2**64, size=1, dtype=np.uint64)
        branch(unit, replay.draw, gap, luck, present, possibilities(unit, replay.draw, gap, replay.daily, present), out)
        return Log(*map(np.concatenate, zip(log.rows(log.departure < now), _written(out.visits), strict=True)))

    def _room_for_visits(self, course: Course, present: int = 0) -> np.ndarray:
        known = course.known[course.begins :]
        return np.full((present + np.where(known < 0, self._simulator.unit.room, known).sum(), 6), np.nan)

    def _with_streams(self, log: Log, replay: _Replay, now: int) -> Log:
        """An unknown stream is drawn by the streams' arrivals in that hour, and for one present by the time so far."""
        if not len(unknown := np.flatnonzero(log.stream == UNKNOWN)):
            return log
        kinds, draw, streams = self._model.kinds, replay.draw, len(replay.draw.share)
        slot = (int(replay.course.slot[0]) + np.floor(log.arrival[unknown]).astype(int)) % len(draw.weekly)
        weights = np.exp(draw.weekly[slot][:, 3 * len(kinds.pools) + np.array(kinds.stream_group)]) * draw.share
        stream = log.stream.copy()
        stream[unknown] = _drawn(weights, replay.rng)
        if (here := log.departure[unknown] >= now).any():
            each = log.rows(unknown[here].repeat(streams))._replace(stream=np.tile(np.arange(streams), here.sum()))
            trial = self._present(log._replace(stream=stream), replay, now)._replace(
                arrival=STEPS * each.arrival, ready=_boarding_since(each, now), stream=each.stream
            )
            course = replay.course._replace(begins=now)
            chances = possibilities(self._simulator.unit, draw, course, replay.daily, trial)[..., CHANCE].sum(1)
            # Only the admitted board.
            boards = draw.admission.mean(1)[each.stream] * draw.boarding.mean(1)[each.stream]
            chances *= np.where(each.ready < now, boards, 1)
            stream[unknown[here]] = _drawn(weights[here] * chances.reshape(-1, streams), replay.rng)
        return log._replace(stream=stream)

    def _present(self, log: Log, replay: _Replay, now: int, reading: float = np.nan) -> Present:
        kinds = self._model.kinds
        group, here = np.array(kinds.stream_group)[log.stream], log.rows(log.departure >= now)
        counts = counts_at_steps(log.arrival, log.ready, log.departure, group, len(kinds.groups), now)
        back = np.floor(log.arrival * STEPS).astype(int) - (now * STEPS - RECENT_STEPS)
        came = np.zeros((RECENT_STEPS, len(kinds.groups)), np.int64)
        np.add.at(came, (back[back >= 0], group[back >= 0]), 1)
        wanted = len(here.arrival) if np.isnan(reading) else int(reading)
        if len(here.arrival) == 0:  # then whoever is there has just come
            here = Log(
                np.array([now - 1e-3]), np.array([np.inf]), np.array([np.inf]), np.array([replay.draw.share.argmax()])
            )
        ready = _boarding_since(here, now)
        return Present(np.ascontiguousarray(counts.T), came, STEPS * here.arrival, ready, here.stream, wanted)


def _boarding_since(log: Log, now: int) -> np.ndarray:
    return STEPS * np.where(log.ready < now, log.ready, np.inf)


def _written(visits: np.ndarray) -> Log:
    """From a `Record`'s."""
    arrival, ready, departure, stream = visits[~np.isnan(visits[:, 0]), :4].T
    return Log(arrival, np.minimum(ready, departure), departure, stream.astype(np.int64))


def _drawn(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column for each row, in proportion."""
    totals = weights.cumsum(1)
    return (totals < totals[:, -1:] * rng.random((len(totals), 1))).sum(1)
