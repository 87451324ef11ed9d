"""Is newer data unusual for a fit, and if so, is it arrivals or stays?"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from edbayes.analysis.diagnostics.coverage import coverage_check
from edbayes.analysis.diagnostics.lasting import CANNOT_TELL, SUBJECTS, lasting_changes
from edbayes.analysis.forecast.feed import Feed
from edbayes.data import calendar, screening
from edbayes.data.calendar import HOUR, WEEK
from edbayes.errors import InputError, warn
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.verdicts import Verdict, verdict, within
from edbayes.units import amount

_MONTH = 4 * WEEK
_WINDOWS = (24, WEEK, _MONTH)  # the latest hours in which a forecast looks for a misfit
_DRAWS = 40
_RARE, _SMALL = 0.01, 1.1  # a flow is unusual if chance gives such a gap this seldom, and it is this large
_FEWEST_HOURS = 12


class Gap(NamedTuple):
    """Arrivals, stays at a given level of crowding, or occupancy, over what the fit expects."""

    subject: str
    ratio: float
    chance: float  # of a gap as wide, either way

    @property
    def unusual(self) -> bool:
        return self.chance < _RARE and not within(self.ratio, _SMALL)

    def __str__(self) -> str:
        gap, side = abs(self.ratio - 1), "above" if self.ratio > 1 else "below"
        return f"{self.subject} ran {f'{gap:.0%} {side}' if gap > 0.005 else 'level with'} what the fit expects"


def check_latest(posterior: Posterior, feed: Feed) -> list[Verdict]:
    latest = feed.latest
    if (new := _new_hours(posterior, latest)) <= 0:
        warn("The latest data ends inside the fitted period, so these checks are of hours that the fit has seen.")
    hours = min(new if new > 0 else len(latest.census), _MONTH)
    time, trusted = latest.census.time[-hours:], ~np.isnan(latest.occupancy[-hours:])
    if (read := np.count_nonzero(~np.isnan(latest.census.occupancy[-hours:]))) <= _FEWEST_HOURS:
        raise InputError(
            f"The latest data has {amount(int(read), 'new reading')}. Give at least a day of them, and best a month."
        )
    span, share = f"From {time[0]:%Y-%m-%d} to {time[-1]:%Y-%m-%d}", trusted.sum() / read
    doubt = f"{span}, {1 - share:.0%} of readings look like a faulty feed. Forecasts ignore them. Check the feed."
    fine, faults = f"{span}, {trusted.sum():,} readings are trusted.", " ".join(fault.text for fault in feed.faults)
    rows = [verdict("new readings", share, share >= 0.5 and not faults, fine, faults or doubt)]
    gaps = _gaps(posterior, latest, hours, _DRAWS)
    remedy = _remedy(posterior, latest, time[0] - 2 * _MONTH * HOUR) if any(gap.unusual for gap in gaps) else ""
    for gap in gaps:
        finding = f"{span}, {gap}."
        fine, unsure = f"{finding} That is not unusual.", f" {CANNOT_TELL}" * (gap.subject == "occupancy")
        advice = f"{finding}{unsure} Risks and plans from this fit no longer hold. {remedy}"
        rows.append(verdict(f"new {gap.subject}", gap.ratio, not gap.unusual, fine, advice))
    return rows + coverage_check("new forecasts", posterior, latest, hours, "Check the feed, or fit again.")


def _remedy(posterior: Posterior, latest: ModelInputs, since: pd.Timestamp) -> str:
    recent = [change.date for change in lasting_changes(posterior, latest) if change.date >= f"{since:%Y-%m-%d}"]
    if not recent:
        return "If it lasts, fit again with --change and the date on which it began."
    return f"It looks like a step. If it lasts, fit again with --change {recent[0]}."


def _new_hours(posterior: Posterior, latest: ModelInputs) -> int:
    return (latest.census.time[-1] - posterior.inputs.census.time[-1]) // HOUR


def _gaps(posterior: Posterior, latest: ModelInputs, hours: int, draws: int) -> list[Gap]:
    return [
        Gap(SUBJECTS[flow], *gap) for flow, gap in posterior.model.recent_flows(posterior, latest, hours, draws).items()
    ]


def warn_about_latest(posterior: Posterior, feed: Feed) -> None:
    """For a forecast."""
    latest = feed.latest
    for fault in feed.faults:
        warn(fault.text, f"{fault.kind} feed")
    trusted = np.flatnonzero(~np.isnan(latest.occupancy))
    if (age := len(latest.census) - 1 - trusted[-1]) > 0:
        doubt = latest.doubted[trusted[-1] :].max()
        cause = f"look like a {screening.REASONS[doubt]}" if doubt else "are missing"
        warn(
            f"The last trusted reading is from {latest.census.time[trusted[-1]]:%Y-%m-%d %H:%M}, {age} h before the "
            f"forecast starts: later ones {cause}. The intervals are wider for it.",
            "old reading",
        )
    for caveat in posterior.model.caveats_on(latest):
        warn(caveat)
    if (new := _new_hours(posterior, latest)) < 0 and posterior.stats:
        warn("The forecast starts inside the fitted period, so its parameters have seen what comes next.")
    if new > 2 * calendar.HOURS_PER_YEAR and posterior.stats:
        warn("The forecast starts over two years after the fitted period. Check the dates, or fit again.")
    if new > 0 and (change := _misfit(posterior, latest, new)):
        warn(f"The new data no longer looks like the fitted period: {change}. Check the feed, or fit again.", "drift")


def _misfit(posterior: Posterior, latest: ModelInputs, new: int) -> str | None:
    # The slow states soon absorb a lasting change, so it does not show in the filter's surprises.
    for window in dict.fromkeys((min(new, _MONTH), min(new, WEEK))):
        if unusual := [str(gap) for gap in _gaps(posterior, latest, window, _DRAWS // 4) if gap.unusual]:
            return f"in the last {window} hours, {' and '.join(unusual)}"
    surprises = np.empty(0)
    if posterior.model.can("log-likelihood"):
        error, variance = posterior.model.one_step(posterior, latest)(None)
        surprises = (error / np.sqrt(variance))[-new:]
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
    return None
