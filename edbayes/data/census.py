"""The hourly census: what every reader gives and every model takes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from html import escape
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from edbayes.data.recipe import Recipe
from edbayes.data.times.zones import offsets_at
from edbayes.data.visits.counting import HOUR, QUARTER_HOUR
from edbayes.data.visits.table import Visits
from edbayes.errors import InputError
from edbayes.units import duration


@dataclass(frozen=True)
class Note:
    """One kind of fault found in the data, and the rule applied to it."""

    kind: str
    count: int
    text: str


@dataclass(frozen=True, eq=False)
class Census:
    """One row for every elapsed hour, with NaN where a value is unknown.

    `occupancy` at time t counts visits with arrival < t <= departure. `arrivals`, `departures` and
    `patient_hours` cover [t, t + 1 h), and are None when the source cannot give them. `time` is in the
    department's zone, or naive wall-clock time when there is none. `stay_counts[i]` is the number of
    visits that lasted from i to i + 1 quarter hours, and comes only from a visit log. `recipe` is how it was read.
    """

    time: pd.DatetimeIndex
    occupancy: np.ndarray
    arrivals: np.ndarray | None = None
    departures: np.ndarray | None = None
    patient_hours: np.ndarray | None = None
    stay_counts: np.ndarray | None = None
    notes: tuple[Note, ...] = field(default=())
    recipe: Recipe | None = None
    visits: Visits | None = None  # from a visit log; internal, and never saved
    whole_log: Visits | None = None  # likewise, with what came after the last hour. A cut that ends earlier has none.

    @property
    def tz(self) -> str | None:
        return None if self.time.tz is None else str(self.time.tz)

    @property
    def own_zone(self) -> str | None:
        """The zone, unless it was only inferred from the offsets from UTC that the data had."""
        return None if any(note.kind == "zone" for note in self.notes) else self.tz

    @property
    def table(self) -> pd.DataFrame:
        """`time, occupancy, arrivals, departures`, as whole numbers with blanks where unknown."""
        unknown = np.full(len(self), np.nan)
        counts = {"occupancy": self.occupancy, "arrivals": self.arrivals, "departures": self.departures}
        columns = {name: pd.array(unknown if v is None else v, dtype="Int64") for name, v in counts.items()}
        return pd.DataFrame({"time": self.time, **columns})

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> Census:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise InputError("A census is cut by a range of hours, as in census[:1000]. For other rows, use its table.")
        hourly = ("time", "occupancy", "arrivals", "departures", "patient_hours")
        cut = {name: v[rows] for name in hourly if (v := getattr(self, name)) is not None}
        if self.visits is not None:
            time = cut["time"]
            span = (time[0].timestamp(), time[-1].timestamp() + HOUR) if len(time) else (np.inf, -np.inf)
            cut["visits"] = self.visits.between(*span)
            if not len(time) or time[-1] < self.time[-1]:
                cut |= {"visits": cut["visits"].with_own_batches(self.tz), "whole_log": None}
        return replace(self, **cut)

    def __repr__(self) -> str:
        return "\n".join([*self._description(), "", self.table.to_string(max_rows=6, index=False)])

    def _repr_html_(self) -> str:
        return f"<p>{'<br>'.join(map(escape, self._description()))}</p>{self.table.to_html(max_rows=6, index=False)}"

    def _description(self) -> list[str]:
        notes = [f"Note: {note.text}" for note in self.notes if note.kind != "columns" or not self.recipe]
        return describe(self) + ([self.recipe.columns_text] if self.recipe else []) + notes


def describe(census: Census) -> list[str]:
    """A few lines, for their reader to hold against what they know of the department."""
    if not len(census):
        return ["Census of no hours."]
    span = f"{census.time[0]:%Y-%m-%d %H:%M} to {census.time[-1]:%Y-%m-%d %H:%M} ({census.tz or 'no time zone'})"
    lines = [f"Census of {len(census):,} hours, {span}."]
    hour, known = hours_of_day(census), census.occupancy[~np.isnan(census.occupancy)]
    if len(known):
        lines.append(
            f"Occupancy: mean {known.mean():.1f} patients, from {known.min():.0f} to {known.max():.0f}, "
            f"fullest around {by_hour(hour, census.occupancy).argmax():02}:00."
        )
    if missing := len(census) - len(known):
        lines.append(f"Hours without a reading: {missing:,}.")
    if census.arrivals is None or np.isnan(census.arrivals).all():
        lines.append("Arrivals: not known by the hour.")
    else:
        busiest = by_hour(hour, census.arrivals).argmax()
        lines.append(f"Arrivals: {24 * np.nanmean(census.arrivals):.0f} a day, most in the hour from {busiest:02}:00.")
    if typical := stay_quantile(census, 0.5):
        long = duration(stay_quantile(census, 0.95))
        lines.append(f"Stays: typically about {duration(typical)}, and one in twenty over {long}.")
    elif mean := implied_stay(census):
        lines.append(f"Stays: about {duration(mean)} on average, by occupancy and arrivals.")
    return lines


def hours_of_day(census: Census) -> np.ndarray:
    if not isinstance(census.time.tz, ZoneInfo):
        return census.time.hour.to_numpy()
    # pandas asks such a zone about every hour, which is slow.
    instants = int(census.time[0].timestamp()) + HOUR * np.arange(len(census))
    return (instants + offsets_at(instants, census.tz)) // HOUR % 24


def by_hour(hour: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean in each hour of the day, or 0 where there is no value."""
    known = ~np.isnan(values)
    return np.bincount(hour[known], values[known], 24) / np.maximum(np.bincount(hour[known], minlength=24), 1)


def stay_quantile(census: Census, share: float) -> float:
    """In seconds, or 0 if the stays are not known."""
    if census.stay_counts is None or not census.stay_counts.any():
        return 0.0
    total = np.append(0, np.cumsum(census.stay_counts))
    at = int(np.searchsorted(total, share * total[-1])) - 1
    return float(at + (share * total[-1] - total[at]) / census.stay_counts[at]) * QUARTER_HOUR


def implied_stay(census: Census) -> float:
    """The mean stay in seconds by Little's law, or 0 if the arrivals are not known."""
    if census.arrivals is None:
        return 0.0
    both = ~np.isnan(census.arrivals + census.occupancy)
    arrivals = census.arrivals[both].sum()
    return float(census.occupancy[both].sum() / arrivals * HOUR) if arrivals else 0.0
