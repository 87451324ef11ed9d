"""The plain arrays that describe a model to the simulator."""

from typing import Any, NamedTuple

import numpy as np


class Rates(NamedTuple):
    """One draw of the parameters, or many along a first axis. An unused state has size 0."""

    arrival_rate: Any  # by slot, the hour of the week
    exit_rate: Any
    arrival_variance: Any  # by slot: the variance that one expected arrival brings
    exit_variance: Any  # by slot: the same for one expected exit
    systematic_variance: Any  # by slot: the same for the square of the expected exits
    arrival_factor: Any  # by row, a distinct set of covariate values
    exit_factor: Any
    decay: Any  # by state: its correlation from one hour to the next
    size: Any  # by state: its long-run standard deviation
    stays: Any  # a CrowdedStays or an EulerStays, whose type chooses the step

    def map(self, change: Any) -> "Rates":
        return Rates(*map(change, self[:-1]), type(self.stays)(*map(change, self.stays)))  # type: ignore[call-arg]

    def draw(self, index: int) -> "Rates":
        return self.map(lambda values: values[index])


class Week(NamedTuple):
    """What a scenario sets, by slot. Many scenarios or draws go along first axes."""

    arrival_rate: Any
    exit_rate: Any
    systematic: Any  # a factor on the sd of systematic noise, and on the states that act on exits
    usual: Any  # the cycle that these rates would settle into, with no noise or crowding
    outflow: Any  # the week's arrivals, spread over it as the exit rate is

    def draw(self, index: int) -> "Week":
        return Week(*(values[index] for values in self))


class Hours(NamedTuple):
    """Where each hour falls in the calendar, and how the states act in each slot."""

    slot: np.ndarray
    row: np.ndarray
    arrival_loading: np.ndarray  # slots x states
    exit_loading: np.ndarray


class Chance(NamedTuple):
    """What no scenario changes in an hour. All but the last have a value for each path."""

    demand: Any  # the states' factor on arrivals
    service: Any  # their relative change in exits
    arrival_normal: Any
    exit_normal: Any
    exit_drift: float  # a known relative change in exits


class Outcome(NamedTuple):
    """One step's result. For a standard normal e, the law of `n` is that of mean + scale (e - lean (e^2 - 1))."""

    n: Any
    mean: Any
    scale: Any
    lean: Any
    arrivals: Any
