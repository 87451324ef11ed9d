"""The search for the posterior's modes. Chains that all start at one cannot show that there is another."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from edbayes.kernels.jit import in_threads
from edbayes.sampling.approximation import Normal, gradients_at
from edbayes.sampling.density import LogDensity

_STARTS = 12
_DISPERSION = 7  # in sd about the first mode. Starts from the prior find the same modes, at four times the cost.
_SAME_MODE = 3.0  # a distance in sd. A typical draw is over 10 away.
_TOO_LOW = 30.0  # no mode that far under the first in log-density is wide enough to make up for it
_LEAST_SHARE = 0.05


class Mode(NamedTuple):
    normal: Normal
    share: float  # of the posterior, by Laplace's approximation


def modes_of(density: LogDensity, guess: np.ndarray, spreads: np.ndarray, seed: int) -> list[Mode]:
    """Those that matter, the heaviest first. `spreads` are the prior's."""
    first = at_mode(density, Normal(guess, np.diag(np.minimum(spreads, 0.05))), spreads)
    found, lowest = [first], density(first.centre)[0] - _TOO_LOW
    for height, point in sorted(_climbs(density, first, seed), key=lambda climb: -climb[0]):
        if height > lowest and _is_new(point, found):
            other = at_mode(density, Normal(point, first.root), spreads)
            found += [other] * _is_new(other.centre, found)
    masses = np.array([density(one.centre)[0] + np.linalg.slogdet(one.root)[1] for one in found])
    shares = np.exp(masses - np.logaddexp.reduce(masses))
    heaviest, *others = (Mode(found[k], float(shares[k])) for k in np.argsort(-shares))
    return [heaviest, *(mode for mode in others if mode.share >= _LEAST_SHARE)]


def starts_among(modes: list[Mode], chains: int, seed: int) -> np.ndarray:
    """A chain at each lighter mode, and at least half of them at the heaviest."""
    homes = [mode.normal for mode in modes[1 : 1 + chains // 2]]
    homes = [modes[0].normal] * (chains - len(homes)) + homes
    return np.array([home.draw(chains, seed)[chain] for chain, home in enumerate(homes)])


def at_mode(density: LogDensity, normal: Normal, spreads: np.ndarray) -> Normal:
    """Laplace's approximation at the mode uphill of `normal`."""
    for _ in range(6):
        loss = _negated(normal.whiten(density))
        mode = normal.from_white(minimize(loss, 0 * spreads, jac=True, method="L-BFGS-B", options={"maxiter": 60}).x)
        normal = Normal(mode, _curvature_root(density, mode, normal.root, spreads))
        if np.linalg.norm(density(mode)[1] @ normal.root) < 0.3:
            break
    return normal


def _climbs(density: LogDensity, first: Normal, seed: int) -> list[tuple[float, np.ndarray]]:
    """The log-density and the point at which the climb from each dispersed start ends."""
    starts = _DISPERSION * np.random.default_rng([seed, 1]).standard_normal((_STARTS, len(first.centre)))
    loss, ends = _negated(first.whiten(density)), dict[int, OptimizeResult]()

    def stop_at_first(white: np.ndarray) -> None:
        if np.linalg.norm(white) < _SAME_MODE:
            raise StopIteration

    def climb(k: int) -> None:
        with np.errstate(all="ignore"):
            options = {"maxiter": 100}
            ends[k] = minimize(loss, starts[k], jac=True, method="L-BFGS-B", callback=stop_at_first, options=options)

    in_threads(climb, _STARTS)
    return [(-ends[k].fun, first.from_white(ends[k].x)) for k in range(_STARTS)]


def _is_new(point: np.ndarray, known: list[Normal]) -> bool:
    return all(np.linalg.norm(one.to_white(point)) > _SAME_MODE for one in known)


def _negated(density: LogDensity) -> LogDensity:
    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(point)
        return (-value, -gradient) if np.isfinite(value) and np.isfinite(gradient).all() else (1e30, 0 * point)

    return evaluate


def _curvature_root(density: LogDensity, mode: np.ndarray, root: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    steps = 1e-4 * np.sqrt((root**2).sum(1))
    hessian = (density(mode)[1] - gradients_at(density, mode + np.diag(steps))) / steps[:, None]
    scaled = spreads[:, None] * (hessian + hessian.T) / 2 * spreads
    values, vectors = np.linalg.eigh(np.nan_to_num(scaled))
    # Away from a mode the curvature can have any sign. No direction should be much wider than its prior.
    return spreads[:, None] * (vectors / np.sqrt(np.maximum(np.abs(values), 0.5))) @ vectors.T
