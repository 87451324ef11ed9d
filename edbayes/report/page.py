"""The report: one HTML page with no script and nothing to fetch. The sentences are in the templates."""

import re

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from edbayes import __version__
from edbayes.analysis import summary
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk.exposure import regimes
from edbayes.data.calendar import HOURS_PER_YEAR
from edbayes.errors import Caveat
from edbayes.model.interface import Posterior
from edbayes.model.verdicts import AT_LIMIT
from edbayes.plots import wording
from edbayes.report import decision, display
from edbayes.report.charts import charts
from edbayes.report.contents import SHIFT_SPEED_UP, Ahead, Contents, Goal, Pattern, View
from edbayes.report.digest import WINDOW_SHARE
from edbayes.report.failures import failures_view
from edbayes.report.stay_view import stays_view
from edbayes.units import amount

_SHIFTS_SHOWN = 7
# Which points of each lever's curve are put in words. There are three points on each side of no change.
_QUOTED = {"stay": (1,), "arrivals": (1, 5), "noise": (2,), "boarding": (1,)}


def filled(template: str, posterior: Posterior, name: str | None, caveats: list[Caveat], **view: object) -> str:
    """Any page, with what heads and ends them all. Failed checks and the selection have places of their own."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("edbayes.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"chance": wording.chance, "day": wording.day, "number": "{:,g}".format, "prose": _prose}
    templates.filters["amount"] = amount
    failures, selection = summary.failures(posterior), summary.selection(posterior)
    return templates.get_template(template).render(
        name=name or ("Selected patients" if selection else "Emergency department"),
        selection=selection,
        unit="selection" if selection else "department",
        interval=f"{INTERVAL:.0%}",
        checks=[row | {"is_at_limit": row["advice"] == AT_LIMIT} for row in posterior.checks],
        failed=failures_view(posterior.checks),
        caveats=[one.text for one in caveats if one not in failures and one.kind != summary.SELECTION],
        version=__version__,
        **view,
    )


def render(contents: Contents, name: str | None, caveats: list[Caveat]) -> str:
    posterior, pattern, ahead = contents.posterior, contents.pattern, contents.ahead
    time, changes = regimes(posterior.inputs)[-1], posterior.inputs.effects.changes
    return filled(
        "stays.html" if contents.stays else "report.html",
        posterior,
        name,
        caveats,
        period=wording.period(time),
        under_a_year=len(time) < HOURS_PER_YEAR - 48,
        knows_seasons="annual cos 1" in posterior.inputs.effects.scales,
        last_change=changes[-1] if changes else None,
        next_year=None if contents.next_year is None else _count(contents.next_year.iloc[0]),
        threshold=contents.threshold,
        places=decision.places_view(contents.places),
        goal=decision.goal_view(contents.goal) if isinstance(contents.goal, Goal) else contents.goal,
        change=contents.impact and decision.change_view(contents.impact),
        stays=contents.stays and stays_view(contents.stays),
        knows_stay=not posterior.model.caveat("stay", posterior),
        shift_starts=sorted(posterior.inputs.spec["calendar"]["shifts"].items(), key=lambda item: item[1]),
        fitted=contents.history is not None,
        risks=[_risk(row) for _, row in contents.risks.iterrows()],
        pattern=_pattern(pattern) if isinstance(pattern, Pattern) else pattern,
        ahead=ahead_view(ahead) if isinstance(ahead, Ahead) else ahead,
        knock_on=contents.exits is not None or posterior.model.can("knock-on"),
        slowing=None if contents.exits is None else display.crowding_sentence(posterior),
        counted=posterior.model.can("flows"),
        follows_period=posterior.model.follows_fitted_drift(posterior),
        charts=charts(contents),
        notes=contents.notes,
        facts=display.fit_facts(posterior),
        parameters=display.key_parameters(posterior).to_numpy(),
        seed=contents.seed,
    )


def _prose(text: str) -> Markup:
    """Escaped text, with a `name` or an option such as --threshold set as code, inside which no line breaks."""
    return Markup(re.sub(r"`([\w-]+)`|(?<= )(--[a-z][a-z-]*)", r"<code>\1\2</code>", str(escape(text))))


def _risk(row: pd.Series) -> View:
    return {
        "threshold": row["threshold"],
        "name": row.get("name", ""),
        "share": wording.estimate(row, 100, "%"),
        "hours": wording.estimate(row, HOURS_PER_YEAR),
        "rare": row["upper"] * HOURS_PER_YEAR < 1 and row["hours_per_year"] < 1,
        "observed": None if pd.isna(row["observed"]) else wording.significant(100 * row["observed"]) + "%",
        "observed_hours": None if pd.isna(row["observed"]) else wording.significant(HOURS_PER_YEAR * row["observed"]),
    }


def _count(row: pd.Series) -> wording.Rounded:
    counts = (round(row[name]) for name in ("hours", "hours_lower", "hours_upper"))
    return wording.Rounded(*(wording.significant(count, 1 if count < 10 else 2) for count in counts))


def _pattern(pattern: Pattern) -> View:
    worst, (first, length) = pattern.by_hour.loc[pattern.by_hour["mean"].idxmax()], pattern.window
    top = pattern.shifts.head(_SHIFTS_SHOWN)
    widest = max(top["upper"].max(), top["mean"].max(), 1e-9)
    return {
        "threshold": pattern.threshold,
        "worst": f"{wording.day_name(worst['weekday'])} {worst['hour']:02d}:00",
        "worst_chance": wording.estimate(worst, 100, "%"),
        "window": {"first": f"{first:02d}:00", "last": f"{(first + length - 1) % 24:02d}:00", "hours": length},
        "window_share": f"{WINDOW_SHARE:.0%}",
        "levers": {
            lever: [_change(rows.iloc[point]) for point in _QUOTED[lever]]
            for lever, rows in pattern.sweep.groupby("lever")
        },
        "speed_up": SHIFT_SPEED_UP,
        "shifts": [
            {
                "name": wording.day_name(row["shift"][:3]) + row["shift"][3:],
                "hours": wording.estimate(row),
                "bar": {end: f"{100 * max(row[end], 0) / widest:.1f}%" for end in ("mean", "lower", "upper")},
            }
            for _, row in top.iterrows()
        ],
    }


def _change(row: pd.Series) -> View:
    """A ratio of risks, as the percent by which the hours over the threshold fall or rise. A runaway has none."""
    moved = row.copy()
    moved[["mean", "lower", "upper"]] -= 1
    return {
        "amount": amount(abs(row["change"]), "minute") if row["unit"] == "min" else f"{abs(row['change']):g}%",
        "effect": None if pd.isna(row["mean"]) else wording.estimate(moved, -100 if row["change"] < 0 else 100, "%"),
    }


def ahead_view(ahead: Ahead) -> View:
    days = [
        {
            "name": f"{day.first:%a} {day.first.day} {day.first:%b}",
            "part": f"from {day.first:%H:%M}" * (day.first.hour > 0) + f"to {day.last:%H:%M}" * (day.last.hour < 23),
            "peak": wording.Rounded(f"{day.mean:.0f}", f"{day.lower}", f"{day.upper}"),
            "probability": day.probability,
        }
        for day in ahead.days.itertuples()
    ]
    return {"origin": ahead.bands.index[0], "days": days}
