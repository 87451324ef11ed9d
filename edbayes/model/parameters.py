"""A model's parameters, and the weekly rates that follow from them.

    log f(slot)    = log arrivals_per_hour + a daily shape + each weekday's smooth departure from it
    log beta(slot) = a weekday term + a daily shape - log mean_stay + a constant

The constant makes mean_stay the ratio of patients present to patients leaving (Little's law).
Without arrivals, the smooth shapes describe the usual occupancy m instead, and f = m[t+1] - (1 - beta) m[t].
That is what such data pins down. Shapes for f would leave a thin, curved ridge between f and beta.
Such an f is bent to stay positive, by a `shortfall`. The PyMC model keeps that and `usual_mean` in bounds.
`weekly_rates` is written once, for NumPy with leading draw axes and for PyTensor.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from edbayes.data.calendar import SLOT_HOUR, WEEK
from edbayes.kernels.arrays import STATES, Rates
from edbayes.model.priors import Z90, Prior, within
from edbayes.model.spec import Spec

# The kernel's columns that each state takes.
STATE_COLUMNS = {"demand": [0], "service": [1], "level": [2], "pace": [3], "rhythm": [4, 5, 6, 7]}
_DAILY, _WEEKLY = range(7, 85, 7), [k for k in range(1, 38) if k % 7]  # cycles a week


def loadings(has_arrivals: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How the states act on arrivals and on exits, and how sigma2 acts, in each hour of the week.

    Occupancy alone cannot tell slower exits from more arrivals over months. Two slow states on opposite sides
    could then cancel, and bend the other parameters as they did so. There, `pace` acts on arrivals instead.
    """
    on_arrivals, on_exits = np.zeros((2, WEEK, STATES))
    for name, columns in STATE_COLUMNS.items():
        (on_exits if name == "service" or (name == "pace" and has_arrivals) else on_arrivals)[:, columns] = 1
    on_arrivals[:, STATE_COLUMNS["rhythm"]] = _waves([7, 14])[0] * np.sqrt([0.6, 0.6, 0.4, 0.4])
    return on_arrivals, on_exits, np.ones(WEEK)


def _waves(cycles: Any) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Cosines and sines with these numbers of cycles a week, each column's cycles, and labels."""
    pairs = [(k, part) for k in cycles for part in ("cos", "sin") if (k, part) != (WEEK // 2, "sin")]
    columns = [getattr(np, part)(2 * np.pi * k * np.arange(WEEK) / WEEK) for k, part in pairs]
    return np.column_stack(columns), np.array([k for k, _ in pairs]), tuple(f"{part} {k}" for k, part in pairs)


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
    def _shapes_occupancy(self) -> bool:
        return not self.has_arrivals and self.spec["arrivals"]["shape"] == "smooth"

    @cached_property
    def _shapes(self) -> dict[str, tuple[Prior, np.ndarray]]:
        """Each shape's prior, and the basis that turns its coefficients into 168 logarithms."""
        arrivals, exits, shapes = self.spec["arrivals"], self.spec["exits"], {}

        def smooth(name: str, swing: float, cycles: Any, falloff: float) -> None:
            if swing:
                basis, cycle, labels = _waves(cycles)
                weight = (1 + cycle / 7) ** -falloff
                spread = swing * weight / np.sqrt((weight**2).sum() / 2)
                shapes[name] = Prior("normal", 0, spread, f"{name}_wave", labels), basis

        if arrivals["shape"] == "hourly":
            smooth("arrival_weekly", arrivals["daily_swing"], range(1, 85), 0)
        elif self._shapes_occupancy:  # occupancy is a smoothed echo of arrivals, so it swings less
            smooth("occupancy_daily", arrivals["daily_swing"] / 2, _DAILY, 2.6)
            smooth("occupancy_weekly", arrivals["weekday_swing"], _WEEKLY, 2.1)
        elif arrivals["shape"] == "smooth":
            smooth("arrival_daily", arrivals["daily_swing"], _DAILY, 2.2)
            smooth("arrival_weekly", arrivals["weekday_swing"], _WEEKLY, 1.25)
        smooth("exit_daily", exits["daily_swing"], _DAILY, 1.4)
        smooth("noise_daily", self.spec["noise"]["daily_swing"], range(7, 35, 7), 1.5)
        if (groups := len(self.spec.day_groups)) > 1:
            ranks = np.arange(1, groups)
            helmert = (np.triu(np.ones((groups, groups)), 1) - np.diag(np.r_[0, ranks]))[:, 1:]
            kind: Any = "pooled" if exits["pooled"] else "normal"
            prior = Prior(kind, 0, exits["weekday_swing"], "day_contrast", tuple(self.spec.day_groups[1:]))
            shapes["exit_weekday"] = prior, (helmert / np.sqrt(ranks * (ranks + 1)))[self.spec.slot_group]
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
        if spec["exits"]["slope"] != (1, 1) and self.knows_stay:  # otherwise it cannot be told from the stay
            found["exit_slope"] = within(spec["exits"]["slope"])
        if spec["noise"]["exit_weight"] != (1, 1):
            found["exit_weight"] = within(spec["noise"]["exit_weight"])
        if spec["exits"]["bend"] != (1, 1):
            found["exit_bend"] = within(spec["exits"]["bend"])
        if self.has_arrivals and spec.needs_filter:
            found |= {"arrival_noise": within(arrivals["noise"]), "quick_exits": within(arrivals["quick_exits"])}
        for state in spec.states:
            found |= {f"{state}_{part}": within(spec[state][part]) for part in ("size", "time")}
        if self.effect_scales:
            names, scales = zip(*self.effect_scales, strict=True)
            found["arrival_effect"] = Prior("normal", 0, np.array(scales), "effect", names)
            if self.has_arrivals:  # occupancy alone cannot tell more arrivals from slower exits
                found["exit_effect"] = Prior("normal", 0, np.array(scales), "effect", names)
        return found | {name: prior for name, (prior, _) in self._shapes.items()}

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
        """Equal for members with the same likelihood, whatever their priors."""
        shapes = {name: p.shape if isinstance(p, Prior) else p for name, p in self.declared.items()}
        arrivals = [self.spec["arrivals"][key] for key in ("shape", "rush_hours")]
        return repr((shapes, arrivals, self.spec.slot_group.tolist(), self.spec.needs_filter, self.has_arrivals))

    def weekly_rates(self, values: Mapping[str, Any], presence: Any, xp: Any = np) -> dict[str, Any]:
        """f, beta and the exits' noise in each hour of the week. `presence` is each hour's share of all patients."""

        def shape(*names: str) -> Any:
            terms = [xp.dot(values[name], self._shapes[name][1].T) for name in names if name in self._shapes]
            return xp.exp(sum(terms[1:], terms[0])) if terms else np.ones(WEEK)

        exits = shape("exit_daily", "exit_weekday")
        beta = exits / (values["mean_stay"] * (presence * exits).sum(-1))[..., None]
        extra = {}
        if self._shapes_occupancy:
            usual = shape("occupancy_daily", "occupancy_weekly") * values["mean_stay"][..., None]
            flow = xp.concatenate([usual[..., 1:], usual[..., :1]], axis=-1) - (1 - beta) * usual
            positive = (flow + xp.sqrt(flow**2 + 0.01)) / 2
            f = values["arrivals_per_hour"][..., None] * positive
            extra = {"shortfall": positive - flow, "usual_mean": values["arrivals_per_hour"] * usual.mean(-1)}
        elif "arrivals_per_hour" in values:
            f = values["arrivals_per_hour"][..., None] * shape("arrival_daily", "arrival_weekly")
        else:
            f = rush_hour_rates(self.spec, values, xp)
        return {"arrival_rate": f, "exit_rate": beta, "noise_shape": shape("noise_daily"), **extra}


def rush_hour_rates(spec: Spec, values: Mapping[str, Any], xp: Any = np) -> Any:
    quiet, opening, closing = rush_weights(spec)
    f = values["off_peak"][..., None] * quiet + xp.dot(values["rush_start"], opening)
    return f + xp.dot(values["rush_end"], closing) if "rush_end" in values else f


def kernel_rates(values: Mapping[str, Any], design: Any, xp: Any = np) -> Rates:
    """The kernels' view of named parameters and weekly rates, for the rows of `design`."""
    zero = 0 * values["sigma1"]
    owner = [name for name, columns in STATE_COLUMNS.items() for _ in columns]
    decay = {name: xp.exp(-1 / values[f"{name}_time"]) for name in STATE_COLUMNS if f"{name}_time" in values}

    def factor(name: str) -> Any:
        return xp.exp(xp.dot(values[name], design.T)) if name in values else zero[..., None] + xp.ones(design.shape[0])

    def vector(scalars: list[Any]) -> Any:
        return np.stack(scalars, axis=-1) if xp is np else xp.stack(scalars)

    # Without states, arrivals have the paper's noise, and all of it reaches occupancy.
    arrival_noise, link = (
        values.get("arrival_noise", values["sigma1"] + 1e-300),
        (1 + values.get("quick_exits", zero)) ** -0.5,
    )
    if "noise_shape" in values and "quick_exits" not in values:
        link = zero  # no arrivals were seen, so the daily shape covers all of the noise
    slope = values.get("exit_slope", zero + 1)
    bend = slope * (values.get("exit_bend", zero + 1) - 1)  # above -slope, so more patients never mean fewer exits
    return Rates(
        values["arrival_rate"],
        values["exit_rate"],
        values.get("noise_shape", 0 * values["exit_rate"] + 1),
        factor("arrival_effect"),
        factor("exit_effect"),
        vector([decay.get(name, zero) for name in owner]),
        vector([values.get(f"{name}_size", zero) for name in owner]),
        vector(
            [values["sigma1"], values["sigma2"], arrival_noise, link, slope, bend, values.get("exit_weight", zero + 1)]
        ),
    )


def periodic_mean(f: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The weekly cycle that n[t+1] = n + f - beta n settles into, along the last axis."""
    from_empty, surviving = np.zeros((2, *f.shape[:-1], WEEK + 1))
    surviving[..., 0] = 1
    for slot in range(WEEK):
        from_empty[..., slot + 1] = from_empty[..., slot] * (1 - beta[..., slot]) + f[..., slot]
        surviving[..., slot + 1] = surviving[..., slot] * (1 - beta[..., slot])
    first = from_empty[..., -1:] / (1 - surviving[..., -1:])
    return (from_empty + surviving * first)[..., :-1]
