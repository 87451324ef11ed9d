"""The four crowding metrics, and the survival curve of the stay."""

import numpy as np
import pandas as pd

from edbayes.analysis.shifts import observed_load
from edbayes.data import calendar
from edbayes.data.census import Census
from edbayes.errors import InputError
from edbayes.model.inputs import ModelInputs
from edbayes.paper.shift_loads import ShiftLoads

UNITS = {
    "arrivals": "patients an hour",
    "exits": "patients an hour",
    "occupancy": "patients",
    "patient-hours": "patient-hours a shift",
}
_QUANTILES = {"min": 0, "5%": 0.05, "25%": 0.25, "50%": 0.5, "75%": 0.75, "95%": 0.95, "max": 1}
_STAY_BINS_PER_HOUR = 4


def require_readings(inputs: ModelInputs) -> ModelInputs:
    if np.isnan(inputs.occupancy).all():
        raise InputError("This model was stated, not fitted, so it has no data. Use `simulate`, and fit the result.")
    return inputs


def hourly_metrics(inputs: ModelInputs) -> dict[str, np.ndarray]:
    """Arrival flux, exit flux and occupancy in each hour, NaN where unknown or doubted."""
    exits = inputs.arrivals - np.diff(inputs.occupancy, append=np.nan)
    if inputs.census.departures is not None:
        exits = np.where(inputs.doubted > 0, np.nan, inputs.census.departures)
    return {"arrivals": inputs.arrivals, "exits": exits, "occupancy": inputs.occupancy}


def shift_loads(inputs: ModelInputs) -> pd.Series:
    """Patient-hours in each shift, indexed by its label. NaN for a shift that the data does not cover."""
    shifts = ShiftLoads(inputs, ~np.isnan(inputs.occupancy))
    if inputs.census.patient_hours is None:
        loads = shifts.loads(inputs.occupancy[:, None])[:, 0]
    else:
        loads = np.where(shifts.worked["whole"], np.add.reduceat(observed_load(inputs), shifts.worked["first"]), np.nan)
    return pd.Series(loads, shifts.worked["shift"])


def metric_table(inputs: ModelInputs, weekly: bool) -> pd.DataFrame:
    slots = pd.Categorical.from_codes(inputs.slot, calendar.SLOT_LABELS)
    series = {name: pd.Series(values, slots) for name, values in hourly_metrics(inputs).items()}
    tables = []
    for name, values in (series | {"patient-hours": shift_loads(inputs)}).items():
        groups = values.groupby(values.index if weekly else np.zeros(len(values)), observed=False)
        table = pd.DataFrame({"count": groups.count(), "mean": groups.mean(), "sd": groups.std()})
        table = table.assign(**{label: groups.quantile(level) for label, level in _QUANTILES.items()})
        labels = {"metric": name, "unit": UNITS[name]} | ({"when": table.index.astype(str)} if weekly else {})
        tables.append(pd.DataFrame(labels, index=table.index).join(table))
    return pd.concat(tables, ignore_index=True)


def relative_occupancy(inputs: ModelInputs, occupancy: np.ndarray) -> np.ndarray:
    """A history over its own mean in each hour of the week."""
    usual = calendar.weekly_mean(inputs.slot, occupancy)[inputs.slot]
    return occupancy / np.where(usual > 0, usual, np.nan)


def typical_weeks(inputs: ModelInputs, weeks: int) -> slice:
    """Among the fullest records of this length from a Monday's start, the one with the median mean occupancy."""
    span = min(weeks * calendar.WEEK, len(inputs.slot))
    starts = np.flatnonzero(inputs.slot[: len(inputs.slot) - span + 1] == 0)
    if not len(starts):
        return slice(0, span)
    windows = np.lib.stride_tricks.sliding_window_view(inputs.occupancy, span)[starts]
    known = np.count_nonzero(~np.isnan(windows), axis=1)
    full = known >= 0.95 * known.max()
    first = starts[full][np.argsort(np.nansum(windows[full], 1) / known[full].clip(1))[full.sum() // 2]]
    return slice(first, first + span)


def stay_survival(census: Census) -> pd.DataFrame:
    """The share of patients still present some hours after arrival, and the exponential with the same mean."""
    if census.stay_counts is None or not census.stay_counts.any():
        raise InputError("Hourly counts do not show how long each patient stayed. Give a visit log.")
    counts = census.stay_counts
    hours = np.arange(len(counts)) / _STAY_BINS_PER_HOUR
    mean = np.average(hours + 0.5 / _STAY_BINS_PER_HOUR, weights=counts)
    survival = counts[::-1].cumsum()[::-1] / counts.sum()
    return pd.DataFrame({"hours": hours, "observed": survival, "exponential": np.exp(-hours / mean)})[survival > 0]
