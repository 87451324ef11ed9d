"""The interface of a model, met once for every model that counts heads by the hour."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from edbayes.arrays import Json, Tensor, Values
from edbayes.errors import InputError
from edbayes.kernels import smoother
from edbayes.kernels.kalman import Series
from edbayes.kernels.rates import Hours, Rates
from edbayes.model.histories import Histories, Horizon, Paths
from edbayes.model.hourly import flows, histories
from edbayes.model.hourly.filtering import Filtering, readings
from edbayes.model.hourly.levers import EFFECTS, daily_stays
from edbayes.model.hourly.state_space import Counts, StateSpace
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Ability, Drift, Posterior, Topic
from edbayes.model.profile import Reference
from edbayes.model.states import OWNERS
from edbayes.model.verdicts import Verdict, verdict
from edbayes.scenario import Scenario

if TYPE_CHECKING:
    import pymc as pm

_STATE_DRAWS = 20
_WIDEST_SWING = 0.75  # a state this large would make its rate negative in one hour of ten


class HourlyModel(StateSpace):
    optional_values: ClassVar[tuple[str, ...]] = ("arrival_noise", "exit_weight")  # that a model file may state
    meanings = {
        "mean_stay": "mean stay, hours",
        "stay": "mean stay, hours",
        "arrivals_per_hour": "arrivals in a typical hour",
        "off_peak": "arrivals an hour, off peak",
        "sigma1": "individual noise, 1 is Poisson",
        "sigma2": "systematic noise in exits",
        "exit_weight": "individual noise of exits, relative to arrivals",
        "arrival_noise": "noise in arrivals, 1 is Poisson",
    }

    @property
    def levers(self) -> tuple[str, ...]:
        return tuple(EFFECTS)

    @property
    def abilities(self) -> set[Ability]:
        found: dict[Ability, object] = {"flows": self.inputs.has_arrivals, "states": self.inputs.spec.states}
        return {"log-likelihood", *filter(found.get, found)}

    def stated_stays(self) -> dict[str, Json]:
        """The fixed values that a model file's [values] give to its own parameters."""
        return {}

    @property
    def details(self) -> dict[str, Json]:
        return {"state_centre": self.centre.tolist()}

    @property
    def _stay_seen(self) -> float:
        return np.nanmean(self.inputs.occupancy) / np.nanmean(self.inputs.arrivals)

    def require_suitable_data(self) -> None:
        stay = min(self.inputs.spec["exits"]["mean_stay"].high, self._stay_seen if self.inputs.has_arrivals else np.inf)
        if stay <= 1:
            raise InputError(
                f"The mean stay is about {60 * stay:.0f} minutes. The model moves in steps of an hour, and would send "
                "home more patients than are present, so it needs a mean stay over 1 hour. Check the units of your "
                "data."
            )

    @property
    def guesses(self) -> dict[str, float]:
        """Rates that give the observed occupancy."""
        inputs = self.inputs
        stay = self._stay_seen if inputs.has_arrivals else np.sqrt(np.prod(inputs.spec["exits"]["mean_stay"]))
        per_hour = np.log(np.nanmean(inputs.occupancy) / stay)
        rates = dict.fromkeys(("arrivals_per_hour", "off_peak", "rush_start", "rush_end"), per_hour)
        return rates | {"mean_stay": np.log(stay)}

    @property
    def has_ridge(self) -> bool:
        return self.needs_filter

    @property
    def structure(self) -> str:
        spec = self.inputs.spec
        arrivals = [spec["arrivals"][key] for key in ("shape", "rush_hours")]
        return super().structure + repr((arrivals, spec.slot_group.tolist(), self.needs_filter, self.can("flows")))

    def likelihood_data(self, by_reading: bool = False) -> dict[str, np.ndarray]:
        inputs = self.inputs
        hours, design = self.hours(inputs, inputs.census.time[inputs.first_known :])
        data = {"design": design, "mean_occupancy": np.asarray(np.nanmean(inputs.occupancy))}
        data |= {f"reference_{name}": values for name, values in inputs.profile.reference._asdict().items()}
        return data | self._data(hours, *readings(inputs), by_reading)

    def _data(self, hours: Hours, series: Series, counts: Counts, by_reading: bool) -> dict[str, np.ndarray]:
        data = {"slot": hours.slot, "row": hours.row, "occupancy": series.y, "arrivals": series.side}
        if by_reading:  # an hour's arrivals go with the next reading
            scored = np.flatnonzero(~np.isnan(series.y))[1:]
            following = np.searchsorted(scored, np.arange(1, 2 * len(series.y) + 1) // 2)
            data |= {"scored": scored, "scored_with": following.clip(max=len(scored) - 1)}
        return data | {name: values for name, values in counts._asdict().items() if np.ndim(values)}

    def log_likelihood(self, free: Values, data: Values) -> Tensor:
        import pytensor.tensor as pt

        values = {name: pt.constant(value, dtype="float64") for name, value in self.fixed.items()} | free
        reference = Reference(*(data[f"reference_{name}"] for name in Reference._fields))
        values |= self.weekly_rates(values, reference, pt)
        rates = self.kernel_rates(values, data["design"], reference, pt)
        rates = Rates(*map(pt.as_tensor, rates[:-1]), rates.stays)  # type: ignore[call-arg]
        terms, *shared = self._terms(rates, values, data, pt)
        if "scored" not in data:
            return pt.add(*shared, terms.sum(), 0)
        # PyTensor 2 never finishes simplifying 0 over a length.
        return terms + pt.add(*shared, 0) / data["scored"].shape[0] if shared else terms

    def _terms(self, rates: Rates, values: Values, data: Values, xp: ModuleType) -> list[Tensor]:
        """The readings' terms, and then any that belong to no one reading."""
        from edbayes.model.hourly.likelihood import filtered

        return [filtered(self, rates, data)]

    def pymc_model(self, priors: Values | None = None, terms: Values | None = None) -> pm.Model:
        from edbayes.model.build import pymc_model

        return pymc_model(self, priors, terms)

    def histories(
        self,
        posterior: Posterior,
        time: pd.DatetimeIndex,
        scenarios: Sequence[Scenario],
        draws: int,
        seed: int,
        drift: Drift = "fitted",
    ) -> Histories:
        fitted, kind = (
            self.inputs.census.time,
            histories.FutureHistories if drift == "ahead" else histories.FreeHistories,
        )
        if (
            drift == "fitted"
            and self.follows_fitted_drift(posterior)
            and fitted[0] <= time[0] <= time[-1] <= fitted[-1]
        ):
            kind = histories.FittedHistories
        return kind(posterior, time, scenarios, draws, seed)

    def continuation(self, posterior: Posterior, horizon: Horizon) -> Callable[[int], Paths]:
        return histories.continuation(posterior, horizon)

    daily_flows = staticmethod(flows.daily_flows)
    recent_flows = staticmethod(flows.recent_flows)

    def knock_on(self, posterior: Posterior) -> float:
        return float(np.mean(1 / posterior.values(200).get("exit_elasticity", 1)))

    def stay_limits(self, posterior: Posterior, slots: np.ndarray) -> tuple[float, float, str]:
        values = posterior.values()
        stays = daily_stays(values["arrival_rate"], values["exit_rate"])
        return 0.9 * stays.min(), stays.mean(), ""

    def one_step(self, posterior: Posterior, latest: ModelInputs) -> Callable[[int | None], tuple[np.ndarray, ...]]:
        filtering = Filtering(posterior, latest)
        return lambda draw: smoother.prediction_errors(filtering.system(filtering.rates(draw)), filtering.series)

    def states(self, posterior: Posterior, smoothed: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The totals on arrivals and on exits come first."""
        filtering, draws = Filtering(posterior), posterior.spread_draws(_STATE_DRAWS)
        weights = dict(zip(("arrivals", "exits"), self.loadings, strict=True))
        weights |= {name: np.add(*self.loadings) * (name == OWNERS) for name in self.inputs.spec.states}
        loading = np.stack(list(weights.values()), axis=1)[filtering.hours.slot]
        first, second = np.zeros((2, *loading.shape[:2]))
        for draw in draws:
            system = filtering.system(filtering.rates(draw))
            mean, covariance = smoother.states_in_every_hour(system, filtering.series, smoothed)
            effect = (loading * (mean[:, None, 1:] - self.centre)).sum(-1)
            first += effect / len(draws)
            second += (effect**2 + (loading @ covariance[:, 1:, 1:] * loading).sum(-1)) / len(draws)
        labels = filtering.time, list(weights)
        return pd.DataFrame(first, *labels), pd.DataFrame(np.sqrt((second - first**2).clip(0)), *labels)

    def checks(self, posterior: Posterior) -> list[Verdict]:
        """With very large states, histories are so wild that any data lies among them, and predictive checks pass."""
        if not (states := self.inputs.spec.states):
            return []
        values = posterior.values(200)
        sizes = {state: values[f"{state}_size"].mean() for state in states}
        state, size = max(sizes.items(), key=lambda pair: pair[1])
        advice = (
            f"The hidden state '{state}' swings by {size:.0%} of its rate, and the model holds only for modest swings. "
            "Do not rely on these results. The unit may close at times, or its records may be closed in batches: check "
            "how departures are recorded."
        )
        return [verdict("hidden states", size, size < _WIDEST_SWING, "Their swings are modest.", advice)]

    def remedy(self, check: str = "") -> str | None:
        least, most = self.inputs.spec["exits"]["crowding"]
        if check == "response to arrivals":
            return "Try the default model, with its own prior on crowding." if least == most else None
        return "Try the default model."

    def caveat(self, topic: Topic, posterior: Posterior | None = None) -> str | None:
        low, high = self.inputs.spec["exits"]["mean_stay"]
        if self.inputs.has_arrivals:
            if topic == "fitting" and high / low < 1.5 and not low / 1.1 < (stay := self._stay_seen) < high * 1.1:
                given = f"{low:.1f}-{high:.1f} h"
                return f"The arrivals imply a mean stay of {stay:.1f} h, not the given {given}. Leave it out."
            return None
        if topic == "states":
            return "This fit saw no arrivals, so it can only weakly tell high demand from slow exits."
        own = posterior and posterior.additions
        if topic == "stay" and not (own.informs_stay if own else self.knows_stay):
            return (
                "This fit saw occupancy but no arrivals, and such data barely determines the mean stay. Do not rely on "
                "answers in minutes of stay, or on how long a change is felt. Fit again with --mean-stay or "
                "--daily-arrivals."
            )
        return None
