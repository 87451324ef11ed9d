"""Draws of a model's parameters, with the data behind them. Everything downstream starts from this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edbayes.data.calendar import SLOT_LABELS
from edbayes.kernels.rates import Rates
from edbayes.model.additions import Additions
from edbayes.model.crowding import speeds
from edbayes.model.effects import TERMS
from edbayes.model.inputs import ModelInputs
from edbayes.model.rates import kernel_rates
from edbayes.model.states import OWNERS

MAX_R_HAT = 1.01
MIN_ESS = 400
WEEKLY = ("arrival_rate", "exit_rate", "noise_shape")  # by hour of the week


@dataclass(frozen=True, eq=False)
class Posterior:
    inputs: ModelInputs
    draws: dict[str, np.ndarray]  # chain x draw, and one more axis for a name in `dims`
    fixed: dict[str, Any] = field(default_factory=dict)
    dims: dict[str, str] = field(default_factory=dict)
    coords: dict[str, list[str]] = field(default_factory=dict)
    stats: dict[str, np.ndarray] = field(default_factory=dict)  # the sampler's own, chain x draw
    ess_bulk: dict[str, np.ndarray] = field(default_factory=dict)
    r_hat: dict[str, np.ndarray] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    checks: list[dict[str, Any]] = field(default_factory=list)
    state_centre: list[float] = field(default_factory=lambda: [0.0] * len(OWNERS))  # see `drift.state_centre`
    provenance: dict[str, Any] = field(default_factory=dict)  # as ArviZ's attributes
    additions: Additions | None = None

    @property
    def size(self) -> int:
        return self.draws["arrival_rate"][..., 0].size

    @property
    def is_quick(self) -> bool:
        return bool(self.settings.get("quick"))

    def spread_draws(self, most: int | None = None) -> np.ndarray:
        """The numbers of at most `most` draws, evenly spread over the chains."""
        return np.linspace(0, self.size - 1, min(most or self.size, self.size)).round().astype(int)

    def values_at(self, draws: Any) -> dict[str, np.ndarray]:
        values = {name: np.array(v.reshape(-1, *v.shape[2:])[draws], float) for name, v in self.draws.items()}
        return values | {name: np.full((*np.shape(draws), *np.shape(v)), v, float) for name, v in self.fixed.items()}

    def values(self, most: int | None = None) -> dict[str, np.ndarray]:
        """Every parameter along one axis of draws."""
        return self.values_at(self.spread_draws(most))

    def rates(self, design: np.ndarray, most: int | None = None) -> Rates:
        return kernel_rates(self.values(most), design, self.inputs.profile.reference).map(np.ascontiguousarray)

    def mean_rates(self, design: np.ndarray) -> Rates:
        return self.rates(design, 1000).map(lambda values: values.mean(0))

    @property
    def convergence(self) -> dict[str, float]:
        """The worst R-hat, the least bulk ESS and the number of divergences. NaN counts as the worst."""
        return {
            "r_hat": np.nan_to_num(np.hstack(list(self.r_hat.values())), nan=np.inf, posinf=np.inf).max(),
            "ess_bulk": np.nan_to_num(np.hstack(list(self.ess_bulk.values()))).min(),
            "divergences": int(self.stats["diverging"].sum()),
        }

    @property
    def converged(self) -> bool:
        found = self.convergence
        return bool(found["r_hat"] <= MAX_R_HAT and found["ess_bulk"] >= MIN_ESS and found["divergences"] == 0)


def from_parameters(inputs: ModelInputs, free: Mapping[str, np.ndarray]) -> Posterior:
    """Add the rates that follow from chain x draw values of the free parameters."""
    parameters, spec, reference = inputs.parameters, inputs.spec, inputs.profile.reference
    leading = next(iter(free.values())).shape[:2]
    constants = {name: value for name, value in parameters.fixed.items() if name not in free}
    fixed = {name: np.full((*leading, *np.shape(value)), value) for name, value in constants.items()}
    found = parameters.weekly_rates({**free, **fixed}, reference)
    weekly = {name: found[name] for name in WEEKLY if found[name].ndim > 1}
    weekly["exit_rate"] = np.broadcast_to(weekly["exit_rate"], weekly["arrival_rate"].shape)
    weights = np.eye(len(spec.day_groups))[spec.slot_group] * (reference.presence[:, None] + 1e-12)
    crowding = 1 if spec.steps_by_euler else speeds({**free, **fixed}, reference, reference.by_slot)
    beta = (weekly["exit_rate"] * crowding) @ (weights / weights.sum(0))
    elasticity = free.get("exit_elasticity", free.get("lasting_elasticity"))
    derived = {} if elasticity is None else {"crowding": 1 - elasticity}
    dims = {name: prior.dim for name, prior in parameters.priors.items() if prior.dim}
    dims |= {"beta": "day_group", "stay": "day_group", **dict.fromkeys(weekly, "hour_of_week")}
    coords = {prior.dim: list(prior.labels) for prior in parameters.priors.values() if prior.dim}
    coords |= {"day_group": spec.day_groups, "hour_of_week": list(SLOT_LABELS)}
    dims |= {name: "day_group" for name in free if name.startswith("rush_")}
    if terms := [name for name in TERMS if name in free]:
        dims |= dict.fromkeys(terms, "term_time")
        coords["term_time"] = np.array(inputs.effects.term_times, "datetime64[s]").astype(str).tolist()
    draws = {
        "beta": beta,
        "stay": 1 / beta,
        **derived,
        **free,
        **{name: v.astype(np.float32) for name, v in weekly.items()},
    }
    return Posterior(inputs, draws, {name: np.asarray(v).tolist() for name, v in constants.items()}, dims, coords)


def weekly_draws(inputs: ModelInputs, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those of WEEKLY that follow from these draws of the parameters. A stated model has no such draws."""
    names = inputs.parameters.priors
    if not names or not set(names) <= set(draws):
        return {}
    found = from_parameters(inputs, {name: draws[name] for name in inputs.parameters.declared if name in draws})
    return {name: found.draws[name] for name in WEEKLY if name in found.draws}


def from_prior(inputs: ModelInputs, count: int, rng: np.random.Generator) -> Posterior:
    return from_parameters(inputs, {name: p.draw(count, rng)[None] for name, p in inputs.parameters.priors.items()})


def prior_of(posterior: Posterior, count: int, rng: np.random.Generator) -> Posterior | None:
    """A user's own model gives the draws that were kept of its prior, if it had any."""
    if posterior.additions is None:
        return from_prior(posterior.inputs, count, rng)
    kept = {name: v[:, :count] for name, v in posterior.additions.groups["prior"].items() if name in posterior.draws}
    return from_parameters(posterior.inputs, kept) if kept else None
