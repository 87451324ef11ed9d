"""A model's parameters, and the weekly rates that follow from them.

    log f(slot)         = log arrivals_per_hour + a daily shape + each weekday's smooth departure from it
    log exit_rate(slot) = a weekday term + a daily shape - log mean_stay + a constant

The constant makes mean_stay the ratio of patients present to patients leaving (Little's law).
Without arrivals, the smooth shapes describe the usual occupancy instead, and f follows from it. That is what such data
pins down. Shapes for f would leave a thin, curved ridge between f and the exit rate.
`weekly_rates` is written once, for NumPy with leading draw axes and for PyTensor.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from edbayes.data.calendar import SLOT_HOUR, WEEK
from edbayes.model import format1
from edbayes.model.crowding import KNOT_LEVELS, Reference, speeds
from edbayes.model.equations import STAGES
from edbayes.model.priors import Z90, Prior, within
from edbayes.model.rates import contrasts
from edbayes.model.schema import Range
from edbayes.model.spec import Spec
from edbayes.model.states import waves

_DAILY, _WEEKLY = range(7, 85, 7), [k for k in range(1, 38) if k % 7]  # cycles a week
_DIRECT_SPREAD = 0.2  # as a share of the other stay shapes': few patients leave at once


def rush_weights(spec: Spec) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights of off_peak, rush_start[group] and rush_end[group] in each hour of the week."""
    first, closing = spec["arrivals"]["rush_hours"]
    rush = (first <= SLOT_HOUR) & (closing > SLOT_HOUR)
    progress = (SLOT_HOUR - first) / (closing - first) * (spec["arrivals"]["shape"] != "rectangular")
    in_group = np.eye(len(spec.day_groups))[:, spec.slot_group] * rush
    return 1.0 - rush, in_group * (1 - progress), in_group * progress


@dataclass(frozen=True)
class Parameters:
    """What one model estimates, and with which priors. It holds no data."""

    spec: Spec
    effect_scales: tuple[tuple[str, float], ...]
    has_arrivals: bool

    @property
    def knows_stay(self) -> bool:
        """Whether the mean stay follows from the arrivals, or is stated by a narrow prior."""
        low, high = self.spec["exits"]["mean_stay"]
        return self.has_arrivals or high / low < 1.5

    @property
    def has_stages(self) -> bool:
        """Only counted arrivals can show how exits depend on the time since they came."""
        return bool(self.has_arrivals and self.spec["exits"]["stay_shape"])

    @property
    def _shapes_occupancy(self) -> bool:
        return not self.has_arrivals and self.spec["arrivals"]["shape"] == "smooth"

    @cached_property
    def _shapes(self) -> dict[str, tuple[Prior, np.ndarray]]:
        """Each shape's prior, and the basis that turns its coefficients into 168 logarithms."""
        arrivals, exits, shapes = self.spec["arrivals"], self.spec["exits"], {}
        learnt = not self.spec.steps_by_euler  # a unit whose patients leave in batches swings far more than most

        def smooth(name: str, swing: float, cycles: Any, falloff: float, pooled: bool = False) -> None:
            if swing:
                basis, cycle, labels = waves(cycles)
                weight = (1 + cycle / 7) ** -falloff
                spread = swing * weight / np.sqrt((weight**2).sum() / 2)
                shapes[name] = Prior("pooled" if pooled else "normal", 0, spread, f"{name}_wave", labels), basis

        if arrivals["shape"] == "hourly":
            smooth("arrival_weekly", arrivals["daily_swing"], range(1, 85), 0)
        elif self._shapes_occupancy:  # occupancy is a smoothed echo of arrivals, so it swings less
            smooth("occupancy_daily", arrivals["daily_swing"] / 2, _DAILY, 1.8 if learnt else 2.6, learnt)
            smooth("occupancy_weekly", arrivals["weekday_swing"], _WEEKLY, 1.5 if learnt else 2.1, learnt)
        elif arrivals["shape"] == "smooth":
            smooth("arrival_daily", arrivals["daily_swing"], _DAILY, 2.2)
            smooth("arrival_weekly", arrivals["weekday_swing"], _WEEKLY, 1.25)
        smooth("exit_daily", exits["daily_swing"], _DAILY, 1.4, learnt)
        smooth("noise_daily", self.spec["noise"]["daily_swing"], range(7, 35, 7), 1.5, learnt)
        if (groups := len(self.spec.day_groups)) > 1:
            kind: Any = "pooled" if exits["pooled"] else "normal"
            prior = Prior(kind, 0, exits["weekday_swing"], "day_contrast", tuple(self.spec.day_groups[1:]))
            shapes["exit_weekday"] = prior, contrasts(groups)[self.spec.slot_group]
        return shapes

    @cached_property
    def declared(self) -> dict[str, Prior | float]:
        """Every parameter's prior, or its fixed value."""
        spec, arrivals = self.spec, self.spec["arrivals"]
        found = {"mean_stay": within(spec["exits"]["mean_stay"])}
        found |= {name: within(spec["noise"][name]) for name in ("sigma1", "sigma2")}
        per_hour = within(arrivals["per_hour"])
        if arrivals["shape"] in ("smooth", "hourly"):
            found["arrivals_per_hour"] = per_hour
        else:
            if isinstance(per_hour, Prior):
                by_group: Any = replace(per_hour, dim="day_group", labels=tuple(spec.day_groups))
            else:
                by_group = np.full(len(spec.day_groups), per_hour)
            found |= {"off_peak": per_hour, "rush_start": by_group}
            if arrivals["shape"] == "trapezoid":
                found["rush_end"] = by_group
        if spec.steps_by_euler:
            found |= {
                name: within(span) for name, span in format1.ranges(spec, self.has_arrivals, self.knows_stay).items()
            }
        else:
            found |= self._of_stays()
        # With arrivals counted, sigma1 is the exits' own noise.
        if spec["noise"]["exit_weight"] != (1, 1) and (spec.steps_by_euler or not self.has_arrivals):
            found["exit_weight"] = within(spec["noise"]["exit_weight"])
        if self.has_arrivals and spec.needs_filter:
            found["arrival_noise"] = within(arrivals["noise"])
        for state in spec.states:
            found |= {f"{state}_{part}": within(spec[state][part]) for part in ("size", "time")}
        if self.effect_scales:
            names, scales = zip(*self.effect_scales, strict=True)
            found["arrival_effect"] = Prior("normal", 0, np.array(scales), "effect", names)
            if self.has_arrivals:  # occupancy alone cannot tell more arrivals from slower exits
                found["exit_effect"] = Prior("normal", 0, np.array(scales), "effect", names)
        return found | {name: prior for name, (prior, _) in self._shapes.items()}

    def _of_stays(self) -> dict[str, Prior | float]:
        exits = self.spec["exits"]
        least, most = exits["crowding"]
        found = {
            "exit_elasticity" if self.has_arrivals else "lasting_elasticity": within(Range(1 - most, 1 - least)),
            "clearance": within(exits["clearance"] or Range(1, 1)),
        }
        if least < most and exits["crowding_bend"]:
            steps = tuple(f"to {level:.1%}" for level in KNOT_LEVELS[1:])
            found["crowding_bend"] = Prior("pooled", 0, exits["crowding_bend"], "crowding_step", steps)
        if self.has_arrivals and (swing := self.spec["arrivals"]["turning_away"]):
            found["turning_away"] = Prior("pooled", 0, swing, "knot", tuple(f"{level:.1%}" for level in KNOT_LEVELS))
        if self.has_stages:
            spreads = exits["stay_shape"] * np.r_[_DIRECT_SPREAD, np.ones(STAGES - 1)]
            terms = ("direct", *(f"tilt {k}" for k in range(1, STAGES)))
            found["stay_shape"] = Prior("normal", 0, spreads, "stay_term", terms)
        return found

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: prior for name, prior in self.declared.items() if isinstance(prior, Prior)}

    @property
    def typical_sizes(self) -> dict[str, float]:
        """The logarithm of each free size of a noise: its prior's centre, unless that is far under its upper end.

        The likelihood is flat where a noise is too small to matter, so a search that starts there can stay there.
        """
        return {
            name: max(prior.centre, prior.centre + Z90 * float(prior.spread) - math.log(6))
            for name, prior in self.priors.items()
            if name.endswith("_size") or name in ("sigma2", "quick_exits")
        }

    @property
    def fixed(self) -> dict[str, float]:
        return {name: value for name, value in self.declared.items() if not isinstance(value, Prior)}

    @property
    def structure(self) -> str:
        """Equal for members with the same likelihood, whatever their priors and however many effects they have."""
        shapes = self.fixed | {name: "any" if p.dim == "effect" else p.shape for name, p in self.priors.items()}
        arrivals = [self.spec["arrivals"][key] for key in ("shape", "rush_hours")]
        return repr((shapes, arrivals, self.spec.slot_group.tolist(), self.spec.needs_filter, self.has_arrivals))

    def weekly_rates(self, values: Mapping[str, Any], reference: Reference, xp: Any = np) -> dict[str, Any]:
        """The arrival rate, the exit rate before crowding, and the shape of the noise, in each hour of the week."""

        def shape(*names: str) -> Any:
            terms = [xp.dot(values[name], self._shapes[name][1].T) for name in names if name in self._shapes]
            return xp.exp(sum(terms[1:], terms[0])) if terms else np.ones(WEEK)

        exits, noise = shape("exit_daily", "exit_weekday"), {"noise_shape": shape("noise_daily")}
        crowding = 1 if self.spec.steps_by_euler else speeds(values, reference, reference.by_slot, xp)
        beta = exits / (values["mean_stay"] * (reference.presence * crowding * exits).sum(-1))[..., None]
        if self._shapes_occupancy:
            usual = shape("occupancy_daily", "occupancy_weekly") * values["mean_stay"][..., None]
            if self.spec.steps_by_euler:
                return format1.rates_for(usual, beta, values["arrivals_per_hour"], xp) | noise
            f, speed = _flows_for(usual, beta * crowding, values["clearance"][..., None], xp)
            f, beta = values["arrivals_per_hour"][..., None] * f, speed / crowding
        elif "arrivals_per_hour" in values:
            f = values["arrivals_per_hour"][..., None] * shape("arrival_daily", "arrival_weekly")
        else:
            f = rush_hour_rates(self.spec, values, xp)
        return {"arrival_rate": f, "exit_rate": beta} | noise


def _flows_for(usual: Any, speed: Any, clearance: Any, xp: Any) -> tuple[Any, Any]:
    """The arrivals that keep occupancy to `usual`, and the speed. Where it falls too fast for any, exits speed up."""
    following = xp.concatenate([usual[..., 1:], usual[..., :1]], axis=-1)
    midway = (usual + following) / 2
    needed = (following - usual) / clearance + speed * midway
    f = (needed + xp.sqrt(needed**2 + 0.04)) / 2
    return f, speed + (f - needed) / midway


def rush_hour_rates(spec: Spec, values: Mapping[str, Any], xp: Any = np) -> Any:
    quiet, opening, closing = rush_weights(spec)
    f = values["off_peak"][..., None] * quiet + xp.dot(values["rush_start"], opening)
    return f + xp.dot(values["rush_end"], closing) if "rush_end" in values else f
