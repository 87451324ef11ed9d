"""Commands that put a question to a saved fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import edbayes as eb
from edbayes.cli import app as o, groups, site_options as sites
from edbayes.cli.app import Format, command
from edbayes.cli.legends import AHEAD, legend
from edbayes.cli.output import check_picture, save_picture, say, show, show_status
from edbayes.errors import gathered_caveats
from edbayes.files import PAGE, check_writable
from edbayes.units import amount
from edbayes.values import refuse_unused

if TYPE_CHECKING:
    import pandas as pd


def _one_fit(fit: o.FitFile, covariates: o.Covariates = None) -> "eb.Fit":
    loaded = eb.load(fit)
    if not isinstance(loaded, eb.Fit):
        example = next(filter(None, loaded.status["file"]), "SITE.nc")
        raise eb.InputError(
            f"{fit} holds many sites, and this command takes one. Give its file, as in {fit / example}."
        )
    return loaded.with_covariates(covariates) if covariates else loaded


OneFit = Annotated["eb.Fit", _one_fit]
Hours = Annotated[float | None, o.text("The most hours over the threshold in the --period itself.", "H")]


def _refuse_reading(loaded: "eb.Fit | eb.Region", reading: o.Keywords) -> None:
    """With no newer data there is nothing to read. The fit's own zone may be repeated."""
    if reading["tz"] is not None:
        for one in [loaded] if isinstance(loaded, eb.Fit) else loaded.values():
            eb.read(one.census, tz=reading["tz"])
    refuse_unused(
        "is for newer data, and none was given. Name it with --data, or leave it out.", **reading | {"tz": None}
    )


def _sites_passed(region: "eb.Region") -> "pd.Series":
    status = region.status.set_index("site")
    return (status["status"] == "converged") & (status["failed_checks"] == "")


def _answer(loaded: "eb.Fit | eb.Region", table: "pd.DataFrame", output: str, mean: str) -> None:
    """A program that reads JSON may never see the warnings, so each row says whether its fit passed its checks."""
    if output == Format.table:
        say(mean)
    if output == Format.json and isinstance(loaded, eb.Fit):
        table = table.assign(checks_passed=bool(loaded.check()["passed"].all()))
        if (recipe := loaded.census.recipe) and recipe.selection:
            table = table.assign(selection=recipe.selection)
    elif output == Format.json and isinstance(loaded, eb.Region):
        table = table.assign(checks_passed=table["site"].map(_sites_passed(loaded)))
    show(table, output)


@command
def summary(fit: o.FitFile, interval: o.Interval = 0.9, output: o.Output = Format.table) -> None:
    """The fitted parameters, with intervals and diagnostics.

    Example: edbayes summary ed.nc
    """
    _answer(loaded := _one_fit(fit), loaded.summary(interval=interval), output, legend("summary"))


@command
def check(
    fit: o.FitOrRegion,
    doubted: Annotated[
        bool, Option("--doubted", help="List the readings that were treated as missing instead.")
    ] = False,
    data: o.Latest = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 if a check fails.")] = False,
    max_age: o.MaxAge = None,
    *,
    reading: groups.Reading,
    covariates: o.Covariates = None,
    output: o.Output = Format.table,
) -> None:
    """Did the fit converge, and does it reproduce the data? Does it still?

    Example: edbayes check ed.nc --data latest.csv --strict
    """
    loaded = _one_fit(fit, covariates) if data or doubted else eb.load(fit)
    if not data:
        _refuse_reading(loaded, reading | {"covariates": covariates, "max_age": max_age})
    if doubted and isinstance(loaded, eb.Fit):
        refuse_unused("does not go with --doubted. Leave one out.", data=data or None, strict=strict)
        show(loaded.doubted, output)
        return
    if isinstance(loaded, eb.Fit):
        latest = loaded._latest(data, **reading) if data else None
        say(*(loaded.notes if latest is None else [note.text for note in latest.notes]))
        show(table := loaded.check(latest, max_age=max_age), output)
        passed = table["passed"].all()
    else:
        show_status(loaded, output)
        passed = _sites_passed(loaded).all()
    if strict and not passed:
        raise Exit(1)


@command
def impact(
    fit: o.FitFile,
    threshold: o.Thresholds = None,
    over: o.Over = None,
    plot: Annotated[Path | None, o.text("Draw what happened against what would have.", "FILE.png")] = None,
    interval: o.Interval = 0.9,
    effort: groups.Effort = 1.0,
    seed: o.Seed = 0,
    output: o.Output = Format.table,
) -> None:
    """What did a change do? The fit needs its date, from --change.

    Example: edbayes impact ed.nc --threshold 90 --plot impact.png
    """
    if plot:
        check_picture(plot, [fit])
    loaded = _one_fit(fit)
    _answer(
        loaded,
        loaded.impact(o.levels(threshold), interval=interval, effort=effort, seed=seed, over=over),
        output,
        legend("impact"),
    )
    if plot:
        save_picture(lambda ax: eb.plot.impact(loaded, ax, interval=interval, seed=seed), plot)


@command
def risk(
    fit: o.FitOrRegion,
    threshold: o.Thresholds = None,
    by: o.By = None,
    shifts: o.Shifts = None,
    *,
    long_run: groups.LongRun,
    site: Annotated[str | None, Option(help="Not needed: a folder knows its sites.", metavar="HEADER")] = None,
    site_settings: sites.SiteSettings = None,
    covariates: o.Covariates = None,
    output: o.Output = Format.table,
) -> None:
    """How often is the department over a threshold?

    Example: edbayes risk ed.nc --threshold 90 --period next-year
    """
    loaded = _one_fit(fit, covariates) if covariates else eb.load(fit)
    sites.require_sites(many := not isinstance(loaded, eb.Fit), site=site, site_settings=site_settings)
    if not isinstance(loaded, eb.Fit) and site in loaded:
        say(f"--site names a column, so this table has every site. For {site} alone, give its own file.")
    thresholds = sites.asked_thresholds(threshold, site_settings, many)
    meaning = legend("risk") + f" {AHEAD}" * bool(long_run["period"])
    _answer(loaded, loaded.risk(thresholds, by=by, shifts=shifts, **long_run), output, meaning)


@command
def what_if(
    threshold: o.Thresholds = None,
    *,
    levers: groups.Levers,
    by: o.By = None,
    shifts: o.Shifts = None,
    long_run: groups.LongRun,
    fit: OneFit,
    output: o.Output = Format.table,
) -> None:
    """The risk after some changes, as a ratio to today's.

    Example: edbayes what-if ed.nc --threshold 90 --arrivals +10% --stay -20min
    """
    table = fit.what_if(o.levels(threshold), by=by, shifts=shifts, **levers, **long_run)
    if output == Format.table:  # too wide for a terminal with each risk's own interval
        rates = "|_per_year$" if "hours" in table else ""  # beside the period's own hours, they would mislead
        table = table.drop(columns=table.filter(regex=f"(?<!^hours)_(lower|upper)${rates}").columns)
        table = table if table["overloaded"].any() else table.drop(columns="overloaded")
    _answer(fit, table, output, legend("what-if"))


@command
def stays(
    fit: OneFit,
    over: Annotated[list[str] | None, o.text("The length of stay, such as 4h. Repeatable.", "TIME")] = None,
    by: Annotated[str | None, o.text("stream, admitted, shift, weekday, hour, week or month.", "GROUPS")] = None,
    shifts: o.Shifts = None,
    share: o.Share = None,
    *,
    levers: groups.Levers,
    long_run: groups.LongRun,
    output: o.Output = Format.table,
) -> None:
    """What share of stays are too long, now or after some changes? It needs --model patients.

    Example: edbayes stays patients.nc --over 4h --by stream --boarding -30%
    """
    _answer(fit, fit.stays(over, by=by, shifts=shifts, share=share, **levers, **long_run), output, legend("stays"))


@command
def elasticity(
    threshold: o.Thresholds = None,
    shifts: o.Shifts = None,
    *,
    long_run: groups.LongRun,
    fit: OneFit,
    output: o.Output = Format.table,
) -> None:
    """The percent change in risk for 1% of each lever.

    Example: edbayes elasticity ed.nc --threshold 90
    """
    _answer(fit, fit.elasticity(o.levels(threshold), shifts=shifts, **long_run), output, legend("elasticity"))


@command
def plan(
    hours_per_year: Annotated[float | None, o.text("The most hours a year over the threshold.", "H")] = None,
    hours: Hours = None,
    threshold: o.Thresholds = None,
    over: o.Over = None,
    share: o.Share = None,
    probability: Annotated[
        float | None, o.text("How sure the plan must be. By default 0.9, but --hours is met on average.", "P")
    ] = None,
    during: o.During = None,
    *,
    long_run: groups.LongRun,
    fit: OneFit,
    output: o.Output = Format.table,
) -> None:
    """The change in each lever that meets a target: --hours-per-year or --hours for crowding, or --share for stays.

    Example: edbayes plan ed.nc --threshold 90 --hours-per-year 50
    """
    thresholds = o.levels(threshold)
    target: o.Keywords = {"hours_per_year": hours_per_year, "hours": hours, "over": over, "share": share}
    table = fit.plan(thresholds, probability=probability, during=during, **target, **long_run)
    if hours is not None and probability is None:
        say(
            f"Each change brings the expected count to {hours:g} hours or under. `probability` is the chance that the "
            "period itself keeps to that. To be surer, give --probability 0.9."
        )
    if hours_per_year is None:  # a terminal has no room for what `change` already says
        repeated = ["over", "value", "unit", "reachable"] * (output == Format.table)
        _answer(fit, table.drop(columns=repeated, errors="ignore"), output, legend("plan"))
        return
    _answer(fit, table, output, legend("plan"))
    try:
        rates = fit.exchange_rates(thresholds, **long_run)
    except eb.InputError as reason:
        say(f"There are no exchange rates between the levers. {reason}")
        return
    for row in rates.itertuples():
        worth = f"{amount(round(row.mean, 0), 'minute')} of stay ({row.lower:.0f} to {row.upper:.0f})"
        say(f"At {row.threshold}, {row.change} is worth {worth}.")


@command
def capacity(
    probability: Annotated[float, Option(help="The share of hours in which they must suffice.", metavar="P")] = 0.95,
    by: o.By = None,
    shifts: o.Shifts = None,
    *,
    levers: groups.Levers,
    long_run: groups.LongRun,
    fit: OneFit,
    output: o.Output = Format.table,
) -> None:
    """How many places are needed, now or after some changes?

    Example: edbayes capacity ed.nc --probability 0.95 --by shift
    """
    _answer(fit, fit.capacity(probability, by=by, shifts=shifts, **levers, **long_run), output, legend("capacity"))


@command
def rank_shifts(
    threshold: o.Thresholds = None,
    stay: Annotated[str, Option(help="The speed-up to try in each shift.", metavar="CHANGE")] = "-10%",
    *,
    long_run: groups.LongRun,
    fit: OneFit,
    output: o.Output = Format.table,
) -> None:
    """In which shift would faster exits help most?

    Example: edbayes rank-shifts ed.nc --threshold 90 --stay -10%
    """
    _answer(fit, fit.rank_shifts(o.levels(threshold), stay=stay, **long_run), output, legend("rank-shifts"))


@command
def rank_levers(
    fit: o.FitFile,
    threshold: o.Thresholds = None,
    over: o.Over = None,
    plot: Annotated[Path | None, o.text("Draw the ranking.", "FILE.png")] = None,
    *,
    long_run: groups.LongRun,
    covariates: o.Covariates = None,
    output: o.Output = Format.table,
) -> None:
    """What should be done first? It tries a 10% cut in each lever and stream, and needs --model patients.

    Example: edbayes rank-levers patients.nc --over 4h --threshold 45 --plot first.png
    """
    if plot:
        check_picture(plot, [fit])
    loaded = _one_fit(fit, covariates)
    shown = table = loaded.rank_levers(o.levels(threshold), over=over, **long_run)
    if output == Format.table:  # too wide for a terminal with its sentences
        first = table.iloc[0]
        say(
            f"Each row is a cut of 10%. In a year, it avoids `mean` stays over {first['over']:g} h, and `hours` with "
            f"over {first['threshold']:g} present. It multiplies the share of long stays by `ratio`.",
            *filter(None, table["advice"]),
        )
        shown = table.drop(columns=["change", "ratio_lower", "ratio_upper", "advice", "over", "threshold"])
    _answer(loaded, shown, output, legend("rank-levers"))
    if plot:
        from edbayes.plots.stays import ranking_height

        save_picture(lambda ax: eb.plot.rank_levers(table, ax), plot, ranking_height(table))


@command
def report(
    fit: o.FitFile,
    out: Annotated[Path, Option(help="The page to write.", metavar="FILE.html")],
    threshold: o.Thresholds = None,
    name: Annotated[str | None, Option(help="The department's name, for the title.", metavar="TEXT")] = None,
    hours_per_year: Annotated[float | None, o.text("The target for crowded hours. By default, half.", "H")] = None,
    over: o.Over = None,
    share: o.Share = None,
    seed: o.Seed = 0,
    covariates: o.Covariates = None,
    data: o.Latest = None,
    max_age: o.MaxAge = None,
    period: Annotated[str | None, o.text("Write a board paper instead, as for 2026-12..2027-02.", "WHEN")] = None,
    growth: groups.Growth = None,
    hours: Hours = None,
    files: Annotated[Path | None, o.text("Also save the page's charts and tables here.", "FOLDER")] = None,
    *,
    reading: groups.Reading,
) -> None:
    """One self-contained page for the department's director.

    With --data it is the weekly page, and exits with 3 if the feed is dead.

    Example: edbayes report ed.nc --threshold 90 --hours-per-year 50 --out report.html
    """
    from edbayes.analysis.forecast.feed import DEAD

    check_writable(out, [fit, covariates, *(data or ())], PAGE)
    loaded = _one_fit(fit, covariates)
    if not data:
        _refuse_reading(loaded, reading)
    asked: o.Keywords = {"hours_per_year": hours_per_year, "over": over, "share": share, "max_age": max_age}
    asked |= {"period": period, "growth": growth, "hours": hours, "files": files}
    latest = loaded._latest(data, **reading) if data else None
    say(*(note.text for note in (latest.notes if latest else ())))
    with gathered_caveats(repeat=True) as caveats:
        loaded.report(out, o.levels(threshold), name=name, seed=seed, data=latest, **asked)
    say(f"Wrote {out}." if files is None else f"Wrote {out}, and its charts and tables in {files}.")
    if any(caveat.kind == DEAD for caveat in caveats):
        raise Exit(3)
