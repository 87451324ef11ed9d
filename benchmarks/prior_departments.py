"""Departments drawn from a model's own priors, for calibration.py, and the data that each gives.

A fit takes its knots from its own data. Here they are fixed beforehand, so that the truth and the fit have one prior.
"""

from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.fft import idct
from scipy.stats import norm

import edbayes as eb
from edbayes.analysis.replicates import simulate_census
from edbayes.data.calendar import WEEK, hours_from
from edbayes.model.catalogue import model_for, prepare_model
from edbayes.model.effects import Effects
from edbayes.model.hourly import histories
from edbayes.model.inputs import ModelInputs, prepare_inputs
from edbayes.model.interface import Model, Posterior
from edbayes.model.patients import levels
from edbayes.model.patients.simulator import Simulator
from edbayes.model.profile import Profile
from edbayes.model.states import SLOW, loadings
from edbayes.scenario import Scenario

WEEKS, START = 8, pd.Timestamp("2024-01-01")
TIME = hours_from(START, WEEKS * WEEK)


class Hourly:
    """A large department, where whole numbers are close to the model's normal steps."""

    effort, draws = 0.08, 200  # of each answer
    _readings = 200 * np.exp(0.3 * norm.ppf(np.linspace(0.001, 0.999, 999)))
    _profile = Profile.of(_readings, np.zeros(len(_readings), int), np.full(WEEK, 200.0), 4.5)

    def __init__(self, seed: int, model: str, has_arrivals: bool = True, counted_twice: bool = False) -> None:
        spec = eb.spec(
            model,
            arrivals={"per_hour": [40, 50], "daily_swing": "35%"},
            exits={"mean_stay": ["4h", "5h"], "weekday_swing": "8%"},
            noise={"sigma1": [0.8, 1.2], "sigma2": [0.05, 0.25]},
        )
        sizes = {
            state: {"size": [spec[state]["size"].low, min(spec[state]["size"].high, 0.15)]} for state in spec.states
        }
        self._seed, self._counted_twice, ones = seed, counted_twice, np.ones(len(TIME))
        calendar = eb.Census(TIME, ones, ones), Effects(), np.zeros(len(TIME), np.int8)
        inputs = ModelInputs(eb.spec(spec, **sizes), *calendar, None, has_arrivals, self._profile)
        self.truth = model_for(inputs).prior(1, np.random.default_rng([seed, 1]))

    @contextmanager
    def in_fitted_period(self):
        """Inside, simulations follow one path of the truth's slow states, as a fit's follow its estimate of it."""
        truth, rng = self.truth, np.random.default_rng([self._seed, 2])
        rates = truth.model.rates(truth, np.zeros((1, 0))).draw(0)
        states = rng.standard_normal((len(TIME) + 1, len(SLOW))) * rates.size * SLOW
        for hour in range(1, len(states)):
            states[hour] = rates.decay * states[hour - 1] + np.sqrt(1 - rates.decay**2) * states[hour]
        slots, sides = np.arange(len(states)) % WEEK, loadings(truth.inputs.has_arrivals)
        path = np.column_stack([(side[slots] * states).sum(1) for side in sides]).astype("f")
        with (
            patch.object(type(truth.model), "histories", lambda _, *given: histories.FittedHistories(*given)),
            patch.object(histories, "slow_paths", lambda _: lambda draw: path),
        ):
            yield

    def model_of_its_data(self) -> Model:
        with self.in_fitted_period():
            census = simulate_census(self.truth, self._seed)
        columns = [census.occupancy, census.arrivals][: 1 + self.truth.inputs.has_arrivals]
        if self._counted_twice:  # the same weeks again after a blank one, which squares the likelihood
            columns = [np.r_[values, np.full(WEEK, np.nan), values] for values in columns]
        inputs = prepare_inputs(eb.Census(hours_from(START, len(columns[0])), *columns), self.truth.inputs.spec)
        return model_for(replace(inputs, fitted_profile=self._profile))

    @staticmethod
    def ranked(posterior: Posterior) -> dict[str, np.ndarray]:
        """Beside the scalars: four rates that represent the shapes."""
        values, slots = posterior.values(), {"Tue 12:00": 36, "Sun 23:00": -1}
        return {
            f"{name}[{hour}]": values[name][:, slot]
            for name in ("arrival_rate", "exit_rate")
            for hour, slot in slots.items()
        }


class Patients:
    """One stream of about 100 patients a day, some of whom are admitted and board."""

    effort, draws = 0.3, 500
    in_fitted_period = nullcontext

    def __init__(self, seed: int) -> None:
        model, self._seed, rng = _pilot(), seed, np.random.default_rng([seed, 1])
        truth, series = model.prior(1, rng), len(model.parameters.series)
        variances = levels.variances(truth.values_at(0), model.days, series)
        quick, slow = np.sqrt(variances) * rng.standard_normal((2, series, model.days)) * (np.arange(model.days) > 0)
        self._levels = idct(quick + slow, norm="ortho").T  # they average zero, as a fit's do
        drift = slow[:, model.slow_waves].reshape(1, 1, -1)
        self.truth = replace(truth, draws=truth.draws | {"drift_waves": drift})

    def model_of_its_data(self) -> Model:
        pilot = self.truth.model
        lead = -(-pilot.settling_hours // 24)

        def daily(_: Simulator, processes: np.ndarray) -> np.ndarray:
            days = (np.arange(len(processes)) - lead).clip(0, pilot.days - 1)
            return self._levels[days] @ pilot.parameters.loadings.T

        with patch.object(Simulator, "daily", daily):
            log = pilot.histories(self.truth, TIME, [Scenario()], 1, self._seed).visits(0)
        for name in ("arrival", "ready", "departure"):
            log[name] = (START + pd.to_timedelta(log[name].where(log[name] < len(TIME)), "h")).dt.round("s")
        own = prepare_model(_read(log), pilot.inputs.spec)
        saved = pilot.saved["patients"] | {"observed": own.saved["patients"]["observed"]}
        return model_for(replace(own.inputs, fitted_profile=pilot.inputs.profile), {"patients": saved})

    @staticmethod
    def ranked(posterior: Posterior) -> dict[str, np.ndarray]:
        """Beside the scalars: the first and last entries of these."""
        names = "median_work", "work_spread", "pace_crowding", "pace_daily", "full_elasticity", "day_size", "day_time"
        values, labels = posterior.values(), {name: posterior.coords[posterior.dims[name]] for name in names}
        return {f"{name}[{labels[name][at]}]": values[name][:, at] for name in names for at in (0, -1)}


@cache
def _pilot() -> Model:
    spec = eb.spec(
        "patients",
        arrivals={"per_hour": [3.5, 4.5], "daily_swing": "35%"},
        exits={"daily_swing": "20%"},
        patients={"median_work": ["2h", "3h"], "work_spread": [0.5, 0.8], "work_shape": "15%"}
        | {"crowding": 0.05, "crowding_bend": 0.05, "full_elasticity": [0.5, 1.2], "burst_size": ["2%", "15%"]},
        levels={"day_size": ["3%", "12%"]},
        values={"arrival_rate": [4] * 24, "crowding": 0},
        streams={
            name: {"share": "50%", "care": "3h", "admitted": "40%", "boarding": "3h"} for name in ("majors", "minors")
        },
    )
    return prepare_model(_read(eb.simulate(spec, WEEKS + 1, start=START - pd.Timedelta(weeks=1), seed=0)), spec)


def _read(log: pd.DataFrame) -> eb.Census:
    return eb.read(log[["arrival", "ready", "departure"]], columns={"ready": "ready"}, start=TIME[0], end=TIME[-1])
