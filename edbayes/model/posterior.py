"""Draws of a model's parameters, with the data behind them. Everything downstream starts from this."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edbayes.data.calendar import SLOT_LABELS
from edbayes.kernels.arrays import STATES, Rates
from edbayes.kernels.states import smoothed_mean
from edbayes.model.inputs import ModelInputs
from edbayes.model.parameters import kernel_rates

MAX_R_HAT = 1.01
MIN_ESS = 400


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
    state_centre: list[float] = field(default_factory=lambda: [0.0] * STATES)

    @property
    def size(self) -> int:
        return self.draws["arrival_rate"][..., 0].size

    def values(self, most: int | None = None) -> dict[str, np.ndarray]:
        """Every parameter along one axis of at most `most` draws, evenly spread over the chains."""
        chosen = np.linspace(0, self.size - 1, min(most or self.size, self.size)).round().astype(int)
        values = {name: v.reshape(self.size, *v.shape[2:])[chosen].astype(float) for name, v in self.draws.items()}
        return values | {name: np.full((len(chosen), *np.shape(v)), v, float) for name, v in self.fixed.items()}

    def rates(self, design: np.ndarray, most: int | None = None) -> Rates:
        return Rates(*map(np.ascontiguousarray, kernel_rates(self.values(most), design)))

    def mean_rates(self, design: np.ndarray) -> Rates:
        return Rates(*(values.mean(0) for values in self.rates(design, 1000)))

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
    parameters, spec, presence = inputs.parameters, inputs.spec, inputs.presence
    leading = next(iter(free.values())).shape[:2]
    fixed = {name: np.full((*leading, *np.shape(value)), value) for name, value in parameters.fixed.items()}
    found = parameters.weekly_rates({**free, **fixed}, presence)
    weekly = {name: found[name] for name in ("arrival_rate", "exit_rate", "noise_shape") if found[name].ndim > 1}
    weekly["exit_rate"] = np.broadcast_to(weekly["exit_rate"], weekly["arrival_rate"].shape)
    weights = np.eye(len(spec.day_groups))[spec.slot_group] * (presence[:, None] + 1e-12)
    beta = weekly["exit_rate"] @ (weights / weights.sum(0))
    dims = {name: prior.dim for name, prior in parameters.priors.items() if prior.dim}
    dims |= {"beta": "day_group", "stay": "day_group", **dict.fromkeys(weekly, "hour_of_week")}
    coords = {prior.dim: list(prior.labels) for prior in parameters.priors.values() if prior.dim}
    coords |= {"day_group": spec.day_groups, "hour_of_week": list(SLOT_LABELS)}
    # Single precision keeps files small, and is taken here so that a saved fit answers exactly as a fresh one.
    draws = {"beta": beta, "stay": 1 / beta, **free, **{name: v.astype(np.float32) for name, v in weekly.items()}}
    return Posterior(
        inputs, draws, {name: np.asarray(v).tolist() for name, v in parameters.fixed.items()}, dims, coords
    )


def with_state_centre(posterior: Posterior) -> Posterior:
    """Make simulated states revert to their mean over the fitted period.

    That mean is near zero when the model is right. When it is not, a slow state can sit to one side for the whole
    fit at little cost in likelihood, and reverting to zero would then simulate a department that never existed.
    """
    inputs = posterior.inputs
    if not inputs.spec.states:
        return posterior
    hours, design = inputs.hours(inputs.census.time[inputs.first_known :])
    readings = inputs.readings(inputs.parameters.has_arrivals)
    states = smoothed_mean(posterior.mean_rates(design), hours, readings)
    return replace(posterior, state_centre=states[~np.isnan(readings.occupancy)].mean(0).tolist())


def from_prior(inputs: ModelInputs, count: int, rng: np.random.Generator) -> Posterior:
    return from_parameters(inputs, {name: p.draw(count, rng)[None] for name, p in inputs.parameters.priors.items()})
