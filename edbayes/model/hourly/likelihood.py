"""The census's log-likelihood, as a PyTensor graph."""

import pytensor.tensor as pt

from edbayes.arrays import Tensor, Values
from edbayes.kernels.kalman import Series
from edbayes.kernels.rates import Hours, Rates
from edbayes.model.hourly.state_space import Counts, StateSpace
from edbayes.model.ops import Delayed, FilterDensities, FilterLikelihood
from edbayes.model.states import OWNERS


def filtered(model: StateSpace, rates: Rates, data: Values) -> Tensor:
    """A Kalman filter integrates the hidden states out."""
    hours = Hours(data["slot"], data["row"], *model.loadings)
    counts = Counts(*(data.get(name, 0) for name in Counts._fields))
    system = model.system(rates, hours, counts, Delayed(), pt)
    series = Series(
        data["occupancy"], data["arrivals"], counts.n, hours.slot, hours.arrival_loading, hours.exit_loading
    )
    if "scored" not in data:
        return FilterLikelihood(len(OWNERS))(*system, *series)[0]  # type: ignore[index]
    return pt.zeros(data["scored"].shape)[data["scored_with"]].inc(FilterDensities(len(OWNERS))(*system, *series))
