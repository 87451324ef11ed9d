"""A census as the filter reads it, and what the filter then says for a draw of the parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from edbayes.kernels import smoother, stages
from edbayes.kernels.kalman import System
from edbayes.kernels.rates import Hours, Rates
from edbayes.kernels.simulator import Start
from edbayes.model import equations, euler
from edbayes.model.equations import Counts
from edbayes.model.inputs import ModelInputs
from edbayes.model.parameters import Parameters
from edbayes.model.posterior import Posterior
from edbayes.model.rates import kernel_rates


def model_system(
    parameters: Parameters, rates: Rates, hours: Hours, counts: Counts, delayed: Callable = stages.delayed, xp: Any = np
) -> System:
    if parameters.spec.steps_by_euler:
        return euler.system(rates, hours, counts, parameters.spec.responds_to_excess, xp)
    return equations.system(rates, hours, counts, delayed if parameters.has_stages else None)


class Filtering:
    """Over the hours of `latest`, by default the fit's own, from its first reading to before `stop`."""

    def __init__(self, posterior: Posterior, latest: ModelInputs | None = None, stop: int | None = None) -> None:
        inputs = latest or posterior.inputs
        self._posterior, self.first = posterior, inputs.first_known
        self.time = inputs.census.time[self.first : stop]
        self.hours, self.design = inputs.hours(self.time)
        self.series, self.counts = inputs.readings(stop)

    def rates(self, draw: int) -> Rates:
        reference = self._posterior.inputs.profile.reference
        return kernel_rates(self._posterior.values_at(draw), self.design, reference)

    def system(self, rates: Rates) -> System:
        found = model_system(self._posterior.inputs.parameters, rates, self.hours, self.counts)
        return System(*map(np.ascontiguousarray, found))

    def starts(self, draw: int, origins: np.ndarray) -> Start:
        """Where paths set out from at each origin, a position in the census, given what was known on that hour."""
        rates, origins = self.rates(draw), origins - self.first
        mean, covariance = smoother.states_at_origins(self.system(rates), self.series, origins)
        mean[:, 1:] -= self._posterior.state_centre
        memory = np.zeros((len(origins), 1))
        if self._posterior.inputs.parameters.has_stages:
            _, arrivals, speed = equations.flows(rates, self.hours, self.counts)
            first = self.counts.n[0] / equations.STAGE_RATE
            held = stages.delayed(arrivals, speed * rates.stays.ageing, rates.stays.weights, first)[1]
            memory = np.hstack([memory, held[origins]])
        return Start(mean, np.linalg.cholesky(covariance + 1e-12 * np.eye(mean.shape[1])), memory)
