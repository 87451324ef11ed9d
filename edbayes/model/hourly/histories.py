"""An hourly model's draws, made ready for the simulator."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from edbayes.data import calendar
from edbayes.kernels import simulator
from edbayes.kernels.exceedance import Tally, exceedance
from edbayes.kernels.rates import Hours, Week
from edbayes.kernels.simulator import PathInputs, Start
from edbayes.model.effects import taken_as_seasons
from edbayes.model.histories import Histories, Horizon, Paths, stream_keys
from edbayes.model.hourly.drift import last_states, slow_paths
from edbayes.model.hourly.filtering import Filtering
from edbayes.model.hourly.levers import week_under
from edbayes.model.hourly.state_space import state_space
from edbayes.model.interface import Posterior
from edbayes.model.states import SLOW
from edbayes.scenario import Scenario

_MEMORY = 52 * calendar.WEEK


def _no_drift(posterior: Posterior, hours: Hours) -> np.ndarray:
    """For states that all move freely about their centre."""
    by_slot = np.stack([hours.arrival_loading, hours.exit_loading], axis=1) @ state_space(posterior).centre
    return by_slot.astype(np.float32)[hours.slot]


class FreeHistories(Histories):
    """They begin after a burn-in, and every state is drawn from its long-run law."""

    def __init__(
        self, posterior: Posterior, time: pd.DatetimeIndex, scenarios: Sequence[Scenario], draws: int, seed: int
    ) -> None:
        self._posterior, self._model, self._seed = posterior, state_space(posterior), seed
        hours, design = self._model.hours(posterior.inputs, time)
        self._rates, self._draws = self._model.rates(posterior, design, draws), posterior.spread_draws(draws)
        weeks = [week_under(scenario, posterior, self._rates) for scenario in scenarios]
        self._weeks = Week(*(np.stack(part, axis=1) for part in zip(*weeks, strict=True)))  # draws x scenarios x slots
        self.arrival_rate, self.usual = self._weeks.arrival_rate.swapaxes(0, 1), self._weeks.usual.swapaxes(0, 1)
        self._burn_in = lead = self._lead()
        before = calendar.slots(calendar.hours_from(time[0] - lead * calendar.HOUR, lead))
        self._hours = hours._replace(slot=np.r_[before, hours.slot], row=np.pad(hours.row, (lead, 0), "edge"))
        self._keys, self._drift = stream_keys(seed, len(self)), _no_drift(posterior, self._hours)
        self.hours = len(self._hours.slot)

    def _lead(self) -> int:
        """Ten times as long as an excess of patients takes to clear."""
        values = self._posterior.values(50)
        clearing = np.mean(values.get("clearance", 1) * values.get("exit_elasticity", 1))
        return int(np.clip(10 * np.max(self._posterior.draws["stay"].mean((0, 1))) / min(clearing, 1), 72, 2000))

    def _inputs(self, draw: int, week: Week) -> PathInputs:
        """Paths start at the usual occupancy of `week`, which is that draw's."""
        rates, n = self._rates.draw(draw), week.usual[self._hours.slot[0]]
        start = Start(np.r_[n, 0 * rates.size], np.diag(np.r_[0, rates.size]), np.r_[0, self._model.steady_stages(n)])
        return PathInputs(rates, self._hours, self._drift, start, self._keys[draw])

    def paths(self, draw: int, scenario: int = 0, count: int = 1, block: int = 0, with_arrivals: bool = False) -> Paths:
        week, kept = self._weeks.draw(draw).draw(scenario), np.arange(self._burn_in, self.hours)
        inputs = self._inputs(draw, week)._replace(key=self._keys[draw] + np.uint64(block))
        occupancy, flows = simulator.paths_and_flows(inputs, week, count, with_flows=with_arrivals)
        if with_arrivals:
            flows = self._model.arrivals_in(inputs, week, flows[:, self._burn_in :], kept, self._seed + draw)
        return Paths(occupancy[self._burn_in :], flows)

    def tally(self, draw: int, blocks: range, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
        """Nothing is counted in the burn-in. A shift's last hour needs one more reading to close it."""
        lead, weeks, by_shift = self._burn_in, self._weeks.draw(draw), len(tally.usual) > 0
        padded = tally._replace(
            group=np.pad(tally.group, (lead, int(by_shift)), constant_values=-1),
            usual=np.r_[np.full(lead - 1, np.nan), 0, tally.usual, np.nan] if by_shift else tally.usual,
            hour_group=np.pad(tally.hour_group, (lead, 1), constant_values=-1),
        )
        return exceedance(self._inputs(draw, weeks.draw(0)), weeks, blocks, padded)


class FittedHistories(FreeHistories):
    """Within the fitted period, with the slow states on the path that they took then."""

    def __init__(
        self, posterior: Posterior, time: pd.DatetimeIndex, scenarios: Sequence[Scenario], draws: int, seed: int
    ) -> None:
        super().__init__(posterior, time, scenarios, draws, seed)
        self._rates, self._slow_path = self._rates._replace(size=self._rates.size * ~SLOW), slow_paths(posterior)
        first = (time[0] - posterior.inputs.census.time[posterior.inputs.first_known]) // calendar.HOUR
        along = first - self._burn_in + np.arange(self.hours)
        self._along = np.where(along < 0, along % 24, along)  # the first day stands for those before it

    def _inputs(self, draw: int, week: Week) -> PathInputs:
        drift = self._slow_path(self._draws[draw]).take(self._along, 0, mode="clip")
        return super()._inputs(draw, week)._replace(drift=drift)


class FutureHistories(FreeHistories):
    """Over hours after the data. They set out from its last hour, with the states as they then stood.

    Real departments also change from year to year in ways that their own past does not show. So each draw's load takes
    a random walk, whose size is the model's `yearly_change`.
    """

    def __init__(
        self, posterior: Posterior, time: pd.DatetimeIndex, scenarios: Sequence[Scenario], draws: int, seed: int
    ) -> None:
        self._gap = (time[0] - posterior.inputs.census.time[-1]) // calendar.HOUR
        super().__init__(posterior, time, scenarios, draws, seed)
        self._start, inputs = last_states(posterior), posterior.inputs
        if inputs.effects.seen_once(inputs.census.time):
            hours, design = self._model.hours(inputs, time)
            design = inputs.effects.as_seasons(design, hours.row, time, inputs.census.time)
            other, chosen = self._model.rates(posterior, design, draws), taken_as_seasons(inputs.spec, len(self))
            self._rates.arrival_factor[chosen] = other.arrival_factor[chosen]
            self._rates.exit_factor[chosen] = other.exit_factor[chosen]
        # Crowding amplifies a change in arrivals, and the prior is about occupancy.
        self._elasticity = posterior.values(draws).get("exit_elasticity", np.ones(len(self)))

    def _inputs(self, draw: int, week: Week) -> PathInputs:
        fitted, rng = self._posterior.inputs, np.random.default_rng(self._keys[draw])
        start = self._start(self._draws[draw])
        hours = np.r_[self._gap - self._burn_in, np.ones(self.hours - 1)]
        walk = np.cumsum(rng.standard_normal(len(hours)) * np.sqrt(hours / calendar.HOURS_PER_YEAR))
        known = self._drift.copy()
        known[:, 0] += np.expm1(fitted.spec["effects"]["yearly_change"] * self._elasticity[draw] * walk)
        return PathInputs(self._rates.draw(draw), self._hours, known, start, self._keys[draw])

    def _lead(self) -> int:
        """Whole weeks of a long gap are skipped, since the states have forgotten the data by then."""
        return min(self._gap, _MEMORY + (self._gap - _MEMORY) % calendar.WEEK)


def continuation(posterior: Posterior, horizon: Horizon) -> Callable[[int], Paths]:
    """From the filtered state at each origin."""
    model, origins, time = state_space(posterior), horizon.origins, horizon.time
    hours, design = model.hours(horizon.latest, time)
    if beyond := len(horizon.surge) - horizon.hours - 1:
        slot = calendar.slots(calendar.hours_from(time[0], len(time) + beyond))
        hours = hours._replace(slot=slot, row=np.pad(hours.row, (0, beyond), "edge"))
    rates, chosen = model.rates(posterior, design, horizon.draws), posterior.spread_draws(horizon.draws)
    weeks, drift = week_under(horizon.scenario, posterior, rates), _no_drift(posterior, hours)
    filtering, keys, offsets = Filtering(posterior, horizon.latest, origins[-1] + 1), horizon.keys, origins - origins[0]
    lags = (week_under(Scenario(), posterior, rates).usual - weeks.usual)[:, hours.slot[offsets]]
    lags *= (rates.arrival_factor / rates.exit_factor)[:, hours.row[offsets]]

    def paths(draw: int) -> Paths:
        start, week = filtering.starts(chosen[draw], origins), weeks.draw(draw)
        start.memory[:, 0] = lags[draw]  # how far the usual occupancy is above the scenario's
        inputs = PathInputs(rates.draw(draw), hours, drift, start, keys[draw])
        occupancy, flows = simulator.branches(
            inputs, week, offsets, horizon.surge, horizon.paths, horizon.with_arrivals
        )
        if horizon.with_arrivals:
            ahead = offsets[:, None] + np.arange(horizon.hours)
            flows = model.arrivals_in(inputs, week, flows[:, :, : horizon.hours], ahead, int(keys[draw, 0]))
        return Paths(occupancy, flows)

    return paths
