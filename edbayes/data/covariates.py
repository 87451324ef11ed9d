"""A user's own covariates, such as temperature, laid on the census's hours."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from edbayes.data.calendar import HOUR, WEEK
from edbayes.data.census import Census
from edbayes.errors import InputError, suggest, warn

Covariates: TypeAlias = pd.DataFrame | pd.Series | str | os.PathLike
HOW_TO_GIVE = "with --covariates FILE, or in Python with covariates= or fit.with_covariates(table)"
FALLBACK = "usual covariates"  # the kind of its caveat
_REMARKED, _REFUSED = 0.15, 1.0  # distances beyond the fitted range, as shares of its width
_CODES = (-99999, -9999, -999.9, -999, -99.9, -99, 999, 999.9, 9999, 99999)


def covariate_table(source: Covariates, wanted: Sequence[str] = (), date_order: str | None = None) -> pd.DataFrame:
    """With a time index. If some columns are `wanted`, the others need not be numbers."""
    if isinstance(source, pd.Series):
        if source.index.dtype.kind in "iuf":
            raise InputError("A Series of covariates needs dates or times as its index. Give it a DatetimeIndex.")
        unnamed = wanted[0] if len(wanted) == 1 else "covariate"
        source = source.to_frame(unnamed if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        table = source.set_index("time") if "time" in source else source
        if isinstance(table.index, pd.DatetimeIndex):
            if all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
                return table
            source = table.rename_axis("time")
    from edbayes.data.covariate_files import read_table

    return read_table(source, wanted, date_order)


def read_covariates(source: Covariates, census: Census, wanted: Sequence[str] = ()) -> pd.DataFrame:
    """Numeric columns on a sorted index in the census's zone."""
    table, like = covariate_table(source, wanted, census.recipe.date_order if census.recipe else None), census.time
    index = table.index
    if index.tz is None:
        index = index.tz_localize(like.tz, ambiguous=~index.duplicated(), nonexistent="shift_forward")
    elif like.tz is None:
        raise InputError("The covariates have a time zone and the census has none. Read the census with tz=.")
    else:
        index = index.tz_convert(like.tz)
    table = table.astype(float).set_axis(index.as_unit(like.unit)).rename(columns=str).sort_index(kind="stable")
    if lacking := [name for name in wanted if name not in table]:
        text = f"The covariates lack '{lacking[0]}', which the fit has."
        if len(lacking) == len(wanted):
            raise InputError(f"{text} {suggest(lacking[0], table.columns)}")
        if strangers := [name for name in table if name not in wanted]:
            warn(f"{text} They have '{strangers[0]}', which it does not use. If they are the same, rename the column.")
    return table.groupby(level=0).mean() if table.index.has_duplicates else table


def _held(covariates: pd.DataFrame, time: pd.DatetimeIndex) -> pd.DataFrame:
    """A value holds until the next, for up to a day, so daily values serve too."""
    table = covariates.set_axis(covariates.index.as_unit(time.unit))
    return table.reindex(time, method="ffill", tolerance=pd.Timedelta(hours=24))


def values_at(covariates: pd.DataFrame, names: list[str], time: pd.DatetimeIndex) -> np.ndarray:
    """Hours x names."""
    values = _held(covariates[names], time).to_numpy()
    if not np.isfinite(values).all():
        hour, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"The covariate '{names[column]}' has no value for {time[hour]:%Y-%m-%d %H:%M}. "
            f"Give one for every hour or day up to {time[-1]:%Y-%m-%d %H:%M}, {HOW_TO_GIVE}."
        )
    return values


def warn_of_codes(name: str, values: np.ndarray, time: pd.DatetimeIndex) -> None:
    coded = np.isin(values, _CODES)
    if coded.any() and len(np.unique(rest := values[~coded])) > 1:
        far = coded & (np.abs(values - np.median(rest)) > 2 * np.ptp(rest))
        if far.any():
            warn(
                f"The covariate '{name}' is {values[far][0]:g} on {time[far][0]:%Y-%m-%d}, which looks like a code for "
                "a missing value. It will distort the effect. Replace it with an estimate, and fit again."
            )


def check_range(fitted: pd.DataFrame, given: pd.DataFrame, time: pd.DatetimeIndex) -> None:
    """`fitted` holds the values in the fitted hours. An effect is exponential, so it is not taken far past them."""
    for name, values in _held(given.reindex(columns=fitted.columns), time).items():
        low, high = fitted[name].min(), fitted[name].max()
        beyond = np.maximum(values - high, low - values).fillna(0) / (high - low)
        if beyond.max() > _REMARKED:
            at = beyond.idxmax()
            found = (
                f"The covariate '{name}' is {values[at]:g} on {at:%Y-%m-%d}, and the fit saw {low:.4g} to {high:.4g}."
            )
            if beyond.max() > _REFUSED:
                raise InputError(f"{found} That is too far to extrapolate. Check its units, and that it is not a code.")
            warn(f"{found} Its effect there is an extrapolation. Check its units.", "covariate range")


def with_usual_values(fitted: pd.DataFrame, given: pd.DataFrame, time: pd.DatetimeIndex) -> pd.DataFrame:
    """Hours with no value take the fitted period's, from the same weekday and, after a year of data, season."""
    held = _held(given[fitted.columns], time)
    if not (lacking := held.isna().any(axis=1).to_numpy()).any():
        return given
    unit = 52 * WEEK if len(fitted) >= 52 * WEEK else WEEK
    seen, asked = ((one.tz_localize(None) - fitted.index[0].tz_localize(None)) // HOUR for one in (fitted.index, time))
    like = np.searchsorted(seen, asked % (len(fitted) // unit * unit)).clip(max=len(fitted) - 1)  # by the wall clock
    warn(
        f"'{held.columns[held.isna().any()][0]}' has no value in {lacking.mean():.0%} of this period's hours, so the "
        f"fitted period's own values stand in. You can give others, {HOW_TO_GIVE}.",
        FALLBACK,
    )
    return held.fillna(fitted.iloc[like].set_axis(held.index)).combine_first(given)
