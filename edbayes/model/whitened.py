"""For a model with too many latent variables for a dense mass matrix. It gives the sampler coordinates of its own."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Protocol

import numpy as np

if TYPE_CHECKING:
    from edbayes.model.interface import Posterior

DAY_TERMS = "day_log_likelihood"  # among a posterior's `stats`, by chain, draw and day


class FreeVector(Protocol):
    """The parameters and their priors, as a function of the vector that the sampler moves."""

    guess: np.ndarray
    spreads: np.ndarray  # the prior's

    def logs(self, free: np.ndarray) -> np.ndarray:
        """Every declared parameter, end to end, with the positive and the fixed ones as logarithms."""

    def density(self, free: np.ndarray, by_logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The log prior, and its gradient added to one by `logs`."""

    def posterior(self, free: np.ndarray) -> "Posterior":
        """From chains x draws of vectors."""


class Whitened(ABC):
    """A posterior in coordinates where it is nearly standard normal."""

    size: int

    @abstractmethod
    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-density and its gradient. Threads call this side by side."""

    @abstractmethod
    def kept(self, point: np.ndarray) -> np.ndarray:
        """What is kept of a draw."""

    @abstractmethod
    def posterior(self, kept: np.ndarray) -> "Posterior":
        """From chains x draws of that."""
