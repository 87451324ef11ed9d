"""Ask a fit the report's questions, and write the page."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np

from edbayes import values
from edbayes.analysis import crowding, summary
from edbayes.analysis.diagnostics import comparison
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk.impact import without_changes
from edbayes.analysis.thresholds import Threshold, patient_thresholds
from edbayes.data.census import Census
from edbayes.errors import InputError, gathered_caveats, warn
from edbayes.files import PAGE, atomic_write, check_writable
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.progress import progress_bar
from edbayes.report import digest
from edbayes.report.contents import (
    FORECAST_HOURS,
    PLACES_SHARE,
    Ahead,
    Asked,
    Contents,
    History,
    Impact,
    Pattern,
)
from edbayes.report.crowding_questions import CrowdingStudy
from edbayes.report.page import render

_FALLBACK_THRESHOLD = "99%"  # for a threshold too rare to study
_RARE_HOURS_PER_YEAR = 1


class Fit(Protocol):
    """What the report asks of the public `Fit`, which lies in a later layer."""

    _posterior: Posterior

    _repeat_caveats: Callable
    _feed: Callable
    _question: Callable
    plan: Callable
    forecast: Callable
    capacity: Callable
    impact: Callable


def write_report(fit: Fit, out: str | os.PathLike, asked: Asked, name: str | None, progress: bool) -> Path:
    check_writable(out, kind=PAGE)
    with progress_bar("Writing the report", 5, progress) as count:
        with gathered_caveats(repeat=True) as caveats:
            contents = _gather(fit, asked, count)
        count()
        page = render(contents, name, caveats)
        count()
    return save_page(page, out)


def save_page(page: str, out: str | os.PathLike) -> Path:
    with atomic_write(out, PAGE) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return Path(out)


def _gather(fit: Fit, asked: Asked, count: Callable[[], None]) -> Contents:
    """The first threshold leads. Any others get their risk only."""
    posterior, (threshold, target, over, share, seed) = fit._posterior, asked
    inputs = posterior.inputs
    share = None if share is None else values.share(share, "The share")  # here, so that any doubt of it is on the page
    level = patient_thresholds(inputs, threshold, "report").columns()["threshold"][0]
    has_data = not np.isnan(inputs.occupancy).all()
    lower = patient_thresholds(inputs, _FALLBACK_THRESHOLD, "report").values[0] if has_data else level
    fit._repeat_caveats()
    study = None
    if over is not None:
        from edbayes.report.stay_questions import StayStudy  # it needs more of SciPy than other pages do

        study = StayStudy(posterior, over, threshold, lower, seed)
    crowded = CrowdingStudy(fit._question, fit._repeat_caveats, seed)
    risks = study.risks() if study else crowded.risks(threshold)
    warn_of_threshold(inputs, threshold, level)
    levels = [level] if risks["hours_per_year"].iloc[0] >= _RARE_HOURS_PER_YEAR else []
    levels += [lower] if lower < level else []
    count()
    goal = None if target is None else crowded.goal(level, target)
    studied = (levels or [level])[0]
    # Sweeps and shifts would take minutes of a model that follows patients. Its ranking stands in their place.
    pattern, stays = ("", study.contents(share, studied)) if study else (crowded.pattern(levels), None)
    notes = summary.data_notes(inputs) + summary.fitting_notes(posterior)
    exits = crowding.curve_table(posterior, INTERVAL) if posterior.model.can("crowding") else None
    count()
    places = fit.capacity(PLACES_SHARE, by=["weekday", "shift"], seed=seed)
    studied = pattern.threshold if isinstance(pattern, Pattern) else studied if study else level
    decision = places, goal or crowded.halving(pattern), _impact(fit, studied, over, seed)
    count()
    if not has_data:
        reason = "There are no readings to start from."
        return Contents(posterior, risks, None, pattern, reason, None, exits, *decision, notes, seed)
    paths = study.paths if study else ()
    history = History(
        comparison.weekly_cycle(posterior, seed, paths),
        comparison.tail_frequencies(posterior, seed, paths),
        digest.daily_record(inputs),
    )
    if caveat := comparison.tail_caveat(history.tail, level):
        warn(caveat)
    next_year = None if study else digest.year_ahead(lambda: crowded.next_year(level))
    ahead = next_days(fit, level, seed)
    return Contents(posterior, risks, next_year, pattern, ahead, history, exits, *decision, notes, seed, stays)


def warn_of_threshold(inputs: ModelInputs, threshold: Threshold, level: float) -> None:
    if not np.isnan(inputs.occupancy).all() and level >= (highest := np.nanmax(inputs.occupancy)):
        warn(
            f"The department was never over {level:g} patients in this data: its highest reading is {highest:.0f}. "
            "The risk is the model's extrapolation, and the data cannot confirm it."
        )
    warn_of_default_threshold(inputs, threshold, level)


def warn_of_default_threshold(inputs: ModelInputs, threshold: Threshold, level: float) -> None:
    if threshold is None and not inputs.spec["thresholds"]:
        warn(
            f"No threshold was given, so this report uses {level:g} patients, which the department passed in about 5% "
            "of its own hours. That marks its busy times, not its capacity. Give the capacity with --threshold."
        )


def _impact(fit: Fit, level: float, over: float | None, seed: int) -> Impact | None:
    if not (fit._posterior.stats and fit._posterior.inputs.effects.changes):
        return None
    with gathered_caveats() as caveats:  # its own belong beside its figures
        table = fit.impact(level, seed=seed, over=over and f"{over}h")
    limits = [caveat.text for caveat in caveats if caveat not in summary.caveats(fit._posterior)]
    return Impact(level, table, without_changes(fit._posterior, INTERVAL, seed), limits)


def next_days(fit: Fit, level: float, seed: int, data: Census | None = None) -> Ahead | str:
    try:
        forecast = fit.forecast(FORECAST_HOURS, level, data=data, seed=seed)
    except InputError as error:  # covariates may be unknown for the days ahead
        return str(error)
    ensemble, chances = forecast._ensemble, forecast["probability_any"]
    return Ahead(ensemble.bands(forecast._interval), forecast._history, digest.daily_peaks(ensemble, level), chances)
