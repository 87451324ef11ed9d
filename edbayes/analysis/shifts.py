"""Patient-hours: the area under the occupancy curve, by hour and by shift."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from edbayes.data import calendar
from edbayes.model.inputs import ModelInputs


def hourly_load(occupancy: np.ndarray) -> np.ndarray:
    """Patient-hours between consecutive readings along the first axis, by the trapezoid rule."""
    return (occupancy[:-1] + occupancy[1:]) / 2


def observed_load(inputs: ModelInputs) -> np.ndarray:
    """Patient-hours in each hour of the census: exact from a visit log, and otherwise from the readings."""
    if inputs.census.patient_hours is not None:
        return np.where(inputs.doubted > 0, np.nan, inputs.census.patient_hours)
    return np.r_[hourly_load(inputs.occupancy), np.nan]


def worked_shifts(time: pd.DatetimeIndex, starts: Mapping[str, int]) -> pd.DataFrame:
    """One row for each shift that these hours touch: its first position, length, label, and whether it is whole."""
    by_slot, labels = calendar.weekly_shifts(starts)
    shift = by_slot[calendar.slots(calendar.hours_from(time[0] - calendar.HOUR, len(time) + 2))]
    begins = shift[1:] != shift[:-1]
    first = np.flatnonzero(np.r_[True, begins[1:-1]])
    stop = np.r_[first[1:], len(time)]
    return pd.DataFrame(
        {
            "first": first,
            "hours": stop - first,
            "shift": pd.Categorical.from_codes(shift[first + 1], labels),
            "whole": begins[first] & begins[stop],
        }
    )
