"""The paper's step: n[t+1] = n + f - beta n + noise."""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from edbayes.arrays import Tensor, Values
from edbayes.data.calendar import SLOT_DAY
from edbayes.errors import InputError
from edbayes.kernels.euler import EulerStays
from edbayes.kernels.kalman import Series, System
from edbayes.kernels.rates import Hours, Rates, Week
from edbayes.kernels.simulator import PathInputs
from edbayes.model.cycle import periodic_mean
from edbayes.model.hourly.levers import daily_stays
from edbayes.model.hourly.model import HourlyModel
from edbayes.model.hourly.state_space import Counts, weekly
from edbayes.model.interface import Posterior
from edbayes.model.paper.likelihood import cell_terms, cells_of
from edbayes.model.priors import Prior
from edbayes.model.profile import Reference
from edbayes.model.verdicts import Verdict, verdict

_AT_THE_LIMIT = 0.9  # an hour with this exit rate is for the checks to judge: it would bar every change


class PaperModel(HourlyModel):
    pools_shapes = False

    @property
    def needs_filter(self) -> bool:
        return False

    def _of_stays(self) -> dict[str, Prior | float]:
        return {}

    def _stays(self, values: Values, shape: Tensor, reference: Reference, xp: ModuleType) -> tuple[tuple, Tensor]:
        sigma1 = values["sigma1"]
        arrival_noise = values.get("arrival_noise", sigma1 + 1e-300)
        return EulerStays(arrival_noise**2, sigma1 / arrival_noise), sigma1[..., None] ** 2 * shape

    def system(self, rates: Rates, hours: Hours, counts: Counts, delayed: Callable, xp: ModuleType) -> System:
        f = weekly(rates.arrival_rate, rates.arrival_factor, hours)
        beta = weekly(rates.exit_rate, rates.exit_factor, hours)
        out, carried = beta * counts.n, counts.counted * rates.stays.carried
        # Counted arrivals reveal part of the hour's noise.
        of_arrivals = (rates.arrival_variance[hours.slot] - carried**2 * rates.stays.counted_variance) * f
        any_counted = np.ndim(counts.counted) > 0
        return System(
            mean=counts.n + f + carried * (counts.arrived - f) - out,
            slope=1 - beta,
            variance=of_arrivals
            + out * (rates.exit_variance[hours.slot] + rates.systematic_variance[hours.slot] * out),
            scale_a=(1 - carried) * f,
            scale_b=-out,
            side_mean=f if any_counted else np.empty(0),
            side_variance=rates.stays.counted_variance * f if any_counted else np.empty(0),
            decay=rates.decay,
            size=rates.size,
        )

    def _data(self, hours: Hours, series: Series, counts: Counts, by_reading: bool) -> dict[str, np.ndarray]:
        if self.needs_filter:
            return super()._data(hours, series, counts, by_reading)
        arrivals = series.side if self.inputs.has_arrivals else series.y * np.nan
        return cells_of(hours, series.y, arrivals, self.inputs.spec.slot_group, by_reading)

    def _terms(self, rates: Rates, values: Values, data: Values, xp: ModuleType) -> list[Tensor]:
        if self.needs_filter:
            return super()._terms(rates, values, data, xp)
        return cell_terms(rates, values, data, self.inputs.has_arrivals, xp)

    def settle(self, posterior: Posterior, rates: Rates, week: Week, changed: bool) -> Week:
        return week._replace(usual=np.abs(periodic_mean(week.arrival_rate, week.exit_rate)))

    def require_speed(self, exit_rate: np.ndarray, speed_up: np.ndarray, shortest_stay: float) -> None:
        too_fast = ((speed_up * exit_rate).mean(0) >= 1) & (exit_rate.mean(0) < _AT_THE_LIMIT)
        if too_fast.any() or shortest_stay <= 1:
            raise InputError(
                "This change would send home more patients in an hour than are present. This model moves in steps "
                "of an hour, and needs stays over 1 hour at every time of day. Try a smaller change, or fit the "
                "default model."
            )

    def stay_limits(self, posterior: Posterior, slots: np.ndarray) -> tuple[float, float, str]:
        """It stops about where an exit rate would reach 1."""
        values = posterior.values()
        beta, stays = values["exit_rate"], daily_stays(values["arrival_rate"], values["exit_rate"])
        fastest = (beta * slots * (beta.mean(0) < _AT_THE_LIMIT)).reshape(-1, 7, 24).max(-1)
        by_day = np.minimum(stays * (1 - fastest / 0.97), stays - 1.02).mean(0)
        most = min(max(0.0, by_day[SLOT_DAY[slots]].min()), 0.7 * stays.min())
        return most, stays.mean(), "That is as far as this model's hourly step goes. The default model can try more."

    def arrivals_in(
        self, inputs: PathInputs, week: Week, flows: np.ndarray, hours: np.ndarray, seed: int
    ) -> np.ndarray:
        """The step draws the change in occupancy, and only expects arrivals."""
        (arrivals, shock, sd), rates = flows.astype(float), inputs.rates
        expected = weekly(week.arrival_rate, rates.arrival_factor, inputs.hours)[hours, None]
        variance = rates.stays.counted_variance * expected
        covariance = rates.stays.carried * variance
        variance = (variance - (covariance / sd) ** 2 - 1 / 12).clip(0)  # rounding adds 1/12
        return np.random.default_rng(seed).normal(arrivals + covariance / sd**2 * shock, np.sqrt(variance))

    def checks(self, posterior: Posterior) -> list[Verdict]:
        fastest = posterior.draws["exit_rate"].mean((0, 1)).max()
        advice = (
            f"The exit rate reaches {fastest:.2f} an hour: stays are too short for the model's hourly step at some "
            "times. Do not rely on what-ifs about the stay. Try the default model."
        )
        step = verdict("hourly step", fastest, fastest < 1, "The exit rate stays under 1 an hour.", advice)
        return [step, *super().checks(posterior)]
