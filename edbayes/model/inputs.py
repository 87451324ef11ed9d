"""A census made ready for a model: screened, placed in the calendar, and reduced to what the likelihood reads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from edbayes.data import calendar, screening
from edbayes.data.calendar import WEEK
from edbayes.data.census import Census
from edbayes.data.covariates import Covariates, check_range, read_covariates, values_at, with_usual_values
from edbayes.errors import InputError
from edbayes.kernels.kalman import Series
from edbayes.kernels.rates import Hours
from edbayes.model.crowding import Profile
from edbayes.model.effects import Effects, choose_effects
from edbayes.model.equations import Counts
from edbayes.model.parameters import Parameters
from edbayes.model.spec import Spec
from edbayes.model.states import loadings

_FEWEST_ARRIVAL_HOURS = 168
_GAP_MEMORY = 0.95  # how much of the last reading's excess a guess keeps, for each hour since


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
    def parameters(self) -> Parameters:
        return Parameters(self.spec, tuple(self.effects.scales.items()), self.has_arrivals)

    @cached_property
    def profile(self) -> Profile:
        if self.fitted_profile:
            return self.fitted_profile
        weekly, known = calendar.weekly_mean(self.slot, self.occupancy), ~np.isnan(self.occupancy)
        arrivals = np.nansum(self.arrivals[known]) if self.has_arrivals else 0
        stay = self.occupancy[known & ~np.isnan(self.arrivals)].sum() / arrivals if arrivals else 1
        return Profile.of(self.occupancy[known], np.where(np.isnan(weekly), np.nanmean(weekly), weekly), stay)

    @property
    def first_known(self) -> int:
        return int(np.argmax(~np.isnan(self.occupancy)))

    def hours(self, time: pd.DatetimeIndex) -> tuple[Hours, np.ndarray]:
        """Any hours as the kernels take them, and the design matrix that their rows point into."""
        row, design = self.effects.design(time, self.covariates)
        return Hours(calendar.slots(time), row, *loadings(self.has_arrivals)), design

    def given(self, source: Covariates) -> "ModelInputs":
        """With more values of the covariates."""
        if self.covariates is None:
            raise InputError("This fit has no covariates. Fit it with them first, or leave them out.")
        more = read_covariates(source, self.census, list(self.effects.covariates))
        merged = more.combine_first(self.covariates)
        check_range(self._fitted_covariates, merged, self.census.time)
        return replace(self, covariates=merged)

    def ready_for(self, time: pd.DatetimeIndex, fall_back: bool = False) -> "ModelInputs":
        """Check the covariates' values in these hours. With `fall_back`, the fitted ones stand in for any lacking."""
        if self.covariates is None:
            return self
        check_range(self._fitted_covariates, self.covariates, time)
        filled = with_usual_values(self._fitted_covariates, self.covariates, time) if fall_back else self.covariates
        return self if filled is self.covariates else replace(self, covariates=filled)

    @property
    def _fitted_covariates(self) -> pd.DataFrame:
        names, time = list(self.effects.covariates), self.census.time
        return pd.DataFrame(values_at(self.covariates, names, time), time, names)

    def readings(self, stop: int | None = None) -> tuple[Series, Counts]:
        """What the filter and the equations read, from `first_known` on."""
        hours = slice(self.first_known, stop)
        occupancy, arrivals, slot = self.occupancy[hours], self.arrivals[hours], self.slot[hours]
        usual, position = np.array(self.profile.weekly)[slot], np.arange(len(slot))
        last = np.maximum.accumulate(np.where(np.isnan(occupancy), 0, position))
        n = np.rint(usual + (occupancy - usual)[last] * _GAP_MEMORY ** (position - last)).clip(0)
        whole = n.clip(max=len(self.profile.reference.by_count) - 2).astype(np.int64)
        series = Series(occupancy, np.empty(0), n, slot, *loadings(self.has_arrivals))
        if not self.has_arrivals:
            return series, Counts(n, whole, 0, 0)
        return series._replace(side=arrivals), Counts(n, whole, 1.0 - np.isnan(arrivals), np.nan_to_num(arrivals))

    def likelihood_data(self, by_reading: bool = False) -> dict[str, np.ndarray]:
        """With `by_reading`, `scored` has the hours, from `first_known` on, whose readings each get their own term."""
        hours, design = self.hours(self.census.time[self.first_known :])
        series, counts = self.readings()
        data = {"design": design, "mean_occupancy": np.asarray(np.nanmean(self.occupancy))}
        data |= {f"reference_{name}": values for name, values in self.profile.reference._asdict().items()}
        if not self.spec.needs_filter:
            arrivals = series.side if self.has_arrivals else series.y * np.nan
            return data | _collapse(hours, series.y, arrivals, self.spec.slot_group, by_reading)
        if by_reading:  # an hour's arrivals go with the next reading
            scored = np.flatnonzero(~np.isnan(series.y))[1:]
            following = np.searchsorted(scored, np.arange(1, 2 * len(series.y) + 1) // 2)
            data |= {"scored": scored, "scored_with": following.clip(max=len(scored) - 1)}
        data |= {"slot": hours.slot, "row": hours.row, "occupancy": series.y, "arrivals": series.side}
        return data | {name: values for name, values in counts._asdict().items() if np.ndim(values)}


def _collapse(
    hours: Hours, n: np.ndarray, arrivals: np.ndarray, slot_group: np.ndarray, by_reading: bool
) -> dict[str, np.ndarray]:
    """Sufficient statistics for a model without states. Hours with equal rates and occupancy form a cell."""
    step, counted = np.diff(n, append=np.nan), ~np.isnan(arrivals)
    paired, rows = ~np.isnan(step), hours.row.max() + 1
    steps = np.c_[hours.slot, hours.row, n, counted][paired].astype(np.int64)
    cells, cell = (steps, np.arange(len(steps))) if by_reading else np.unique(steps, axis=0, return_inverse=True)
    slot, arrivals = hours.slot[counted], arrivals[counted]
    weeks, mean = np.bincount(slot, minlength=WEEK), calendar.weekly_mean(slot, arrivals)[slot]
    pearson = (arrivals - mean)[mean > 0] ** 2 / mean[mean > 0]
    sums = {"count": np.ones(len(step)), "sum": step, "squares": step**2}
    return {
        **({"scored": np.flatnonzero(paired) + 1} if by_reading else {}),
        "slot_arrivals": np.bincount(slot, arrivals, WEEK).astype(float),
        "slot_exposure": np.bincount(slot * rows + hours.row[counted], minlength=WEEK * rows).reshape(WEEK, rows) * 1.0,
        "dispersion": np.asarray((pearson.sum() + 1) / (len(pearson) - len(set(slot[mean > 0])) + 1)),
        "cell_slot": cells[:, 0].copy(),
        "cell_row": cells[:, 1].copy(),
        "cell_occupancy": cells[:, 2] * 1.0,
        "cell_counted": cells[:, 3] * 1.0,
        "cell_share_of_slot": 1 / weeks.clip(1)[cells[:, 0]],
        "cell_in_day_group": np.ascontiguousarray(
            np.eye(slot_group.max() + 1)[:, slot_group[cells[:, 0]]] * cells[:, 3]
        ),
        **{f"cell_{name}": np.bincount(cell.ravel(), values[paired]) for name, values in sums.items()},
    }


def prepare_inputs(census: Census, spec: Spec, covariates: Covariates | None = None) -> ModelInputs:
    """Screen a census and choose its effects. Refuses data that an hourly step cannot describe."""
    doubted = np.zeros(len(census), np.int8)
    if spec["data"]["screen"]:
        doubted = screening.doubt(census, screening.learn_habits(census))
    if covariates is not None:
        covariates = read_covariates(covariates, census)
    inputs = ModelInputs(spec, census, choose_effects(spec, census, covariates), doubted, covariates)
    inputs = replace(inputs, has_arrivals=int(np.isfinite(inputs.arrivals).sum()) >= _FEWEST_ARRIVAL_HOURS)
    known = ~np.isnan(inputs.occupancy)
    if (pairs := np.count_nonzero(known[1:] & known[:-1])) < WEEK:
        raise InputError(
            f"Only {pairs} trusted readings have another an hour later ({np.count_nonzero(doubted)} hours look like "
            f"a faulty feed). The model needs at least {WEEK}: supply more hourly readings."
        )
    stay = spec["exits"]["mean_stay"].high
    if inputs.parameters.has_arrivals:
        if np.nansum(inputs.arrivals) == 0:
            raise InputError("Arrivals are zero in every hour, yet occupancy changes. Blank or drop that column.")
        stay = min(stay, np.nanmean(inputs.occupancy) / np.nanmean(inputs.arrivals))
    if stay <= 1:
        raise InputError(
            f"The mean stay is about {60 * stay:.0f} minutes. The model moves in steps of an hour, and would send home "
            "more patients than are present, so it needs a mean stay over 1 hour. Check the units of your data."
        )
    return replace(inputs, fitted_profile=inputs.profile)
