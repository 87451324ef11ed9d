"""The plain PyMC model: a variable for each parameter, and the census as the observed variable `occupancy`."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from edbayes.arrays import Tensor, Values
from edbayes.errors import InputError
from edbayes.model.densities import pm, random_variable
from edbayes.model.effects import TERMS
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Model
from edbayes.model.own_priors import OwnPriors

if TYPE_CHECKING:
    from pymc import Model as PymcModel


class Built(NamedTuple):
    """What the observed variable remembers, so that `fit` can take the model back."""

    model: Model
    names: list[str]  # of the variables that the census depends on
    standard: list[str]  # those of them that have the model file's prior
    apart: tuple[Tensor, ...] = ()  # the variables that a model with its own coordinates sees to itself
    logs: Tensor = None  # and the vector of parameters that it takes


def pymc_model(model: Model, priors: Values | None = None, terms: Values | None = None) -> "PymcModel":
    """Inside another `pm.Model`, it adds to that one."""
    terms = terms or {}
    with pm.Model.get_context(error_if_none=False) or pm.Model() as built:
        values, standard = parameter_variables(built, model, priors)
        for name, value in model.derived(values).items():
            if name not in built:
                pm.Deterministic(name, value)
        if terms:
            model = replace(model, inputs=_with_term_times(model.inputs, built, terms))
        for name, term in terms.items():
            dims = built.named_vars_to_dims[term.name]
            values[name] = term if term.name == name else pm.Deterministic(name, term.copy(), dims=dims)
        _observe_census(built, model, values, standard)
    return built


def parameter_variables(built: "PymcModel", model: Model, priors: Values | None) -> tuple[Values, list[str]]:
    """In the enclosing model, with the names of those that keep the model file's prior."""
    own, stated = OwnPriors(priors, model), model.priors
    built.add_coords({prior.dim: prior.labels for prior in stated.values() if prior.dim})
    values = {
        name: own.variable(name) if name in own else random_variable(name, stated[name])
        for name in model.declared
        if name in own or name in stated
    }
    return values, [name for name in stated if name not in own]


def built_from(model: "PymcModel") -> Built:
    found = [(rv, rv.tag.edbayes) for rv in getattr(model, "observed_RVs", ()) if hasattr(rv.tag, "edbayes")]
    if len(found) != 1:
        raise InputError(
            f"This PyMC model observes {len(found)} censuses. Start from `eb.build_model(census)`, once, and add to it."
        )
    return found[0][1]


def _observe_census(built: "PymcModel", model: Model, values: Values, standard: list[str]) -> None:
    inputs, arrays = model.inputs, model.likelihood_data(by_reading=True)
    hours = inputs.first_known + arrays["scored"]
    readings, time = inputs.occupancy[hours].astype(np.int64), inputs.census.time[hours]
    data = {name: pytensor.shared(array, name) for name, array in arrays.items()}
    shapes = [(-1,) * value.ndim for value in values.values()]
    same_readings = Assert("These are not the readings that the model was built with. Call eb.build_model again.")

    def named(given: tuple[Tensor, ...]) -> Values:
        """PyMC gives each parameter an axis for the readings."""
        return {name: v.reshape(shape) for name, v, shape in zip(values, given, shapes, strict=True)}

    def logp(value: Tensor, *given: Tensor) -> Tensor:
        terms = model.log_likelihood(named(given), data)
        return same_readings(pt.specify_shape(terms, readings.shape), pt.eq(value, readings).all())

    def draw(*given: Tensor, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        one = model.posterior({name: np.asarray(v)[None, None] for name, v in named(given).items()})
        seeds = [int(rng.integers(2**63)) for _ in range(math.prod(size[:-1]))]
        paths = [one.histories(inputs.census.time, 1, seed).paths(0).occupancy[hours, 0] for seed in seeds]
        return np.reshape(paths, size).astype(np.int64)

    built.add_coord(dim := built.name_for("reading"), time.tz_convert(None) if time.tz else time)
    signature = ",".join(f"(k{k})" if value.ndim else "()" for k, value in enumerate(values.values())) + "->()"
    layout = {"signature": signature, "dtype": "int64", "observed": readings, "dims": dim}
    census = pm.CustomDist("occupancy", *values.values(), logp=logp, random=draw, **layout)
    census.tag.edbayes = Built(model, list(values), standard)


def _with_term_times(inputs: ModelInputs, model: "PymcModel", terms: Values) -> ModelInputs:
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
