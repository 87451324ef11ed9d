"""The patient model as the sampler's target, and what is kept of each draw."""

from dataclasses import replace

import numpy as np
from scipy.fft import idct

from edbayes.model.interface import DAY_TERMS, FreeVector, Posterior, Whitened
from edbayes.model.patients import levels
from edbayes.model.patients.layout import Layout
from edbayes.model.patients.mode import at_mode
from edbayes.model.patients.parameters import LEVEL_PARAMETERS

# The levels' sizes and times have a long lower tail, which the curvature at the mode does not show. They also have a
# steep upper side, on which a stride of 2 diverges.
_LEVEL_STRIDE = 1.5


class PatientTarget(Whitened):
    """Of the days' levels only the slow process's slowest waves are kept, since answers draw the rest afresh."""

    def __init__(self, model: Layout, free: FreeVector) -> None:
        self._model, self._free, self._likelihood = model, free, model.likelihood
        self._density = at_mode(self._likelihood, free)
        self.size, self._slow = self._density.size, len(model.slow_waves)
        self._series, self.strides = len(model.parameters.series), np.ones(self.size)
        self.strides[self._level_axes()] = _LEVEL_STRIDE
        visits = np.array(model.observed.by_day)[: self._likelihood.days, 0]
        self._day_weights = visits / visits.mean()

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return self._density(point)

    def kept(self, point: np.ndarray) -> np.ndarray:
        free, waves = self._density.unwhitened(point)
        logs = self._free.logs(free)
        waves[:, 0] = 0  # the levels' mean, as the likelihood takes it
        values = {name: np.exp(logs[self._likelihood.places[name]]) for name in LEVEL_PARAMETERS}
        quick, slow = levels.variances(values, self._likelihood.days, self._series)
        # The slow process's part of a wave is normal. Its noise is seeded by the point, so that a seed repeats.
        share, rng = (slow / (quick + slow))[:, : self._slow], np.random.default_rng(point[:2].view(np.uint32))
        drift = share * waves[:, : self._slow] + np.sqrt(share * quick[:, : self._slow]) * rng.standard_normal(
            share.shape
        )
        return np.concatenate([free, drift.ravel(), self._left_out(logs, waves, quick + slow)])

    def posterior(self, kept: np.ndarray) -> Posterior:
        free, drift, days = np.split(kept, np.cumsum([len(self._free.guess), self._series * self._slow]), axis=-1)
        found = self._free.posterior(free)
        waves = [f"{series}: {wave}" for series in self._model.parameters.series for wave in self._model.slow_waves]
        dates = (self._model.first_date + np.arange(days.shape[-1])).astype(str).tolist()
        return replace(
            found,
            draws=found.draws | {"drift_waves": drift.astype(np.float16).astype(np.float32)},
            stats={DAY_TERMS: days.astype(np.float32)},
            dims=found.dims | {"drift_waves": "drift_wave", DAY_TERMS: "day"},
            coords=found.coords | {"drift_wave": waves, "day": dates},
        )

    def _level_axes(self) -> list[int]:
        """Found by trial, since a user's own priors lay out the free parameters in their own way."""
        places, centre = np.hstack([self._likelihood.places[name] for name in LEVEL_PARAMETERS]), self._density.centre
        usual = self._free.logs(centre)[places]
        return [
            axis
            for axis, step in enumerate(np.eye(len(centre)))
            if (self._free.logs(centre + step)[places] != usual).any()
        ]

    def _left_out(self, logs: np.ndarray, waves: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Each day's log-likelihood, with its own levels integrated out by Laplace's method, given the other days'.

        Left as they are, a day's levels would have seen it, and leaving it out would be far too large a step for `loo`.
        """
        terms, slope = self._likelihood.by_day(logs, waves)
        precision, pull = (1 / variance).mean(1), -idct(waves / variance, norm="ortho").T
        curvature = self._day_weights[:, None, None] * self._density.transport.curvature.mean(2) + np.diag(precision)
        total = slope.T + pull
        gain = (total * np.linalg.solve(curvature, total[..., None])[..., 0]).sum(1) - (pull**2 / precision).sum(1)
        return terms + (gain - np.linalg.slogdet(curvature)[1] + np.log(precision).sum()) / 2
