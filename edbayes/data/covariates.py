"""A user's own covariates, such as temperature, laid on the census's hours."""

import numpy as np
import pandas as pd

from edbayes.errors import InputError, suggest


def indexed_by_time(covariates: pd.DataFrame, like: pd.DatetimeIndex) -> pd.DataFrame:
    """Numeric columns on a sorted index in the zone of `like`."""
    table = covariates.set_index("time") if "time" in covariates else covariates
    if not isinstance(table.index, pd.DatetimeIndex):
        raise InputError("Covariates need a DatetimeIndex, or a column of datetimes named 'time'.")
    for name in table:
        if not pd.api.types.is_numeric_dtype(table[name]):
            raise InputError(f"The covariate '{name}' is not numeric. Convert it to numbers, or drop it.")
    index = table.index
    if index.tz is None:
        index = index.tz_localize(like.tz, ambiguous=~index.duplicated(), nonexistent="shift_forward")
    elif like.tz is None:
        raise InputError("The covariates have a time zone and the census has none. Read the census with tz=.")
    else:
        index = index.tz_convert(like.tz)
    table = table.astype(float).set_axis(index.as_unit(like.unit)).rename(columns=str).sort_index(kind="stable")
    return table.groupby(level=0).mean() if table.index.has_duplicates else table


def values_at(covariates: pd.DataFrame, names: list[str], time: pd.DatetimeIndex) -> np.ndarray:
    """Hours x names. A value holds until the next, for up to a day, so daily values serve too."""
    for name in names:
        if name not in covariates:
            raise InputError(f"The covariates lack '{name}'. {suggest(name, covariates.columns)}")
    table = covariates[names].set_axis(covariates.index.as_unit(time.unit))
    values = table.reindex(time, method="ffill", tolerance=pd.Timedelta(hours=24)).to_numpy()
    if not np.isfinite(values).all():
        hour, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"The covariate '{names[column]}' has no value for {time[hour]}. "
            f"Pass covariates= with values for every hour or day up to {time[-1]}."
        )
    return values
