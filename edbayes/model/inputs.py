"""A census made ready for a model: screened, and placed in the calendar."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from edbayes.data import calendar, screening
from edbayes.data.calendar import WEEK
from edbayes.data.census import Census
from edbayes.data.covariates import Covariates, check_range, read_covariates, values_at, with_usual_values
from edbayes.errors import InputError
from edbayes.model.effects import Effects, choose_effects
from edbayes.model.profile import Profile
from edbayes.model.spec import Spec

_FEWEST_ARRIVAL_HOURS = 168


@dataclass(frozen=True, eq=False)
class ModelInputs:
    spec: Spec
    census: Census
    effects: Effects
    doubted: np.ndarray  # an index into screening.REASONS for each hour
    covariates: pd.DataFrame | None = None
    has_arrivals: bool = True  # decided when fitting, and kept as the census is brought up to date
    fitted_profile: Profile | None = None  # likewise

    @cached_property
    def occupancy(self) -> np.ndarray:
        """The readings that are trusted."""
        return np.where(self.doubted > 0, np.nan, self.census.occupancy)

    @cached_property
    def arrivals(self) -> np.ndarray:
        if self.census.arrivals is None:
            return np.full(len(self.census), np.nan)
        return np.where(self.doubted > 0, np.nan, self.census.arrivals)

    @cached_property
    def slot(self) -> np.ndarray:
        return calendar.slots(self.census.time)

    @cached_property
    def profile(self) -> Profile:
        if self.fitted_profile:
            return self.fitted_profile
        weekly, known = calendar.weekly_mean(self.slot, self.occupancy), ~np.isnan(self.occupancy)
        arrivals = np.nansum(self.arrivals[known]) if self.has_arrivals else 0
        stay = self.occupancy[known & ~np.isnan(self.arrivals)].sum() / arrivals if arrivals else 1
        weekly = np.where(np.isnan(weekly), np.nanmean(weekly), weekly)
        return Profile.of(self.occupancy[known], self.slot[known], weekly, stay)

    @property
    def first_known(self) -> int:
        return int(np.argmax(~np.isnan(self.occupancy)))

    def slots_of(self, during: str | tuple[bool, ...] | None) -> np.ndarray:
        """Whether each hour of the week is among these."""
        if during is None or isinstance(during, tuple) and len(during) == WEEK:
            return np.array(during or [True] * WEEK)
        return calendar.select_slots(during, self.spec["calendar"]["shifts"])  # type: ignore[arg-type]

    def given(self, source: Covariates) -> "ModelInputs":
        """With more values of the covariates."""
        if self.covariates is None:
            raise InputError("This fit has no covariates. Fit it with them first, or leave them out.")
        more = read_covariates(source, self.census, list(self.effects.covariates))
        merged = more.combine_first(self.covariates)
        check_range(self._fitted_covariates, merged, self.census.time)
        return replace(self, covariates=merged)

    def ready_for(self, time: pd.DatetimeIndex, fall_back: bool = False) -> "ModelInputs":
        """Check the covariates' values in these hours. With `fall_back`, any lacking take the fitted ones."""
        if self.covariates is None:
            return self
        check_range(self._fitted_covariates, self.covariates, time)
        filled = with_usual_values(self._fitted_covariates, self.covariates, time) if fall_back else self.covariates
        return self if filled is self.covariates else replace(self, covariates=filled)

    @property
    def _fitted_covariates(self) -> pd.DataFrame:
        names, time = list(self.effects.covariates), self.census.time
        return pd.DataFrame(values_at(self.covariates, names, time), time, names)


def prepare_inputs(census: Census, spec: Spec, covariates: Covariates | None = None) -> ModelInputs:
    """Screen a census and choose its effects."""
    doubted = np.zeros(len(census), np.int8)
    if spec["data"]["screen"]:
        doubted = screening.doubt(census, screening.learn_habits(census))
    if covariates is not None:
        covariates = read_covariates(covariates, census)
    counted = 0 if census.arrivals is None else int(np.isfinite(census.arrivals[doubted == 0]).sum())
    has_arrivals = counted >= _FEWEST_ARRIVAL_HOURS
    effects = choose_effects(spec, census, covariates, has_arrivals)
    inputs = ModelInputs(spec, census, effects, doubted, covariates, has_arrivals=has_arrivals)
    known = ~np.isnan(inputs.occupancy)
    if (pairs := np.count_nonzero(known[1:] & known[:-1])) < WEEK:
        raise InputError(
            f"Only {pairs} trusted readings have another an hour later ({np.count_nonzero(doubted)} hours look like "
            f"a faulty feed). The model needs at least {WEEK}: supply more hourly readings."
        )
    if inputs.has_arrivals and np.nansum(inputs.arrivals) == 0:
        raise InputError("Arrivals are zero in every hour, yet occupancy changes. Blank or drop that column.")
    return replace(inputs, fitted_profile=inputs.profile)
