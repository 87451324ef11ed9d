"""The three kinds of prior, as plain descriptions. Their densities are in `densities`."""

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
    centre: float | np.ndarray
    spread: float | np.ndarray
    dim: str | None = None
    labels: tuple[str, ...] = ()
    softplus: float = 0.0  # for the size of a noise: see `sampling.coordinates`

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.labels),) if self.dim else ()

    @property
    def typical(self) -> float | np.ndarray:
        """Its centre, unless it is the size of a noise and that is far under its upper end.

        The likelihood is flat where a noise is too small to matter, so a search that starts there can stay there.
        """
        return self.centre + max(0, Z90 * float(self.spread) - math.log(6)) if self.softplus else self.centre

    def constrain(self, free: np.ndarray) -> np.ndarray:
        return np.exp(free) if self.kind == "positive" else free

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return np.log(value) if self.kind == "positive" else value

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        standard = rng.standard_normal((count, *self.shape))
        if self.kind == "pooled":
            standard /= np.sqrt(rng.chisquare(POOLING_DEGREES, (count, 1)) / POOLING_DEGREES)
        return self.constrain(self.centre + self.spread * standard)


def within(limits: Range, softplus: float = 0.0) -> Prior | float:
    """The prior whose central 90% is `limits`, or the fixed value."""
    if limits.low == limits.high:
        return limits.low
    low, high = np.log(limits)
    return Prior("positive", (low + high) / 2, (high - low) / (2 * Z90), softplus=softplus)
