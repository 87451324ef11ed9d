"""A census as the filter reads it, and what the filter then says for a draw of the parameters."""

import numpy as np

from edbayes.kernels import smoother, stages
from edbayes.kernels.kalman import Series, System
from edbayes.kernels.rates import Rates
from edbayes.kernels.simulator import Start
from edbayes.model.hourly.state_space import Counts, state_space
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.states import loadings

_GAP_MEMORY = 0.95  # how much of the last reading's excess a guess keeps, for each hour since


def readings(inputs: ModelInputs, stop: int | None = None) -> tuple[Series, Counts]:
    """What the filter and the equations read, from `first_known` on."""
    hours = slice(inputs.first_known, stop)
    occupancy, arrivals, slot = inputs.occupancy[hours], inputs.arrivals[hours], inputs.slot[hours]
    usual, position = np.array(inputs.profile.weekly)[slot], np.arange(len(slot))
    last = np.maximum.accumulate(np.where(np.isnan(occupancy), 0, position))
    n = np.rint(usual + (occupancy - usual)[last] * _GAP_MEMORY ** (position - last)).clip(0)
    reference = inputs.profile.reference
    whole = n.clip(max=len(reference.by_count) - 2).astype(np.int64)
    series = Series(occupancy, np.empty(0), n, slot, *loadings(inputs.has_arrivals))
    if not inputs.has_arrivals:
        return series, Counts(n, whole, 0, 0, 0)
    fullness = ((n + 1) * reference.fullness_step[slot]).clip(max=len(reference.by_fullness) - 2).astype(np.int64)
    return series._replace(side=arrivals), Counts(n, whole, 1.0 - np.isnan(arrivals), np.nan_to_num(arrivals), fullness)


class Filtering:
    """Over the hours of `latest`, by default the fit's own, from its first reading to before `stop`."""

    def __init__(self, posterior: Posterior, latest: ModelInputs | None = None, stop: int | None = None) -> None:
        inputs = latest or posterior.inputs
        self._posterior, self.model, self.first = posterior, state_space(posterior), inputs.first_known
        self.time = inputs.census.time[self.first : stop]
        self.hours, self.design = self.model.hours(inputs, self.time)
        self.series, self.counts = readings(inputs, stop)

    def rates(self, draw: int | None) -> Rates:
        """For None, their mean."""
        if draw is None:
            return self.model.rates(self._posterior, self.design, 1000).map(lambda values: values.mean(0))
        reference = self.model.inputs.profile.reference
        return self.model.kernel_rates(self._posterior.values_at(draw), self.design, reference)

    def system(self, rates: Rates) -> System:
        return System(*map(np.ascontiguousarray, self.model.system(rates, self.hours, self.counts, stages.delayed, np)))

    def starts(self, draw: int, origins: np.ndarray) -> Start:
        """Where paths set out from at each origin, a position in the census, given what was known on that hour."""
        rates, origins = self.rates(draw), origins - self.first
        mean, covariance = smoother.states_at_origins(self.system(rates), self.series, origins)
        mean[:, 1:] -= self.model.centre
        memory = np.c_[np.zeros(len(origins)), self.model.held_in_stages(rates, self.hours, self.counts)[origins]]
        return Start(mean, np.linalg.cholesky(covariance + 1e-12 * np.eye(mean.shape[1])), memory)
