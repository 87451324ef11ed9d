"""What the patient model knows of its data and its parameters. `model.PatientModel` adds what it can do with them."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from edbayes.data import calendar
from edbayes.errors import InputError
from edbayes.model.interface import Model, Posterior
from edbayes.model.patients.crowd import Crowd
from edbayes.model.patients.kinds import Kinds
from edbayes.model.patients.observed import Observed
from edbayes.model.patients.parameters import Parameters
from edbayes.model.patients.records import Records, records_of
from edbayes.model.priors import Prior

if TYPE_CHECKING:
    from edbayes.model.patients.likelihood import Likelihood


class Layout(Model):
    """`saved` has its kinds of patient, its gauges of the crowd and the log's totals. Only fitting needs visits."""

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds(**self.saved["patients"]["kinds"])

    @cached_property
    def crowd(self) -> Crowd:
        return Crowd(**self.saved["patients"]["crowd"])

    @cached_property
    def observed(self) -> Observed:
        return Observed(**self.saved["patients"]["observed"])

    @property
    def amplification(self) -> float:
        """The percent by which occupancy falls if all work goes 1% faster."""
        return self.saved["patients"].get("amplification", 1.0)

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.inputs.spec, self.kinds, self.crowd, self.inputs.effects)

    @cached_property
    def records(self) -> Records:
        inputs = self.inputs
        if inputs.census.visits is None:
            raise InputError(
                "The patient model needs a visit log, with a row for each patient's arrival and departure. Hourly "
                "counts and saved fits have no such rows. Give the log, or fit the default model."
            )
        return records_of(inputs.census, ~np.isnan(inputs.occupancy + inputs.arrivals))

    @cached_property
    def day(self) -> np.ndarray:
        """Each hour's, from the first."""
        days = np.maximum.accumulate(calendar.local_days(self.inputs.census.time))
        return days - days[0]

    @cached_property
    def days(self) -> int:
        """Up to the last hour in which the log is complete."""
        return int(self.day[~np.isnan(self.inputs.occupancy + self.inputs.arrivals)][-1]) + 1

    @property
    def first_date(self) -> np.datetime64:
        return calendar.local_days(self.inputs.census.time[:1]).astype("datetime64[D]")[0]

    @property
    def slow_waves(self) -> range:
        """Those of two weeks and longer."""
        return range(-(-self.days // 7))

    @property
    def settling_hours(self) -> int:
        """In which a history forgets that it began empty."""
        return int(np.clip(12 * self.observed.mean_stay, 72, 2000))

    @cached_property
    def likelihood(self) -> "Likelihood":
        from edbayes.model.patients.likelihood import Hours, Likelihood  # SciPy would slow every answer

        inputs, hours = self.inputs, len(self.records.watched)
        row, design = inputs.effects.design(inputs.census.time[:hours], inputs.covariates)
        return Likelihood(self.parameters, self.records, Hours(inputs.slot[:hours], row, self.day[:hours]), design)

    @property
    def declared(self) -> dict[str, Prior | float]:
        return self.parameters.declared

    @property
    def guesses(self) -> dict[str, float | np.ndarray]:
        return self.likelihood.guesses

    def follows_fitted_drift(self, posterior: Posterior) -> bool:
        return "drift_waves" in posterior.draws
