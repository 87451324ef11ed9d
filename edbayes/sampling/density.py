"""The standard model as the sampler's target: its log-density as one compiled function of a flat vector."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import NumbaPerformanceWarning
from pytensor.graph.replace import graph_replace

from edbayes.model.inputs import ModelInputs
from edbayes.model.likelihood import log_likelihood
from edbayes.model.parameters import Parameters
from edbayes.model.posterior import Posterior, from_parameters
from edbayes.model.priors import POOLING_DEGREES

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
_compiled: dict[str, Any] = {}


def split(parameters: Parameters, flat: Any, effects: Any = None) -> dict[str, Any]:
    """The last axis of `flat`, cut into the unconstrained parameters. `effects` may give their number as a variable."""
    parts, at = {}, 0
    for name, prior in parameters.priors.items():
        size = effects if prior.dim == "effect" and effects is not None else len(prior.labels) or 1
        parts[name] = flat[..., at : at + size] if prior.dim else flat[..., at]
        at = at + size
    return parts


class StandardModel:
    """What the sampler asks of a model. `own_model.OwnModel` has the same members."""

    def __init__(self, inputs: ModelInputs) -> None:
        self.inputs, self.density, priors = inputs, log_density(inputs), inputs.parameters.priors
        self.guess, self.spreads = first_guess(inputs), prior_moments(inputs.parameters)[1]
        positions = split(inputs.parameters, np.arange(len(self.guess)))
        self.logarithms = {name: int(at) for name, at in positions.items() if not priors[name].dim}

    def posterior(self, flat: np.ndarray) -> Posterior:
        priors, parts = self.inputs.parameters.priors, split(self.inputs.parameters, flat).items()
        return from_parameters(self.inputs, {name: _rounded(priors[name].constrain(part)) for name, part in parts})


def _rounded(draws: np.ndarray) -> np.ndarray:
    """To five figures, which is far finer than any draw means, so that a saved fit compresses to a third."""
    fraction, exponent = np.frexp(draws)
    return np.ldexp(np.rint(fraction * 2**16), exponent - 16)


def first_guess(inputs: ModelInputs) -> np.ndarray:
    """The priors' centres, with typical sizes, and rates that give the observed occupancy."""
    priors, occupancy = inputs.parameters.priors, np.nanmean(inputs.occupancy)
    stay = np.sqrt(np.prod(inputs.spec["exits"]["mean_stay"]))
    if inputs.parameters.has_arrivals:
        stay = occupancy / np.nanmean(inputs.arrivals)
    guesses = dict.fromkeys(("arrivals_per_hour", "off_peak", "rush_start", "rush_end"), np.log(occupancy / stay))
    guesses |= {"mean_stay": np.log(stay), **inputs.parameters.typical_sizes}
    return np.hstack([np.full(prior.shape, guesses.get(name, prior.centre)) for name, prior in priors.items()])


@contextmanager
def compiling() -> Iterator[None]:
    # With fast maths, freshly compiled code rounds differently from cached code, and a seed would not repeat.
    with pytensor.config.change_flags(numba__fastmath=False), warnings.catch_warnings():
        warnings.simplefilter("ignore", NumbaPerformanceWarning)
        yield
    # Once it has freed one block this large, glibc keeps smaller ones. It would otherwise hand the filter's memory back
    # to the system after every gradient, and faulting it in again takes as long as the work.
    np.empty(30 << 20, np.uint8)


def numba_mode() -> Any:
    """Without two rewrites that multiply out shared factors, and so repeat each hour's divisions."""
    return pytensor.compile.get_mode("NUMBA").excluding("local_mul_canonizer", "local_greedy_distributor")


def without_gil(function: Any) -> Any:
    """A PyTensor function's compiled core, so that chains can run side by side. It must not have been called yet."""
    function.vm.jit_fn.targetoptions["nogil"] = True
    return function.vm.jit_fn


def log_density(inputs: ModelInputs) -> LogDensity:
    """The PyMC model's log-density, up to a constant, and its gradient.

    Only the likelihood is compiled, with the data as arguments. The priors are normal or t on this scale, and
    take a few lines of NumPy. So no new site, prior or holiday has to wait for the compiler.
    """
    parameters = inputs.parameters
    data, (centres, spreads) = inputs.likelihood_data(), prior_moments(parameters)
    data["positive"] = np.hstack([np.full(p.shape, float(p.kind == "positive")) for p in parameters.priors.values()])
    arguments = [np.require(values, requirements=("C", "W")) for values in data.values()]
    with compiling():
        if parameters.structure not in _compiled:
            _compiled[parameters.structure] = _compile_likelihood(parameters, data)
        likelihood = _compiled[parameters.structure]
        likelihood(centres, *arguments)  # numba compiles on the first call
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


def _compile_likelihood(parameters: Parameters, data: dict[str, np.ndarray]) -> Any:
    flat, priors = pt.dvector("flat"), parameters.priors
    values: dict[str, Any] = {
        name: pt.tensor(name, dtype="float64", shape=(None,) if prior.dim == "effect" else prior.shape)
        for name, prior in priors.items()
    }
    arguments = {name: pt.tensor(name, dtype=v.dtype, shape=(None,) * v.ndim) for name, v in data.items()}
    total = log_likelihood(parameters, values, arguments)
    parts: Any = pytensor.grad(total, list(values.values()), disconnected_inputs="ignore")
    scale = pt.exp(flat * arguments["positive"])
    gradient = pt.concatenate([pt.atleast_1d(part) for part in parts]) * scale
    natural = split(parameters, pt.switch(arguments["positive"], scale, flat), arguments["design"].shape[1])
    outputs = graph_replace(
        [total, gradient], {v: v.type.filter_variable(natural[name]) for name, v in values.items()}, strict=False
    )
    inputs = [flat, *arguments.values()]
    return without_gil(pytensor.function(inputs, outputs, mode=numba_mode(), on_unused_input="ignore"))
