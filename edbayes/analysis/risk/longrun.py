"""Each posterior draw's own long-run chance of being over a threshold.

Every draw has its own random stream, shared by all scenarios. Its lanes form batches, and a jackknife over
them measures the simulation noise in any statistic. Simulation goes on until one draw's noise is under a
tenth of the credible interval's width, and what noise remains is taken out of the spread.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.analysis.intervals import summarise
from edbayes.analysis.risk.exposure import Exposure, usual_occupancy
from edbayes.analysis.risk.reach import Means
from edbayes.analysis.shifts import hourly_load, worked_shifts
from edbayes.analysis.thresholds import Thresholds
from edbayes.data import calendar
from edbayes.errors import InputError, warn
from edbayes.kernels.exceedance import Tally
from edbayes.kernels.jit import in_threads
from edbayes.model.interface import Posterior
from edbayes.scenario import Scenario

DRAWS = 400
_BATCHES = 8
_TASKS = 8  # at least, so that a single draw also has work for several threads
_LEAST_PATH_HOURS, _MOST_PATH_HOURS = 1.5e8, 2.5e9  # for each scenario, at an effort of 1
NEGLIGIBLE = 1e-6  # a risk of one hour in a century is not worth more simulation

# Takes chances as scenarios x draws x thresholds x groups, and returns draws x anything.
Statistic = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Estimate:
    draws: np.ndarray  # draws x rows
    noise: np.ndarray  # the variance that simulation adds to one draw

    @property
    def noise_share(self) -> np.ndarray:
        """How much of the spread between draws is simulation noise."""
        spread = self.draws.var(0)
        return np.divide(self.noise, spread, out=np.zeros_like(spread), where=spread > 0)

    @property
    def denoised(self) -> np.ndarray:
        """The draws, with simulation's noise taken out of their spread."""
        mean = self.draws.mean(0)
        return mean + (self.draws - mean) * np.sqrt(1 - self.noise_share.clip(max=0.5))

    def summary(self, interval: float) -> dict[str, np.ndarray]:
        # Neighbours in a chain are correlated, so beyond DRAWS they count in runs.
        runs = np.array([run.mean(0) for run in np.array_split(self.draws, min(DRAWS, len(self.draws)))])
        mcse = np.sqrt(np.maximum(runs.var(0) / len(runs), self.noise / len(self.draws)))
        return {**summarise(self.denoised, interval), "mcse": mcse}


def usual_shift_loads(posterior: Posterior, time: pd.DatetimeIndex) -> pd.DataFrame:
    """The shifts of `time`, each with the patient-hours that its hours usually bring."""
    usual = usual_occupancy(posterior)
    shifts = worked_shifts(time, posterior.inputs.spec["calendar"]["shifts"])
    by_slot = hourly_load(np.r_[usual, usual[0]])
    return shifts.assign(usual=np.add.reduceat(by_slot[calendar.slots(time)], shifts["first"]))


def _shift_tally(posterior: Posterior, exposure: Exposure) -> tuple[np.ndarray, np.ndarray]:
    """Each shift's group and its usual patient-hours, in its last hour."""
    shifts = usual_shift_loads(posterior, exposure.time)
    last = (shifts["first"] + shifts["hours"] - 1).to_numpy()
    group, usual = np.full(len(exposure.time), -1), np.full(len(exposure.time), np.nan)
    group[last], usual[last] = np.where(shifts["whole"], exposure.group[shifts["first"]], -1), shifts["usual"]
    split = np.ptp([op.reduceat(exposure.group, shifts["first"]) for op in (np.minimum, np.maximum)], axis=0) > 0
    if split.any() or len(set(group) - {-1}) < len(exposure.labels):
        raise InputError(
            "A multiple such as 1.4x counts whole shifts. Group by shift or weekday, and choose whole shifts."
        )
    return group, usual


def _tally(posterior: Posterior, exposure: Exposure, thresholds: Thresholds) -> Tally:
    """Hours of the period that no group wants form one more hour group, since a mean stay is over them all."""
    group, levels, usual = exposure.group, np.floor(thresholds.values) + 0.5, np.empty(0)
    if thresholds.relative:
        (group, usual), levels = _shift_tally(posterior, exposure), thresholds.values
    hour_group = np.where(exposure.group < 0, len(exposure.labels), exposure.group)
    low, high = posterior.inputs.profile.seen
    return Tally(group, levels, usual, hour_group, (low - 0.5 if low else -np.inf, high + 0.5))


class LongRun:
    """Simulations of some scenarios over one exposure. Effort over 1 goes first on more of the posterior's draws."""

    def __init__(
        self,
        posterior: Posterior,
        exposure: Exposure,
        thresholds: Thresholds,
        scenarios: Sequence[Scenario],
        seed: int,
        effort: float = 1.0,
        draws: int = DRAWS,
    ) -> None:
        more = max(1, min(effort, posterior.size / draws))
        draws, effort = round(draws * more), effort / more
        self._histories = histories = posterior.histories(exposure.time, posterior.affordable(draws), seed, *scenarios)
        self._draws, self._batches = len(histories), min(_BATCHES, histories.lanes)
        self._block_size = self._draws * histories.lanes * histories.hours * histories.cost
        self._effort = effort * draws / DRAWS
        shape = (len(scenarios), self._draws, len(thresholds.values), len(exposure.labels), self._batches)
        work = len(scenarios) * max(self._block_size, effort * _LEAST_PATH_HOURS)
        if not effort > 0 or work > limits.MAX_PATH_HOURS or np.prod(shape) > limits.MAX_STORED_VALUES:
            raise InputError(
                "This simulation is too large, or its effort is not above 0. Ask for fewer rows or less effort."
            )
        self._tally = _tally(posterior, exposure, thresholds)
        self._exposed = np.bincount(self._tally.group[self._tally.group >= 0])
        self._slot_hours = np.bincount(calendar.slots(exposure.time), minlength=calendar.WEEK)
        self._totals, self._blocks = np.zeros(shape), 0
        self._census = np.zeros((*shape[:2], self._tally.hour_group.max() + 1, 3))
        self._simulate(int(np.ceil(effort * np.ceil(_LEAST_PATH_HOURS * draws / DRAWS / self._block_size))))

    def _simulate(self, blocks: int) -> None:
        if blocks <= self._blocks:
            return
        parts = np.array_split(np.arange(self._blocks, blocks), min(blocks - self._blocks, -(-_TASKS // self._draws)))
        found = [self._totals, *(np.zeros_like(self._totals) for _ in parts[1:])]
        counted = np.zeros((len(parts), *self._census.shape))

        def run(task: int) -> None:
            part, draw = divmod(task, self._draws)
            lanes, census = self._histories.tally(draw, range(parts[part][0], parts[part][-1] + 1), self._tally)
            found[part][:, draw] += lanes.reshape(*lanes.shape[:3], self._batches, -1).mean(-1).swapaxes(1, 2)
            counted[part, :, draw] = census.mean(-1)

        in_threads(run, len(parts) * self._draws)
        self._totals, self._census, self._blocks = sum(found[1:], found[0]), self._census + counted.sum(0), blocks

    @property
    def means(self) -> Means:
        present, unseen, arrived = np.moveaxis(self._census.sum(2), -1, 0)
        asked, unslowed = (part @ self._slot_hours for part in (self._histories.arrival_rate, self._histories.usual))

        def ratio(values: np.ndarray) -> np.ndarray:
            return np.divide(values[1:], values[0], out=np.zeros_like(values[1:]), where=values[0] > 0).clip(0)

        arrivals = np.where(ratio(asked) > 0, ratio(arrived), np.nan)  # with no arrivals there are no stays
        stay = ratio(present) / arrivals
        return Means(
            occupancy_ratio=ratio(self._census[:, :, : len(self._exposed), 0]),
            stay_ratio=stay,
            knock_on=stay * ratio(asked) / ratio(unslowed).clip(1e-12),
            admitted=arrivals / ratio(asked).clip(1e-12),
            unseen=unseen[1:] / (self._blocks * self._slot_hours.sum()),
        )

    @property
    def chances(self) -> np.ndarray:
        """Scenarios x draws x thresholds x groups."""
        return self._totals.mean(-1) / (self._blocks * self._exposed)

    def estimate(self, statistic: Statistic) -> Estimate:
        """The statistic from the simulations so far."""
        whole, batches = self.chances, self._totals / (self._blocks * self._exposed[:, None])
        count = self._batches
        without = [((count * whole - batches[..., k]) / (count - 1)).clip(1e-300) for k in range(count)]
        with np.errstate(all="ignore"):
            noise = (count - 1) * np.var([statistic(part) for part in without], axis=0).mean(0)
            return Estimate(statistic(whole).reshape(self._draws, -1), np.nan_to_num(noise, nan=np.inf).ravel())

    def checked(self, statistic: Statistic) -> Estimate:
        """The statistic from the simulations so far, with a warning if they are too few."""
        return self._refined(statistic, self._blocks)

    def refine(self, statistic: Statistic) -> Estimate:
        """The statistic, with as much more simulation as it needs."""
        return self._refined(statistic, int(self._effort * _MOST_PATH_HOURS / self._block_size))

    def _refined(self, statistic: Statistic, most_blocks: int) -> Estimate:
        while True:
            estimate = self.estimate(statistic)
            share = self._noise_share(estimate)
            # A 90% interval is 3.3 standard deviations wide, so a tenth of it is a share of about 0.1.
            if share <= 0.1 or self._blocks >= most_blocks:
                break
            self._simulate(min(most_blocks, int(np.ceil(1.2 * self._blocks * 9 * share / (1 - share)))))
        if share > 0.5:
            warn("Events this rare leave simulation noise in the intervals, which are too wide. Raise the effort.")
        return estimate

    def _noise_share(self, estimate: Estimate) -> float:
        """The upper quartile, over the rows whose risk is not negligible."""
        resolved = self.chances[0].mean(0).ravel() > NEGLIGIBLE
        matters = resolved.repeat(len(estimate.noise) // len(resolved))
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(estimate.noise_share, nan=1.0)[matters].clip(max=0.9)
        return float(np.quantile(shares, 0.75, method="higher")) if len(shares) else 0.0
