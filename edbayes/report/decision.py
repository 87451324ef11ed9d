"""The report's decision, made ready for its templates: what a change did, the places needed, and the plan."""

import pandas as pd

from edbayes.data.calendar import DAYS
from edbayes.plots import wording
from edbayes.report.contents import PLACES_SHARE, Goal, Impact, View


def change_view(impact: Impact) -> View:
    known = impact.table.dropna(subset="mean")
    each = [
        {
            "date": pd.Timestamp(date),
            "stays": [(label, _ratio(row)) for _, row in rows.iterrows() if (label := _label_of_stays(row))],
            **{row["quantity"]: _ratio(row) for _, row in rows.iterrows()},
        }
        for date, rows in known.groupby("change")
    ]
    return {"each": each, "threshold": impact.threshold, "limits": impact.limits}


def _label_of_stays(row: pd.Series) -> str | None:
    """For the rows that only a patient fit has."""
    if row["quantity"] == "mean stay":
        return f"Mean stay{'' if pd.isna(row['stream']) else ' of ' + row['stream']}, with the same arrivals"
    cause = {"share over": "with the same arrivals", "share over, from arrivals": "from the change in arrivals alone"}
    return f"Share of stays over {row['over']:g} h, {cause[row['quantity']]}" if row["quantity"] in cause else None


def _ratio(row: pd.Series) -> View:
    """As a percent: with its sign for a table, and without for a sentence."""
    moved = row[["mean", "lower", "upper"]] - 1
    signed = (
        text if text.startswith("-") or text == "0%" else f"+{text}" for text in wording.estimate(moved, 100, "%")
    )
    return {
        "signed": wording.Rounded(*(text.replace("-", "\N{MINUS SIGN}") for text in signed)),
        "size": wording.estimate(moved, 100 if moved["mean"] > 0 else -100, "%"),
        "direction": "fell" if moved["upper"] < 0 else "rose" if moved["lower"] > 0 else "",
    }


def places_view(table: pd.DataFrame) -> View:
    grid = table.pivot(index="shift", columns="weekday", values="places").reindex(columns=list(DAYS))
    most = table.loc[table["places"].idxmax()]
    return {
        "share": f"{PLACES_SHARE:.0%}",
        "days": DAYS,
        "by_shift": {shift: ["" if pd.isna(count) else int(count) for count in row] for shift, row in grid.iterrows()},
        "busiest": f"{wording.day_name(most['weekday'])} {most['shift']}",
        "most": wording.Rounded(*(f"{most[name]:.0f}" for name in ("places", "lower", "upper"))),
    }


def goal_view(goal: Goal) -> View:
    levers = goal.plan.set_index("lever")
    change = levers["value"]  # NaN for a lever that cannot reach it
    return {
        "threshold": goal.threshold,
        "hours": goal.hours_per_year,
        "is_default": goal.is_default,
        "advice": levers["advice"].to_dict(),
        "is_met": bool(change["arrivals"] >= 0 or change["capacity"] <= goal.threshold),
        "minutes": -change["stay"] if change["stay"] < 0 else None,
        "percent": -change["arrivals"] if change["arrivals"] < 0 else None,
        "places": change["capacity"],
    }
