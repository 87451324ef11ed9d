"""A fit as one NetCDF file: numbers and JSON text, with no pickle and no visit rows.

The groups `posterior`, `sample_stats` and `observed_data` are laid out as ArviZ expects. `ess_bulk`, `ess_tail` and
`r_hat` hold the diagnostics, `census` the hourly counts and `covariates` the user's columns. A user's own model adds
the groups of its `Additions`. The rest is in root attributes.
"""

import io
import json
import os
from collections.abc import Iterable
from dataclasses import asdict, replace

import h5py
import numpy as np
import pandas as pd

from edbayes.arrays import Draws
from edbayes.data.census import Census, Note
from edbayes.data.recipe import Recipe
from edbayes.data.times.saved_clock import clock_of, saved_zone
from edbayes.errors import InputError
from edbayes.files import FIT, atomic_write, with_home
from edbayes.model.additions import Additions
from edbayes.model.catalogue import model_for
from edbayes.model.effects import Effects
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import DIAGNOSTICS, WEEKLY, Model, Posterior
from edbayes.model.profile import Profile
from edbayes.model.spec import Spec
from edbayes.model.stated import stated_profile

FORMAT = 3
_WORTH_PACKING = 500  # values
_HOURLY = ("occupancy", "arrivals", "departures", "patient_hours")
_DETAILS = ("fixed", "dims", "coords", "settings", "checks", "provenance")
_LATER = ("provenance", "ess_tail")  # which earlier releases did not write
_EPOCH = "seconds since 1970-01-01 00:00:00"  # in UTC, or on the wall clock when there is no zone


def save(posterior: Posterior, path: str | os.PathLike) -> None:
    with atomic_write(path, FIT) as temporary:
        temporary.write_bytes(to_bytes(posterior))


def to_bytes(posterior: Posterior) -> bytes:
    """Built in memory, because HDF5 does not fail cleanly on a full disk."""
    import h5netcdf

    inputs, census, buffer = posterior.inputs, posterior.inputs.census, io.BytesIO()
    details = {
        "effects": asdict(inputs.effects),
        "notes": [asdict(note) for note in census.notes],
        "recipe": census.recipe and asdict(census.recipe),
        "clock": clock_of(census.time),
        "has_arrivals": inputs.has_arrivals,
        "profile": asdict(inputs.profile),
        "variables": list(posterior.draws),
        **posterior.model.details,
        **{name: getattr(posterior, name) for name in _DETAILS},
    }
    groups = {"posterior": posterior.draws, "sample_stats": posterior.stats}
    dims, coords = {name: [dim] for name, dim in posterior.dims.items()}, posterior.coords
    if own := posterior.additions:
        listed = {name: list(arrays) for name, arrays in own.groups.items()}
        details["additions"] = vars(own) | {"groups": listed, "observed": list(own.observed)}
        groups |= {name: groups.get(name, {}) | arrays for name, arrays in own.groups.items() if arrays}
        dims, coords = dims | own.dims, own.coords | coords
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(edbayes_format=FORMAT, model=inputs.spec.name, spec=inputs.spec.text)
        file.attrs.update(time_zone=census.tz or "none", details=json.dumps(details))
        for name, arrays in (groups | {name: getattr(posterior, name) for name in DIAGNOSTICS}).items():
            _write_labelled(file.create_group(name), arrays, ("chain", "draw") * (name in groups), dims, coords)
        file["posterior"].attrs.update(posterior.provenance)
        if (trusted := ~np.isnan(inputs.occupancy)).any():
            readings = {"occupancy": inputs.occupancy[trusted].astype(np.int32)}
            group = _write_table(file, "observed_data", census.time[trusted], readings)
            _write_labelled(group, own.observed if own else {}, (), dims, coords)
        hourly = {name: values for name in _HOURLY if (values := getattr(census, name)) is not None}
        group = _write_table(file, "census", census.time, hourly | {"doubted": inputs.doubted})
        if census.stay_counts is not None:
            _write(group, "stay_counts", census.stay_counts, ("quarter_hour",))
        if (covariates := inputs.covariates) is not None:
            group = _write_table(file, "covariates", covariates.index, {})
            _write(group, "values", covariates[list(inputs.effects.covariates)].to_numpy(), ("time", "covariate"))
    return buffer.getvalue()


def _weekly_draws(model: Model, draws: Draws) -> Draws:
    """Release 0.2.0 left out those of WEEKLY that follow from the draws of the parameters."""
    found = model.posterior({name: draws[name] for name in model.declared if name in draws})
    return {name: found.draws[name] for name in WEEKLY if name in found.draws}


def _write_labelled(
    group: h5py.Group, arrays: Draws, leading: tuple[str, ...], dims: dict[str, list[str]], coords: dict[str, list]
) -> None:
    for key, values in arrays.items():
        _write(group, key, values, (*leading, *dims.get(key, ()))[: values.ndim])
    for dim in [dim for dim in group.dimensions if dim not in group.variables]:
        labels = np.array(coords.get(dim, range(len(group.dimensions[dim]))))
        _write(group, dim, labels.astype(object) if labels.dtype.kind == "U" else labels, (dim,))


def _write_table(file: h5py.Group, name: str, time: pd.DatetimeIndex, columns: dict[str, np.ndarray]) -> h5py.Group:
    group = file.create_group(name)
    for key, values in {"time": time.as_unit("s").asi8, **columns}.items():
        _write(group, key, values, ("time",))
    group["time"].attrs["units"] = _EPOCH
    return group


def _write(group: h5py.Group, name: str, values: np.ndarray, dims: tuple[str, ...]) -> None:
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    if values.dtype == object:
        group.create_variable(name, dims, h5py.string_dtype(), data=values)
        return
    packing = {"compression": "gzip", "compression_opts": 4, "shuffle": True} if values.size > _WORTH_PACKING else {}
    stored = values.astype(np.int8) if values.dtype == bool else values
    variable = group.create_variable(name, dims, data=stored, fletcher32=values.size > 1, **packing)
    if values.dtype == bool:
        variable.attrs["dtype"] = "bool"


def load(path: str | os.PathLike) -> Posterior:
    try:
        content = with_home(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot open {path}: {error.strerror}. Give the file that `edbayes fit --out` wrote."
        ) from None
    return from_bytes(content, str(path))


def from_bytes(content: bytes, source: str) -> Posterior:
    foreign = InputError(f"{source} is not an edbayes fit. Make one with `edbayes fit DATA --out FIT`.")
    if not content.startswith(b"\x89HDF"):
        raise foreign
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            if "edbayes_format" not in file.attrs:
                raise foreign
            if (found := int(np.ravel(file.attrs["edbayes_format"])[0])) > FORMAT:
                raise InputError(
                    f"{source} has format {found}, and this edbayes reads up to {FORMAT}. Upgrade edbayes."
                )
            return _read(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
        raise InputError(f"{source} is cut short or damaged. Copy it again, or fit again.") from None


def _read(file: h5py.Group) -> Posterior:
    details, tz = json.loads(file.attrs["details"]), file.attrs["time_zone"]
    utc = pd.to_datetime(file["census/time"][()], unit="s", utc=True)
    zone = tz if tz == "none" else saved_zone(utc, tz, details.get("clock"))

    def time_of(group: h5py.Group) -> pd.DatetimeIndex:
        time = pd.DatetimeIndex(group["time"][()].astype("datetime64[s]")).as_unit("us")
        return time if zone == "none" else time.tz_localize("UTC").tz_convert(zone)

    def arrays(group: h5py.Group, names: Iterable[str]) -> dict[str, np.ndarray]:
        return {name: np.asarray(group[name][()]) for name in names if name in group}

    notes, effects = tuple(Note(**note) for note in details["notes"]), Effects(**details["effects"])
    recipe = Recipe(**details["recipe"]) if details.get("recipe") else None
    counts = arrays(file["census"], (*_HOURLY, "stay_counts"))
    census = Census(time_of(file["census"]), **counts, notes=notes, recipe=recipe, visits=None, whole_log=None)
    covariates = None
    if "covariates" in file:
        group = file["covariates"]
        covariates = pd.DataFrame(group["values"][()], time_of(group), list(effects.covariates))
    spec = Spec(str(file.attrs["model"]), str(file.attrs["spec"]))
    stats = arrays(file["sample_stats"], [name for name, values in file["sample_stats"].items() if values.ndim > 1])
    inputs = ModelInputs(spec, census, effects, file["census/doubted"][()], covariates, details["has_arrivals"])
    profile = Profile(**details["profile"]) if "profile" in details else _rebuilt_profile(inputs, file)
    additions, variables = None, details["variables"]
    if own := details.get("additions"):
        groups = {name: {key: file[name][key][()] for key in keys} for name, keys in own["groups"].items()}
        additions = Additions(
            **own | {"groups": groups, "observed": arrays(file["observed_data"], own.get("observed", ()))}
        )
        variables = [*variables, *groups["posterior"]]
    model = model_for(replace(inputs, fitted_profile=profile), details)
    draws = arrays(file["posterior"], details["variables"])
    if len(draws) < len(details["variables"]):
        draws = _weekly_draws(model, draws) | draws
    details |= {name: arrays(file[name], variables) for name in DIAGNOSTICS if name in file}
    return Posterior(
        model,
        {name: draws[name] for name in details["variables"]},
        stats={name: v.astype(bool) if v.dtype == np.int8 else v for name, v in sorted(stats.items())},
        additions=additions,
        **{name: details[name] for name in (*_DETAILS, *DIAGNOSTICS) if name not in _LATER or name in details},
    )


def _rebuilt_profile(inputs: ModelInputs, file: h5py.Group) -> Profile:
    """The first format stored none. It follows from the readings, or for a stated model from its rates."""
    if not np.isnan(inputs.occupancy).all():
        return inputs.profile
    return stated_profile(file["posterior/arrival_rate"][0, 0], file["posterior/exit_rate"][0, 0])
