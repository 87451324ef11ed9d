"""The latest weeks against what a fit expected of them. Its histories have seen none of the newer data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import INTERVAL, summarise
from edbayes.analysis.risk.counts import period_histories
from edbayes.analysis.trials import ratio
from edbayes.data import calendar
from edbayes.errors import InputError
from edbayes.kernels.jit import in_threads
from edbayes.model.histories import Histories
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.scenario import Scenario

WEEKS = 4
_DRAWS, _HISTORIES = 400, 4000
_ROUNDING = 1e-6  # hours by which a stay must pass a limit


@dataclass(frozen=True, eq=False)
class LatestWeeks:
    """Both have the `observed` value, and the histories' `mean`, `lower` and `upper`."""

    weeks: pd.DataFrame  # by `first` and `last` day, latest first, and by `measure`. `chance` is that of such a gap.
    days: pd.DataFrame  # of each `day`'s highest reading
    read: np.ndarray  # each week's trusted hours, latest first


def latest_weeks(
    posterior: Posterior, latest: ModelInputs, threshold: float, over: float | None, seed: int
) -> LatestWeeks:
    """Data and histories are measured over the same trusted hours. `over` is a stay, for a model that has `stays`."""
    hours = _whole_days(posterior.inputs, latest)
    time, occupancy = latest.census.time[hours], latest.occupancy[hours]
    arrivals = latest.arrivals[hours] if posterior.model.can("flows") else np.full(len(time), np.nan)
    dates = calendar.local_days(time)
    day = np.maximum.accumulate(dates - dates[0])
    week, trusted = (day[-1] - day) // 7, ~np.isnan(occupancy)
    in_week = week == np.arange(week[0] + 1)[:, None]
    read, counted = 1.0 * (in_week & trusted), 1.0 * (in_week & trusted & ~np.isnan(arrivals))
    day_starts = np.unique(day, return_index=True)[1]

    def measured(present: np.ndarray, came: np.ndarray) -> dict[str, np.ndarray]:
        """From hours x paths, as weeks or days x paths."""
        present, came = np.nan_to_num(present) * trusted[:, None], np.nan_to_num(came)
        return {
            "arrivals": counted @ came,
            "stay": ratio(counted @ present, counted @ came),
            "present": ratio(read @ present, read.sum(1, keepdims=True)),
            "crowded": read @ (present > threshold),
            "peak": np.maximum.reduceat(present, day_starts),
        }

    [(_, histories)] = period_histories(posterior, time, _DRAWS, seed, [Scenario()])
    paths = -(-posterior.affordable(_HISTORIES) // len(histories))
    each = histories.map(lambda found: measured(found.occupancy, found.arrivals), paths, with_arrivals=True)
    seen = {name: values[:, 0] for name, values in measured(occupancy[:, None], arrivals[:, None]).items()}
    simulated = {name: np.hstack([one[name] for one in each]) for name in seen}
    seen["arrivals"][~counted.any(1)] = seen["crowded"][~read.any(1)] = np.nan
    if over is not None and latest.census.visits is not None:
        # A stay is judged only once it has had the time to be long.
        last = latest.census.time[~np.isnan(latest.occupancy)][-1]
        cell = np.where(trusted & ((last - time) / calendar.HOUR >= over + 1), week, -1)
        if cell.max() >= 0:
            seen["long"] = _long_in_log(latest, time, cell, over)
            simulated["long"] = _long_in_histories(histories, paths, cell, over)
    peaks = {"observed": seen.pop("peak"), **summarise(simulated["peak"].T, INTERVAL)}
    days = pd.DataFrame(peaks).where(pd.Series(np.logical_or.reduceat(trusted, day_starts)), axis=0)
    rows = [
        {"first": time[week == k][0], "last": time[week == k][-1], "measure": name, **_among(value, simulated[name][k])}
        for name, values in seen.items()
        for k, value in enumerate(values)
        if not np.isnan(value)
    ]
    weeks = pd.DataFrame(rows).sort_values("first", ascending=False, kind="stable", ignore_index=True)
    days.insert(0, "day", time[day_starts].tz_localize(None).normalize())
    return LatestWeeks(weeks, days, read.sum(1)[read.any(1)].astype(int))


def _whole_days(fitted: ModelInputs, latest: ModelInputs) -> slice:
    """The last `WEEKS` of them. They come after the fitted hours, unless the data ends inside those."""
    time, trusted = latest.census.time, np.flatnonzero(~np.isnan(latest.occupancy))
    days = np.maximum.accumulate(calendar.local_days(time))
    stop = int(np.searchsorted(days, days[trusted[-1]] + (time[trusted[-1]].hour == 23)))
    first = int(np.searchsorted(days, days[max(stop - 1, 0)] + 1 - 7 * WEEKS))
    is_new = time[-1] > fitted.census.time[-1]
    first = max(first, time.searchsorted(fitted.census.time[-1 if is_new else 0], "right" if is_new else "left"))
    first = max(first, trusted[np.searchsorted(trusted, first).clip(max=len(trusted) - 1)])
    if np.count_nonzero((trusted >= first) & (trusted < stop)) < 12:
        raise InputError(
            "The latest data has no whole day of trusted readings after the fitted period. Check the export, and give "
            "at least a day, and best four weeks. `edbayes check FIT --data LATEST` says what is wrong with a feed."
        )
    return slice(first, stop)


def _long_in_log(latest: ModelInputs, time: pd.DatetimeIndex, cell: np.ndarray, over: float) -> np.ndarray:
    """Each cell's share of long stays, by arrival. One that has not ended is long."""
    visits = latest.census.visits
    assert visits is not None
    hour = ((visits.arrival - time[0].timestamp()) // 3600).astype(int)
    own = np.where((hour >= 0) & (hour < len(time)), cell.take(hour, mode="clip"), -1)
    long, kept = ~((visits.departure - visits.arrival) / 3600 <= over + _ROUNDING), own >= 0
    return ratio(*(np.bincount(own[kept], weights, cell.max() + 1) for weights in (long[kept], None)))


def _long_in_histories(histories: Histories, paths: int, cell: np.ndarray, over: float) -> np.ndarray:
    shares = np.empty((cell.max() + 1, len(histories), paths))

    def run(draw: int) -> None:
        for path in range(paths):
            found = histories.stays(draw, [over], cell, block=path)
            shares[:, draw, path] = ratio(found.over.sum((1, 2, 3)), found.visits.sum((1, 2)))

    in_threads(run, len(histories))
    return shares.reshape(len(shares), -1)


def _among(observed: float, simulated: np.ndarray) -> dict[str, float]:
    if not len(simulated := simulated[~np.isnan(simulated)]):
        return dict.fromkeys(("mean", "lower", "upper", "chance"), np.nan) | {"observed": observed}
    chance = 2 * min((simulated >= observed).mean(), (simulated <= observed).mean(), 0.5)
    found = {end: float(value) for end, value in summarise(simulated, INTERVAL).items()}
    return {"observed": observed, **found, "chance": chance}
