"""The user's PyMC distributions, put in place of a model file's priors."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from edbayes.arrays import Tensor, Values
from edbayes.errors import InputError, suggest, warn
from edbayes.model.densities import pm, random_variable
from edbayes.model.interface import Model
from edbayes.model.priors import Prior

CANNOT_DRAW = (NotImplementedError, OverflowError)  # from a flat prior, or in PyMC 5 from a truncated t
_TRIAL_DRAWS, _NEGLIGIBLE = 1000, 0.02
_FAR = 800.0  # on a transformed scale, this is at the end of the support


class OwnPriors:
    """Priors by the names in `Fit.summary`: a parameter, one entry such as `arrival_effect[heat]`, or `crowding`."""

    def __init__(self, given: Values | None, model: Model) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError("priors must be a dict, such as {'sigma2': pm.Uniform.dist(0.1, 0.5)}.")
        self._given, self._declared = dict(given or {}), model.declared
        self._owners = {name: name for name in self._declared}
        for name in {"exit_elasticity", "lasting_elasticity"} & set(self._declared):
            self._owners["crowding"] = name
        for name, prior in model.priors.items():
            self._owners |= {f"{name}[{label}]": name for label in prior.labels if prior.kind != "pooled"}
        for name in self._given:
            if str(name).partition("[")[0] in ("beta", "stay"):
                raise InputError(f"'{name}' follows from other parameters. Give the prior for mean_stay instead.")
            if name not in self._owners:
                choices = [one for one in self._owners if "[" not in one or "[" in str(name)]
                raise InputError(f"This model has no parameter '{name}' for this data. {suggest(name, choices)}")
            if (owner := self._owners[name]) != name and owner in self._given:
                raise InputError(f"The priors for '{name}' and '{owner}' are of the same thing. Give one of them.")

    def __contains__(self, parameter: str) -> bool:
        return any(self._owners[name] == parameter for name in self._given)

    def variable(self, parameter: str) -> Tensor:
        """In the enclosing model. Entries that were given no prior keep the model file's."""
        prior: Tensor = self._declared[parameter]
        dim, positive = getattr(prior, "dim", None), getattr(prior, "kind", "positive") == "positive"
        allowed = (0 if positive else -math.inf, math.inf)
        if parameter in self._given:
            return self._register(parameter, prior.shape if isinstance(prior, Prior) else np.shape(prior), dim, allowed)
        if dim is None:
            return pm.Deterministic(parameter, 1 - self._register("crowding", (), None, (-math.inf, 1)))
        entries = [f"{parameter}[{label}]" for label in prior.labels]
        parts = {name: self._register(name, (), None, allowed) for name in entries if name in self._given}
        if rest := [at for at, name in enumerate(entries) if name not in parts]:
            labels = tuple(prior.labels[at] for at in rest)
            centre, spread = (np.full(prior.shape, values)[rest] for values in (prior.centre, prior.spread))
            pm.modelcontext(None).add_coord(f"other_{parameter}_entry", labels)
            remaining = replace(prior, centre=centre, spread=spread, dim=f"other_{parameter}_entry", labels=labels)
            others = random_variable(f"other_{parameter}", remaining)
            parts |= {entries[at]: others[k] for k, at in enumerate(rest)}
        return pm.Deterministic(parameter, pt.stack([parts[name] for name in entries]), dims=dim)

    def _register(self, name: str, shape: tuple[int, ...], dim: str | None, allowed: tuple[float, float]) -> Tensor:
        model, given = pm.modelcontext(None), self._given[name]
        if not isinstance(given, pt.TensorVariable):
            raise InputError(
                f"The prior for {name} is a {type(given).__name__}. Give a PyMC distribution, such as "
                "pm.Gamma.dist(mu=0.2, sigma=0.1). A range or a fixed value goes in the model file."
            )
        named = model.root.basic_RVs
        unnamed = [one for one in ancestors([given], named) if _is_random(one) and one not in named]
        if not unnamed:  # a function of the model's own variables
            return pm.Deterministic(name, pt.broadcast_to(given, shape).copy(), dims=dim)
        if given not in unnamed or not given.dtype.startswith("float"):
            raise InputError(
                f"The prior for {name} must be one continuous distribution from .dist(), such as "
                "pm.Gamma.dist(mu=0.2, sigma=0.1), or a function of variables of the enclosing pm.Model."
            )
        if (own := tuple(given.shape.eval(mode="FAST_COMPILE"))) not in ((), shape):
            raise InputError(f"The prior for {name} has the shape {own}, and the parameter has {shape}.")
        # This also copies it, so that one distribution can serve several parameters and models.
        resized = pm.distributions.shape_utils.change_dist_size(given, () if own else shape, expand=True)
        distribution, options = _within(name, resized, allowed)
        return model.register_rv(distribution, name, dims=dim, **options)


def _is_random(variable: Tensor) -> bool:
    op = variable.owner and variable.owner.op
    return isinstance(variable, pt.TensorVariable) and isinstance(op, RandomVariable | pm.SymbolicRandomVariable)


def _within(name: str, distribution: Tensor, allowed: tuple[float, float]) -> tuple[Tensor, dict[str, object]]:
    """Cut to the values that the parameter can take. Gives the distribution, and how to register it."""
    low, high = _support(distribution)
    lower, upper = max(low, allowed[0]), min(high, allowed[1])
    if (lower, upper) == (low, high):
        return distribution, {}
    bounds = [end if math.isfinite(end) else None for end in (lower, upper)]
    with suppress(*CANNOT_DRAW):
        draws = pm.draw(distribution, _TRIAL_DRAWS, 0, mode="FAST_COMPILE")
        if lost := np.mean((draws < lower) | (draws > upper)):
            limit = f"{name} must be " + (f"over {allowed[0]:g}" if math.isinf(allowed[1]) else f"under {allowed[1]:g}")
            if lost < 0.99 and (cut := _truncated(distribution, bounds)) is not None:
                if lost > _NEGLIGIBLE:
                    warn(f"{limit}, so its prior was cut there. That removes about {lost:.0%} of it.")
                return cut, {}
            if lost > _NEGLIGIBLE:
                raise InputError(f"{limit}, but {lost:.0%} of its prior is not, and PyMC cannot cut it. Give another.")
    # Next to nothing lies outside, so it is enough to keep the sampler in.
    return distribution, {"default_transform": pm.distributions.transforms.Interval(*bounds)}


def _truncated(distribution: Tensor, bounds: list[float | None]) -> Tensor:
    """None if PyMC cannot: it needs the distribution function, and does not truncate twice."""
    with suppress(NotImplementedError, TypeError):
        pm.logcdf(distribution, 1.0)
        return pm.Truncated.dist(distribution, *bounds)
    return None


def _support(distribution: Tensor) -> tuple[float, float]:
    """As the transform that PyMC would give it implies."""
    with pm.Model(model=None) as scratch:
        copy = scratch.register_rv(pm.distributions.shape_utils.change_dist_size(distribution, (), expand=True), "x")
    if (transform := scratch.rvs_to_transforms[copy]) is None or copy.owner.op.ndim_supp:
        return -math.inf, math.inf
    with np.errstate(all="ignore"):
        ends = [transform.backward(pt.constant(end), *copy.owner.inputs) for end in np.array([-_FAR, _FAR])]
        values = np.hstack([np.ravel(end.eval(mode="FAST_COMPILE")) for end in ends])
    return float(values.min()), float(values.max())
