"""A report's stays, its plan for them and its ranking, made ready for the templates."""

import pandas as pd

from edbayes.analysis.decisions.moves import EVERYONE, subject
from edbayes.analysis.decisions.ranking import CUT
from edbayes.analysis.stays import VERY_LONG
from edbayes.plots import wording
from edbayes.report.contents import Answer, StayContents, View

_TIED = 0.95  # of the most crowded hours that any cut avoids


def stays_view(found: StayContents) -> View:
    everyone, *streams = (_kind(row) for _, row in found.shares.iterrows())
    return {
        "over": found.over,
        "very_long": VERY_LONG if found.over < VERY_LONG else None,
        "target": f"{100 * found.share:g}%",
        "within": f"{100 - 100 * found.share:g}%",
        "is_default": found.is_default,
        "is_missed": bool(found.shares["lower"][0] > found.share),
        "everyone": everyone,
        "streams": streams,
        "coming": None if found.coming is None else _coming(found.coming) | {"met": found.months_met},
        "worst": _worst(found.pictures["week"]),
        "filling": _filling(found.pictures["present"]),
        "map_threshold": found.by_hour["threshold"].iloc[0],
        "plan": _plan(found.plan),
        "ranking": found.ranking if isinstance(found.ranking, str) else _ranking(found.ranking, found.plan),
    }


def _count(value: float) -> str:
    """Whole, and to two figures."""
    return wording.significant(round(value), 1 if abs(round(value)) < 10 else 2)


def _counts(mean: float, lower: float, upper: float) -> wording.Rounded:
    whole = round(mean), round(lower), round(upper)
    found = wording.rounded(*whole) if whole[2] - whole[1] >= 4 else (f"{count:,}" for count in whole)
    return wording.Rounded(*(text.replace("-", "\N{MINUS SIGN}") for text in found))


def _kind(row: pd.Series) -> View:
    weekly = {name: row[f"{name}per_week"] for name in ("visits_", "", "very_long_")}
    visits, long, very_long = ("under 1" if 0 < n < 0.5 else _count(n) if n >= 0 else "" for n in weekly.values())
    return {
        "name": row["patients"],
        "share": None if pd.isna(row["mean"]) else wording.estimate(row, 100, "%"),
        "observed": None if pd.isna(row["observed"]) else f"{row['observed']:.1%}",
        "mean_stay": "" if pd.isna(row["mean_stay"]) else f"{row['mean_stay']:.1f} h",
        "visits": visits,
        "long": long,
        "very_long": very_long,
    }


def _coming(table: pd.DataFrame) -> View:
    counts = {name: wording.Rounded(*map(_count, row)) for name, row in table.drop("month").iterrows()}
    return counts | {"month": wording.estimate(table.loc["month"], 100, "%")}


def _worst(week: pd.DataFrame) -> View:
    row = week.loc[week["mean"].idxmax()]
    day, hour = divmod(int(row["slot"]), 24)
    return {"when": f"{wording.DAY_NAMES[day]} {hour:02d}:00", "share": f"{row['mean']:.0%}"}


def _filling(present: pd.DataFrame) -> View:
    """At the fullest hour of the day."""
    in_data = bool(present["observed"].notna().all())
    rows = present.assign(count=present["observed" if in_data else "mean"])
    rows = rows[rows["hour"] == rows.groupby("hour")["count"].sum().idxmax()]
    boarders, in_care = rows.loc[rows["boarding"], "count"], rows[~rows["boarding"]]
    return {
        "in_data": in_data,
        "hour": f"{rows['hour'].iloc[0]:02d}:00",
        "total": f"{rows['count'].sum():.0f}",
        "largest": in_care.loc[in_care["count"].idxmax()].to_dict() if len(in_care) > 1 else None,
        "boarders": f"{boarders.sum():.0f}" if len(boarders) else None,
    }


def _plan(plan: Answer) -> View:
    table = plan.table
    whole = table[(table["patients"] == EVERYONE) & table["reachable"]]
    rows = [
        {
            "heading": wording.move(row["lever"], row["patients"]),
            "advice": row["advice"],
            "reachable": row["reachable"],
            "just": f"{-row['upper']:.0f}% to {-row['lower']:.0f}%" if row["lower"] < row["upper"] < 0 else None,
        }
        for _, row in table.iterrows()
    ]
    return {
        "enough": [row for row in rows if row["reachable"]],
        "short": [row for row in rows if not row["reachable"]],
        "is_met": bool((table["value"] >= 0).any()),
        "ways": [
            {"verb": _verb(row.lever), "what": subject(row.lever, EVERYONE), "percent": f"{-row.value:g}%"}
            for row in whole.itertuples()
        ],
        "limits": plan.limits,
    }


def _verb(lever: str) -> str:
    return "cut" if lever == "arrivals" else "shorten"


def _ranking(ranking: Answer, plan: Answer) -> View:
    table = ranking.table
    enough = plan.table.set_index(["lever", "patients"])["value"].get((table["lever"][0], table["patients"][0]), 0)
    rows = [
        {
            "heading": wording.move(row.lever, row.patients),
            "verb": _verb(row.lever),
            "what": subject(row.lever, row.patients),
            "stays": _counts(row.mean, row.lower, row.upper),
            "hours": _counts(row.hours, row.hours_lower, row.hours_upper),
        }
        for row in table.itertuples()
    ]
    for_crowding = int(table["hours"].argmax())
    is_tied = table["hours"].iloc[0] >= _TIED * table["hours"].max()
    return {
        "cut": f"{-CUT}%",
        "threshold": table["threshold"].iloc[0],
        "rows": rows,
        "enough": f"{-enough:g}%" if enough < 0 else None,
        "is_close": len(table) > 1 and bool(table["upper"].iloc[1] > table["lower"].iloc[0]),
        "for_crowding": None if is_tied or not for_crowding else rows[for_crowding],
        "sentences": list(filter(None, table["advice"])),
        "limits": ranking.limits,
    }
