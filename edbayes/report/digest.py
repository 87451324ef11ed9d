"""The small tables that a report adds to a fit's own answers."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from edbayes.analysis.forecast.paths import Ensemble
from edbayes.analysis.forecast.periods import Quantity
from edbayes.analysis.intervals import INTERVAL, tails, whole_quantiles
from edbayes.data.covariates import FALLBACK
from edbayes.errors import InputError, gathered_caveats, warn
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior

WINDOW_SHARE = 0.8
SWEEP_POINTS = 7
_STAY_STEPS = (60, 30, 20, 10, 5)  # minutes

Result = TypeVar("Result")


def year_ahead(ask: Callable[[], Result]) -> Result | None:
    try:
        with gathered_caveats() as caveats:  # the page has given most, and says for itself when it knows no seasons
            found = ask()
    except InputError as error:  # a user's own term may end before the year does
        warn(f"There is no range for the year ahead. {error}")
        return None
    if any(caveat.kind == FALLBACK for caveat in caveats):
        warn("For the year ahead, covariates with no value take those of the fitted period.")
    return found


def lever_ranges(posterior: Posterior) -> dict[str, tuple[str, str]]:
    """Ranges whose `SWEEP_POINTS` are round numbers. The stay's is in minutes only if the fit knows the stay."""
    stay = 60 * posterior.values()["stay"].mean()
    step = next((step for step in _STAY_STEPS if step <= 0.06 * stay), None)
    reach = "15%" if step is None or posterior.model.caveat("stay", posterior) else f"{3 * step}min"
    ranges = {"stay": (f"-{reach}", f"+{reach}"), "arrivals": ("-15%", "+15%"), "noise": ("-45%", "+45%")}
    ranges["boarding"] = ranges["noise"]
    return {lever: ends for lever, ends in ranges.items() if lever in posterior.model.levers}


def crowded_window(by_hour: pd.DataFrame) -> tuple[int, int]:
    """The first hour and the length of the shortest daily stretch that holds `WINDOW_SHARE` of the crowded hours."""
    hours = np.bincount(by_hour["hour"], by_hour["hours_per_year"], 24)
    running = np.cumsum(np.r_[0, hours, hours])
    held = np.array([running[length : length + 24] - running[:24] for length in range(1, 25)])
    length = int(np.argmax(held.max(1) >= WINDOW_SHARE * hours.sum()))
    return int(held[length].argmax()), length + 1


def daily_peaks(ensemble: Ensemble, threshold: float) -> pd.DataFrame:
    """For each local day of a forecast: its first and last hour, its highest reading, and the chance that is over."""
    days, peaks = ensemble.measured(Quantity("peak", "day"))
    peaks = np.sort(peaks, axis=1)
    lower, upper = whole_quantiles(peaks, tails(INTERVAL)).T
    hours = {"first": days["start"], "last": ensemble.time[days["hours"].cumsum()]}
    return pd.DataFrame(
        hours | {"mean": peaks.mean(1), "lower": lower, "upper": upper, "probability": (peaks > threshold).mean(1)}
    )


def daily_record(inputs: ModelInputs) -> pd.DataFrame:
    """Each local day's lowest, mean and highest trusted reading."""
    time = inputs.census.time
    days = pd.Series(inputs.occupancy).groupby(time.tz_localize(None).normalize())
    return days.agg(["min", "mean", "max"])
