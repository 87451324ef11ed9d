"""What it adds to the paper's model."""

from collections.abc import Callable
from dataclasses import replace
from types import ModuleType

import numpy as np

from edbayes.arrays import Tensor, Values
from edbayes.kernels.kalman import System
from edbayes.kernels.rates import Hours, Rates, Week
from edbayes.kernels.smoother import smoothed_mean
from edbayes.model.format1.step import RespondingStays
from edbayes.model.hourly.filtering import Filtering
from edbayes.model.hourly.state_space import Counts, weekly
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Model, Posterior, Topic
from edbayes.model.paper.model import PaperModel
from edbayes.model.priors import Prior, within
from edbayes.model.profile import Reference

_ADVICE = (
    "This fit has the earlier default model, in which patients do not slow each other down, so its what-ifs are too "
    "mild for most departments. Fit again, with no slope, bend or quick_exits in a model file."
)
_LEVEL_SLACK = 0.15
_SHORTFALL_SCALE = 0.08  # of the mean arrival rate


class Format1(PaperModel):
    """Any part of it may be turned off."""

    optional_values = ("arrival_noise", "quick_exits", "exit_slope", "exit_bend", "exit_weight")
    meanings = {
        **PaperModel.meanings,
        "exit_slope": "exits in a passing excess, 1 is in proportion",
        "exit_bend": "factor on exit_slope in a large excess",
        "quick_exits": "odds of leaving in the hour of arrival",
    }

    @classmethod
    def is_needed(cls, inputs: ModelInputs) -> bool:
        model, own = cls(inputs), set(cls.optional_values) - set(PaperModel.optional_values)
        is_stated = any(inputs.spec["values"][name] is not None for name in own)
        return model.needs_filter or model.shapes.of_occupancy or is_stated

    @property
    def needs_filter(self) -> bool:
        spec = self.inputs.spec
        plain = {*spec["exits"]["slope"], *spec["exits"]["bend"], *spec["noise"]["exit_weight"]} == {1}
        return bool(spec.states or spec["noise"]["daily_swing"] or not plain)

    def _of_stays(self) -> dict[str, Prior | float]:
        spec, found = self.inputs.spec, {}
        if spec["exits"]["slope"] != (1, 1) and self.knows_stay:  # otherwise it cannot be told from the stay
            found["exit_slope"] = within(spec["exits"]["slope"])
        if spec["exits"]["bend"] != (1, 1):
            found["exit_bend"] = within(spec["exits"]["bend"])
        if self.inputs.has_arrivals and self.needs_filter:
            found["quick_exits"] = within(spec["arrivals"]["quick_exits"], softplus=4.0)
        return found | self._exit_weight()

    def _flows_for(self, usual: Tensor, beta: Tensor, crowding: Tensor, values: Values, xp: ModuleType) -> Values:
        """The arrivals are bent to stay positive. The last two are for the walls."""
        flow = xp.concatenate([usual[..., 1:], usual[..., :1]], axis=-1) - (1 - beta) * usual
        positive, per_hour = (flow + xp.sqrt(flow**2 + 0.01)) / 2, values["arrivals_per_hour"]
        walls = {"shortfall": positive - flow, "usual_mean": per_hour * usual.mean(-1)}
        return {"arrival_rate": per_hour[..., None] * positive, "exit_rate": beta, **walls}

    def _terms(self, rates: Rates, values: Values, data: Values, xp: ModuleType) -> list[Tensor]:
        return super()._terms(rates, values, data, xp) + walls(values, data["mean_occupancy"], xp)

    def _stays(self, values: Values, shape: Tensor, reference: Reference, xp: ModuleType) -> tuple[tuple, Tensor]:
        sigma1, one = values["sigma1"], 0 * values["sigma1"] + 1
        # The daily shape spares the part of the noise that counted arrivals explain.
        link = (1 + values.get("quick_exits", 0 * one)) ** -0.5
        if "noise_shape" in values and "quick_exits" not in values:
            link = 0 * one  # none were counted
        arrival_noise, slope = values.get("arrival_noise", sigma1 + 1e-300), values.get("exit_slope", one)
        bend = slope * (values.get("exit_bend", one) - 1)  # above -slope, so more patients never mean fewer exits
        stays = RespondingStays(arrival_noise**2, link * sigma1 / arrival_noise, slope, bend)
        return stays, sigma1[..., None] ** 2 * (shape + (1 - shape) * link[..., None] ** 2)

    def system(self, rates: Rates, hours: Hours, counts: Counts, delayed: Callable, xp: ModuleType) -> System:
        plain, stays = super().system(rates, hours, counts, delayed, xp), rates.stays
        surviving = xp.cumprod(1 - rates.exit_rate)
        added = xp.cumsum(rates.arrival_rate / surviving)
        cycle = surviving * (added + added[-1] * surviving[-1] / (1 - surviving[-1]))  # an hour ahead
        usual = abs(cycle)[hours.slot - 1] * (rates.arrival_factor / rates.exit_factor)[hours.row]
        excess, beta = xp.maximum(counts.n - usual, 0), weekly(rates.exit_rate, rates.exit_factor, hours)
        response = (stays.slope - 1) * (counts.n - usual) + stays.bend * excess**2 / (1 + usual / 2 + excess)
        return plain._replace(mean=plain.mean - beta * response, slope=1 - beta * stays.slope)

    def fitted(self, posterior: Posterior) -> Model:
        if not self.inputs.spec.states:
            return self
        filtering = Filtering(posterior)
        states = smoothed_mean(filtering.system(filtering.rates(None)), filtering.series)
        return replace(self, saved={"state_centre": states[~np.isnan(filtering.series.y)].mean(0).tolist()})

    def settle(self, posterior: Posterior, rates: Rates, week: Week, changed: bool) -> Week:
        """The noise lever scales the states' centre too, which is part of the mean exit rate. This makes up for it."""
        centre = self.loadings[1] @ self.centre
        kept = week.exit_rate * (1 + centre) / (1 + centre * week.systematic)
        return super().settle(posterior, rates, week._replace(exit_rate=kept), changed)

    def caveat(self, topic: Topic, posterior: Posterior | None = None) -> str | None:
        if topic == "always" and posterior and posterior.stats and self.inputs.spec.states:
            return _ADVICE
        return super().caveat(topic, posterior)


def walls(values: Values, observed_mean: Tensor, xp: ModuleType) -> list[Tensor]:
    """Log-densities around regions where its chains get lost. Both are nearly flat inside."""
    if "shortfall" not in values:
        return []
    return [
        -0.5 * ((values["shortfall"] / _SHORTFALL_SCALE) ** 2).sum(),
        -((xp.log(values["usual_mean"] / observed_mean) / _LEVEL_SLACK) ** 4),
    ]
