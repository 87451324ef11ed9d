"""The posterior in coordinates where it is nearly standard normal, found from its mode and curvature."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct, idct
from scipy.optimize import minimize

from edbayes.kernels.jit import in_threads
from edbayes.model.patients.likelihood import Likelihood
from edbayes.model.patients.parameters import FULL
from edbayes.model.patients.transport import Transport
from edbayes.model.whitened import FreeVector

_ROUNDS, _SEARCH = 6, {"maxiter": 100, "ftol": 0, "gtol": 0.02}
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
    # The parameters that make up for FULL follow its value, and not its logarithm. This shear has a Jacobian of 1.
    to_full: np.ndarray  # from white coordinates to the change in its logarithm
    making_up: np.ndarray  # from its excess over that to the parameters

    @property
    def size(self) -> int:
        return len(self.centre) + self.transport.pull.size

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        free, white, rise = self._parts(point)
        value, by_logs, by_white = self.transport(self.priors.logs(free), white)
        prior, by_free = self.priors.density(free, by_logs)
        by_parameters = by_free @ self.root + (by_free @ self.making_up * rise) @ self.to_full
        by_days = np.einsum("ijd,id->jd", self.day_roots, idct(by_white, norm="ortho"))
        return value + prior, np.concatenate([by_parameters, by_days.ravel()])

    def unwhitened(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The free parameters and the waves."""
        free, white, _ = self._parts(point)
        return free, self.transport.waves(self.priors.logs(free), white)

    def to_waves(self, days: np.ndarray) -> np.ndarray:
        """From the levels' part of some points to the transport's white coordinates."""
        days = days.reshape(*days.shape[:-1], *self.transport.pull.shape)
        return dct(np.einsum("ijd,...jd->...id", self.day_roots, days), norm="ortho")

    def moves(self) -> np.ndarray:
        """Axes x logs: how the likelihood's vector moves along each of the parameters' axes."""
        logs = self.priors.logs
        return (np.array([logs(self.centre + _STEP * axis) for axis in self.root.T]) - logs(self.centre)) / _STEP

    def _parts(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, days = np.split(point, [len(self.centre)])
        rise = np.expm1(change := self.to_full @ own)
        return self.centre + self.root @ own + self.making_up @ (rise - change), self.to_waves(days), rise


def at_mode(likelihood: Likelihood, priors: FreeVector) -> Density:
    """Newton's method would do near the mode. Further off, each curvature sets the scale for a quasi-Newton search."""
    free, root = priors.guess, np.diag(np.minimum(priors.spreads, 0.01))
    waves = np.zeros((len(likelihood.parameters.series), likelihood.days))
    coupling = np.zeros((len(priors.logs(free)), waves.size), np.float32)
    plain = np.eye(len(waves))[:, :, None] * np.ones(likelihood.days), root[:0], root[:, :0]
    for turn in range(_ROUNDS):
        transport = Transport.around(likelihood, priors.logs(free), waves, coupling)
        blurred = Density(priors, replace(transport, likelihood=likelihood.blurred()), free, root, *plain)
        blurred = _rescaled(_evened(_sheared(blurred) if turn > 1 else blurred))
        density = replace(blurred, transport=replace(blurred.transport, likelihood=likelihood))
        found = minimize(_negated(density), np.zeros(density.size), jac=True, method="L-BFGS-B", options=_SEARCH).x
        (free, waves), root, coupling = density.unwhitened(found), density.root, density.transport.coupling
        if np.linalg.norm(found) < _NEAR:
            break
    return _sheared(replace(density, centre=free))


def _sheared(density: Density) -> Density:
    to_full = density.moves()[:, density.transport.likelihood.places[FULL]].T
    along, of_free = density.root @ np.linalg.pinv(to_full), np.linalg.solve(density.root.T, to_full.T).T
    return replace(density, to_full=to_full, making_up=along - np.linalg.pinv(of_free) @ of_free @ along)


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
    """By the curvature at its centre, from a nudge along each of the parameters' axes. It drops any shear."""
    count, spreads = len(density.centre), density.priors.spreads
    rows, at_centre = np.empty((count, density.size)), density(np.zeros(density.size))[1]

    def nudge(axis: int) -> None:
        with np.errstate(all="ignore"):
            rows[axis] = (density(_STEP * (np.arange(density.size) == axis))[1] - at_centre) / _STEP

    in_threads(nudge, count)
    own, drift = np.split(np.nan_to_num(rows, posinf=0, neginf=0), [count], axis=1)
    inverse, moves = np.linalg.inv(density.root), density.moves()
    precision = inverse.T @ (-(own + own.T) / 2 - drift @ drift.T) @ inverse
    values, vectors = np.linalg.eigh(spreads[:, None] * precision * spreads)
    # Away from a mode the curvature can have any sign. No direction should be much wider than its prior.
    root = spreads[:, None] * (vectors / np.sqrt(np.maximum(np.abs(values), 0.5))) @ vectors.T
    by_logs = moves.T @ np.linalg.solve(moves @ moves.T + 1e-12 * np.eye(count), drift)
    transport = density.transport.following(density.to_waves(by_logs))
    return replace(density, transport=transport, root=root, to_full=root[:0], making_up=root[:, :0])


def _negated(density: Density) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(point)
        return (-value, -gradient) if np.isfinite(value) and np.isfinite(gradient).all() else (1e30, 0 * point)

    return evaluate
