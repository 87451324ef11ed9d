"""The posterior in coordinates where it is nearly standard normal, found from its mode and curvature."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct, idct
from scipy.optimize import minimize

from edbayes.kernels.jit import in_threads
from edbayes.model.interface import FreeVector
from edbayes.model.patients.likelihood import Likelihood
from edbayes.model.patients.transport import Transport

_LEAST_ROUNDS, _MOST_ROUNDS = 4, 7  # each curvature is measured along the axes of the last, and is the better for it
_SEARCHES, _SEARCH = 5, {"maxiter": 100, "ftol": 0, "gtol": 0.02}
_APART = 6  # days that are nudged together
_STEP, _NEAR = 0.2, 3.0  # standard deviations: of a nudge, and of a search that has found the mode


@dataclass(frozen=True, eq=False)
class Density:
    """A point is the parameters' white coordinates, and then the levels', as series x days."""

    priors: FreeVector
    transport: Transport
    centre: np.ndarray
    root: np.ndarray
    day_roots: np.ndarray  # series x series x days: a crowded day says more of its levels than the transport expects

    @property
    def size(self) -> int:
        return len(self.centre) + self.transport.pull.size

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        free, white = self._parts(point)
        value, by_logs, by_white = self.transport(self.priors.logs(free), white)
        prior, by_free = self.priors.density(free, by_logs)
        by_days = np.einsum("ijd,id->jd", self.day_roots, idct(by_white, norm="ortho"))
        return value + prior, np.concatenate([by_free @ self.root, by_days.ravel()])

    def unwhitened(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The free parameters and the waves."""
        free, white = self._parts(point)
        return free, self.transport.waves(self.priors.logs(free), white)

    def to_waves(self, days: np.ndarray) -> np.ndarray:
        """From the levels' part of some points to the transport's white coordinates."""
        days = days.reshape(*days.shape[:-1], *self.transport.pull.shape)
        return dct(np.einsum("ijd,...jd->...id", self.day_roots, days), norm="ortho")

    def _parts(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, days = np.split(point, [len(self.centre)])
        return self.centre + self.root @ own, self.to_waves(days)


def at_mode(likelihood: Likelihood, priors: FreeVector) -> Density:
    """Newton's method would do near the mode. Further off, each curvature sets the scale for a quasi-Newton search."""
    free, root = priors.guess, np.diag(np.minimum(priors.spreads, 0.01))
    waves = np.zeros((len(likelihood.parameters.series), likelihood.days))
    coupling = np.zeros((len(priors.logs(free)), waves.size), np.float32)
    plain = np.eye(len(waves))[:, :, None] * np.ones(likelihood.days)
    for turn in range(_MOST_ROUNDS):
        transport = Transport.around(likelihood, priors.logs(free), waves, coupling)
        blurred = Density(priors, replace(transport, likelihood=likelihood.blurred()), free, root, plain)
        blurred = _rescaled(_evened(blurred))
        density = replace(blurred, transport=replace(blurred.transport, likelihood=likelihood))
        found = _searched(density)
        (free, waves), root, coupling = density.unwhitened(found), density.root, density.transport.coupling
        if np.linalg.norm(found) < _NEAR and turn + 1 >= _LEAST_ROUNDS:
            break
    return replace(density, centre=free)


def _searched(density: Density) -> np.ndarray:
    """The search gives up if a step lands where there is no density, so it is then begun again."""
    point = np.zeros(density.size)
    for _ in range(_SEARCHES):
        found = minimize(_negated(density), point, jac=True, method="L-BFGS-B", options=_SEARCH)
        if np.linalg.norm(found.jac) < _NEAR or found.nit >= _SEARCH["maxiter"]:
            return found.x
        point = found.x
    return point


def _evened(density: Density) -> Density:
    """By each day's own curvature."""
    (series, days), count = density.transport.pull.shape, len(density.centre)
    signs = np.sign(np.random.default_rng(0).standard_normal(days))
    curvature = np.empty((days, series, series))
    for first, one in np.ndindex(min(_APART, days), series):
        nudge, chosen = np.zeros((series, days)), slice(first, None, _APART)
        nudge[one, chosen] = _STEP * signs[chosen]
        point = np.r_[np.zeros(count), nudge.ravel()]
        change = (density(-point)[1] - density(point)[1])[count:].reshape(series, days)
        curvature[chosen, one] = (change * signs).T[chosen] / (2 * _STEP)
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.swapaxes(1, 2)) / 2)
    roots = vectors / np.sqrt(values.clip(0.3, 1e4))[:, None] @ vectors.swapaxes(1, 2)
    return replace(density, day_roots=np.ascontiguousarray(roots.transpose(1, 2, 0)))


def _rescaled(density: Density) -> Density:
    """By the curvature at its centre, from a nudge along each of the parameters' axes."""
    count, spreads = len(density.centre), density.priors.spreads
    rows, at_centre = np.empty((count, density.size)), density(np.zeros(density.size))[1]

    def nudge(axis: int) -> None:
        with np.errstate(all="ignore"):
            rows[axis] = (density(_STEP * (np.arange(density.size) == axis))[1] - at_centre) / _STEP

    in_threads(nudge, count)
    own, drift = np.split(np.nan_to_num(rows, posinf=0, neginf=0), [count], axis=1)
    inverse, logs = np.linalg.inv(density.root), density.priors.logs
    moves = (np.array([logs(density.centre + _STEP * axis) for axis in density.root.T]) - logs(density.centre)) / _STEP
    precision = inverse.T @ (-(own + own.T) / 2 - drift @ drift.T) @ inverse
    values, vectors = np.linalg.eigh(spreads[:, None] * precision * spreads)
    # Away from a mode the curvature can have any sign. No direction should be much wider than its prior.
    root = spreads[:, None] * (vectors / np.sqrt(np.maximum(np.abs(values), 0.5))) @ vectors.T
    by_logs = moves.T @ np.linalg.solve(moves @ moves.T + 1e-12 * np.eye(count), drift)
    transport = density.transport.following(density.to_waves(by_logs))
    return replace(density, transport=transport, root=root)


def _negated(density: Density) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(point)
        return (-value, -gradient) if np.isfinite(value) and np.isfinite(gradient).all() else (1e30, 0 * point)

    return evaluate
