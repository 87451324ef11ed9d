"""A backtest of whole horizons: the patients counted in each, its peak, and an alarm for crowding within it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from edbayes.analysis.forecast.baselines import Baselines
from edbayes.analysis.forecast.scoring import MODEL, measures
from edbayes.analysis.thresholds import Thresholds
from edbayes.data.census import Census
from edbayes.errors import InputError
from edbayes.model.histories import Ahead
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Model

_FEWEST_READINGS = 0.75  # the share of a horizon's hours that its peak needs


class Totals:
    """Scores forecasts of `span` hours. The baselines are learnt from the first `cut` hours."""

    def __init__(self, latest: ModelInputs, cut: int, span: int, counts: Mapping[str, np.ndarray]) -> None:
        """`counts` are by hour, and each is named as in `Ahead`."""
        self._census, self._span, self._counted = latest.census, span, list(counts)
        self._actual = _totals(latest.census.occupancy, counts, span)
        undoubted = {name: np.where(latest.doubted > 0, np.nan, values) for name, values in counts.items()}
        trusted = _totals(latest.occupancy, undoubted, span)
        # Each series is what was known by each hour: the total of the horizon that ended then.
        self._baselines = {
            name: Baselines(np.r_[np.full(span, np.nan), values], latest.slot, cut, span)
            for name, values in trusted.items()
        }

    def cases(self, origins: np.ndarray, ahead: Ahead, bounds: tuple[float, float]) -> pd.DataFrame:
        """From paths as origins x hours x samples."""
        targets, parts = origins[:, None] + np.arange(1, self._span + 1), []
        # A peak is compared over the hours that have a reading.
        read = ~np.isnan(self._census.occupancy[targets])[..., None]
        paths = {name: np.rint(getattr(ahead, name).sum(1)).clip(0) for name in self._counted}
        paths["peak"] = (ahead.occupancy * read).max(1)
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


def hourly_counts(model: Model, census: Census, over: float | None) -> dict[str, np.ndarray]:
    """What happened in each hour, of the things that the model forecasts beside occupancy."""
    if census.arrivals is None or not model.can("flows"):
        return {}
    if over is None or (visits := census.visits) is None:
        return {"arrivals": census.arrivals}
    passes = visits.arrival + round(3600 * over)
    moments = {"breaches": passes[~(visits.departure <= passes)]}
    if model.can("admissions"):
        care_ends = visits.departure if visits.ready is None else np.fmin(visits.ready, visits.departure)
        moments["admissions"] = care_ends[(visits.admitted == 1) & ~np.isnan(care_ends)]
    edges, unknown = census.time[0].timestamp() + 3600 * np.arange(len(census) + 1), 0 * census.arrivals
    return {"arrivals": census.arrivals} | {
        name: np.diff(np.searchsorted(np.sort(times), edges)) + unknown for name, times in moments.items()
    }


def _totals(occupancy: np.ndarray, counts: Mapping[str, np.ndarray], span: int) -> dict[str, np.ndarray]:
    """For each origin that has a whole horizon after it."""
    ahead = sliding_window_view(occupancy[1:], span)
    enough = sliding_window_view(~np.isnan(occupancy[1:]), span).mean(1) >= _FEWEST_READINGS
    found = {"peak": np.where(enough, np.fmax.reduce(ahead, axis=1), np.nan)}
    return {name: sliding_window_view(values[:-1], span).sum(1) for name, values in counts.items()} | found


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
