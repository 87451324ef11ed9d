"""A user's own `pm.Model` as the sampler's target. Unlike the standard one, it is compiled whole, each time."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from edbayes import limits
from edbayes.arrays import Draws, Json, Tensor, Values
from edbayes.errors import InputError
from edbayes.model.additions import Additions
from edbayes.model.build import built_from
from edbayes.model.densities import pm
from edbayes.model.effects import TERMS
from edbayes.model.interface import Posterior
from edbayes.model.own_priors import CANNOT_DRAW
from edbayes.model.statements import statement
from edbayes.sampling.density import compiling, first_guess, numba_mode, split, without_gil

if TYPE_CHECKING:
    import pymc

_PRIOR_DRAWS = 500
_DRAWS_AT_ONCE = 200
_DERIVED = ("beta", "stay", "arrival_rate", "exit_rate", "noise_shape", "hour_of_week", "chain", "draw")


class OwnModel:
    def __init__(self, model: "pymc.Model", seed: int) -> None:
        self.model, self._built, self._seed = model, built_from(model), seed
        names = self._built.names
        self._free = [one for one in model.free_RVs if one not in self._built.apart]
        self._own = [one for one in self._free + model.deterministics if one.name not in (*names, "crowding")]
        self._observed = [one for one in model.observed_RVs if not hasattr(one.tag, "edbayes")]
        self._variables = [model.rvs_to_values[one] for one in self._free]
        _require_fittable(model, self._own + self._observed)
        start = model.initial_point(seed)
        self._start = {value.name: np.asarray(start[value.name], float) for value in self._variables}
        self._named = [model[name] for name in names] + self._own
        self._drawable = [one for one in self._observed if self._can_draw(one)]
        self._prior, self.spreads = self._draw_prior(seed)
        self.guess, self._flat = self._first_guess(), pt.tensor("flat", shape=self.spreads.shape)
        self._values = dict(zip(self._variables, self.point(self._flat).values(), strict=True))
        at = self.point(np.arange(len(self.guess)))
        self.names = [one.name for one, part in zip(self._free, at.values(), strict=True) for _ in part.flat]
        self.logarithms = {
            name: int(at[f"{name}_log__"].flat[0]) for name in self._built.standard if f"{name}_log__" in at
        }
        self._compile()

    def _compile(self) -> None:
        logp = pm.pytensorf.rewrite_pregrad(graph_replace(self.model.logp(), self._values, strict=False))
        with compiling():
            outputs = [logp, pytensor.grad(logp, self._flat)]
            function = pm.pytensorf.compile([self._flat], outputs, mode=numba_mode())
            self._function, self._data = without_gil(function), [cell.storage[0] for cell in function.input_storage[1:]]
            if not np.isfinite(self.density(self.guess)[0]):
                raise InputError("This model has no finite density where sampling would start. See `model.debug()`.")

    def density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._function(np.require(point, requirements=("C", "W")), *self._data)
        return float(value), gradient

    def point(self, flat: Tensor) -> Values:
        """A flat vector, cut into PyMC's value variables."""
        ends = np.cumsum([0, *(value.size for value in self._start.values())])
        return {
            name: flat[first:stop].reshape(value.shape)
            for (name, value), first, stop in zip(self._start.items(), ends, ends[1:], strict=False)
        }

    def posterior(self, flat: np.ndarray) -> Posterior:
        model, names, free = self.model, self._built.names, self._free
        densities = [term.sum() for jacobian in (False, True) for term in model.logp(free, jacobian, sum=False)]
        found = iter(self._evaluated([*model.replace_rvs_by_values(self._named), *densities], flat))
        values = {name: next(found) for name in names}
        own, stated, unconstrained = ({one.name: next(found) for one in part} for part in (self._own, free, free))
        observed = {one.name: np.asarray(model.rvs_to_values[one].eval(mode="FAST_COMPILE")) for one in self._observed}
        groups = {
            "posterior": own,
            "prior": {name: draws for name, draws in self._prior.items() if name not in observed},
            "log_prior": stated,
            "unconstrained_log_prior": unconstrained,
            "posterior_predictive": self._predicted(values | own, observed),
            "prior_predictive": {name: draws for name, draws in self._prior.items() if name in observed},
        }
        layout = _layout(model, own, observed)
        additions = Additions(groups, *layout, self._statements(), self._informs_stay(), observed)
        return replace(self._built.model.posterior(values), additions=additions)

    def _predicted(self, draws: Draws, observed: Draws) -> Draws:
        """The user's observed variables, drawn again for each draw of the parameters."""
        given = [draws[one.name] for one in self._free]
        leading = given[0].shape[:2]
        if not self._drawable:
            return {}
        if sum(values.size for values in observed.values()) * np.prod(leading) > limits.MAX_STORED_VALUES:
            raise InputError("This model's observed variables are too large to keep. Observe their totals instead.")
        options = {"random_seed": self._seed, "mode": "FAST_COMPILE", "on_unused_input": "ignore"}
        draw = pm.pytensorf.compile(self._free, self._drawable, **options)
        drawn = [draw(*(values[at] for values in given)) for at in np.ndindex(leading)]
        return {
            one.name: np.reshape(values, (*leading, *np.shape(values[0])))
            for one, values in zip(self._drawable, zip(*drawn, strict=True), strict=True)
        }

    def _evaluated(self, outputs: list[Tensor], flat: np.ndarray) -> list[np.ndarray]:
        """At chains x draws of points."""
        many, points = pt.tensor("points", shape=(None, flat.shape[-1])), flat.reshape(-1, flat.shape[-1])
        batched = vectorize_graph(graph_replace(outputs, self._values, strict=False), {self._flat: many})
        function = pm.pytensorf.compile([many], batched, mode="FAST_COMPILE", on_unused_input="ignore")
        parts: list[list[np.ndarray]] = []
        for some in np.array_split(points, -(-len(points) // _DRAWS_AT_ONCE)):
            pairs = zip(function(some), outputs, strict=True)  # what is constant comes with no axis of draws
            parts.append([np.broadcast_to(v, (len(some), *v.shape[v.ndim - one.ndim :])) for v, one in pairs])
            if sum(values[0].size for values in parts[0]) * len(points) > limits.MAX_STORED_VALUES:
                raise InputError("This model's variables are too large to keep. Leave out the largest Deterministic.")
        joined = map(np.concatenate, zip(*parts, strict=True))
        return [values.reshape(*flat.shape[:2], *values.shape[1:]) for values in joined]

    def _can_draw(self, observed: Tensor) -> bool:
        """One with only a density cannot be."""
        start = dict(zip(self._variables, self._start.values(), strict=True))
        natural = dict(zip(self._free, self.model.replace_rvs_by_values(self._free), strict=True))
        try:
            at_start = graph_replace(observed, natural, strict=False)
            at_start.eval(start, mode="FAST_COMPILE", on_unused_input="ignore")
        except CANNOT_DRAW:
            return False
        return True

    def _unconstrained(self, variable: Tensor, value: Tensor) -> Tensor:
        transform = self.model.rvs_to_transforms[variable]
        return value if transform is None else transform.forward(value, *variable.owner.inputs)

    def _draw_prior(self, seed: int) -> tuple[Draws, np.ndarray]:
        """Its draws, and its spread on the sampler's scale."""
        scaled = pt.concatenate([self._unconstrained(one, one).ravel() for one in self._free])
        try:
            with np.errstate(all="ignore"):
                *draws, flat = pm.draw([*self._named, *self._drawable, scaled], _PRIOR_DRAWS, seed, mode="FAST_COMPILE")
        except CANNOT_DRAW:
            return {}, np.ones(sum(value.size for value in self._start.values()))
        names = [*self._built.names, *(one.name for one in self._own + self._drawable)]
        spreads = (
            np.diff(np.quantile(np.nan_to_num(flat, posinf=1e6, neginf=-1e6), [0.16, 0.84], axis=0), axis=0)[0] / 2
        )
        possible = ~np.isnan(flat).any(1)  # a few may lie beyond what a parameter can be
        return {name: values[None, possible] for name, values in zip(names, draws, strict=True)}, spreads.clip(1e-6)

    def _first_guess(self) -> np.ndarray:
        """The standard model's, where these priors allow it, and otherwise PyMC's."""
        standard, start = self._built.model, dict(self._start)
        for name, guess in split(standard, first_guess(standard)).items():
            if (variable := self.model[name]) in self.model.free_RVs:
                key, natural = self.model.rvs_to_values[variable].name, standard.priors[name].constrain(guess)
                with np.errstate(all="ignore"):
                    value = pt.as_tensor(self._unconstrained(variable, pt.as_tensor(natural))).eval(mode="FAST_COMPILE")
                start[key] = np.where(np.isfinite(value), value, start[key])
        return np.hstack([value.ravel() for value in start.values()])

    def _statements(self) -> list[str]:
        model, names = self.model, self._built.names
        standard = [*self._built.standard, *(f"other_{name}" for name in names)]
        added = [
            one
            for one in model.basic_RVs
            if one.name not in standard and not hasattr(one.tag, "edbayes") and one not in self._built.apart
        ]
        others = [one.name for one in model.potentials] + [name for name in names if name in TERMS]
        return [statement(one, model.basic_RVs + model.deterministics) for one in added] + others

    def _informs_stay(self) -> bool:
        more = self._observed + self.model.potentials
        if "mean_stay" not in self._built.names or self.model["mean_stay"] in ancestors(more):
            return True
        low, high = np.quantile(self._prior.get("mean_stay", [1, 100]), [0.05, 0.95])
        return bool(high / low < 1.5)


class OwnVector(OwnModel):
    """All but the variables that a model with its own coordinates sees to itself. See `model.interface.FreeVector`."""

    def _compile(self) -> None:
        model, apart = self.model, self._built.apart
        others = [one for one in model.basic_RVs if one not in apart] + model.potentials
        if set(apart) & set(ancestors([*others, *model.deterministics])):
            raise InputError(f"Your own variables cannot depend on '{apart[0].name}'. Use the parameters instead.")
        graphs = [model.logp(others), *model.replace_rvs_by_values([self._built.logs])]
        logp, logs = graph_replace(graphs, self._values, strict=False)
        by_logs = pt.dvector("by_logs")
        gradient = pytensor.grad(pm.pytensorf.rewrite_pregrad(logp + (by_logs * logs).sum()), self._flat)
        with compiling():
            cores = (
                pm.pytensorf.compile([self._flat], [logs], mode=numba_mode()),
                pm.pytensorf.compile([self._flat, by_logs], [logp, gradient], mode=numba_mode()),
            )
            self._cores = [
                (without_gil(core), [cell.storage[0] for cell in core.input_storage[given:]])
                for given, core in enumerate(cores, 1)
            ]
            if not np.isfinite(self.density(self.guess, 0 * self.logs(self.guess))[0]):
                raise InputError("This model has no finite density where sampling would start. See `model.debug()`.")

    def logs(self, free: np.ndarray) -> np.ndarray:
        core, data = self._cores[0]
        return core(free.copy(), *data)[0]

    def density(self, free: np.ndarray, by_logs: np.ndarray) -> tuple[float, np.ndarray]:  # type: ignore[override]
        core, data = self._cores[1]
        value, gradient = core(free.copy(), by_logs, *data)
        return float(value), gradient


def _require_fittable(model: "pymc.Model", own: list[Tensor]) -> None:
    if model.name:
        raise InputError(f"This model is named '{model.name}', which renames its parameters. Leave its name out.")
    if discrete := [one.name for one in model.free_RVs if not one.dtype.startswith("float")]:
        raise InputError(f"'{discrete[0]}' is discrete, and NUTS needs continuous variables. Marginalise it first.")
    for name in (one.name for one in own):
        if name in _DERIVED or "/" in name:
            raise InputError(f"A fit cannot keep a variable named '{name}', beside its own. Give it another name.")


def _layout(
    model: "pymc.Model", own: Draws, observed: Draws
) -> tuple[dict[str, list[str]], dict[str, list[Json]], list[str]]:
    """The dimensions of the user's variables, their labels, and which of them are times."""
    dims, coords, times = {}, {}, list[str]()
    for name, draws in (own | {name: values[None, None] for name, values in observed.items()}).items():
        given = [*(model.named_vars_to_dims.get(name) or ()), *[None] * draws.ndim]
        dims[name] = [given[axis] or f"{name}_dim_{axis}" for axis in range(draws.ndim - 2)]
        if name in observed:  # it lies beside the census, which has a `time` of its own
            dims[name] = [f"{name}_time" if dim == "time" else dim for dim in dims[name]]
        for dim, theirs, size in zip(dims[name], given, draws.shape[2:], strict=False):
            labels = pd.Index(model.coords.get(theirs) or range(size), tupleize_cols=False)
            if isinstance(labels, pd.DatetimeIndex):
                labels, times = labels.tz_convert(None) if labels.tz else labels, [*times, dim]
            coords[dim] = (labels if labels.dtype.kind in "iuf" else labels.astype(str)).tolist()
    return dims, coords, sorted(set(times))
