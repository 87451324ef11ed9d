"""Bring a fit's census up to date, and say when the new data no longer resembles the old."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.data import calendar, screening
from edbayes.data.calendar import HOUR
from edbayes.data.census import Census
from edbayes.errors import InputError, warn
from edbayes.kernels.smoother import innovations, states_at_origins
from edbayes.model.filtering import Filtering
from edbayes.model.inputs import ModelInputs
from edbayes.model.posterior import Posterior
from edbayes.model.states import OWNERS

_WINDOWS = (24, 168, 672)  # the latest hours in which to look for drift


def updated(inputs: ModelInputs, latest: Census | None, origin: pd.Timestamp | None) -> ModelInputs:
    """The census up to the origin: by default the last hour of `latest`, whose readings overrule the fit's."""
    old = inputs.census
    if latest is not None and len(latest) == 0:
        raise InputError("The latest data has no hours. Give at least the current reading.")
    sources = [old] if latest is None else [old, latest]
    if latest is not None and (
        (latest.time.tz is None) != (old.time.tz is None) or (latest.time[0] - old.time[0]) % HOUR
    ):
        raise InputError("The latest data is not on the fit's clock. Give both a time zone, or neither.")
    first = (
        min(source.time[0] for source in sources).tz_convert(old.time.tz) if old.tz else min(s.time[0] for s in sources)
    )
    count = ((sources[-1].time[-1] if origin is None else origin) - first) // HOUR + 1
    if not 0 < count <= limits.MAX_SPAN_YEARS * calendar.HOURS_PER_YEAR:
        raise InputError(
            f"The forecast must start within {limits.MAX_SPAN_YEARS} years after {first}. Check its dates."
        )
    if latest is not None:
        _compare_overlap(old, latest)
    occupancy, arrivals = np.full((2, count), np.nan)
    for source in sources:
        offset = (source.time[0] - first) // HOUR
        for merged, values in ((occupancy, source.occupancy), (arrivals, source.arrivals)):
            if values is not None:
                values = values[: max(0, count - offset)]
                np.copyto(merged[offset : offset + len(values)], values, where=~np.isnan(values))
    if np.isnan(occupancy).all():
        raise InputError("There is no reading to start the forecast from. Give the latest census with --data.")
    census = Census(calendar.hours_from(first, count), occupancy, arrivals)
    return replace(
        inputs, fitted_profile=inputs.profile, census=census, doubted=screened(inputs, census, hindsight=True)
    )


def _compare_overlap(old: Census, latest: Census) -> None:
    """Hours that both hold should mostly agree. If not, this is another department's file, or another clock's."""
    fitted, new = pd.Series(old.occupancy, old.time), pd.Series(latest.occupancy, latest.time)

    def gaps(hours_late: int) -> pd.Series:
        return (new.shift(-hours_late, freq="h") - fitted).dropna().abs()

    if len(differences := gaps(0)) < 6 or (differences > 1).mean() < 0.3:
        return
    late = next((hours for hours in range(-14, 15) if len(found := gaps(hours)) >= 6 and (found > 1).mean() < 0.1), 0)
    cause = f"They agree when moved by {-late:+d} h: check its time zone." if late else "Is it the same department?"
    share = (differences > 1).mean()
    warn(f"The latest data differs from the fit's in {share:.0%} of the hours they share. {cause}", "differing data")


def screened(fitted: ModelInputs, census: Census, hindsight: bool) -> np.ndarray:
    """Doubt a census's readings by the habits of the fitted period."""
    if not fitted.spec["data"]["screen"] or np.isnan(fitted.census.occupancy).all():
        return np.zeros(len(census), np.int8)
    return screening.doubt(census, screening.learn_habits(fitted.census), hindsight)


def warn_about_latest(posterior: Posterior, latest: ModelInputs) -> None:
    trusted = np.flatnonzero(~np.isnan(latest.occupancy))
    if (age := len(latest.census) - 1 - trusted[-1]) > 0:
        doubt = latest.doubted[trusted[-1] :].max()
        cause = f"look like a {screening.REASONS[doubt]}" if doubt else "are missing"
        warn(
            f"The last trusted reading is from {latest.census.time[trusted[-1]]:%Y-%m-%d %H:%M}, {age} h before the "
            f"forecast starts: later ones {cause}. The intervals are wider for it.",
            "old reading",
        )
    new = (latest.census.time[-1] - posterior.inputs.census.time[-1]) // HOUR
    if new < 0 and posterior.stats:
        warn("The forecast starts inside the fitted period, so its parameters have seen what comes next.")
    if new > 2 * calendar.HOURS_PER_YEAR and posterior.stats:
        warn("The forecast starts over two years after the fitted period. Check the dates, or fit again.")
    if new > 0 and (change := _drift(posterior, latest, new)):
        warn(f"The new data no longer looks like the fitted period: {change}. Check the feed, or fit again.", "drift")


def _drift(posterior: Posterior, latest: ModelInputs, new: int) -> str | None:
    filtering = Filtering(posterior, latest)
    hours, rates = filtering.hours, posterior.mean_rates(filtering.design)
    system = filtering.system(rates)
    surprises = innovations(system, filtering.series)[0][-new:]
    for window in _WINDOWS:
        recent = surprises[-window:][~np.isnan(surprises[-window:])]
        if len(recent) == 0:
            continue
        if abs(recent.mean()) > max(0.15, 5 / np.sqrt(len(recent))):
            return f"occupancy keeps running {'above' if recent.mean() > 0 else 'below'} what the model expects"
        spread = np.sqrt((recent**2).mean())
        if len(recent) >= 20 and abs(np.log(spread + 1e-9)) > max(0.4, 4 / np.sqrt(len(recent))):
            return f"its hour-to-hour changes are {spread:.1f} times their usual size"
    if latest.doubted[-new:].astype(bool).mean() > 0.5 and new >= 12:
        return "most of its readings are implausible"
    # A lasting change is soon absorbed by the slow states, and then shows only there.
    state = (
        states_at_origins(system, filtering.series, np.array([len(hours.slot) - 1]))[0][0, 1:] - posterior.state_centre
    )
    slow = np.isin(OWNERS, ["level", "pace"])
    shift = (hours.arrival_loading - hours.exit_loading)[0, slow] @ state[slow]
    usual = np.hypot(*rates.size[slow])
    if usual > 0 and abs(shift) > 3 * usual:
        return f"the department has been about {abs(shift):.0%} {'fuller' if shift > 0 else 'emptier'} than usual"
    return None
