"""From an hourly model's parameters to the coefficients of a linear system, for NumPy and PyTensor alike."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from types import ModuleType
from typing import ClassVar, NamedTuple, cast

import numpy as np
import pandas as pd

from edbayes.arrays import Tensor, Values
from edbayes.data import calendar
from edbayes.data.calendar import WEEK
from edbayes.kernels.kalman import System
from edbayes.kernels.rates import Hours, Rates, Week
from edbayes.kernels.simulator import PathInputs
from edbayes.model import states
from edbayes.model.effects import TERMS
from edbayes.model.hourly.shapes import Shapes, rush_hour_rates
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Model, Posterior
from edbayes.model.priors import Prior, within
from edbayes.model.profile import Reference
from edbayes.model.states import OWNERS


class Counts(NamedTuple):
    """The data as the equations read it, by hour. With no arrivals at all, the last three are a plain 0."""

    n: Tensor  # occupancy: the reading, or in a gap a guess to linearise about
    whole: Tensor  # the same, as an index
    counted: Tensor  # 1 where the arrivals are known
    arrived: Tensor  # and 0 where they are not
    fullness: Tensor  # the index of `n` in the table of fullness for the hour


def weekly(by_slot: Tensor, by_row: Tensor, hours: Hours) -> Tensor:
    """A weekly rate times its calendar effects, in each hour."""
    return by_slot[hours.slot] * by_row[hours.row]


def outflow(arrival_rate: Tensor, exit_rate: Tensor) -> Tensor:
    """The week's arrivals, spread over it as the exit rate is."""
    return exit_rate * (arrival_rate.sum(-1) / exit_rate.sum(-1))[..., None]


class StateSpace(Model):
    """Each hourly model says how patients leave. The rest is here."""

    pools_shapes: ClassVar[bool]

    @property
    def needs_filter(self) -> bool:
        """False when each step depends on the last reading alone."""
        return True

    @abstractmethod
    def _of_stays(self) -> dict[str, Prior | float]:
        """Its own parameters."""

    @abstractmethod
    def _stays(self, values: Values, shape: Tensor, reference: Reference, xp: ModuleType) -> tuple[tuple, Tensor]:
        """What its simulator's step reads, and the variance of arrivals. `shape` is that of the noise."""

    @abstractmethod
    def system(self, rates: Rates, hours: Hours, counts: Counts, delayed: Callable, xp: ModuleType) -> System:
        """`delayed` is `kernels.stages.delayed`, or its Op."""

    @abstractmethod
    def settle(self, posterior: Posterior, rates: Rates, week: Week, changed: bool) -> Week:
        """A scenario's week, with the `usual` cycle that it settles into. `rates` are those before any change."""

    def _flows_for(self, usual: Tensor, beta: Tensor, crowding: Tensor, values: Values, xp: ModuleType) -> Values:
        """The rates that keep occupancy to `usual` times `arrivals_per_hour`."""
        raise NotImplementedError

    def _crowding(self, values: Values, reference: Reference, xp: ModuleType) -> Tensor:
        """The factor on speed at each hour of the week's usual occupancy."""
        return 1

    def require_speed(self, exit_rate: np.ndarray, speed_up: np.ndarray, shortest_stay: float) -> None:
        """Refuse a scenario that its step cannot take."""

    def steady_stages(self, n: float) -> np.ndarray:
        """The patients in each stage of a stay, when n have long been present."""
        return np.empty(0)

    def held_in_stages(self, rates: Rates, hours: Hours, counts: Counts) -> np.ndarray:
        """The same in each hour of some data."""
        return np.empty((len(counts.n), 0))

    def arrivals_in(
        self, inputs: PathInputs, week: Week, flows: np.ndarray, hours: np.ndarray, seed: int
    ) -> np.ndarray:
        """From the simulator's `flows` in these `hours`. Paths are on the last axis."""
        return flows[0].astype(float)

    @property
    def knows_stay(self) -> bool:
        """Whether the mean stay follows from the arrivals, or is stated by a narrow prior."""
        low, high = self.inputs.spec["exits"]["mean_stay"]
        return self.inputs.has_arrivals or high / low < 1.5

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes(self.inputs.spec, self.inputs.has_arrivals, self.pools_shapes)

    @cached_property
    def loadings(self) -> tuple[np.ndarray, np.ndarray]:
        return states.loadings(self.inputs.has_arrivals)

    @property
    def centre(self) -> np.ndarray:
        """What simulated states revert to. A state that was added after a fit was saved has none there."""
        saved = self.saved.get("state_centre", [])
        return np.r_[saved, np.zeros(len(OWNERS) - len(saved))]

    @cached_property
    def declared(self) -> dict[str, Prior | float]:
        spec, arrivals = self.inputs.spec, self.inputs.spec["arrivals"]
        found = {"mean_stay": within(spec["exits"]["mean_stay"])}
        found |= {"sigma1": within(spec["noise"]["sigma1"]), "sigma2": within(spec["noise"]["sigma2"], softplus=4.0)}
        per_hour = within(arrivals["per_hour"])
        if arrivals["shape"] in ("smooth", "hourly"):
            found["arrivals_per_hour"] = per_hour
        else:
            if isinstance(per_hour, Prior):
                by_group: Tensor = replace(per_hour, dim="day_group", labels=tuple(spec.day_groups))
            else:
                by_group = np.full(len(spec.day_groups), per_hour)
            found |= {"off_peak": per_hour, "rush_start": by_group}
            if arrivals["shape"] == "trapezoid":
                found["rush_end"] = by_group
        found |= self._of_stays()
        if self.inputs.has_arrivals and self.needs_filter:
            found["arrival_noise"] = within(arrivals["noise"])
        for state in spec.states:
            found[f"{state}_size"] = within(spec[state]["size"], softplus=2.0)
            found[f"{state}_time"] = within(spec[state]["time"])
        if effects := self.inputs.effects.scales:
            names, scales = zip(*effects.items(), strict=True)
            prior, load = Prior("normal", 0, np.array(scales), "effect", names), self.inputs.effects.expected_load
            if self.inputs.has_arrivals:
                found |= {"arrival_effect": prior, "exit_effect": replace(prior, centre=-load)}
            else:  # occupancy alone cannot tell more arrivals from slower exits
                found["arrival_effect"] = replace(prior, centre=load)
        return found | self.shapes.priors

    def _exit_weight(self) -> dict[str, Prior | float]:
        weight = self.inputs.spec["noise"]["exit_weight"]
        return {} if weight == (1, 1) else {"exit_weight": within(weight)}

    def weekly_rates(self, values: Values, reference: Reference | None = None, xp: ModuleType = np) -> Values:
        reference, product = reference or self.inputs.profile.reference, self.shapes.product
        exits, crowding = product(values, "exit_daily", "exit_weekday", xp=xp), self._crowding(values, reference, xp)
        beta = exits / (values["mean_stay"] * (reference.presence * crowding * exits).sum(-1))[..., None]
        found = {"exit_rate": beta, "noise_shape": product(values, "noise_daily", xp=xp)}
        if self.shapes.of_occupancy:
            usual = product(values, "occupancy_daily", "occupancy_weekly", xp=xp) * values["mean_stay"][..., None]
            found |= self._flows_for(usual, beta, crowding, values, xp)
        elif "arrivals_per_hour" in values:
            shape = product(values, "arrival_daily", "arrival_weekly", xp=xp)
            found["arrival_rate"] = values["arrivals_per_hour"][..., None] * shape
        else:
            found["arrival_rate"] = rush_hour_rates(self.inputs.spec, values, xp)
        return found | {"speed": found["exit_rate"] * crowding}

    def kernel_rates(self, values: Values, design: Tensor, reference: Reference, xp: ModuleType = np) -> Rates:
        """For the rows of `design`. `values` has the parameters and the weekly rates, with any axes of draws."""
        zero = 0 * values["sigma1"]
        shape, individual = values.get("noise_shape", zero[..., None] + np.ones(WEEK)), values["sigma1"][..., None] ** 2
        stays, arrival_variance = self._stays(values, shape, reference, xp)

        def factor(side: str) -> Tensor:
            logs, has_terms = [], any(name in values for name in TERMS)
            if f"{side}_effect" in values:
                logs.append(xp.dot(values[f"{side}_effect"], (design[:, :-1] if has_terms else design).T))
            if f"{side}_term" in values:
                logs.append(values[f"{side}_term"][..., design[:, -1].astype("int64")])
            return xp.exp(sum(logs[1:], logs[0])) if logs else zero[..., None] + xp.ones(design.shape[0])

        def by_state(part: str, convert: Callable) -> Tensor:
            columns = [convert(values[f"{name}_{part}"]) if f"{name}_{part}" in values else zero for name in OWNERS]
            return np.stack(columns, axis=-1) if xp is np else xp.stack(columns)

        return Rates(
            arrival_rate=values["arrival_rate"],
            exit_rate=values["exit_rate"],
            arrival_variance=arrival_variance,
            exit_variance=individual * values.get("exit_weight", zero + 1)[..., None] * shape,
            systematic_variance=values["sigma2"][..., None] ** 2 * shape,
            arrival_factor=factor("arrival"),
            exit_factor=factor("exit"),
            decay=by_state("time", lambda time: xp.exp(-1 / time)),
            size=by_state("size", lambda size: size),
            stays=stays,
        )

    def rates(self, posterior: Posterior, design: np.ndarray, most: int | None = None) -> Rates:
        found = self.kernel_rates(posterior.values(most), design, self.inputs.profile.reference)
        return found.map(np.ascontiguousarray)

    def hours(self, inputs: ModelInputs, time: pd.DatetimeIndex) -> tuple[Hours, np.ndarray]:
        """Any hours as the kernels take them, and the design matrix that their rows point into."""
        row, design = inputs.effects.design(time, inputs.covariates)
        return Hours(calendar.slots(time), row, *self.loadings), design


def state_space(posterior: Posterior) -> StateSpace:
    return cast(StateSpace, posterior.model)
