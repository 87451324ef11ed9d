"""The plain PyMC model: a variable for each parameter, and the census as the observed variable `occupancy`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from edbayes.errors import InputError
from edbayes.model.compat import import_pymc
from edbayes.model.effects import TERMS
from edbayes.model.inputs import ModelInputs
from edbayes.model.likelihood import log_likelihood
from edbayes.model.own_priors import OwnPriors
from edbayes.model.posterior import Posterior, from_parameters
from edbayes.model.priors import POOLING_DEGREES, Prior

pm = import_pymc()
History = Callable[[Posterior, int], np.ndarray]  # occupancy in every hour, from one draw and a seed


class Built(NamedTuple):
    """What the observed variable remembers, so that `fit` can take the model back."""

    inputs: ModelInputs
    names: list[str]  # of the variables that the census depends on
    standard: list[str]  # those of them that have the model file's prior


def pymc_model(
    inputs: ModelInputs,
    priors: Mapping[str, Any] | None = None,
    terms: Mapping[str, Any] | None = None,
    history: History | None = None,
) -> Any:
    """Inside another `pm.Model`, it adds to that one. Without `history`, the census cannot be drawn."""
    own, parameters, terms = OwnPriors(priors, inputs.parameters), inputs.parameters, terms or {}
    stated = parameters.priors
    with pm.Model.get_context(error_if_none=False) or pm.Model() as model:
        model.add_coords({prior.dim: prior.labels for prior in stated.values() if prior.dim})
        values = {
            name: own.variable(name, _random_variable) if name in own else _random_variable(name, stated[name])
            for name in parameters.declared
            if name in own or name in stated
        }
        for name in values:
            if name.endswith("_elasticity") and "crowding" not in model:
                pm.Deterministic("crowding", 1 - values[name])
        if terms:
            inputs = _with_term_times(inputs, model, terms)
        for name, term in terms.items():
            dims = model.named_vars_to_dims[term.name]
            values[name] = term if term.name == name else pm.Deterministic(name, term.copy(), dims=dims)
        _observe_census(model, inputs, values, [name for name in stated if name not in own], history)
    return model


def built_from(model: Any) -> Built:
    found = [(rv, rv.tag.edbayes) for rv in getattr(model, "observed_RVs", ()) if hasattr(rv.tag, "edbayes")]
    if len(found) != 1:
        raise InputError(
            f"This PyMC model observes {len(found)} censuses. Start from `eb.build_model(census)`, once, and add to it."
        )
    return found[0][1]


def _observe_census(
    model: Any, inputs: ModelInputs, values: dict[str, Any], standard: list[str], history: History | None
) -> None:
    arrays = inputs.likelihood_data(by_reading=True)
    hours = inputs.first_known + arrays["scored"]
    readings, time = inputs.occupancy[hours].astype(np.int64), inputs.census.time[hours]
    data = {name: pytensor.shared(array, name) for name, array in arrays.items()}
    shapes = [(-1,) * value.ndim for value in values.values()]
    same_readings = Assert("These are not the readings that the model was built with. Call eb.build_model again.")

    def named(given: tuple[Any, ...]) -> dict[str, Any]:
        """PyMC gives each parameter an axis for the readings."""
        return {name: v.reshape(shape) for name, v, shape in zip(values, given, shapes, strict=True)}

    def logp(value: Any, *given: Any) -> Any:
        terms = log_likelihood(inputs.parameters, named(given), data)
        return same_readings(pt.specify_shape(terms, readings.shape), pt.eq(value, readings).all())

    def draw(history: History, *given: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        one = from_parameters(inputs, {name: np.asarray(v)[None, None] for name, v in named(given).items()})
        paths = [history(one, int(rng.integers(2**63)))[hours] for _ in range(math.prod(size[:-1]))]
        return np.reshape(paths, size).astype(np.int64)

    model.add_coord(dim := model.name_for("reading"), time.tz_convert(None) if time.tz else time)
    signature = ",".join(f"(k{k})" if value.ndim else "()" for k, value in enumerate(values.values())) + "->()"
    random = history and partial(draw, history)
    layout = {"signature": signature, "dtype": "int64", "observed": readings, "dims": dim}
    census = pm.CustomDist("occupancy", *values.values(), logp=logp, random=random, **layout)
    census.tag.edbayes = Built(inputs, list(values), standard)


def _with_term_times(inputs: ModelInputs, model: Any, terms: Mapping[str, Any]) -> ModelInputs:
    dims = {tuple(model.named_vars_to_dims.get(getattr(term, "name", None), ())) for term in terms.values()}
    (dim, *others), zone = dims, inputs.census.time.tz
    times = pd.Index(model.coords[dim[0]] or ()) if len(dim) == 1 and not others else None
    if not (isinstance(times, pd.DatetimeIndex) and len(times) > 1 and (times[1:] > times[:-1]).all()):
        raise InputError(
            f"{' and '.join(TERMS)} take a variable of the enclosing pm.Model, with one dimension of rising times, "
            "the same for both. Give it as pm.Deterministic('mine', ..., dims='day'), under coords={'day': dates}."
        )
    if times.tz is None:
        times = times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")
    elif zone is None:
        raise InputError("The term's times have a zone and the census has none. Read the census with tz=.")
    return replace(inputs, effects=replace(inputs.effects, term_times=times.as_unit("s").asi8.tolist()))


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
