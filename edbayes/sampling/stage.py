"""What every sampler is asked for, and what it gives back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from edbayes.errors import InputError
from edbayes.sampling.approximation import Normal
from edbayes.sampling.density import LogDensity

_SHORTEST_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Stage:
    """Some more draws from each chain, with `normal` as the mass matrix. Nothing adapts within a stage."""

    normal: Normal
    starts: np.ndarray  # by chain
    draws: int
    target_accept: float
    seed: int
    step: float
    max_depth: int = 10  # of a tree
    label: str = ""  # of a progress bar, if one is wanted

    @property
    def chain_seeds(self) -> list[int]:
        return np.random.SeedSequence(self.seed).generate_state(len(self.starts)).tolist()


class Trace(NamedTuple):
    points: np.ndarray  # chain x draw x parameter, or what is kept in their place
    gradients: np.ndarray  # of the log-density, at those points. Its last axis is empty if they were not kept.
    stats: dict[str, np.ndarray]  # chain x draw, under ArviZ's names
    ends: np.ndarray  # each chain's last point

    def then(self, later: "Trace") -> "Trace":
        stats = {name: np.hstack([values, later.stats[name]]) for name, values in self.stats.items()}
        points, gradients = np.hstack([self.points, later.points]), np.hstack([self.gradients, later.gradients])
        return Trace(points, gradients, stats, later.ends)


def step_after(stats: Mapping[str, np.ndarray], target_accept: float) -> float:
    """The step that should meet the target. Acceptance is 2 Phi(-c step^2) (Beskos and others 2013)."""
    accepted = np.clip(stats["acceptance_rate"].mean(), 1e-6, 1 - (1 - target_accept) / 10)
    step = stats["step_size"].mean() * np.sqrt(ndtri(target_accept / 2) / ndtri(accepted / 2))
    return float(max(step, _SHORTEST_STEP))


def drawn_in(density: LogDensity, start: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """A white start, with its log-density and gradient. If it has none, the first point that has towards the centre."""
    for _ in range(100):
        value, gradient = density(start)
        if math.isfinite(value + gradient.sum()):
            return start, value, gradient
        start = 0.8 * start
    raise InputError("This model has no finite density where sampling would start. Check its priors and fixed values.")
