"""The census's log-likelihood, as a PyTensor graph. Its equations are in `equations`, and the paper's in `euler`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from edbayes.kernels.kalman import MIN_VARIANCE, Series
from edbayes.kernels.rates import Hours, Rates
from edbayes.model import format1
from edbayes.model.crowding import Reference
from edbayes.model.equations import Counts
from edbayes.model.filtering import model_system
from edbayes.model.ops import Delayed, FilterDensities, FilterLikelihood
from edbayes.model.parameters import Parameters
from edbayes.model.rates import kernel_rates
from edbayes.model.states import OWNERS, loadings


def log_likelihood(parameters: Parameters, free: Mapping[str, Any], data: Mapping[str, Any]) -> Any:
    """`data` is a `ModelInputs.likelihood_data`. The result has a term for each reading if that does."""
    values = {name: pt.constant(value, dtype="float64") for name, value in parameters.fixed.items()} | dict(free)
    reference = Reference(*(data[f"reference_{name}"] for name in Reference._fields))
    values |= parameters.weekly_rates(values, reference, pt)
    rates = kernel_rates(values, data["design"], reference, pt)
    rates = Rates(*map(pt.as_tensor, rates[:-1]), rates.stays)  # type: ignore[call-arg]
    shared = list(format1.walls(values, data["mean_occupancy"], pt).values())  # terms that belong to no one reading
    if parameters.spec.needs_filter:
        terms = _filtered(rates, data, parameters)
    else:
        terms, *more = _collapsed(rates, values, data, parameters)
        shared += more
    if "scored" not in data:
        return pt.add(*shared, terms.sum(), 0)
    # PyTensor 2 never finishes simplifying 0 over a length.
    return terms + pt.add(*shared, 0) / data["scored"].shape[0] if shared else terms


def _filtered(rates: Rates, data: Mapping[str, Any], parameters: Parameters) -> Any:
    """A Kalman filter integrates the hidden states out."""
    hours = Hours(data["slot"], data["row"], *loadings(parameters.has_arrivals))
    counts = Counts(*(data.get(name, 0) for name in Counts._fields))
    system = model_system(parameters, rates, hours, counts, Delayed(), pt)
    series = Series(
        data["occupancy"], data["arrivals"], counts.n, hours.slot, hours.arrival_loading, hours.exit_loading
    )
    if "scored" not in data:
        return FilterLikelihood(len(OWNERS))(*system, *series)[0]  # type: ignore[index]
    return pt.zeros(data["scored"].shape)[data["scored_with"]].inc(FilterDensities(len(OWNERS))(*system, *series))


def _collapsed(rates: Rates, values: Mapping[str, Any], data: Mapping[str, Any], parameters: Parameters) -> list[Any]:
    """Without states there is nothing to filter: each step is normal, and equal steps add up in cells.

    Gives the cells' terms, and then those that they share.
    """
    slot, row, count = data["cell_slot"], data["cell_row"], data["cell_count"]
    f = rates.arrival_rate[slot] * rates.arrival_factor[row]
    out = rates.exit_rate[slot] * rates.exit_factor[row] * data["cell_occupancy"]
    var1, var2 = values["sigma1"] ** 2, values["sigma2"] ** 2
    inflow, inflow_variance, shared = f, var1 * f, []
    if parameters.has_arrivals:
        # The totals in each hour of the week say what f is. The steps hold those same arrivals, so, given the
        # totals, they drift by the observed mean as in the paper, and nothing is counted twice.
        expected = rates.arrival_rate * pt.dot(data["slot_exposure"], rates.arrival_factor) + 1e-12
        totals = data["slot_arrivals"]
        shared.append(
            (totals * pt.log(expected / pt.maximum(totals, 1)) + totals - expected).sum() / data["dispersion"]
        )
        inflow = f * (1 + data["cell_counted"] * ((totals / expected)[slot] - 1))
        inflow_variance *= 1 - data["cell_counted"] * data["cell_share_of_slot"]
    mean = inflow - out
    variance = _floored(inflow_variance + out * (var1 + var2 * out))
    squares = data["cell_squares"] - 2 * mean * data["cell_sum"] + count * mean**2
    if parameters.has_arrivals:
        # With the arrivals known, a day group's steps sum to its exits alone, and so pin beta more tightly
        # than independent steps would. This is that correlation's rank-one (Sherman-Morrison) term.
        in_group, share = data["cell_in_day_group"], inflow_variance / variance
        balance = pt.dot(in_group, share * (data["cell_sum"] - count * mean))
        shared.append(-0.5 * (balance**2 / (pt.dot(in_group, count * inflow_variance * (1 - share)) + 1)).sum())
    return [-0.5 * (count * pt.log(2 * np.pi * variance) + squares / variance), *shared]


def _floored(variance: Any) -> Any:
    return pt.switch(variance >= 2 * MIN_VARIANCE, variance, MIN_VARIANCE + variance**2 / (4 * MIN_VARIANCE))
