"""The board paper: how crowded a period will be, month by month, and what brings that back."""

import math
import os
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from edbayes import values
from edbayes.analysis import months, summary
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.exposure import Period
from edbayes.analysis.risk.period_plan import HoursTarget, period_plan
from edbayes.analysis.risk.plan import levers_in_order
from edbayes.analysis.thresholds import patient_thresholds
from edbayes.errors import InputError, gathered_caveats
from edbayes.plots import wording
from edbayes.plots.months import crowded_months
from edbayes.report.charts import chart
from edbayes.report.contents import Asked, View
from edbayes.report.page import filled
from edbayes.report.questions import Fit, save_page, warn_of_threshold
from edbayes.scenario import LEVERS
from edbayes.units import amount

_MOST_MONTHS = 24
_FEWEST_HOURS = 1  # under which a period needs no plan
_ALL_READ = 0.99


class Outlook(NamedTuple):
    period: Period
    growth: str | None
    hours: float | None  # the target


def write_board_paper(
    fit: Fit, out: str | os.PathLike, asked: Asked, outlook: Outlook, name: str | None, progress: bool
) -> Path:
    posterior = fit._posterior
    with gathered_caveats(repeat=True) as caveats:
        fit._repeat_caveats("load")
        question = _question(fit, asked, outlook)
        share = None if asked.share is None else values.share(asked.share, "The share")
        level, monthly = question.thresholds.columns()["threshold"][0], months.by_month(question)
        if (count := len(monthly.exposure.labels)) > _MOST_MONTHS:
            raise InputError(f"The period has {count} months, and a board paper holds {_MOST_MONTHS}. Shorten it.")
        warn_of_threshold(posterior.inputs, asked.threshold, level)
        crowded = months.crowded_months(monthly)
        stays = None if asked.over is None else months.long_stay_months(monthly, asked.over)
        plan = _plan(question, crowded.iloc[-1], outlook.hours, progress)
        for_stays = None
        if share is not None:
            when = {"period": outlook.period, "growth": outlook.growth, "seed": asked.seed, "progress": progress}
            for_stays = fit.plan(over=f"{asked.over}h", share=share, **when)
    page = filled(
        "board.html",
        posterior,
        name,
        caveats,
        period=wording.period(question.exposure.time),
        fitted_period=wording.period(posterior.inputs.census.time),
        fitted=bool(posterior.stats),
        is_ahead=question.exposure.time[-1] > posterior.inputs.census.time[-1],
        threshold=level,
        growth=question.growth and f"{100 * abs(question.growth):g}% {'more' if question.growth > 0 else 'fewer'}",
        has_trend="trend" in posterior.inputs.effects.scales,
        months=[_month(row) for _, row in crowded.iterrows()],
        plan=plan,
        over=asked.over,
        stays=None if stays is None or stays["mean"].isna().all() else [_stays(row) for _, row in stays.iterrows()],
        share=share and f"{100 * share:g}%",
        for_stays=None if for_stays is None else [_way_for_stays(row) for _, row in for_stays.iterrows()],
        chart=chart(partial(crowded_months, crowded[:-1], level, question.interval), 2.7),
        notes=summary.data_notes(posterior.inputs),
        seed=asked.seed,
    )
    return save_page(page, out)


def _question(fit: Fit, asked: Asked, outlook: Outlook) -> Question:
    levels = patient_thresholds(fit._posterior.inputs, asked.threshold, "report").values
    if asked.threshold is not None and len(levels) > 1:
        raise InputError("A board paper takes one threshold. Write a paper for each.")
    return fit._question(levels[0], outlook.period, INTERVAL, asked.seed, 1.0, growth=outlook.growth)


def _plan(question: Question, whole: pd.Series, hours: float | None, progress: bool) -> View | None:
    """With no target given, it undoes the growth, or if there is none halves the hours."""
    reason = "given"
    if hours is None:
        if whole["hours"] < _FEWEST_HOURS:
            return None
        reason, hours = ("growth", whole["without_growth"]) if question.growth > 0 else ("half", whole["hours"] / 2)
        hours = max(round(hours), _FEWEST_HOURS)
    levers = [lever for lever in levers_in_order(question) if LEVERS[lever].moves_load]
    table = period_plan(question, HoursTarget(hours), levers, progress)
    posterior = question.posterior
    # Without a known stay, minutes mean little. Their share of the stay that the fit supposes is still sound.
    stay = 60 * posterior.values()["stay"].mean() if posterior.model.caveat("stay", posterior) else None
    ways = [_way(row, stay) for _, row in table.iterrows()]
    return {"hours": hours, "reason": reason, "is_met": whole["hours"] <= hours, "ways": ways}


def _way(row: pd.Series, stay: float | None) -> View:
    lever, is_room = row["lever"], row["lever"] == "capacity"

    def size(value: float) -> str:
        if is_room:
            return amount(math.ceil(value), "patient")
        if row["unit"] == "%" or stay:
            return f"{round(abs(value) * (100 / stay if stay and lever == 'stay' else 1), 1):g}%"
        return amount(math.ceil(abs(value)) if value < 0 else math.floor(value), "minute")

    view: View = {"lever": lever, "heading": "More room" if is_room else wording.move(lever, "all")}
    if not row["reachable"]:
        return view | {"size": None, "advice": row["advice"]}
    safe = row["upper" if is_room else "lower"]
    return view | {
        "verb": "have room for" if is_room else LEVERS[lever].cut.lower(),
        "size": size(row["value"]),
        "is_needed": row["value"] > row["threshold"] if is_room else row["value"] < 0,
        "hours": _count(row),
        "chance": row["probability"],
        "safe": "beyond reach" if pd.isna(safe) else size(safe) if is_room or safe < 0 else "none",
    }


def _count(row: pd.Series) -> wording.Rounded:
    """Whole hours, as the commands give them, so that a target can be taken from the page."""
    return wording.Rounded(*(f"{row[name]:,.0f}" for name in ("hours", "hours_lower", "hours_upper")))


def _month(row: pd.Series) -> View:
    first, last = row["first"], row["last"]
    days = "" if first.is_month_start and last.is_month_end else f"{first.day}–{last.day} "
    return {
        "name": f"{days}{first:%b %Y}",
        "hours": _count(row),
        "without_growth": f"{row['without_growth']:,.0f}",
        "observed": None if pd.isna(row["observed"]) else f"{row['observed']:,.0f}",
        "years": row["years"],
        "read": f"{row['read']:.0%}" if row["read"] < _ALL_READ and pd.notna(row["observed"]) else None,
    }


def _stays(row: pd.Series) -> View:
    shares = {name: "" if pd.isna(value) else f"{value:.1%}" for name, value in row.drop("stays").items()}
    estimate = wording.Rounded(shares["mean"], shares["lower"], shares["upper"])
    return {**shares, "share": estimate, "number": wording.significant(row["stays"])}


def _way_for_stays(row: pd.Series) -> View:
    return {"heading": wording.move(row["lever"], row["patients"]), "advice": row["advice"]}
