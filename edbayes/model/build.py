"""The plain PyMC model. Its equations are in `equations`, and the paper's in `euler`."""

import math
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from edbayes.kernels.kalman import MIN_VARIANCE, Series
from edbayes.kernels.rates import Hours, Rates
from edbayes.model import format1
from edbayes.model.compat import import_pymc
from edbayes.model.crowding import Reference
from edbayes.model.equations import Counts
from edbayes.model.filtering import model_system
from edbayes.model.inputs import ModelInputs
from edbayes.model.ops import Delayed, FilterLikelihood
from edbayes.model.parameters import Parameters
from edbayes.model.priors import POOLING_DEGREES, Prior
from edbayes.model.rates import kernel_rates
from edbayes.model.states import OWNERS, loadings

pm = import_pymc()


def pymc_model(inputs: ModelInputs) -> Any:
    parameters = inputs.parameters
    coords = {prior.dim: prior.labels for prior in parameters.priors.values() if prior.dim}
    with pm.Model(coords=coords) as model:
        data = {name: _data(name, values) for name, values in inputs.likelihood_data().items()}
        values = {name: _random_variable(name, prior) for name, prior in parameters.priors.items()}
        values |= {name: pt.constant(value, dtype="float64") for name, value in parameters.fixed.items()}
        for name in parameters.priors:
            if name.endswith("_elasticity"):
                pm.Deterministic("crowding", 1 - values[name])
        reference = Reference(*(data[f"reference_{name}"] for name in Reference._fields))
        values |= parameters.weekly_rates(values, reference, pt)
        for name, wall in format1.walls(values, data["mean_occupancy"], pt).items():
            pm.Potential(name, wall)
        rates = kernel_rates(values, data["design"], reference, pt)
        rates = Rates(*map(pt.as_tensor, rates[:-1]), rates.stays)  # type: ignore[call-arg]
        if inputs.spec.needs_filter:
            _filtered_likelihood(rates, data, parameters)
        else:
            _collapsed_likelihood(rates, values, data, parameters)
    return model


def _filtered_likelihood(rates: Rates, data: dict[str, Any], parameters: Parameters) -> None:
    """A Kalman filter integrates the hidden states out."""
    hours = Hours(data["slot"], data["row"], *loadings(parameters.has_arrivals))
    counts = Counts(*(data.get(name, 0) for name in Counts._fields))
    system = model_system(parameters, rates, hours, counts, Delayed(), pt)
    series = Series(
        data["occupancy"], data["arrivals"], counts.n, hours.slot, hours.arrival_loading, hours.exit_loading
    )
    pm.Potential("likelihood", FilterLikelihood(len(OWNERS))(*system, *series)[0])  # type: ignore[index]


def _data(name: str, values: np.ndarray) -> Any:
    """What pm.Data makes, except that this keeps NaN and 64-bit indices."""
    variable = pytensor.shared(values, name)
    pm.modelcontext(None).register_data_var(variable)
    return variable


def _random_variable(name: str, prior: Prior) -> Any:
    layout = {"dims": prior.dim, "shape": prior.shape}
    if prior.kind == "pooled":
        # pm.MvStudentT would do, but its linear algebra is slow to compile.
        spreads = np.full(prior.shape, prior.spread)
        return pm.CustomDist(name, spreads, logp=_pooled_logp, random=_pooled_draw, signature="(n)->(n)", **layout)
    distribution = pm.LogNormal if prior.kind == "positive" else pm.Normal
    return distribution(name, mu=prior.centre, sigma=prior.spread, **layout)


def _pooled_logp(value: Any, spreads: Any) -> Any:
    half = (POOLING_DEGREES + spreads.shape[-1].astype(float)) / 2
    constant = (
        pt.gammaln(half) - math.lgamma(POOLING_DEGREES / 2) - pt.log(spreads**2 * POOLING_DEGREES * np.pi).sum() / 2
    )
    return constant - half * pt.log1p(((value / spreads) ** 2).sum(-1) / POOLING_DEGREES)


def _pooled_draw(spreads: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
    spreads = spreads.ravel()
    draws = Prior("pooled", 0, spreads, "contrast", ("",) * len(spreads)).draw(math.prod(size or ()), rng)
    return draws.reshape(*(size or ()), len(spreads))


def _collapsed_likelihood(rates: Rates, values: dict[str, Any], data: dict[str, Any], parameters: Parameters) -> None:
    """Without states there is nothing to filter: each step is normal, and equal steps add up in cells."""
    slot, row, count = data["cell_slot"], data["cell_row"], data["cell_count"]
    f = rates.arrival_rate[slot] * rates.arrival_factor[row]
    out = rates.exit_rate[slot] * rates.exit_factor[row] * data["cell_occupancy"]
    var1, var2 = values["sigma1"] ** 2, values["sigma2"] ** 2
    inflow, inflow_variance = f, var1 * f
    if parameters.has_arrivals:
        # The totals in each hour of the week say what f is. The steps hold those same arrivals, so, given the
        # totals, they drift by the observed mean as in the paper, and nothing is counted twice.
        expected = rates.arrival_rate * pt.dot(data["slot_exposure"], rates.arrival_factor) + 1e-12
        totals = data["slot_arrivals"]
        pm.Potential("arrival_totals", (totals * pt.log(expected) - expected).sum() / data["dispersion"])
        inflow = f * (1 + data["cell_counted"] * ((totals / expected)[slot] - 1))
        inflow_variance *= 1 - data["cell_counted"] * data["cell_share_of_slot"]
    mean = inflow - out
    variance = _floored(inflow_variance + out * (var1 + var2 * out))
    squares = data["cell_squares"] - 2 * mean * data["cell_sum"] + count * mean**2
    pm.Potential("likelihood", -0.5 * (count * pt.log(2 * np.pi * variance) + squares / variance).sum())
    if parameters.has_arrivals:
        # With the arrivals known, a day group's steps sum to its exits alone, and so pin beta more tightly
        # than independent steps would. This is that correlation's rank-one (Sherman-Morrison) term.
        in_group, share = data["cell_in_day_group"], inflow_variance / variance
        balance = pt.dot(in_group, share * (data["cell_sum"] - count * mean))
        pm.Potential(
            "balance", -0.5 * (balance**2 / (pt.dot(in_group, count * inflow_variance * (1 - share)) + 1)).sum()
        )


def _floored(variance: Any) -> Any:
    return pt.switch(variance >= 2 * MIN_VARIANCE, variance, MIN_VARIANCE + variance**2 / (4 * MIN_VARIANCE))
