"""How many crowded hours a period will itself bring. This varies far more than its long-run risk does."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from edbayes.analysis.risk.exposure import Exposure
from edbayes.analysis.risk.longrun import DRAWS, usual_shift_loads
from edbayes.analysis.shifts import hourly_load
from edbayes.analysis.thresholds import Thresholds
from edbayes.kernels.jit import in_threads
from edbayes.model.histories import Histories
from edbayes.model.interface import Drift, Posterior
from edbayes.scenario import Scenario

_HISTORIES = 1600
_MOST_HELD = 20_000_000  # hours of one draw's histories


def crowded_hours(
    posterior: Posterior,
    exposure: Exposure,
    thresholds: Thresholds,
    seed: int,
    scenario: Scenario = Scenario(),  # noqa: B008
    effort: float = 1.0,
) -> np.ndarray:
    """Histories x (thresholds, groups). Every scenario has the same random numbers. Only effort over 1 counts."""
    draws, wanted = (round(count * max(effort, 1)) for count in (DRAWS, _HISTORIES))
    parts = [histories for _, histories in period_histories(posterior, exposure.time, draws, seed, [scenario])]
    draws = len(parts[0])
    each = min(-(-posterior.affordable(wanted) // draws), _MOST_HELD // len(exposure.time))
    shifts = usual_shift_loads(posterior, exposure.time) if thresholds.relative else None
    counts = np.zeros((draws, each, len(thresholds.values), len(exposure.labels)), np.int32)
    levels = thresholds.values[order := np.argsort(thresholds.values)]

    def run(draw: int) -> None:
        values = np.vstack([part.paths(draw, count=each).occupancy for part in parts])
        if shifts is not None:  # each hour takes its shift's patient-hours, as a multiple of the usual
            loads = np.add.reduceat(hourly_load(np.vstack([values, values[-1:]])), shifts["first"])
            values = (loads / shifts["usual"].where(shifts["whole"]).to_numpy()[:, None]).repeat(shifts["hours"], 0)
        hour, path = np.nonzero((values > levels[0]) & (exposure.group >= 0)[:, None])
        highest = np.searchsorted(levels, values[hour, path]) - 1  # of the levels that each hour passed
        cells = np.ravel_multi_index((path, highest, exposure.group[hour]), counts.shape[1:])
        found = np.bincount(cells, minlength=counts[draw].size).reshape(counts.shape[1:])
        counts[draw][:, order] = found[:, ::-1].cumsum(1)[:, ::-1]

    in_threads(run, draws)
    return counts.reshape(draws * each, -1)


def period_histories(
    posterior: Posterior, time: pd.DatetimeIndex, draws: int, seed: int, scenarios: Sequence[Scenario]
) -> list[tuple[slice, Histories]]:
    """Of the hours before the data, within it, and after it, each with its part of `time`."""
    posterior.model.require_levers(*scenarios)
    fitted, draws = posterior.inputs.census.time, posterior.affordable(draws)
    first, stop = (
        (time.searchsorted(fitted[0]), time.searchsorted(fitted[-1], "right")) if posterior.stats else (None, 0)
    )
    parts: list[tuple[slice, Drift]] = [
        (slice(first), "free"),
        (slice(first, stop), "fitted"),
        (slice(stop, None), "ahead"),
    ]
    return [
        (hours, posterior.model.histories(posterior, time[hours], scenarios, draws, seed ^ k, drift))
        for k, (hours, drift) in enumerate(parts if posterior.stats else parts[:1])
        if len(time[hours])
    ]
