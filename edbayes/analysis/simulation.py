"""A posterior's draws, made ready to be simulated over some hours."""

import numpy as np
import pandas as pd

from edbayes.data import calendar
from edbayes.errors import InputError
from edbayes.kernels import simulator
from edbayes.kernels.rates import Hours, Week
from edbayes.kernels.simulator import Course, Start
from edbayes.model import drift
from edbayes.model.equations import STAGE_RATE, STAGES
from edbayes.model.filtering import Filtering
from edbayes.model.posterior import Posterior
from edbayes.model.states import SLOW

_MEMORY = 52 * calendar.WEEK


def checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed!r}. Give a whole number from 0 up.")
    return int(seed)


def stream_keys(seed: int, count: int) -> np.ndarray:
    """One key for each draw."""
    return np.random.SeedSequence(checked_seed(seed)).generate_state(count, np.uint64)


def no_drift(posterior: Posterior, hours: Hours) -> np.ndarray:
    """For states that all move freely about their centre."""
    by_slot = np.stack([hours.arrival_loading, hours.exit_loading], axis=1) @ posterior.state_centre
    return by_slot.astype(np.float32)[hours.slot]


def follows_slow_path(posterior: Posterior, time: pd.DatetimeIndex) -> bool:
    fitted = posterior.inputs.census.time
    return drift.has_slow_path(posterior) and fitted[0] <= time[0] and time[-1] <= fitted[-1]


class Simulation:
    """Histories over `time`, after a burn-in. They do not start from any reading.

    Within the fitted period the slow states take the path that they took then, unless `free`. Elsewhere they too are
    drawn from their long-run law.
    """

    def __init__(self, posterior: Posterior, time: pd.DatetimeIndex, draws: int, seed: int, free: bool = False) -> None:
        hours, design = posterior.inputs.hours(time)
        self.posterior, self.rates = posterior, posterior.rates(design, draws)
        self._draws, self.burn_in = posterior.spread_draws(draws), self._lead(time)
        before = calendar.slots(calendar.hours_from(time[0] - self.burn_in * calendar.HOUR, self.burn_in))
        self.hours = hours._replace(
            slot=np.r_[before, hours.slot], row=np.r_[np.full(self.burn_in, hours.row[0]), hours.row]
        )
        self._keys, self._drift = stream_keys(seed, len(self)), no_drift(posterior, self.hours)
        self._slow_paths = drift.slow_paths(posterior) if not free and follows_slow_path(posterior, time) else None
        if self._slow_paths:
            self.rates = self.rates._replace(size=self.rates.size * ~SLOW)
            first = (time[0] - posterior.inputs.census.time[posterior.inputs.first_known]) // calendar.HOUR
            along = first - self.burn_in + np.arange(len(self.hours.slot))
            self._along = np.where(along < 0, along % 24, along)  # the first day stands for those before it

    def __len__(self) -> int:
        return len(self._draws)

    def course(self, draw: int, week: Week) -> Course:
        """It starts at the usual occupancy of `week`, which is that draw's."""
        rates, n = self.rates.draw(draw), week.usual[self.hours.slot[0]]
        memory = np.r_[0, np.full(STAGES * self.posterior.inputs.parameters.has_stages, n / STAGE_RATE)]
        start = Start(np.r_[n, 0 * rates.size], np.diag(np.r_[0, rates.size]), memory)
        known = (
            self._slow_paths(self._draws[draw]).take(self._along, 0, mode="clip") if self._slow_paths else self._drift
        )
        return Course(rates, self.hours, known, start, self._keys[draw])

    def paths(self, draw: int, weeks: Week, count: int = 1) -> np.ndarray:
        """Occupancy as hours x paths, without the burn-in. `weeks` is a scenario's, for all draws."""
        week = weeks.draw(draw)
        return simulator.paths(self.course(draw, week), week, count)[self.burn_in :]

    def _lead(self, time: pd.DatetimeIndex) -> int:
        """Ten times as long as an excess of patients takes to clear."""
        values = self.posterior.values(50)
        clearing = np.mean(values.get("clearance", 1) * values.get("exit_elasticity", 1))
        return int(np.clip(10 * np.max(self.posterior.draws["stay"].mean((0, 1))) / min(clearing, 1), 72, 2000))


class Future(Simulation):
    """Histories over hours after the data. They set out from its last hour, with the states as they then stood.

    Real departments also change from year to year in ways that their own past does not show. So each draw's load takes
    a random walk, whose size is the model's `yearly_change`.
    """

    def __init__(self, posterior: Posterior, time: pd.DatetimeIndex, draws: int, seed: int) -> None:
        self._gap = (time[0] - posterior.inputs.census.time[-1]) // calendar.HOUR
        super().__init__(posterior, time, draws, seed)
        self._filtering = Filtering(posterior)
        # Crowding amplifies a change in arrivals, and the prior is about occupancy.
        self._elasticity = posterior.values(draws).get("exit_elasticity", np.ones(len(self)))

    def course(self, draw: int, week: Week) -> Course:
        inputs, rng = self.posterior.inputs, np.random.default_rng(self._keys[draw])
        start = Start(*(part[0] for part in self._filtering.starts(self._draws[draw], np.r_[len(inputs.census) - 1])))
        hours = np.r_[self._gap - self.burn_in, np.ones(len(self._drift) - 1)]
        walk = np.cumsum(rng.standard_normal(len(hours)) * np.sqrt(hours / calendar.HOURS_PER_YEAR))
        known = self._drift.copy()
        known[:, 0] += np.expm1(inputs.spec["effects"]["yearly_change"] * self._elasticity[draw] * walk)
        return Course(self.rates.draw(draw), self.hours, known, start, self._keys[draw])

    def _lead(self, time: pd.DatetimeIndex) -> int:
        """Whole weeks of a long gap are skipped, since the states have forgotten the data by then."""
        return min(self._gap, _MEMORY + (self._gap - _MEMORY) % calendar.WEEK)
