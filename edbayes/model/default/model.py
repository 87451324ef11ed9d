"""The default model, as it is with counted arrivals and from occupancy alone."""

from collections.abc import Callable
from types import ModuleType

import numpy as np
import pandas as pd

from edbayes.arrays import Draws, Json, Tensor, Values
from edbayes.data.calendar import WEEK
from edbayes.kernels import stages
from edbayes.kernels.crowded import CrowdedStays
from edbayes.kernels.kalman import System
from edbayes.kernels.rates import Hours, Rates, Week
from edbayes.kernels.smoother import prediction_errors
from edbayes.model.cycle import periodic_mean
from edbayes.model.default import equations
from edbayes.model.default.crowding import admitting, joint_speeds, lasting_speed, speeds, speeds_for_hour
from edbayes.model.default.equations import STAGE_RATE, STAGES
from edbayes.model.hourly.filtering import Filtering
from edbayes.model.hourly.model import HourlyModel
from edbayes.model.hourly.shapes import contrasts
from edbayes.model.hourly.state_space import Counts
from edbayes.model.interface import Ability, Posterior, Topic
from edbayes.model.priors import Prior, within
from edbayes.model.profile import KNOT_LEVELS, Reference
from edbayes.model.response import MEANING, response_prior
from edbayes.model.schema import Range
from edbayes.model.states import OWNERS, SLOW
from edbayes.model.verdicts import Verdict, verdict

_DIRECT_SPREAD = 0.2  # as a share of the other stay shapes': few patients leave at once
_VAGUE = 1.7  # the ratio of the ends of a prior on the elasticity, under which it was measured or stated


class _Crowded(HourlyModel):
    pools_shapes = True
    elasticity: str  # the parameter that says how much patients slow each other
    bends: tuple[str, ...]  # and those that let that vary with how full it is
    doubt = 1.0  # about its form, as a factor on `model_error`
    meanings = {
        **HourlyModel.meanings,
        **MEANING,
        "crowding": "% longer stays with 1% more patients present",
        "exit_elasticity": "% more exits with 1% more patients present",
        "lasting_elasticity": "% more exits with 1% more patients present (from the prior)",
        "clearance": "how fast an excess clears, 1 for exponential stays",
    }

    @property
    def abilities(self) -> set[Ability]:
        return super().abilities | {"crowding"}

    @property
    def has_stages(self) -> bool:
        """Only counted arrivals can show how exits depend on the time since they came."""
        return bool(self.inputs.has_arrivals and self.inputs.spec["exits"]["stay_shape"])

    def _of_stays(self) -> dict[str, Prior | float]:
        exits = self.inputs.spec["exits"]
        least, most = exits["crowding"]
        found = {
            self.elasticity: within(Range(1 - most, 1 - least)),
            "clearance": within(exits["clearance"] or Range(1, 1)),
        }
        steps = tuple(f"to {level:.1%}" for level in KNOT_LEVELS[1:])
        for name in self.bends:
            if least < most and exits[name]:
                found[name] = Prior("pooled", 0, exits[name], "crowding_step", steps)
        return found | response_prior(self.inputs.spec, self.doubt)

    def derived(self, free: Draws) -> Draws:
        return {"crowding": 1 - free[self.elasticity]} if self.elasticity in free else {}

    def _crowding(self, values: Values, reference: Reference, xp: ModuleType) -> Tensor:
        return speeds(values, reference, reference.by_slot, xp)

    def _stays(self, values: Values, shape: Tensor, reference: Reference, xp: ModuleType) -> tuple[tuple, Tensor]:
        clearance = values["clearance"]
        direct, weights = clearance, clearance[..., None] * np.empty(0)
        if "stay_shape" in values:
            direct = 1 + values["stay_shape"][..., 0]
            tilts = xp.dot(values["stay_shape"][..., 1:], contrasts(STAGES).T)
            weights = ((clearance - direct) / STAGES)[..., None] + clearance[..., None] * tilts
        # Stages are timed by the data's own mean stay. Tied to the parameter, a slow state could retime them.
        ageing = STAGE_RATE * values["mean_stay"] / reference.stay
        if "arrival_noise" in values:
            arrival_variance = values["arrival_noise"][..., None] ** 2 * np.ones(WEEK)
        else:  # each arrival then brings sigma1 to occupancy, as in the paper
            arrival_variance = (values["sigma1"] / direct)[..., None] ** 2 * shape
        counted = np.full(np.shape(clearance) if xp is np else (), self.inputs.has_arrivals)
        crowding = speeds(values, reference, reference.by_count, xp)
        # An almost empty unit's noise is far from normal. If the curve set it there too, it would bend to suit it.
        noise_crowding = speeds(values, reference, xp.maximum(reference.by_count, reference.at_mean), xp)
        curves = crowding, noise_crowding, admitting(values, reference, xp)
        for_hour = speeds_for_hour(values, reference, xp), 0 * clearance[..., None] + reference.fullness_step
        return CrowdedStays(*curves, *for_hour, clearance, direct, ageing, weights, counted), arrival_variance

    def system(self, rates: Rates, hours: Hours, counts: Counts, delayed: Callable, xp: ModuleType) -> System:
        return equations.system(rates, hours, counts, delayed if self.has_stages else None)

    def settle(self, posterior: Posterior, rates: Rates, week: Week, changed: bool) -> Week:
        return week._replace(usual=_cycle(week))

    def follows_fitted_drift(self, posterior: Posterior) -> bool:
        return bool(posterior.stats and set(self.inputs.spec.states) & set(OWNERS[SLOW]))

    def stays_at(self, posterior: Posterior, counts: np.ndarray) -> np.ndarray:
        values, profile = posterior.values(1000), self.inputs.profile
        exits = counts * joint_speeds(values, profile.reference, profile.reference.by_count[counts])
        usual = np.mean(profile.weekly)
        exits = usual * (exits / usual) ** values.get("lasting_elasticity", np.ones(1))[:, None]
        return values["mean_stay"][:, None] * counts / exits

    def checks(self, posterior: Posterior) -> list[Verdict]:
        fastest = posterior.draws["exit_rate"].mean((0, 1)).max()
        step = verdict("hourly step", fastest, True, "This model's step suits any exit rate.", "")
        return [step, *super().checks(posterior)]

    def remedy(self, check: str = "") -> str | None:
        return super().remedy(check) if check or not self.inputs.spec.states else None


class WithArrivals(_Crowded):
    elasticity, bends = "exit_elasticity", ("crowding_bend", "hourly_bend")

    def _of_stays(self) -> dict[str, Prior | float]:
        """It has no `exit_weight`: with arrivals counted, sigma1 is the exits' own noise."""
        found, exits = super()._of_stays(), self.inputs.spec["exits"]
        if swing := self.inputs.spec["arrivals"]["turning_away"]:
            found["turning_away"] = Prior("pooled", 0, swing, "knot", tuple(f"{level:.1%}" for level in KNOT_LEVELS))
        if self.has_stages:
            spreads = exits["stay_shape"] * np.r_[_DIRECT_SPREAD, np.ones(STAGES - 1)]
            terms = ("direct", *(f"tilt {k}" for k in range(1, STAGES)))
            found["stay_shape"] = Prior("normal", 0, spreads, "stay_term", terms)
        return found

    def stated_stays(self) -> dict[str, Json]:
        """A `crowding` that [exits] fixes holds here too."""
        least, most = self.inputs.spec["exits"]["crowding"]
        crowding = least if least == most else self.inputs.spec.stated("crowding")
        found = {"exit_elasticity": 1 - crowding, "clearance": self.inputs.spec["values"]["clearance"] or 1.0}
        return found | ({"stay_shape": [0.0] * STAGES} if self.has_stages else {})

    def steady_stages(self, n: float) -> np.ndarray:
        return np.full(STAGES * self.has_stages, n / STAGE_RATE)

    def held_in_stages(self, rates: Rates, hours: Hours, counts: Counts) -> np.ndarray:
        _, arrivals, speed = equations.flows(rates, hours, counts)
        return stages.delayed(arrivals, speed * rates.stays.ageing, rates.stays.weights, counts.n[0] / STAGE_RATE)[1]

    def exit_residuals(self, posterior: Posterior) -> pd.DataFrame:
        filtering = Filtering(posterior)
        rates, n = filtering.rates(None), filtering.series.y
        extra = -prediction_errors(filtering.system(rates), filtering.series)[0][1:]
        steady = equations.flows(rates, filtering.hours, filtering.counts)[2] * n
        return pd.DataFrame({"n": n[:-1], "extra": extra, "steady": steady[:-1]})[~np.isnan(filtering.series.side[:-1])]


class OccupancyAlone(_Crowded):
    elasticity, bends = "lasting_elasticity", ("crowding_bend",)
    doubt = 1.5  # a long upper tail may be slowing or lopsided swings, which answer a change differently

    def _of_stays(self) -> dict[str, Prior | float]:
        return super()._of_stays() | self._exit_weight()

    def _flows_for(self, usual: Tensor, beta: Tensor, crowding: Tensor, values: Values, xp: ModuleType) -> Values:
        """Where occupancy falls too fast for any arrivals, exits speed up."""
        following, speed = xp.concatenate([usual[..., 1:], usual[..., :1]], axis=-1), beta * crowding
        midway = (usual + following) / 2
        needed = (following - usual) / values["clearance"][..., None] + speed * midway
        f = (needed + xp.sqrt(needed**2 + 0.04)) / 2
        exit_rate = (speed + (f - needed) / midway) / crowding
        return {"arrival_rate": values["arrivals_per_hour"][..., None] * f, "exit_rate": exit_rate}

    def settle(self, posterior: Posterior, rates: Rates, week: Week, changed: bool) -> Week:
        week, lasting = super().settle(posterior, rates, week, changed), posterior.values(len(week.exit_rate))
        speed = lasting_speed(week.usual / _cycle(rates), lasting[self.elasticity][:, None]) if changed else 1
        return week._replace(exit_rate=week.exit_rate * speed)

    def caveat(self, topic: Topic, posterior: Posterior | None = None) -> str | None:
        least, most = self.inputs.spec["exits"]["crowding"]
        if topic == "load" and posterior and (1 - least) / (1 - most) > _VAGUE:
            return (
                "This fit saw occupancy but no arrivals by the hour, so how much crowding slows this department comes "
                "mostly from a prior, set from other emergency departments. The intervals carry its width. A visit log "
                "would measure it. Daily counts, given with --daily-arrivals, do so only from about a year of them."
            )
        return super().caveat(topic, posterior)


def _cycle(rates: Rates | Week) -> np.ndarray:
    """The speed may pass 1, so the cycle takes the implicit step, which has the same mean."""
    damping = 1 + rates.exit_rate
    return np.abs(periodic_mean(rates.arrival_rate / damping, rates.exit_rate / damping))
