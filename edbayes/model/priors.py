"""The three kinds of prior, as plain descriptions that both PyMC and NumPy can read."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edbayes.model.schema import Range

POOLING_DEGREES = 6
Z90 = 1.6448536269514722


@dataclass(frozen=True)
class Prior:
    """Normal on the log scale ('positive') or as it stands ('normal').

    'pooled' is normal with one shared, unknown spread. That spread has an inverse-gamma prior and is
    integrated out, which leaves a multivariate t and spares the sampler a funnel.
    """

    kind: Literal["positive", "normal", "pooled"]
    centre: float
    spread: float | np.ndarray
    dim: str | None = None
    labels: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.labels),) if self.dim else ()

    def constrain(self, free: np.ndarray) -> np.ndarray:
        return np.exp(free) if self.kind == "positive" else free

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return np.log(value) if self.kind == "positive" else value

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        standard = rng.standard_normal((count, *self.shape))
        if self.kind == "pooled":
            standard /= np.sqrt(rng.chisquare(POOLING_DEGREES, (count, 1)) / POOLING_DEGREES)
        return self.constrain(self.centre + self.spread * standard)

    def log_density(self, value: np.ndarray) -> np.ndarray:
        """On the sampler's unconstrained scale, up to a constant, and summed over a vector's entries."""
        squares = ((self.unconstrain(value) - self.centre) / self.spread) ** 2
        total = squares.sum(-1) if self.dim else squares
        if self.kind == "pooled":
            return -(POOLING_DEGREES + len(self.labels)) / 2 * np.log1p(total / POOLING_DEGREES)
        return -total / 2

    def stated_log_density(self, value: np.ndarray) -> np.ndarray:
        """On the parameter's own scale, as PyMC gives it."""
        size, constant = len(self.labels) or 1, -np.log(np.full(self.shape, self.spread)).sum()
        if self.kind == "pooled":
            constant += math.lgamma((POOLING_DEGREES + size) / 2) - math.lgamma(POOLING_DEGREES / 2)
        constant -= size / 2 * math.log(math.pi * (POOLING_DEGREES if self.kind == "pooled" else 2))
        logs = np.log(value) if self.kind == "positive" else 0 * value
        return constant + self.log_density(value) - (logs.sum(-1) if self.dim else logs)


def within(limits: Range) -> Prior | float:
    """The prior whose central 90% is `limits`, or the fixed value."""
    if limits.low == limits.high:
        return limits.low
    low, high = np.log(limits)
    return Prior("positive", (low + high) / 2, (high - low) / (2 * Z90))
