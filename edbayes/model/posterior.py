"""Draws of a model's parameters, with the evidence behind them. Everything downstream starts from this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edbayes.data.calendar import SLOT_LABELS
from edbayes.kernels.arrays import Rates
from edbayes.model.evidence import Evidence
from edbayes.model.family import kernel_rates

MAX_R_HAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True, eq=False)
class Posterior:
    evidence: Evidence
    draws: dict[str, np.ndarray]  # chain x draw, and one more axis for a name in `dims`
    fixed: dict[str, Any] = field(default_factory=dict)
    dims: dict[str, str] = field(default_factory=dict)
    coords: dict[str, list[str]] = field(default_factory=dict)
    stats: dict[str, np.ndarray] = field(default_factory=dict)  # the sampler's own, chain x draw
    ess_bulk: dict[str, np.ndarray] = field(default_factory=dict)
    r_hat: dict[str, np.ndarray] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    checks: list[dict[str, Any]] = field(default_factory=list)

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


def from_parameters(evidence: Evidence, free: Mapping[str, np.ndarray]) -> Posterior:
    """Add the rates that follow from chain x draw values of the family's free parameters."""
    family, spec, presence = evidence.family, evidence.spec, evidence.presence
    leading = next(iter(free.values())).shape[:2]
    fixed = {name: np.full((*leading, *np.shape(value)), value) for name, value in family.fixed.items()}
    weekly = {name: rate for name, rate in family.weekly_rates({**free, **fixed}, presence).items() if rate.ndim > 1}
    weekly["exit_rate"] = np.broadcast_to(weekly["exit_rate"], weekly["arrival_rate"].shape)
    weights = np.eye(len(spec.day_groups))[spec.slot_group] * (presence[:, None] + 1e-12)
    beta = weekly["exit_rate"] @ (weights / weights.sum(0))
    dims = {name: prior.dim for name, prior in family.priors.items() if prior.dim}
    dims |= {"beta": "day_group", "stay": "day_group", **dict.fromkeys(weekly, "hour_of_week")}
    coords = {prior.dim: list(prior.labels) for prior in family.priors.values() if prior.dim}
    coords |= {"day_group": spec.day_groups, "hour_of_week": list(SLOT_LABELS)}
    # Single precision keeps files small, and is taken here so that a saved fit answers exactly as a fresh one.
    draws = {"beta": beta, "stay": 1 / beta, **free, **{name: v.astype(np.float32) for name, v in weekly.items()}}
    return Posterior(evidence, draws, {name: np.asarray(v).tolist() for name, v in family.fixed.items()}, dims, coords)


def from_prior(evidence: Evidence, count: int, rng: np.random.Generator) -> Posterior:
    return from_parameters(evidence, {name: p.draw(count, rng)[None] for name, p in evidence.family.priors.items()})
