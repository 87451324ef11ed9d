"""The plain PyMC model. Its equations open `edbayes.kernels.arrays`."""

import math
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from edbayes.kernels.arrays import SIGMA1, SIGMA2, Hours, Rates, Readings
from edbayes.kernels.kalman import MIN_VARIANCE
from edbayes.model.compat import import_pymc
from edbayes.model.filter_op import FilterLikelihood
from edbayes.model.inputs import ModelInputs
from edbayes.model.parameters import Parameters, kernel_rates, loadings
from edbayes.model.priors import POOLING_DEGREES, Prior

pm = import_pymc()
_LEVEL_SLACK = 0.15
_SHORTFALL_SCALE = 0.08  # of the mean arrival rate


def pymc_model(inputs: ModelInputs) -> Any:
    parameters = inputs.parameters
    coords = {prior.dim: prior.labels for prior in parameters.priors.values() if prior.dim}
    with pm.Model(coords=coords) as model:
        data = {name: _data(name, values) for name, values in inputs.likelihood_data().items()}
        values = {name: _random_variable(name, prior) for name, prior in parameters.priors.items()}
        values |= {name: pt.constant(value, dtype="float64") for name, value in parameters.fixed.items()}
        weekly = parameters.weekly_rates(values, data["presence"], pt)
        if "shortfall" in weekly:
            _keep_shapes_meaningful(weekly, data["mean_occupancy"])
        rates = kernel_rates(values | weekly, data["design"], pt)
        if inputs.spec.needs_filter:
            hours, readings = (
                Hours(data["slot"], data["row"], *loadings(parameters.has_arrivals)),
                Readings(data["occupancy"], data["arrivals"]),
            )
            pm.Potential("likelihood", FilterLikelihood()(*rates, *hours, *readings)[0])  # type: ignore[index]
        else:
            _collapsed_likelihood(rates, data, parameters)
    return model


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


def _keep_shapes_meaningful(weekly: dict[str, Any], observed_mean: Any) -> None:
    """Two soft walls for fits without arrivals, around regions where chains get lost. Both are nearly flat inside."""
    # Once f is held at zero, the data is silent on how far below it the shape goes.
    pm.Potential("arrivals_not_negative", -0.5 * ((weekly["shortfall"] / _SHORTFALL_SCALE) ** 2).sum())
    # A slow state could otherwise carry half the patients, and leave `usual` far from what is usual.
    pm.Potential("usual_near_observed", -((pt.log(weekly["usual_mean"] / observed_mean) / _LEVEL_SLACK) ** 4))


def _collapsed_likelihood(rates: Rates, data: dict[str, Any], parameters: Parameters) -> None:
    """Without states there is nothing to filter: each step is normal, and equal steps add up in cells."""
    slot, row, count = data["cell_slot"], data["cell_row"], data["cell_count"]
    f = pt.as_tensor(rates.arrival_rate)[slot] * rates.arrival_factor[row]
    out = pt.as_tensor(rates.exit_rate)[slot] * rates.exit_factor[row] * data["cell_occupancy"]
    var1, var2 = rates.noise[SIGMA1] ** 2, rates.noise[SIGMA2] ** 2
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
