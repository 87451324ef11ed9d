"""The hourly census: what every reader gives and every model takes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from html import escape

import numpy as np
import pandas as pd

from edbayes.data.overview import describe
from edbayes.data.recipe import Recipe
from edbayes.errors import InputError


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

    @property
    def tz(self) -> str | None:
        return None if self.time.tz is None else str(self.time.tz)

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
        return replace(self, **{name: v[rows] for name in hourly if (v := getattr(self, name)) is not None})

    def __repr__(self) -> str:
        return "\n".join([*self._description(), "", self.table.to_string(max_rows=6, index=False)])

    def _repr_html_(self) -> str:
        return f"<p>{'<br>'.join(map(escape, self._description()))}</p>{self.table.to_html(max_rows=6, index=False)}"

    def _description(self) -> list[str]:
        notes = [f"Note: {note.text}" for note in self.notes if note.kind != "columns" or not self.recipe]
        return describe(self) + ([self.recipe.columns_text] if self.recipe else []) + notes
