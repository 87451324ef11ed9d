"""Coordinates in which the days' levels are nearly standard normal, whatever the other parameters are.

Data pins some waves and barely touches others, so neither centred nor non-centred levels mix well. But the
log-likelihood is nearly quadratic in the waves, and then their law given the rest is a known normal one. The sampler
moves in units of that law. The approximation only sets the coordinates: the posterior is unchanged.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edbayes.model.patients import levels
from edbayes.model.patients.likelihood import Likelihood
from edbayes.model.patients.parameters import FULL, LEVEL_PARAMETERS
from edbayes.model.patients.transport_kernel import inverse_roots, pull_to_precision, times

_BANDS = 6  # of frequencies, each with its own curvature
_NUDGE = 0.01


@dataclass(frozen=True, eq=False)
class Transport:
    """The log-likelihood is taken as (pull + coupling . (logs - anchor)) . waves - waves . curvature . waves / 2."""

    likelihood: Likelihood
    curvature: np.ndarray  # series x series x waves
    pull: np.ndarray  # series x waves
    anchor: np.ndarray
    coupling: np.ndarray  # parameters x (series x waves), in single precision because it is large

    @classmethod
    def around(cls, likelihood: Likelihood, logs: np.ndarray, waves: np.ndarray, coupling: np.ndarray) -> "Transport":
        curvature = _curvature(likelihood.blurred(), logs, waves)
        pull = likelihood(logs, waves)[2] + np.einsum("ijk,jk->ik", curvature, waves)
        return cls(likelihood, curvature, pull, logs, coupling)

    def __call__(self, logs: np.ndarray, white: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, the waves' log prior and the log-Jacobian, with the gradient by each argument."""
        parts, variance, inverse = self._law(logs)
        mean = self._mean(logs, inverse)
        waves = mean + times(inverse, white, True)
        value, by_logs, by_waves = self.likelihood(logs, waves)
        squares = waves**2 / variance
        value += np.log(np.einsum("iik->ik", inverse) ** 2 / variance).sum() / 2 - squares.sum() / 2
        by_white = times(inverse, by_waves - waves / variance, False)
        by_pull = times(inverse, by_white, True)
        by_shift, full = self.coupling @ by_pull.ravel().astype(np.float32), self.likelihood.places[FULL]
        by_shift[full] *= np.exp(logs[full] - self.anchor[full])
        by_logs += by_shift
        by_precision = pull_to_precision(inverse, white, by_white) - by_pull * mean
        by_variance = ((squares - 1) / 2 - by_precision / variance) / variance
        for part, (size, time) in zip(parts, self._places, strict=True):
            by_part = by_variance * part
            np.add.at(by_logs, size, 2 * by_part.sum(1))
            np.add.at(by_logs, time, (by_part * levels.spectrum_slope(np.exp(logs[time]), self._cosine)).sum(1))
        return value, by_logs, by_white

    def waves(self, logs: np.ndarray, white: np.ndarray) -> np.ndarray:
        inverse = self._law(logs)[2]
        return self._mean(logs, inverse) + times(inverse, white, True)

    def following(self, drift: np.ndarray) -> "Transport":
        """Corrected for white coordinates whose mean moves by `drift`, parameters x series x waves, at the anchor."""
        roots = np.linalg.inv(self._law(self.anchor)[2].transpose(2, 0, 1))
        more = np.einsum("kij,pjk->pik", roots, drift, optimize=True).reshape(self.coupling.shape)
        return replace(self, coupling=np.ascontiguousarray(self.coupling + more, np.float32))

    @cached_property
    def _places(self) -> np.ndarray:
        """Quick and slow x size and time x series. A fixed parameter has one place for all series."""
        places = [np.broadcast_to(self.likelihood.places[name], len(self.pull)) for name in LEVEL_PARAMETERS]
        return np.reshape(places, (2, 2, -1))

    @cached_property
    def _cosine(self) -> np.ndarray:
        return levels.cosines(self.likelihood.days)

    def _law(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values = np.exp(logs[self._places])
        parts = levels.spectrum(values[:, 0], values[:, 1], self._cosine)
        variance = parts[0] + parts[1]
        return parts, variance, inverse_roots(self.curvature, variance)

    def _mean(self, logs: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        shift, full = logs - self.anchor, self.likelihood.places[FULL]
        shift[full] = np.expm1(shift[full])  # the likelihood follows its value
        pull = self.pull + (shift.astype(np.float32) @ self.coupling).reshape(self.pull.shape)
        return times(inverse, times(inverse, pull, False), True)


def _curvature(likelihood: Likelihood, logs: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Its mean over each band, from a nudge of all the band's waves at once. Long stays blur the quick waves."""
    series, days = waves.shape
    signs = np.sign(np.random.default_rng(0).standard_normal(days))
    found = np.zeros((series, series, days))
    for band in np.array_split(np.arange(1, days), min(_BANDS, days - 1)):  # the likelihood ignores the level wave
        mean = np.zeros((series, series))
        for one in range(series):
            nudge = np.zeros_like(waves)
            nudge[one, band] = _NUDGE * signs[band]
            change = likelihood(logs, waves - nudge)[2] - likelihood(logs, waves + nudge)[2]
            mean[one] = change[:, band] @ signs[band] / (2 * _NUDGE * len(band))
        values, vectors = np.linalg.eigh((mean + mean.T) / 2)
        found[:, :, band] = (vectors * np.abs(values) @ vectors.T)[:, :, None]
    return found
