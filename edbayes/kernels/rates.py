"""The plain arrays that describe a model to the simulator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from edbayes.arrays import Tensor
from edbayes.kernels.simd import Lanes


class Rates(NamedTuple):
    """One draw of the parameters, or many along a first axis. An unused state has size 0."""

    arrival_rate: Tensor  # by slot, the hour of the week
    exit_rate: Tensor
    arrival_variance: Tensor  # by slot: the variance that one expected arrival brings
    exit_variance: Tensor  # by slot: the same for one expected exit
    systematic_variance: Tensor  # by slot: the same for the square of the expected exits
    arrival_factor: Tensor  # by row, a distinct set of covariate values
    exit_factor: Tensor
    decay: Tensor  # by state: its correlation from one hour to the next
    size: Tensor  # by state: its long-run standard deviation
    stays: Any  # each model's own named tuple, which has its `step`

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Rates":
        return Rates(*map(change, self[:-1]), type(self.stays)(*map(change, self.stays)))  # type: ignore[call-arg]

    def draw(self, index: int) -> "Rates":
        return self.map(lambda values: values[index])


class Week(NamedTuple):
    """What a scenario sets, by slot. Many scenarios or draws go along first axes."""

    arrival_rate: Tensor
    exit_rate: Tensor
    systematic: Tensor  # a factor on the sd of systematic noise, and on the states that act on exits
    usual: Tensor  # the cycle that these rates would settle into, with no noise or crowding
    outflow: Tensor  # the week's arrivals, spread over it as the exit rate is

    def draw(self, index: int) -> "Week":
        return Week(*(values[index] for values in self))


class Hours(NamedTuple):
    """Where each hour falls in the calendar, and how the states act in each slot."""

    slot: np.ndarray
    row: np.ndarray
    arrival_loading: np.ndarray  # slots x states
    exit_loading: np.ndarray


class Disturbances(NamedTuple):
    """What no scenario changes in an hour. All but the last have a value for each path."""

    demand: Lanes  # the states' factor on arrivals
    service: Lanes  # their relative change in exits
    arrival_normal: Lanes
    exit_normal: Lanes
    exit_drift: float  # a known relative change in exits


class Transition(NamedTuple):
    """One step's result. For a standard normal e, the law of `n` is that of mean + scale (e - skew (e^2 - 1))."""

    n: Lanes
    mean: Lanes
    scale: Lanes
    skew: Lanes
    arrivals: Lanes
