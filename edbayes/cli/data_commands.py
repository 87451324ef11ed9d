"""Commands that start from data or from a model file."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import edbayes as eb
from edbayes.cli import app as o, groups, site_options as sites
from edbayes.cli.app import Format, command
from edbayes.cli.output import read_aloud, say, show, show_status, table_writer
from edbayes.files import CENSUS, FIT, FORECASTS, SIMULATED_LOG, check_writable
from edbayes.sampling.settings import Sampling
from edbayes.values import refuse_idle_over, refuse_unused

if TYPE_CHECKING:
    from edbayes.region.sites import Sites


class Scored(StrEnum):
    occupancy = "occupancy"
    arrivals = "arrivals"
    peak = "peak"
    breaches = "breaches"
    admissions = "admissions"


@command
def demo(
    out: Annotated[Path, Option(help="The folder to write in.", metavar="DIR")] = Path("edbayes-demo"), seed: o.Seed = 1
) -> None:
    """Simulate a department, fit it, and write a report.

    Example: edbayes demo --out edbayes-demo
    """
    eb.demo(out, seed=seed)


@command
def census(
    data: o.Data,
    out: o.TableFile = None,
    *,
    reading: groups.Reading,
    start: o.Start = None,
    end: o.End = None,
    output: o.Output = Format.table,
) -> None:
    """Turn a visit log or a census table into hourly counts.

    Example: edbayes census visits.csv --tz Europe/London --out hourly.csv
    """
    write = table_writer(out, output, CENSUS, data)
    write(read_aloud(data, start=start, end=end, **reading).table)


@command
def simulate(
    model: Annotated[str, Argument(help="A model's name, or a TOML file.")],
    weeks: Annotated[int, Option(help="How long to simulate.", metavar="N")],
    out: o.TableFile = None,
    start: Annotated[str, Option(help="The first hour.", metavar="TIME")] = "2024-01-01",
    tz: o.Zone = None,
    seed: o.FreshSeed = None,
    output: o.Output = Format.table,
) -> None:
    """Simulate hourly counts from a model's stated values, or a visit log from the patient model's.

    Example: edbayes simulate default --weeks 26 --out simulated.csv
    """
    table = eb.simulate(model, weeks, start=start, tz=tz, seed=seed)
    table_writer(out, output, CENSUS if "occupancy" in table else SIMULATED_LOG, [model])(table)


@command
def fit(
    data: o.Data,
    out: Annotated[Path, Option(help="The NetCDF file to write, or with --site a folder.", metavar="FIT")],
    *,
    fitting: groups.Fitting,
    until: Annotated[str | None, Option(help="The last hour to fit.", metavar="TIME")] = None,
    daily_arrivals: Annotated[
        str | None, o.text("For occupancy alone: 250, 91000/year, or a file of dates and counts.", "N|FILE")
    ] = None,
    change: Annotated[
        list[str] | None, Option(help="A lasting change's date, such as 2026-03-02. Repeatable.", metavar="DATE")
    ] = None,
    threshold: Annotated[
        list[str] | None,
        Option(help="A threshold to keep with the fit, such as severe=120. Repeatable.", metavar="NAME=K"),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="A rough approximation, for trying models and priors.")] = False,
    start_from: Annotated[
        Path | None,
        Option("--from", help="An earlier fit or folder, to spare the warm-up.", metavar="FIT"),
    ] = None,
    sampler: Annotated[
        str, Option(help="nutpie or pymc (NUTS), or edbayes (HMC: faster).", metavar="NAME")
    ] = Sampling.sampler,
    chains: Annotated[int, Option(help="The number of chains.", metavar="N")] = Sampling.chains,
    tune: Annotated[int, Option(help="Warm-up draws in each chain.", metavar="N")] = Sampling.tune,
    target_accept: Annotated[
        float | None, Option(help="Raise it against divergences. By default 0.7 for nutpie, else 0.8.", metavar="P")
    ] = Sampling.target_accept,
    reading: groups.Reading,
    start: o.Start = None,
    end: o.End = None,
    site_settings: sites.SiteSettings = None,
    output: o.Output = Format.table,
) -> None:
    """Fit a model, check it, and save it.

    Example: edbayes fit visits.csv --tz Europe/London --out ed.nc
    """
    if fitting["site"] is None:
        check_writable(out, [*data, fitting["model"], fitting["covariates"]], FIT)
    hours = _prepare(data, fitting, site_settings, start=start, end=end, **reading)
    sampling: o.Keywords = {"sampler": sampler, "chains": chains, "tune": tune, "target_accept": target_accept}
    sampling |= {"quick": quick, "start_from": start_from}
    kept = sites.kept_thresholds(threshold, site_settings)
    fitting |= {"until": until, "changes": change or None, "daily_arrivals": daily_arrivals}
    result = eb.fit(hours, thresholds=kept, out=out, **sampling, **fitting)
    if isinstance(result, eb.Fit):
        say(*result.notes)
        if output == Format.table:
            print(result)
        else:
            show(result.check(), output)
    else:
        show_status(result, output)
    following = "risk"
    if isinstance(result, eb.Fit):
        following = "impact" if change else "stays" if result._posterior.model.can("stays") else "risk"
    say(f"Saved {out}. Next: edbayes {following} {out}")


@command
def backtest(
    data: o.Data,
    *,
    fitting: groups.Fitting,
    train: Annotated[float, Option(help="The share of hours to fit on.", metavar="P")] = 0.7,
    every: Annotated[int, Option(help="Hours between origins.", metavar="N")] = 7,
    hours: Annotated[int, Option(help="The horizon.", metavar="N")] = 24,
    refit: Annotated[str | None, Option(help="Fit again this often, such as '8 weeks'.", metavar="TIME")] = None,
    threshold: o.Thresholds = None,
    of: Annotated[
        Scored, Option(help="What to score. All but occupancy are over each whole horizon.")
    ] = Scored.occupancy,
    over: o.Over = None,
    alert: Annotated[list[float] | None, o.text("Score an alarm at this chance instead. Repeatable.", "P")] = None,
    out: Annotated[Path | None, Option(help="Write the forecasts' quantiles as .csv or .json.", metavar="FILE")] = None,
    interval: o.Interval = 0.9,
    reading: groups.Reading,
    start: o.Start = None,
    end: o.End = None,
    site_settings: sites.SiteSettings = None,
    folder: Annotated[Path | None, Option(help="Keep finished sites here, to resume from.", metavar="DIR")] = None,
    output: o.Output = Format.table,
) -> None:
    """Score forecasts from rolling origins, beside baselines.

    Example: edbayes backtest visits.csv --threshold 90 --alert 0.5
    """
    sites.require_sites(many := fitting["site"] is not None, folder=folder)
    if alert and (of != Scored.occupancy or not all(0 < chance <= 1 for chance in alert)):
        raise eb.InputError("--alert takes a chance such as 0.5, and gives a table of its own. Give it without --of.")
    if of != Scored.occupancy:
        refuse_unused(f"plays no part in the scores of --of {of}. Leave one out.", threshold=threshold or None)
    refuse_idle_over(of, over)
    if of in (Scored.breaches, Scored.admissions) and not eb.spec(fitting["model"]).of_patients:
        raise eb.InputError(f"Only the patient model forecasts {of}. Run `edbayes backtest LOG --model patients`.")
    if of == Scored.admissions and not {"admitted", "ready"} & set(reading["columns"] or ()):
        raise eb.InputError("To score admissions, name each patient's outcome with --column admitted=HEADER.")
    write = table_writer(out, Format.table, FORECASTS, [*data, fitting["model"], fitting["covariates"], site_settings])
    history = _prepare(data, fitting, site_settings, start=start, end=end, **reading)
    asked = sites.asked_thresholds(threshold, site_settings, many)
    origins: o.Keywords = {"train": train, "every": every, "hours": hours, "refit": refit, "over": over}
    scores = eb.backtest(history, threshold=asked, interval=interval, folder=folder, **origins, **fitting)
    if out:
        write(scores.forecasts)
    if alert or of != Scored.occupancy:
        scores = scores.alarms(alert) if alert else scores.totals[scores.totals["of"] == of]
        if scores.empty and not alert:
            raise eb.InputError(f"No whole horizon of this data has known {of}. Score the occupancy instead.")
    elif many and output == Format.table:
        say("These scores are over all horizons. --format csv gives each horizon too.")
        scores = scores[scores["horizon"] == "all"]
    else:
        say("--of and --alert give the scores for whole horizons.")
    show(scores, output)


def _prepare(data: list[Path], fitting: o.Keywords, site_settings: Path | None, **reading: Any) -> "eb.Census | Sites":
    """Put the sites' own mean stays in `fitting`, and read a census, or each site's."""
    sites.require_sites((site := fitting["site"]) is not None, site_settings=site_settings)
    fitting["mean_stay"] = sites.mean_stays(fitting["mean_stay"], site_settings)
    if site is None:
        return read_aloud(data, **reading)
    from edbayes.region.sites import censuses

    return censuses(data, site, **reading)
