"""The four crowding metrics, and the survival curve of the stay."""

import numpy as np
import pandas as pd

from edbayes.analysis.paper.gauge import ShiftGauge
from edbayes.analysis.shifts import observed_load
from edbayes.data import calendar
from edbayes.data.census import Census
from edbayes.errors import InputError
from edbayes.model.evidence import Evidence

UNITS = {
    "arrivals": "patients an hour",
    "exits": "patients an hour",
    "occupancy": "patients",
    "patient-hours": "patient-hours a shift",
}
_QUANTILES = {"min": 0, "5%": 0.05, "25%": 0.25, "50%": 0.5, "75%": 0.75, "95%": 0.95, "max": 1}
_STAY_BINS_PER_HOUR = 4


def require_readings(evidence: Evidence) -> Evidence:
    if np.isnan(evidence.occupancy).all():
        raise InputError("This model was stated, not fitted, so it has no data. Use `simulate`, and fit the result.")
    return evidence


def hourly_metrics(evidence: Evidence) -> dict[str, np.ndarray]:
    """Arrival flux, exit flux and occupancy in each hour, NaN where unknown or doubted."""
    exits = evidence.arrivals - np.diff(evidence.occupancy, append=np.nan)
    if evidence.census.departures is not None:
        exits = np.where(evidence.doubted > 0, np.nan, evidence.census.departures)
    return {"arrivals": evidence.arrivals, "exits": exits, "occupancy": evidence.occupancy}


def shift_loads(evidence: Evidence) -> pd.Series:
    """Patient-hours in each shift, indexed by its label. NaN for a shift that the data does not cover."""
    gauge = ShiftGauge(evidence, ~np.isnan(evidence.occupancy))
    if evidence.census.patient_hours is None:
        loads = gauge.loads(evidence.occupancy[:, None])[:, 0]
    else:
        loads = np.where(gauge.shifts["whole"], np.add.reduceat(observed_load(evidence), gauge.shifts["first"]), np.nan)
    return pd.Series(loads, gauge.shifts["shift"])


def metric_table(evidence: Evidence, weekly: bool) -> pd.DataFrame:
    slots = pd.Categorical.from_codes(evidence.slot, calendar.SLOT_LABELS)
    series = {name: pd.Series(values, slots) for name, values in hourly_metrics(evidence).items()}
    tables = []
    for name, values in (series | {"patient-hours": shift_loads(evidence)}).items():
        groups = values.groupby(values.index if weekly else np.zeros(len(values)), observed=False)
        table = pd.DataFrame({"count": groups.count(), "mean": groups.mean(), "sd": groups.std()})
        table = table.assign(**{label: groups.quantile(level) for label, level in _QUANTILES.items()})
        labels = {"metric": name, "unit": UNITS[name]} | ({"when": table.index.astype(str)} if weekly else {})
        tables.append(pd.DataFrame(labels, index=table.index).join(table))
    return pd.concat(tables, ignore_index=True)


def relative_occupancy(evidence: Evidence, occupancy: np.ndarray) -> np.ndarray:
    """A history over its own mean in each hour of the week."""
    usual = calendar.weekly_mean(evidence.slot, occupancy)[evidence.slot]
    return occupancy / np.where(usual > 0, usual, np.nan)


def typical_weeks(evidence: Evidence, weeks: int) -> slice:
    """Among the fullest records of this length from a Monday's start, the one with the median mean occupancy."""
    span = min(weeks * calendar.WEEK, len(evidence.slot))
    starts = np.flatnonzero(evidence.slot[: len(evidence.slot) - span + 1] == 0)
    if not len(starts):
        return slice(0, span)
    windows = np.lib.stride_tricks.sliding_window_view(evidence.occupancy, span)[starts]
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
