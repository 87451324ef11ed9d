"""A patient fit's histories: occupancy, arrivals, stays and visits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from edbayes.data import calendar
from edbayes.model.effects import taken_as_seasons
from edbayes.model.histories import Histories, Paths, Stays, stream_keys
from edbayes.model.interface import Drift, Posterior
from edbayes.model.patients import levels
from edbayes.model.patients.layout import Layout
from edbayes.model.patients.simulator import Hours, Simulator, empty_record
from edbayes.model.patients.simulator_kernel import Draw, Luck, Record
from edbayes.model.patients.tracking import Tracker
from edbayes.scenario import Scenario

_COST_OF_A_VISIT, _VISITS_IN_AN_HOURS_UPKEEP = 55, 4  # against an hour of the hourly simulator


class PatientHistories(Histories):
    """Each begins with an empty department, some days before its first hour."""

    lanes = 2

    def __init__(
        self,
        model: Layout,
        posterior: Posterior,
        time: pd.DatetimeIndex,
        scenarios: Sequence[Scenario],
        draws: int,
        seed: int,
        drift: Drift,
    ) -> None:
        self._model, self._simulator, self._lead = model, Simulator(model, posterior, draws), model.settling_hours
        # The hours after the last let every stay end.
        self._course, design = Hours.of(model.inputs, time, self._lead, self._lead)
        self._kept, self.hours = slice(self._lead, self._lead + len(time)), len(self._course.slot)
        self._scenarios = [(self._simulator.levers(one), one) for one in scenarios]
        self._keys = stream_keys(seed, len(self._simulator))
        self.arrival_rate, self.usual = map(np.array, zip(*(self._weeks(*one) for one in self._scenarios), strict=True))
        seen = np.nanmean(model.inputs.arrivals)
        self.cost = _COST_OF_A_VISIT * (_VISITS_IN_AN_HOURS_UPKEEP + float(seen))
        fitted = model.inputs.census.time
        self._first_day = int(
            np.diff(calendar.local_days(pd.DatetimeIndex([fitted[0], time[0] - self._lead * calendar.HOUR])))[0]
        )
        self._waves = self._tracker = None
        self._designs = [design] * len(self._simulator)  # by draw
        if (
            drift == "fitted"
            and model.follows_fitted_drift(posterior)
            and fitted[0] <= time[0] <= time[-1] <= fitted[-1]
        ):
            self._waves = levels.waves(model.days, len(model.slow_waves))
        elif drift == "ahead":
            self._tracker = Tracker(model, posterior, model.inputs)
            self._tracker.prepare(len(fitted) - 1)
            seasonal = model.inputs.effects.as_seasons(design, self._course.row[self._kept], time, fitted)
            self._designs = [seasonal if one else design for one in taken_as_seasons(model.inputs.spec, len(self))]

    def paths(self, draw: int, scenario: int = 0, count: int = 1, block: int = 0, with_arrivals: bool = False) -> Paths:
        found, ready = empty_record((count, self.hours), 1), self._draw(draw, scenario)
        for path in range(count):
            out = found._replace(**{name: getattr(found, name)[path] for name in Record._fields[:4]})
            self._simulator.run(ready, self._course, self._luck(draw, block, path), out)
        return Paths(found.occupancy[:, self._kept].T, found.arrivals[:, self._kept if with_arrivals else slice(0)].T)

    def stays(
        self,
        draw: int,
        limits: Sequence[float],
        cell: np.ndarray,
        scenario: int = 0,
        block: int = 0,
        column: np.ndarray | None = None,
    ) -> Stays:
        """The stays of the first of `paths` in that block, over each of `limits`, in hours.

        `cell` gives each hour's row, or -1 to leave its arrivals out. `column` can put several streams in one.
        """
        out = empty_record(self.hours, len(self._model.kinds.streams), np.array(limits))
        column = out.column if column is None else np.asarray(column, np.int64)
        out = out._replace(
            breaches=np.zeros((0, 0), np.int32),
            cell=np.pad(np.asarray(cell, np.int64), self._lead, constant_values=-1),
            column=column,
            stays=np.zeros((max(cell) + 1, column.max() + 1, *out.stays.shape[2:])),
        )
        ran_away = self._simulator.run(self._draw(draw, scenario), self._course, self._luck(draw, block, 0), out)[1]
        found = out.stays * (np.nan if ran_away else 1)
        return Stays(found[..., 0], found[..., 1], found[..., 2:], out.occupancy[self._kept], ran_away)

    def visits(self, draw: int, scenario: int = 0, block: int = 0) -> pd.DataFrame:
        """That same history's visits, with those under way at its first hour. Times are hours from then."""
        streams, luck = self._model.kinds.streams, self._luck(draw, block, 0)
        counted = empty_record(self.hours, len(streams))
        rows = self._simulator.run(self._draw(draw, scenario), self._course, luck, counted)[0]
        out = empty_record(self.hours, len(streams))._replace(visits=np.empty((rows, 6)))
        self._simulator.run(self._draw(draw, scenario), self._course, luck, out)
        table = pd.DataFrame(out.visits[:, :3] - self._lead, columns=["arrival", "ready", "departure"])
        table["ready"] = table["ready"].where((out.visits[:, 4] > 0) & self._model.kinds.has_boarding)
        table["stream"] = np.array(streams)[out.visits[:, 3].astype(int)]
        table[["admitted", "closed_in_batch"]] = out.visits[:, 4:] > 0
        within = (table["departure"] >= 0) & (table["arrival"] < self.hours - 2 * self._lead)
        return table[within].sort_values("arrival", ignore_index=True)

    def _draw(self, draw: int, scenario: int) -> Draw:
        moved, undone = self._scenarios[scenario]
        return self._simulator.draw(draw, self._designs[draw], self._simulator.doubted(draw, moved), undone)

    def _luck(self, draw: int, block: int, path: int) -> Luck:
        simulator, rng = self._simulator, np.random.default_rng([self._keys[draw], block, path])
        days, series = self._first_day + np.arange(self._course.day[-1] + 1), len(self._model.parameters.series)
        if self._tracker:
            processes = self._ahead(self._tracker, draw, rng, days - (self._model.days - 1))
        else:
            processes = simulator.processes(draw, rng, 1, len(days))[0]
        if self._waves is not None:
            slow = simulator.values["drift_waves"][draw].reshape(series, -1)
            processes[:, series:] = self._waves[days.clip(0, self._model.days - 1)] @ slow.T
        bursts = simulator.bursts(draw, rng, 1, self._course)[0]
        return Luck(simulator.daily(processes), bursts, rng.integers(2**64, dtype=np.uint64))

    def _ahead(self, tracker: Tracker, draw: int, rng: np.random.Generator, since: np.ndarray) -> np.ndarray:
        """From the levels on the data's last day. Arrivals also take a random walk, of the size of `yearly_change`."""
        model, since = self._model, since.clip(0)
        start = tracker.start(len(model.inputs.census) - 1, rng, 1)
        processes = self._simulator.processes(draw, rng, 1, since[-1] + 1, start)[0]
        # Crowding amplifies a change in arrivals, and the prior is about occupancy.
        size = model.inputs.spec["effects"]["yearly_change"] / model.amplification
        processes[1:, 0] += size * np.cumsum(rng.standard_normal(since[-1])) * np.sqrt(24 / calendar.HOURS_PER_YEAR)
        return processes[since]

    def _weeks(self, moved: tuple[np.ndarray, np.ndarray], undone: Scenario) -> tuple[np.ndarray, np.ndarray]:
        """The arrival rate, and the data's usual occupancy as the levers would scale it if nothing were crowded."""
        kinds, (arrivals, speed), steps = self._model.kinds, moved, np.exp(self._simulator.steps(undone))
        today, weekly = self._simulator.stream_rates(), np.array(self._model.inputs.profile.weekly)
        rates = today * arrivals.T / steps[:, 3 * len(kinds.pools) + np.array(kinds.stream_group), None]
        by_leg = (rates.sum(2) / today.sum(2))[:, kinds.leg_stream] * steps[:, kinds.leg_pool]
        by_leg /= np.average(speed, 0, weekly + 1e-9)
        return rates.sum(1), np.outer(np.average(by_leg, 1, np.array(self._model.observed.leg_hours) + 1e-9), weekly)
