"""A model as the sampler's target: its log-density as one compiled function of a flat vector."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import NumbaPerformanceWarning
from pytensor.graph.replace import graph_replace

from edbayes.arrays import Tensor, Values
from edbayes.model.densities import logp
from edbayes.model.interface import Model, Posterior
from edbayes.model.priors import Prior

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
_compiled: dict[str, Callable] = {}


def split(model: Model, flat: Tensor, effects: Tensor = None) -> Values:
    """The last axis of `flat`, cut into the unconstrained parameters. `effects` may give their number as a variable."""
    parts, at = {}, 0
    for name, prior in model.priors.items():
        size = effects if prior.dim == "effect" and effects is not None else len(prior.labels) or 1
        parts[name] = flat[..., at : at + size] if prior.dim else flat[..., at]
        at = at + size
    return parts


class StandardModel:
    """What the sampler asks of a model. `own_model.OwnModel` has the same members."""

    def __init__(self, model: Model) -> None:
        self.model, self.density = model, log_density(model)
        self.guess, self.spreads = first_guess(model), prior_moments(model)[1]
        positions = split(model, np.arange(len(self.guess)))
        self.names = [name for name, at in positions.items() for _ in np.ravel(at)]
        self.logarithms = {name: int(at) for name, at in positions.items() if not model.priors[name].dim}

    def posterior(self, flat: np.ndarray) -> Posterior:
        priors, parts = self.model.priors, split(self.model, flat).items()
        return self.model.posterior({name: priors[name].constrain(part) for name, part in parts})


class StandardVector:
    """The model file's priors, all of which are normal on this scale. See `model.interface.FreeVector`."""

    def __init__(self, model: Model) -> None:
        self._model, self.guess, (self._centres, self.spreads) = model, first_guess(model), prior_moments(model)
        declared = model.declared.values()
        self._fixed = np.hstack(
            [np.full(one.shape, np.nan) if isinstance(one, Prior) else np.log(one) for one in declared]
        )
        self._places = np.flatnonzero(np.isnan(self._fixed))

    def logs(self, free: np.ndarray) -> np.ndarray:
        found = self._fixed.copy()
        found[self._places] = free
        return found

    def density(self, free: np.ndarray, by_logs: np.ndarray) -> tuple[float, np.ndarray]:
        standard = (free - self._centres) / self.spreads
        return -standard @ standard / 2, by_logs[self._places] - standard / self.spreads

    def posterior(self, free: np.ndarray) -> Posterior:
        priors, parts = self._model.priors, split(self._model, free).items()
        return self._model.posterior({name: priors[name].constrain(part).astype(np.float32) for name, part in parts})


def first_guess(model: Model) -> np.ndarray:
    guesses = model.guesses
    return np.hstack([np.full(prior.shape, guesses.get(name, prior.typical)) for name, prior in model.priors.items()])


@contextmanager
def compiling() -> Iterator[None]:
    # With fast maths, freshly compiled code rounds differently from cached code, and a seed would not repeat.
    with pytensor.config.change_flags(numba__fastmath=False), warnings.catch_warnings():
        warnings.simplefilter("ignore", NumbaPerformanceWarning)
        yield


def numba_mode() -> "pytensor.compile.mode.Mode":
    """Without two rewrites that multiply out shared factors, and so repeat each hour's divisions."""
    return pytensor.compile.get_mode("NUMBA").excluding("local_mul_canonizer", "local_greedy_distributor")


def without_gil(function: Tensor) -> Callable:
    """A PyTensor function's compiled core, so that chains can run side by side. It must not have been called yet."""
    function.vm.jit_fn.targetoptions["nogil"] = True
    return function.vm.jit_fn


def log_density(model: Model) -> LogDensity:
    """The PyMC model's log-density, up to a constant, and its gradient.

    The data and the priors' centres and spreads are arguments, so no new site, prior or holiday waits for the compiler.
    """
    data, (centres, spreads) = model.likelihood_data(), prior_moments(model)
    data |= {"centres": centres, "spreads": spreads, **_families(model)}
    arguments = [np.require(values, requirements=("C", "W")) for values in data.values()]
    with compiling():
        if model.structure not in _compiled:
            _compiled[model.structure] = _compile(model, data)
        compiled = _compiled[model.structure]
        compiled(centres, *arguments)  # numba compiles on the first call

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = compiled(point, *arguments)
        return float(value), gradient

    return evaluate


def _families(model: Model) -> dict[str, np.ndarray]:
    """The positions of the entries that share one term of the prior, under a name that begins with its kind."""
    found, priors = dict[str, list[int]](), model.priors
    for name, at in split(model, np.arange(len(first_guess(model)))).items():
        found.setdefault(f"{priors[name].kind} {name * (priors[name].kind == 'pooled')}", []).extend(np.ravel(at))
    return {family: np.array(positions) for family, positions in found.items()}


def prior_moments(model: Model) -> tuple[np.ndarray, np.ndarray]:
    priors = model.priors.values()
    return np.hstack([np.full(p.shape, p.centre) for p in priors]), np.hstack(
        [np.full(p.shape, p.spread) for p in priors]
    )


def _compile(model: Model, data: dict[str, np.ndarray]) -> Callable:
    flat = pt.dvector("flat")
    given: Values = {name: pt.tensor(name, dtype=v.dtype, shape=(None,) * v.ndim) for name, v in data.items()}
    natural, positive = pt.dvector("natural"), given["positive "]
    values: Values = {
        name: pt.tensor(name, dtype="float64", shape=(None,) if prior.dim == "effect" else prior.shape)
        for name, prior in model.priors.items()
    }
    likelihood, prior = model.log_likelihood(values, given), pt.zeros(())
    for family in _families(model):
        at = given[family]
        prior += logp(family.split()[0], given["centres"][at], given["spreads"][at], natural[at], jacobian=True)
    # Taken by parameter, the likelihood's gradient is far quicker to compile than through slices of the flat vector.
    by_parameter: Tensor = pytensor.grad(likelihood, list(values.values()), disconnected_inputs="ignore")
    gradient = pt.concatenate([pt.atleast_1d(part) for part in by_parameter]) + pytensor.grad(prior, natural)
    outputs = [likelihood + prior, gradient[positive].set(gradient[positive] * natural[positive])]
    effects = given["design"].shape[1] if "design" in given else None
    cut = split(model, natural, effects)
    outputs = graph_replace(outputs, {v: v.type.filter_variable(cut[name]) for name, v in values.items()}, strict=False)
    outputs = graph_replace(outputs, {natural: flat[positive].set(pt.exp(flat[positive]))})
    return without_gil(pytensor.function([flat, *given.values()], outputs, mode=numba_mode(), on_unused_input="ignore"))
