"""The command that forecasts, and the exit codes that a scheduled job reads."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import edbayes as eb
from edbayes.cli import app as o, groups, site_options as sites
from edbayes.cli.app import Format, command
from edbayes.cli.fit_commands import _answer, _one_fit, _refuse_reading
from edbayes.cli.legends import legend
from edbayes.cli.output import say
from edbayes.units import amount
from edbayes.values import refuse_unused

if TYPE_CHECKING:
    import pandas as pd


@command
def forecast(
    fit: o.FitOrRegion,
    data: Annotated[list[Path] | None, Option(help="Newer data to start from. Repeatable.", metavar="LATEST")] = None,
    hours: Annotated[int, Option(help="The horizon.", metavar="N")] = 24,
    threshold: o.Thresholds = None,
    of: Annotated[
        str,
        Option(help="occupancy, peak, arrivals, departures, patient-hours, breaches or admissions.", metavar="WHAT"),
    ] = "occupancy",
    over: o.Over = None,
    by: Annotated[str, Option(help="hour, shift or day.", metavar="PERIOD")] = "hour",
    alert: Annotated[float | None, o.text("Exit with 1 if the chance of passing a threshold reaches P.", "P")] = None,
    origin: Annotated[str | None, Option(help="The hour to start from, or now.", metavar="TIME")] = None,
    max_age: Annotated[
        str | None,
        o.text("Exit with 3 if the data is older, stalled or half-written. 6h with --alert --origin now.", "TIME"),
    ] = None,
    quantile: Annotated[
        list[float] | None, Option(help="Add a quantile, such as 0.75. Repeatable.", metavar="P")
    ] = None,
    patient_hours: Annotated[bool, Option("--patient-hours", help="Print patient-hours by shift instead.")] = False,
    *,
    levers: groups.Levers,
    surge: Annotated[int, Option(help="Extra patients who arrive at once.", metavar="N")] = 0,
    surge_at: Annotated[str | None, Option(help="When they arrive, such as 14:00.", metavar="TIME")] = None,
    interval: o.Interval = 0.9,
    seed: o.Seed = 0,
    reading: groups.Reading,
    site: sites.Site = None,
    site_settings: sites.SiteSettings = None,
    covariates: o.Covariates = None,
    output: o.Output = Format.table,
) -> None:
    """The next hours, from the latest census.

    Example: edbayes forecast ed.nc --data latest.csv --of arrivals --by shift
    """
    if patient_hours:
        others = {"of": of not in ("occupancy", "patient-hours"), "by": by not in ("hour", "shift")}
        others |= {"quantile": bool(quantile), "threshold": bool(threshold) and alert is None}
        refuse_unused("does not go with --patient-hours. Use --of patient-hours --by shift in its place.", **others)
    loaded: Any = _one_fit(fit, covariates) if patient_hours or covariates else eb.load(fit)
    if not data:
        _refuse_reading(loaded, reading)
    sites.require_sites(many := not isinstance(loaded, eb.Fit), site=site, site_settings=site_settings)
    from edbayes.analysis.forecast.feed import START, age_limit

    latest, start = None, origin
    if data and isinstance(loaded, eb.Fit):
        start = origin and loaded._origin(origin)  # once, lest the hour turn while the data is read
        latest = loaded._latest(data, start or "last hour", **reading)
        say(*(note.text for note in latest.notes))
    elif data:
        latest = loaded._latest(data, site, **reading)
    asked = sites.asked_thresholds(threshold, site_settings, many)
    options: o.Keywords = {
        "quantiles": quantile or (),
        "surge": surge,
        "surge_at": surge_at,
        "interval": interval,
        "seed": seed,
    }
    options |= {"of": of, "by": by, "over": over, "alert": alert, "max_age": age_limit(max_age, alert, origin)}
    ahead = loaded.forecast(hours, asked, data=latest, origin=start, **levers, **options)
    table = ahead.patient_hours() if patient_hours else ahead
    if not many:
        _, end, present = ahead[list(START)].iloc[0]
        say(f"This forecast starts from {ahead.origin:%Y-%m-%d %H:%M}.")
        say(f"The last trusted reading is {present} present, at {end:%Y-%m-%d %H:%M}.")
        table = table.drop(columns=list(START)) if output == Format.table else table
    if surge and not many:
        row = ahead.recovery().iloc[0]
        taken = amount(round(row["mean"], 0), "hour")
        say(f"90% of the surge has gone after {taken} ({row.lower:.0f} to {row.upper:.0f}).")
    what = "number present" if (of, patient_hours) == ("occupancy", False) else "patient-hours" if patient_hours else of
    _answer(loaded, table, output, legend("forecast", of=f"{what} in each {'shift' if patient_hours else by}"))
    _exit_after(ahead, of, by, list(loaded) if many else [])


def _exit_after(ahead: "pd.DataFrame", of: str, by: str, fitted_sites: list[str]) -> None:
    """With 1 for an alert from a sound feed, or else with 3 if any feed is not sound."""
    from edbayes.analysis.forecast.feed import SOUND

    sound = ahead[ahead["feed"] == SOUND] if "feed" in ahead else ahead
    alerts = sound[sound["alert"]] if "alert" in sound else sound[:0]
    for row in alerts.drop_duplicates(alerts.columns.intersection(["site", "threshold"])).to_dict("records"):
        when = f"{row['time']:%Y-%m-%d %H:%M}" if "time" in row else f"the {by} from {row['start']:%Y-%m-%d %H:%M}"
        site = f"At {row['site']}, there" if "site" in row else "There"
        chance = f"{row['probability_any']:.0%} chance of {of} over {row['threshold']:g}"
        say(f"{site} is a {chance} by {when}.", kind="alert")
    dead = ""
    if "feed" in ahead and fitted_sites:
        unsound = sorted(set(fitted_sites) - set(sound["site"]))
        dead = f"There is no sound feed for {', '.join(unsound)}." if unsound else ""
    elif sound.empty:
        dead = f"The feed is {ahead['feed'].iloc[0]}."
    if dead:
        say(f"{dead} Such a forecast is no all-clear, and raises no alert.", kind="error")
    if dead or len(alerts):
        raise Exit(1 if len(alerts) else 3)
