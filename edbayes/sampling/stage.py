"""What every sampler is asked for, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edbayes.sampling.approximation import Normal

_SHORTEST_STEP = 0.02


@dataclass(frozen=True, eq=False)
class Stage:
    """Some more draws from each chain, with `normal` as the mass matrix."""

    normal: Normal
    starts: np.ndarray  # by chain
    draws: int
    target_accept: float
    seed: int
    step: float = 0.45  # the longest that is expected to meet `target_accept`
    max_depth: int = 1  # where 1 is a path that just crosses a normal posterior, and each more doubles it
    label: str = ""  # of a progress bar, if one is wanted

    @property
    def chain_seeds(self) -> list[int]:
        return np.random.SeedSequence(self.seed).generate_state(len(self.starts)).tolist()


class Trace(NamedTuple):
    points: np.ndarray  # chain x draw x parameter
    gradients: np.ndarray  # of the log-density, at those points
    stats: dict[str, np.ndarray]  # chain x draw, under ArviZ's names

    def then(self, later: "Trace") -> "Trace":
        stats = {name: np.hstack([values, later.stats[name]]) for name, values in self.stats.items()}
        return Trace(np.hstack([self.points, later.points]), np.hstack([self.gradients, later.gradients]), stats)


def step_after(stats: Mapping[str, np.ndarray], target_accept: float) -> float:
    """The step that should meet the target. The share of rejections grows as the square of the step."""
    allowed = 1 - target_accept
    rejected = max(1 - stats["acceptance_rate"].mean(), allowed / 10)
    return max(float(stats["step_size"].mean() * np.sqrt(allowed / rejected)), _SHORTEST_STEP)
