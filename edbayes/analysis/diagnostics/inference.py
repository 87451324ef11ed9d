"""A posterior as ArviZ takes it: with the prior, the data, their predictions and the pointwise log-likelihood."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from edbayes import __version__, limits
from edbayes.analysis.replicates import replicates
from edbayes.data import calendar, screening
from edbayes.data.census import Census
from edbayes.errors import InputError, warn
from edbayes.kernels.jit import in_threads
from edbayes.model import compat
from edbayes.model.additions import Additions
from edbayes.model.densities import log_priors
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import DAY_TERMS, Posterior
from edbayes.units import parse_hours

_PRIOR_DRAWS = 1000
_PREDICTIVE_DRAWS = 100  # five years of them take 18 MB
_SEED = 0
_UNDERFLOW = -700  # exp of anything much lower is 0
# ArviZ compares any two arrays of one length, whatever their labels. These are the ones made so far, by length.
_fingerprints: dict[int, set[str]] = {}


def inference_data(posterior: Posterior) -> compat.InferenceData:
    return compat.inference_data(_groups(posterior))


def with_log_likelihood(posterior: Posterior, block: str) -> compat.InferenceData:
    """Adds log p(reading | earlier readings, parameters) of occupancy, summed over each block of hours.

    No model's filter is shown the arrivals, so all answer the same question, whatever they were fitted to.
    With blocks of one hour, the predictions are those same one-step ones, as LOO-PIT needs.
    """
    inputs, time = posterior.inputs, posterior.inputs.census.time
    if not posterior.stats:
        raise InputError("A stated model has no data, and so no log-likelihood. Fit the model to a census first.")
    if DAY_TERMS in posterior.stats:
        return _with_day_terms(posterior, block)
    if not posterior.model.can("log-likelihood"):
        raise InputError("This model gives no log-likelihood hour by hour. Fit the default model for one.")
    occupancy = _common_readings(inputs)
    scored = np.flatnonzero(~np.isnan(np.diff(occupancy, prepend=np.nan)))
    number = _block_numbers(time, block)
    blocks, starts, counts = np.unique(number[scored], return_index=True, return_counts=True)
    if len(blocks) < 2:
        raise InputError(f"A block of {block} holds all the data. Give a shorter one, such as 1 day.")
    if len(blocks) * posterior.size > limits.MAX_STORED_VALUES:
        raise InputError(f"That would hold over {limits.MAX_STORED_VALUES:,} values. Give a longer block.")
    hourly = parse_hours(block, "the block") == 1
    values, predicted = _one_step(posterior, occupancy, scored, starts, hourly)
    if values.mean((0, 1)).min() < _UNDERFLOW:
        warn("Some blocks are so long or unlikely that ArviZ's stacking weights underflow. Give a shorter block.")
    fingerprint = _fingerprint(occupancy[scored - 1], occupancy[scored], starts)
    _warn_of_lookalikes(len(blocks), fingerprint)
    groups = _groups(posterior)
    labels = {"block": _time_axis("block", time[np.searchsorted(number, blocks)]), "hours": ("block", counts)}
    coords, dims = {dim: groups["posterior"][dim] for dim in ("chain", "draw")} | labels, ("chain", "draw", "block")
    groups["log_likelihood"] = xr.Dataset({"occupancy": (dims, values)}, coords, {"observations": fingerprint})
    if hourly:
        groups["posterior_predictive"] = xr.Dataset({"occupancy": (dims, predicted)}, coords)
        groups["observed_data"] = xr.Dataset({"occupancy": ("block", occupancy[scored])}, labels)
        if "prior_predictive" in groups:
            histories = groups["prior_predictive"].sel(time=groups["observed_data"]["block"].values)
            groups["prior_predictive"] = histories.rename(time="block")
    return compat.inference_data(groups)


def _with_day_terms(posterior: Posterior, block: str) -> compat.InferenceData:
    """The log-likelihood of each day's visits, which was kept as the fit was sampled."""
    if parse_hours(block, "the block") != 24:
        raise InputError(
            f"The block is '{block}', but this fit has the log-likelihood of each day's visits. Give 1 day."
        )
    groups, inputs = _groups(posterior), posterior.inputs
    terms = groups["sample_stats"][DAY_TERMS].rename(day="block").astype(float)
    terms = terms.assign_coords(block=terms["block"].values.astype("datetime64[ns]"))
    days = calendar.local_days(inputs.census.time[~np.isnan(inputs.occupancy + inputs.arrivals)])
    terms = terms.sel(block=np.unique(days).astype("datetime64[D]").astype("datetime64[ns]"))
    fingerprint = _fingerprint(np.nan_to_num(inputs.occupancy), np.nan_to_num(inputs.arrivals))
    _warn_of_lookalikes(terms.sizes["block"], fingerprint)
    groups["log_likelihood"] = xr.Dataset({"visits": terms}, attrs={"observations": fingerprint})
    return compat.inference_data(groups)


def _common_readings(inputs: ModelInputs) -> np.ndarray:
    """Occupancy screened on its own, because a fit's screening depends on its settings and on the arrivals."""
    alone = Census(inputs.census.time, inputs.census.occupancy)
    doubted = screening.doubt(alone, screening.learn_habits(alone)) > 0
    if extra := np.count_nonzero(doubted & ~np.isnan(inputs.occupancy)):
        warn(
            f"{extra:,} hours that this fit used are not scored, because other fits would take them for a faulty feed."
        )
    return np.where(doubted, np.nan, inputs.occupancy)


def _block_numbers(time: pd.DatetimeIndex, block: str) -> np.ndarray:
    """Whole days run from local midnight. Other blocks run from the first hour."""
    hours = parse_hours(block, "the block")
    if hours < 1 or hours % 1:
        raise InputError(f"The block is '{block}'. Give a whole number of hours, such as 1h, 1 day or 1 week.")
    if hours % 24:
        return np.arange(len(time)) // hours
    days = np.maximum.accumulate(calendar.local_days(time))  # a clock may go back across midnight
    return (days - days[0]) // (hours // 24)


def _one_step(
    posterior: Posterior, occupancy: np.ndarray, scored: np.ndarray, starts: np.ndarray, predict: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Log-densities as chains x draws x blocks, and with `predict` a draw of each reading from that same law."""
    inputs, totals = posterior.inputs, np.empty((posterior.size, len(starts)))
    predicted = np.empty((posterior.size, len(scored) * predict), np.float32)
    alone = replace(inputs, fitted_profile=inputs.profile, census=Census(inputs.census.time, occupancy))
    one_step = posterior.model.one_step(posterior, alone)

    def run(draw: int) -> None:
        error, variance = (part[scored - alone.first_known] for part in one_step(draw))
        totals[draw] = np.add.reduceat(-0.5 * (np.log(2 * np.pi * variance) + error**2 / variance), starts)
        if predict:
            predicted[draw] = np.random.default_rng([_SEED, draw]).normal(occupancy[scored] - error, np.sqrt(variance))

    in_threads(run, posterior.size)
    leading = posterior.draws["arrival_rate"].shape[:2]
    return totals.reshape(*leading, len(starts)), predicted.reshape(*leading, predicted.shape[1])


def _fingerprint(*counts: np.ndarray) -> str:
    return hashlib.sha256(np.concatenate(counts).astype("<i8").tobytes()).hexdigest()[:16]


def _warn_of_lookalikes(blocks: int, fingerprint: str) -> None:
    seen = _fingerprints.setdefault(blocks, set())
    seen.add(fingerprint)
    if len(seen) > 1:
        warn(
            f"An earlier log-likelihood also has {blocks:,} blocks, but of other readings. ArviZ would compare the two "
            "without complaint, and the result would mean nothing. Compare only fits of the same census."
        )


def _groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """Predictions cover the trusted readings only, so they line up with `observed_data` and hold no NaN."""
    inputs = posterior.inputs
    trusted = ~np.isnan(inputs.occupancy)
    own = posterior.additions.groups if posterior.additions else {}
    groups = {"posterior": _by_draw(posterior.draws | own.get("posterior", {}), posterior)}
    if posterior.stats:
        groups["sample_stats"] = _by_draw(posterior.stats, posterior)
        groups["log_prior"] = _by_draw(log_priors(posterior, jacobian=False), posterior)
    groups["posterior_predictive"] = _predictions(posterior, trusted if trusted.any() else ~trusted)
    if trusted.any():  # a stated model has neither data nor a prior that matters
        if prior := posterior.prior(_PRIOR_DRAWS, np.random.default_rng(_SEED)):
            groups["prior"] = _by_draw(prior.draws | own.get("prior", {}), posterior)
            groups["prior_predictive"] = _predictions(prior, trusted)
        groups["observed_data"] = xr.Dataset(
            {"occupancy": ("time", inputs.occupancy[trusted].astype(np.int32))},
            {"time": _time_axis("time", inputs.census.time[trusted])},
        )
    if posterior.additions:
        groups |= _with_own_data(groups, posterior, posterior.additions)
    made_by = {"creation_library": "edbayes", "creation_library_version": __version__, "model": inputs.spec.name}
    return {name: group.assign_attrs(made_by | posterior.provenance) for name, group in groups.items()}


def _with_own_data(groups: dict[str, xr.Dataset], posterior: Posterior, own: Additions) -> dict[str, xr.Dataset]:
    """The user's observed variables and their predictions, beside the census's."""
    if not own.observed:
        return {}
    observed = _by_draw({name: values[None, None] for name, values in own.observed.items()}, posterior)
    found = {"observed_data": observed.isel(chain=0, draw=0, drop=True)}
    for name in {"posterior_predictive", "prior_predictive"} & set(groups):
        if draws := own.groups[name]:
            found[name] = _by_draw(draws, posterior).sel(draw=groups[name]["draw"])
    return {name: groups[name].merge(more) for name, more in found.items()}


def _by_draw(arrays: Mapping[str, np.ndarray], posterior: Posterior) -> xr.Dataset:
    """Copies, so that editing them cannot change a fit's answers."""
    dims, labels, times = {name: [dim] for name, dim in posterior.dims.items()}, posterior.coords, ["term_time"]
    if own := posterior.additions:
        dims, labels, times = dims | own.dims, own.coords | labels, times + own.time_dims
    found = xr.Dataset(
        {name: (("chain", "draw", *dims.get(name, ()))[: v.ndim], v.copy()) for name, v in arrays.items()}
    )
    coords = {dim: labels.get(str(dim), np.arange(size)) for dim, size in found.sizes.items()}
    return found.assign_coords({dim: np.array(v, "datetime64[ns]") if dim in times else v for dim, v in coords.items()})


def _predictions(posterior: Posterior, shown: np.ndarray) -> xr.Dataset:
    """Whole simulated histories for evenly spaced draws, which keep their labels."""
    chains, draws = posterior.draws["arrival_rate"].shape[:2]
    kept = np.linspace(0, draws, min(draws, _PREDICTIVE_DRAWS // chains), endpoint=False).astype(int)
    thinned = replace(posterior, draws={name: values[:, kept] for name, values in posterior.draws.items()})
    occupancy = replicates(thinned, thinned.size, _SEED)[:, shown].reshape(chains, len(kept), -1)
    time = _time_axis("time", posterior.inputs.census.time[shown])
    return xr.Dataset(
        {"occupancy": (("chain", "draw", "time"), occupancy)}, {"chain": np.arange(chains), "draw": kept, "time": time}
    )


def _time_axis(dim: str, time: pd.DatetimeIndex) -> xr.Variable:
    """NetCDF has no time zones, and a wall clock repeats an hour each autumn. So zoned times are given in UTC."""
    if time.tz is None:
        return xr.Variable(dim, time.as_unit("ns"), {"clock": "local"})
    return xr.Variable(dim, time.tz_convert(None).as_unit("ns"), {"clock": "UTC", "time_zone": str(time.tz)})
