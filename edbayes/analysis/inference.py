"""A posterior as ArviZ takes it: with the prior, the data and their predictions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from edbayes.analysis.replicates import replicates
from edbayes.model import compat
from edbayes.model.posterior import Posterior, from_prior

_PRIOR_DRAWS = 1000
_PREDICTIVE_DRAWS = 100  # five years of them take 18 MB
_SEED = 0


def inference_data(posterior: Posterior) -> Any:
    """Predictions cover the trusted readings only, so they line up with `observed_data` and hold no NaN."""
    evidence = posterior.evidence
    trusted = ~np.isnan(evidence.occupancy)
    groups = _sampled_groups(posterior)
    groups["posterior_predictive"] = _predictions(posterior, trusted if trusted.any() else ~trusted)
    if trusted.any():  # a stated model has neither data nor a prior that matters
        prior = from_prior(evidence, _PRIOR_DRAWS, np.random.default_rng(_SEED))
        groups["prior"] = _by_draw(prior.draws, prior)
        groups["prior_predictive"] = _predictions(prior, trusted)
        groups["observed_data"] = xr.Dataset(
            {"occupancy": ("time", evidence.occupancy[trusted].astype(np.int32))},
            {"time": _time_axis("time", evidence.census.time[trusted])},
        )
    return compat.inference_data(groups)


def _sampled_groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    groups = {"posterior": _by_draw(posterior.draws, posterior).assign_attrs(model=posterior.evidence.spec.name)}
    if posterior.stats:
        groups["sample_stats"] = _by_draw(posterior.stats, posterior)
    return groups


def _by_draw(arrays: Mapping[str, np.ndarray], posterior: Posterior) -> xr.Dataset:
    """Copies, so that editing them cannot change a fit's answers."""
    dims = {name: posterior.dims[name] for name in arrays if name in posterior.dims}
    chains, draws = next(iter(arrays.values())).shape[:2]
    return xr.Dataset(
        {name: (("chain", "draw", dims.get(name))[: values.ndim], values.copy()) for name, values in arrays.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws)} | {dim: posterior.coords[dim] for dim in dims.values()},
    )


def _predictions(posterior: Posterior, shown: np.ndarray) -> xr.Dataset:
    """Whole simulated histories for evenly spaced draws, which keep their labels."""
    chains, draws = posterior.draws["arrival_rate"].shape[:2]
    kept = np.linspace(0, draws, min(draws, _PREDICTIVE_DRAWS // chains), endpoint=False).astype(int)
    thinned = replace(posterior, draws={name: values[:, kept] for name, values in posterior.draws.items()})
    occupancy = replicates(thinned, thinned.size, _SEED)[:, shown].reshape(chains, len(kept), -1)
    time = _time_axis("time", posterior.evidence.census.time[shown])
    return xr.Dataset(
        {"occupancy": (("chain", "draw", "time"), occupancy)}, {"chain": np.arange(chains), "draw": kept, "time": time}
    )


def _time_axis(dim: str, time: pd.DatetimeIndex) -> xr.Variable:
    """NetCDF has no time zones, and a wall clock repeats an hour each autumn. So zoned times are given in UTC."""
    if time.tz is None:
        return xr.Variable(dim, time.as_unit("ns"), {"clock": "local"})
    return xr.Variable(dim, time.tz_convert(None).as_unit("ns"), {"clock": "UTC", "time_zone": str(time.tz)})
