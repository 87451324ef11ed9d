"""A backtest of whole horizons: the arrivals in each, its peak, and an alarm for crowding within it."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from edbayes.analysis.forecast.baselines import Baselines
from edbayes.analysis.forecast.scoring import MODEL, measures
from edbayes.analysis.thresholds import Thresholds
from edbayes.data.census import Census
from edbayes.errors import InputError
from edbayes.model.inputs import ModelInputs

_FEWEST_READINGS = 0.75  # the share of a horizon's hours that its peak needs


class Totals:
    """Scores forecasts of `span` hours. The baselines are learnt from the first `cut` hours."""

    def __init__(self, latest: ModelInputs, cut: int, span: int, with_arrivals: bool) -> None:
        self._census, self._span = latest.census, span
        self._actual = _totals(latest.census.occupancy, latest.census.arrivals if with_arrivals else None, span)
        trusted = _totals(latest.occupancy, latest.arrivals if with_arrivals else None, span)
        # Each series is what was known by each hour: the total of the horizon that ended then.
        self._baselines = {
            name: Baselines(np.r_[np.full(span, np.nan), values], latest.slot, cut, span)
            for name, values in trusted.items()
        }

    def cases(
        self, origins: np.ndarray, occupancy: np.ndarray, arrivals: np.ndarray, bounds: tuple[float, float]
    ) -> pd.DataFrame:
        """From paths as origins x hours x samples."""
        targets, parts = origins[:, None] + np.arange(1, self._span + 1), []
        # A peak is compared over the hours that have a reading.
        read = ~np.isnan(self._census.occupancy[targets])[..., None]
        paths = {"peak": (occupancy * read).max(1), "arrivals": np.rint(arrivals.sum(1)).clip(0)}
        for name, baselines in self._baselines.items():
            samples = {
                MODEL: np.sort(paths[name]),
                "persistence": baselines.persistence(targets)[:, -1],
                "climatology": baselines.climatology(targets[:, -1]),
            }
            for forecaster, ordered in samples.items():
                labels = {"of": name, "forecaster": forecaster, "origin": self._census.time[origins]}
                parts.append(pd.DataFrame(labels | measures(ordered, self._actual[name][origins], bounds)))
        return pd.concat(parts).dropna(subset="actual")


def _totals(occupancy: np.ndarray, arrivals: np.ndarray | None, span: int) -> dict[str, np.ndarray]:
    """For each origin that has a whole horizon after it."""
    ahead = sliding_window_view(occupancy[1:], span)
    enough = sliding_window_view(~np.isnan(occupancy[1:]), span).mean(1) >= _FEWEST_READINGS
    found = {"peak": np.where(enough, np.fmax.reduce(ahead, axis=1), np.nan)}
    return found if arrivals is None else {"arrivals": sliding_window_view(arrivals[:-1], span).sum(1), **found}


def total_scores(cases: pd.DataFrame) -> pd.DataFrame:
    groups = cases.groupby(["of", "forecaster"], sort=False)
    return groups[["crps", "mae", "coverage"]].mean().assign(forecasts=groups.size()).reset_index()


def alarm_cases(census: Census, origins: np.ndarray, occupancy: np.ndarray, thresholds: Thresholds) -> pd.DataFrame:
    """For origins that are not over already: the chance of going over, and the hours until it came, if it did."""
    ahead, peak = census.occupancy[origins[:, None] + np.arange(1, occupancy.shape[1] + 1)], occupancy.max(1)
    known, parts = (~np.isnan(ahead)).mean(1) >= _FEWEST_READINGS, []
    for level in thresholds.values:
        over = ahead > level
        columns = {"chance": (peak > level).mean(1), "hours": np.where(over.any(1), over.argmax(1) + 1, np.nan)}
        kept = known & ~(census.occupancy[origins] > level)
        parts.append(pd.DataFrame({"threshold": level, **columns})[kept])
    return pd.concat(parts)


def checked_alert(alert: float) -> float:
    if not (isinstance(alert, int | float | np.floating) and 0 < alert <= 1):
        raise InputError(f"The alert is {alert!r}. Give the chance at which to raise it, such as 0.5.")
    return alert


def alarm_scores(cases: pd.DataFrame, alerts: list[float]) -> pd.DataFrame:
    rows = []
    for level, one in cases.groupby("threshold", sort=False):
        for alert in map(checked_alert, alerts):
            raised, came = one["chance"] >= alert, one["hours"].notna()
            counts = {"hits": raised & came, "false_alarms": raised & ~came, "misses": ~raised & came}
            row = {"threshold": level, "alert": alert, "forecasts": len(one)}
            row |= {name: int(chosen.sum()) for name, chosen in counts.items()}
            rows.append(row | {"warning_hours": one["hours"][raised & came].median() if row["hits"] else np.nan})
    columns = ["threshold", "alert", "forecasts", "hits", "false_alarms", "misses", "warning_hours"]
    return pd.DataFrame(rows, columns=columns)
