"""The weekly page: the latest weeks against the fit, whether to fit again, and the next days."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from edbayes.analysis.diagnostics.latest import check_latest
from edbayes.analysis.forecast.feed import DEAD
from edbayes.analysis.thresholds import patient_thresholds
from edbayes.analysis.weeks import latest_weeks
from edbayes.data.calendar import HOUR, WEEK
from edbayes.data.census import Census
from edbayes.errors import InputError, gathered_caveats, warn
from edbayes.model.verdicts import Verdict
from edbayes.plots import wording
from edbayes.report.charts import weekly_charts
from edbayes.report.contents import Ahead, Asked, View
from edbayes.report.page import ahead_view, filled
from edbayes.report.questions import Fit, next_days, save_page, warn_of_default_threshold
from edbayes.units import Duration, amount

_RARE = 0.01  # the chance under which last week is called unusual
_LASTING, _PLANNED_ON = 3, ("present", "crowded", "long")  # so many weeks of one of these, all off to one side
_SIDES = ("above", "below")
_LIVE = 6 * HOUR  # up to this age, the data can speak for tonight
_OLD = (WEEK + 24) * HOUR  # and from this age, not even for last week
_TONIGHT = 12  # hours
_REPEATED = ("drift", "stalled feed", "half-written feed")  # a forecast's caveats, which the verdict has
_MEASURES = {
    "arrivals": ("Arrivals", "{:,.0f}"),
    "stay": ("Mean stay", "{:.1f} h"),
    "present": ("Mean number present", "{:.1f}"),
    "crowded": ("Hours over {threshold:g}", "{:.0f}"),
    "long": ("Stays over {over:g}\N{NO-BREAK SPACE}h", "{:.1%}"),
}


def write_weekly_page(
    fit: Fit, out: str | os.PathLike, asked: Asked, name: str | None, data: Census, max_age: Duration | None
) -> Path:
    posterior = fit._posterior
    if np.isnan(posterior.inputs.occupancy).all():
        raise InputError(
            "This model was not fitted to data, so it has no expectation to hold the weeks to. Fit it first."
        )
    with gathered_caveats(repeat=True) as caveats:
        fit._repeat_caveats()
        feed = fit._feed(data, max_age)
        levels = patient_thresholds(posterior.inputs, asked.threshold, "report").columns()["threshold"]
        if asked.threshold is not None and len(levels) > 1:
            raise InputError("The weekly page takes one threshold. Write a page for each.")
        warn_of_default_threshold(posterior.inputs, asked.threshold, level := levels[0])
        readings, *checks = check_latest(posterior, feed)
        found = latest_weeks(posterior, feed.latest, level, asked.over, asked.seed)
        if asked.over is not None and feed.latest.census.visits is None:
            warn("The latest data has only hourly counts, so this page has no long stays. Give a visit log.")
        with gathered_caveats() as of_forecast:
            dead = "The feed must be mended first."
            ahead = next_days(fit, level, asked.seed, data=data) if readings["passed"] else dead
        for caveat in of_forecast:
            if caveat.kind not in _REPEATED:
                warn(caveat)
    end, now = feed.start["data_end"], pd.Timestamp.now(posterior.inputs.census.time.tz)
    weeks, measures = _weeks(found.weeks), set(found.weeks["measure"])
    verdict = _verdict(readings, checks, found.weeks, now - end)
    _warn_of(verdict, readings, checks, end)
    page = filled(
        "weekly.html",
        posterior,
        name,
        caveats,
        period=wording.period(pd.DatetimeIndex(found.days["day"])),
        fitted_period=wording.period(posterior.inputs.census.time),
        threshold=level,
        fitted=True,
        verdict=verdict,
        end=end,
        now=now,
        age=amount((now - end).days, "day"),
        is_new=feed.latest.census.time[-1] > posterior.inputs.census.time[-1],
        readings=readings,
        new_checks=[readings, *checks * readings["passed"]],  # a broken feed can pass nothing
        labels={measure: _label(measure, level, asked.over) for measure in _MEASURES if measure in measures},
        weeks=[week | {"read": int(read)} for week, read in zip(weeks, found.read, strict=True)],
        ahead=ahead_view(ahead) if isinstance(ahead, Ahead) else ahead,
        tonight=ahead.chances.iloc[_TONIGHT - 1] if isinstance(ahead, Ahead) and abs(now - end) <= _LIVE else None,
        charts=weekly_charts(found.days, ahead, level),
        notes=[note.text for note in data.notes],
        seed=asked.seed,
    )
    return save_page(page, out)


def _verdict(readings: Verdict, checks: list[Verdict], weeks: pd.DataFrame, age: pd.Timedelta) -> View:
    """A failed check asks for a refit, and so does a gap that lasts. One odd week is only pointed out."""
    failed = [row for row in checks if not row["passed"]]
    last = weeks[weeks["first"] == weeks["first"].max()]
    state = "watch" if (last["chance"] < _RARE).any() else "holds"
    moved = [
        {"what": row["check"].removeprefix("new "), "by": f"{abs(row['value'] - 1):.0%}", "is_up": row["value"] > 1}
        for row in failed
        if row["check"] != "new forecasts"
    ]
    side = pd.Series(np.select([weeks["observed"] > weeks["upper"], weeks["observed"] < weeks["lower"]], _SIDES, ""))
    lasting = {
        measure: sides.iloc[0]
        for measure, sides in side.groupby(weeks["measure"], sort=False)
        if measure in _PLANNED_ON and len(sides) >= _LASTING and sides.nunique() == 1 and sides.iloc[0]
    }
    return {
        "state": "dead" if not readings["passed"] else "refit" if failed or lasting else state,
        "lasting": lasting,
        "moved": moved,
        "is_old": age > _OLD,
    }


def _warn_of(verdict: View, readings: Verdict, checks: list[Verdict], end: pd.Timestamp) -> None:
    """For a scheduled job, whose page nobody may open."""
    if verdict["state"] == "dead":
        warn(f"{readings['advice']} This page is no all-clear.", DEAD)
        return
    if verdict["is_old"]:
        warn(f"The data ends on {wording.day(end)}, over eight days ago. This page says nothing of the time since.")
    if verdict["state"] == "refit":
        advice = " ".join(row["advice"] for row in checks if not row["passed"])
        advice = advice or "Every week lies outside its expected range. Fit again with the new weeks."
        warn(f"The new data no longer looks like the fitted period. {advice}", "drift")


def _label(measure: str, threshold: float, over: float | None) -> str:
    return _MEASURES[measure][0].format(threshold=threshold, over=over)


def _weeks(table: pd.DataFrame) -> list[View]:
    def cell(row: pd.Series) -> View:
        form = _MEASURES[row["measure"]][1]
        observed, *expected = (form.format(row[name]) for name in ("observed", "mean", "lower", "upper"))
        side = "above" if row["observed"] > row["upper"] else "below" if row["observed"] < row["lower"] else ""
        return {
            "observed": observed,
            "expected": None if pd.isna(row["mean"]) else wording.Rounded(*expected),
            "side": side * (observed not in expected[1:]),  # a miss that rounding hides would look like a misprint
        }

    return [
        {
            "first": first,
            "last": last,
            "length": amount((last.date() - first.date()).days + 1, "day"),
            "hours": (last - first) // HOUR + 1,
            "cells": {row["measure"]: cell(row) for _, row in rows.iterrows()},
        }
        for (first, last), rows in table.groupby(["first", "last"], sort=False)
    ]
