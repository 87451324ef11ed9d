"""What every model gives, and the posterior that carries it. Every answer is written against these alone."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from edbayes.arrays import Draws, Json, Tensor, Values
from edbayes.data.calendar import SLOT_LABELS
from edbayes.errors import InputError, suggest
from edbayes.model.additions import Additions
from edbayes.model.effects import TERMS
from edbayes.model.histories import Ahead, Histories, Horizon, Paths
from edbayes.model.inputs import ModelInputs
from edbayes.model.portrait import Portrait
from edbayes.model.priors import Prior
from edbayes.model.verdicts import Verdict
from edbayes.scenario import LEVERS, Scenario, amounts

if TYPE_CHECKING:
    import pymc as pm

MAX_R_HAT = 1.01
MIN_ESS = 400
DIAGNOSTICS = ("ess_bulk", "r_hat", "ess_tail")  # the fields of a Posterior that hold them
DAY_TERMS = "day_log_likelihood"  # among the `stats` of a model that scores whole days, by chain, draw and day
WEEKLY = ("arrival_rate", "exit_rate", "noise_shape")  # by hour of the week

# What only some models can answer. `flows` is whatever tells arrivals from exits. `crowding` is one curve of
# exits against occupancy, and `knock-on` is slowing that its what-ifs include, though no one curve describes it.
Ability: TypeAlias = Literal[
    "flows", "crowding", "knock-on", "states", "log-likelihood", "stays", "admissions", "own coordinates"
]
# What a caveat may bear on: every answer, the fitting itself, or answers about these things.
Topic: TypeAlias = Literal["always", "fitting", "load", "stay", "states"]
# Slow drift takes the path that it was `fitted` to have, within that period, or is `free`, or goes on `ahead` from it.
Drift: TypeAlias = Literal["fitted", "free", "ahead"]


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A model of some data. The abstract methods are all that it needs; the others add to what it can answer."""

    inputs: ModelInputs
    saved: Mapping[str, Json] = field(default_factory=dict)

    meanings: ClassVar[Mapping[str, str]] = {}  # of its parameters, for a printed fit
    thrift: ClassVar[float] = 1.0  # the share of the usual number of histories that an answer asks of it

    @property
    @abstractmethod
    def declared(self) -> dict[str, Prior | float]:
        """Every parameter's prior, or its fixed value."""

    def likelihood_data(self, by_reading: bool = False) -> dict[str, np.ndarray]:
        """With `by_reading`, `scored` has the hours, from the first reading on, that each get their own term."""
        raise NotImplementedError

    def log_likelihood(self, free: Values, data: Values) -> Tensor:
        """As a PyTensor graph of the parameters and of `likelihood_data`: a term for each of `scored`, or the sum."""
        raise NotImplementedError

    def whitened(self, free: FreeVector) -> Whitened:
        """For `own coordinates`, in place of the two methods above."""
        raise NotImplementedError

    @abstractmethod
    def pymc_model(self, priors: Values | None = None, terms: Values | None = None) -> pm.Model:
        """`build.pymc_model` makes one from `declared`, `likelihood_data` and `log_likelihood`."""

    @abstractmethod
    def weekly_rates(self, values: Values) -> Values:
        """`arrival_rate` and `exit_rate` in each hour of the week. With crowding, `speed` is the usual exit rate."""

    @abstractmethod
    def histories(
        self,
        posterior: Posterior,
        time: pd.DatetimeIndex,
        scenarios: Sequence[Scenario],
        draws: int,
        seed: int,
        drift: Drift = "fitted",
    ) -> Histories:
        """Over `time`, for evenly spread draws."""

    @abstractmethod
    def continuation(self, posterior: Posterior, horizon: Horizon) -> Callable[[int], Paths | Ahead]:
        """From a draw's position to its paths, as origins x hours x paths. The first hour is the origin."""

    @property
    def abilities(self) -> set[Ability]:
        return set()

    def can(self, ability: Ability) -> bool:
        return ability in self.abilities

    @property
    def levers(self) -> tuple[str, ...]:
        return "arrivals", "stay"

    def names_for(self, lever: str) -> tuple[str, ...]:
        """The patients for whom a lever can be moved alone."""
        return ()

    def require_levers(self, *scenarios: Scenario) -> None:
        for lever, amount in (change for scenario in scenarios for change in amounts(scenario)):
            if lever not in self.levers:
                having = ", ".join(self.levers)
                raise InputError(
                    f"This fit has no lever '{lever}', only {having}. For that, run `{LEVERS[lever].needs}`."
                )
            if amount.of and amount.of.casefold() not in map(str.casefold, names := self.names_for(lever)):
                role = "admitted" if amount.of.casefold() == "admitted" and lever == "stay" else "stream"
                refit = f"For that, run `edbayes fit LOG --model patients --column {role}=HEADER`."
                remedy = suggest(amount.of, names) if role == "stream" and set(names) - {"admitted"} else refit
                raise InputError(f"This fit cannot change {lever} for '{amount.of}' alone. {remedy}")

    def require_suitable_data(self) -> None:  # noqa: B027
        """Refuse data that it cannot describe."""

    def caveat(self, topic: Topic, posterior: Posterior | None = None) -> str | None:
        return None

    def caveats_on(self, latest: ModelInputs) -> list[str]:
        """What it cannot use of the newer data that a forecast starts from."""
        return []

    def facts(self) -> list[tuple[str, str]]:
        """Labelled lines of its own, for a printed fit."""
        return []

    def checks(self, posterior: Posterior) -> list[Verdict]:
        """Its own, beside those that every fit gets."""
        return []

    def remedy(self, check: str = "") -> str | None:
        """What to try if a check fails, where the model itself is the likeliest cause."""
        return None

    def follows_fitted_drift(self, posterior: Posterior) -> bool:
        return False

    def knock_on(self, posterior: Posterior) -> float:
        """The percent by which occupancy rises if one of its `daily_flows` adds 1% to the load."""
        return 1.0

    def stay_limits(self, posterior: Posterior, slots: np.ndarray) -> tuple[float, float, str]:
        """The hours that a plan may take off stays in these slots, those that it may add, and why no more."""
        stays = posterior.values()["stay"]
        return 0.9 * stays.min(), stays.mean(), ""

    def stays_at(self, posterior: Posterior, counts: np.ndarray) -> np.ndarray:
        """For `crowding`: the mean stay at each steady occupancy, as draws x counts."""
        raise NotImplementedError

    def exit_residuals(self, posterior: Posterior) -> pd.DataFrame:
        """For `crowding` with `flows`: each hour's `n`, its `steady` exits, and the `extra` that it had."""
        raise NotImplementedError

    def states(self, posterior: Posterior, smoothed: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """For `states`: the mean and the sd of each one's relative effect, as hours x states."""
        raise NotImplementedError

    def one_step(self, posterior: Posterior, latest: ModelInputs) -> Callable[[int | None], tuple[np.ndarray, ...]]:
        """For `log-likelihood`: from a draw, or None for the mean, to the prediction errors and their variances.

        Both are by hour, from the first reading on.
        """
        raise NotImplementedError

    def observed_stays(self, cell: np.ndarray, cells: int, limit: float, kinds: Sequence[str]) -> np.ndarray:
        """For `stays`: the data's visits, their hours and the number over `limit`, or NaN where the fit cannot tell.

        `cell` gives each hour of the census its group, or -1. Rows run over those, and then over streams and outcomes
        if they are among `kinds`.
        """
        raise NotImplementedError

    def observed_portrait(self) -> Portrait | None:
        """For `stays`: the data's totals for pictures, if the fit kept them."""
        return None

    def daily_flows(self, posterior: Posterior, latest: ModelInputs) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For `arrivals` and `exits`, or else `load`: dates, and the logarithm of its ratio to what is usual then."""
        return {}

    def recent_flows(self, posterior: Posterior, latest: ModelInputs, hours: int, draws: int) -> dict[str, tuple]:
        """For those flows in the last hours: arrivals, stays or occupancy over the usual, and such a gap's chance."""
        return {}

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: prior for name, prior in self.declared.items() if isinstance(prior, Prior)}

    @property
    def fixed(self) -> dict[str, float]:
        return {name: value for name, value in self.declared.items() if not isinstance(value, Prior)}

    @property
    def structure(self) -> str:
        """Equal for models with the same graph, whatever their priors' values and however many effects they have."""
        shapes = {name: (p.kind, "any" if p.dim == "effect" else p.shape) for name, p in self.priors.items()}
        return repr((type(self), self.fixed, shapes))

    @property
    def guesses(self) -> Mapping[str, float | np.ndarray]:
        """The logarithms at which to start the search for a mode, where the priors' own would be poor."""
        return {}

    @property
    def has_ridge(self) -> bool:
        """Whether its noises form the ridge that `sampling.coordinates` straightens."""
        return False

    @property
    def details(self) -> dict[str, Json]:
        """What comes back as `saved` when its fit is opened."""
        return dict(self.saved)

    def derived(self, free: Draws) -> Draws:
        return {}

    def fitted(self, posterior: Posterior) -> Model:
        """Itself, with whatever it saves once it has been sampled."""
        return self

    def posterior(self, free: Draws) -> Posterior:
        """Add the rates that follow from chain x draw values of the free parameters."""
        inputs, spec, leading = self.inputs, self.inputs.spec, next(iter(free.values())).shape[:2]
        constants = {name: value for name, value in self.fixed.items() if name not in free}
        fixed = {name: np.full((*leading, *np.shape(value)), value) for name, value in constants.items()}
        found = self.weekly_rates({**free, **fixed})
        weekly = {name: found[name] for name in WEEKLY if np.ndim(found.get(name, 0)) > 1}
        weekly["exit_rate"] = np.broadcast_to(weekly["exit_rate"], weekly["arrival_rate"].shape)
        weights = np.eye(len(spec.day_groups))[spec.slot_group] * (inputs.profile.reference.presence[:, None] + 1e-12)
        beta = found.get("speed", weekly["exit_rate"]) @ (weights / weights.sum(0))
        dims = {name: prior.dim for name, prior in self.priors.items() if prior.dim}
        dims |= {"beta": "day_group", "stay": "day_group", **dict.fromkeys(weekly, "hour_of_week")}
        coords = {prior.dim: list(prior.labels) for prior in self.priors.values() if prior.dim}
        coords |= {"day_group": spec.day_groups, "hour_of_week": list(SLOT_LABELS)}
        dims |= {name: "day_group" for name in free if name.startswith("rush_")}
        if terms := [name for name in TERMS if name in free]:
            dims |= dict.fromkeys(terms, "term_time")
            coords["term_time"] = np.array(inputs.effects.term_times, "datetime64[s]").astype(str).tolist()
        draws = {"beta": beta, "stay": 1 / beta, **self.derived(free), **free}
        draws |= {name: values.astype(np.float32) for name, values in weekly.items()}
        return Posterior(self, draws, {name: np.asarray(v).tolist() for name, v in constants.items()}, dims, coords)

    def prior(self, count: int, rng: np.random.Generator) -> Posterior:
        return self.posterior({name: prior.draw(count, rng)[None] for name, prior in self.priors.items()})


@dataclass(frozen=True, eq=False)
class Posterior:
    model: Model
    draws: Draws  # chain x draw, and one more axis for a name in `dims`
    fixed: dict[str, Json] = field(default_factory=dict)
    dims: dict[str, str] = field(default_factory=dict)
    coords: dict[str, list[str]] = field(default_factory=dict)
    stats: Draws = field(default_factory=dict)  # the sampler's own, chain x draw
    ess_bulk: dict[str, np.ndarray] = field(default_factory=dict)
    r_hat: dict[str, np.ndarray] = field(default_factory=dict)
    settings: dict[str, Json] = field(default_factory=dict)
    checks: list[Verdict] = field(default_factory=list)
    provenance: dict[str, Json] = field(default_factory=dict)  # as ArviZ's attributes
    additions: Additions | None = None
    ess_tail: dict[str, np.ndarray] = field(default_factory=dict)  # fits from 0.2.0 and before have none

    @property
    def inputs(self) -> ModelInputs:
        return self.model.inputs

    def with_inputs(self, inputs: ModelInputs) -> Posterior:
        return self if inputs is self.inputs else replace(self, model=replace(self.model, inputs=inputs))

    @property
    def size(self) -> int:
        return self.draws["arrival_rate"][..., 0].size

    @property
    def is_quick(self) -> bool:
        return bool(self.settings.get("quick"))

    def affordable(self, count: int) -> int:
        """How many histories to ask for, of draws or of paths, where an hourly model would be asked for `count`."""
        return count if count == self.size else math.ceil(count * self.model.thrift)

    def spread_draws(self, most: int | None = None) -> np.ndarray:
        """The numbers of at most `most` draws, evenly spread over the chains."""
        return np.linspace(0, self.size - 1, min(most or self.size, self.size)).round().astype(int)

    def values_at(self, draws: int | np.ndarray) -> Draws:
        values = {name: np.array(v.reshape(-1, *v.shape[2:])[draws], float) for name, v in self.draws.items()}
        return values | {name: np.full((*np.shape(draws), *np.shape(v)), v, float) for name, v in self.fixed.items()}

    def values(self, most: int | None = None) -> Draws:
        """Every parameter along one axis of draws."""
        return self.values_at(self.spread_draws(most))

    def steps(self, changes: Sequence[str], most: int | None = None) -> list[np.ndarray]:
        """Each draw's factors on arrivals and on the speed of stays, over these lasting changes."""
        values, columns = self.values(most), [self.inputs.effects.column_of(change) for change in changes]
        effects = values["arrival_effect"], values.get("exit_effect", 0 * values["arrival_effect"])
        return [np.exp(effect[:, columns].sum(1)) for effect in effects]

    def histories(self, time: pd.DatetimeIndex, draws: int, seed: int, *scenarios: Scenario) -> Histories:
        """Of things as they are, unless there are `scenarios`."""
        self.model.require_levers(*scenarios)
        return self.model.histories(self, time, scenarios or [Scenario()], draws, seed)

    def prior(self, count: int, rng: np.random.Generator) -> Posterior | None:
        """A user's own model gives the draws that were kept of its prior, if it had any."""
        if self.additions is None:
            return self.model.prior(count, rng)
        kept = {name: v[:, :count] for name, v in self.additions.groups["prior"].items() if name in self.draws}
        return self.model.posterior(kept) if kept else None

    @property
    def convergence(self) -> dict[str, float]:
        """The worst R-hat, the least ESS of each kind, and the number of divergences. NaN counts as the worst."""
        sizes = {"ess_bulk": self.ess_bulk, "ess_tail": self.ess_tail}
        return {
            "r_hat": np.nan_to_num(np.hstack(list(self.r_hat.values())), nan=np.inf, posinf=np.inf).max(),
            **{name: np.nan_to_num(np.hstack(list(found.values()))).min() for name, found in sizes.items() if found},
            "divergences": int(self.stats["diverging"].sum()),
        }

    @property
    def least_ess(self) -> float:
        return min(value for name, value in self.convergence.items() if name.startswith("ess_"))

    @property
    def converged(self) -> bool:
        found = self.convergence
        return bool(found["r_hat"] <= MAX_R_HAT and self.least_ess >= MIN_ESS and found["divergences"] == 0)


class FreeVector(Protocol):
    """The parameters and their priors, as a function of the vector that the sampler moves."""

    guess: np.ndarray
    spreads: np.ndarray  # the prior's

    def logs(self, free: np.ndarray) -> np.ndarray:
        """Every declared parameter, end to end, with the positive and the fixed ones as logarithms."""

    def density(self, free: np.ndarray, by_logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The log prior, and its gradient added to one by `logs`."""

    def posterior(self, free: np.ndarray) -> Posterior:
        """From chains x draws of vectors."""


class Whitened(ABC):
    """A posterior made nearly standard normal, for more variables than a dense mass matrix serves."""

    size: int
    strides: np.ndarray  # by axis: 1, or more where the posterior reaches further than a standard normal

    @abstractmethod
    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-density and its gradient. Threads call this side by side."""

    @abstractmethod
    def kept(self, point: np.ndarray) -> np.ndarray:
        """What is kept of a draw."""

    @abstractmethod
    def posterior(self, kept: np.ndarray) -> Posterior:
        """From chains x draws of that."""
