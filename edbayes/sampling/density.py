"""A PyMC model's log-density as one compiled function of a flat vector."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import NumbaPerformanceWarning
from pytensor.graph.replace import graph_replace

from edbayes.model.build import pymc_model
from edbayes.model.inputs import ModelInputs
from edbayes.model.parameters import Parameters
from edbayes.model.priors import POOLING_DEGREES

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
_compiled: dict[str, tuple[Any, list[str]]] = {}


def split(parameters: Parameters, flat: Any) -> dict[str, Any]:
    """The last axis of `flat`, cut into the unconstrained parameters."""
    parts, at = {}, 0
    for name, prior in parameters.priors.items():
        size = len(prior.labels) if prior.dim else 1
        parts[name] = flat[..., at : at + size] if prior.dim else flat[..., at]
        at += size
    return parts


def constrained(parameters: Parameters, flat: np.ndarray) -> dict[str, np.ndarray]:
    return {name: parameters.priors[name].constrain(part) for name, part in split(parameters, flat).items()}


def log_density(inputs: ModelInputs) -> LogDensity:
    """The PyMC model's log-density, up to a constant, and its gradient.

    Only the likelihood is compiled, with the data as arguments. The priors are normal or t on this scale, and
    take a few lines of NumPy. So neither a new site nor a new prior has to wait for the compiler.
    """
    parameters = inputs.parameters
    data, (centres, spreads) = inputs.likelihood_data(), prior_moments(parameters)
    # With fast maths, freshly compiled code rounds differently from cached code, and a seed would not repeat.
    with pytensor.config.change_flags(numba__fastmath=False), warnings.catch_warnings():
        warnings.simplefilter("ignore", NumbaPerformanceWarning)
        if parameters.structure not in _compiled:
            _compiled[parameters.structure] = _compile_likelihood(inputs)
        likelihood, names = _compiled[parameters.structure]
        arguments = [np.require(data[name], requirements=("C", "W")) for name in names]
        likelihood(centres, *arguments)  # numba compiles on the first call
    # Once it has freed one block this large, glibc keeps smaller ones. It would otherwise hand the filter's memory back
    # to the system after every gradient, and faulting it in again takes as long as the work.
    np.empty(30 << 20, np.uint8)
    positions = split(parameters, np.arange(len(centres)))
    pools = [positions[name] for name, prior in parameters.priors.items() if prior.kind == "pooled"]

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = likelihood(point, *arguments)
        standard = (point - centres) / spreads
        deviance = standard @ standard
        for pool in pools:
            shared = standard[pool]
            squares, power = shared @ shared, POOLING_DEGREES + len(pool)
            deviance += power * math.log1p(squares / POOLING_DEGREES) - squares
            standard[pool] = shared * (power / (POOLING_DEGREES + squares))
        return float(value - deviance / 2), gradient - standard / spreads

    return evaluate


def prior_moments(parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    priors = parameters.priors.values()
    return np.hstack([np.full(p.shape, p.centre) for p in priors]), np.hstack(
        [np.full(p.shape, p.spread) for p in priors]
    )


def _compile_likelihood(inputs: ModelInputs) -> tuple[Any, list[str]]:
    model, flat, priors = pymc_model(inputs), pt.dvector("flat"), inputs.parameters.priors
    positive = np.hstack([np.full(prior.shape, prior.kind == "positive") for prior in priors.values()])
    values = {name: model[name].type(name) for name in priors}
    arguments = {variable: variable.type(variable.name) for variable in model.data_vars}
    total = graph_replace(
        pt.add(*model.potentials, 0), {model[name]: v for name, v in values.items()} | arguments, strict=False
    )
    parts: Any = pytensor.grad(total, list(values.values()), disconnected_inputs="ignore")
    scale = pt.exp(flat * positive)
    gradient = pt.concatenate([pt.atleast_1d(part) for part in parts]) * scale
    natural = split(inputs.parameters, pt.switch(positive, scale, flat))
    outputs = graph_replace(
        [total, gradient], {v: v.type.filter_variable(natural[name]) for name, v in values.items()}, strict=False
    )
    # These rewrites multiply out shared factors, and so repeat each hour's divisions.
    mode = pytensor.compile.get_mode("NUMBA").excluding("local_mul_canonizer", "local_greedy_distributor")
    function = pytensor.function([flat, *arguments.values()], outputs, mode=mode, on_unused_input="ignore")
    jitted = function.vm.jit_fn
    jitted.targetoptions["nogil"] = True  # before its first call, so that chains can run side by side
    return jitted, [variable.name for variable in arguments]
