"""Options that several commands share. A group is a function from its options to keywords of the Python twin."""

from inspect import Parameter, Signature
from typing import Annotated

from typer import Option

from edbayes.cli.app import Covariates, During, FreshSeed, Interval, Keywords, Model, Seed, Zone, text
from edbayes.cli.site_options import Site, require_sites
from edbayes.limits import WAIT_FOR_WORKERS
from edbayes.scenario import LEVERS
from edbayes.values import named

Columns = Annotated[list[str] | None, text("Name a column, as in arrival=Registered. Repeatable.", "ROLE=HEADER")]
DateOrder = Annotated[str | None, text("How to read 01/02/2024: day-first, month-first or year-first.", "ORDER")]
StayUnit = Annotated[str | None, text("The unit of a length-of-stay column: minutes, hours or days.", "UNIT")]
MeanStay = Annotated[str | None, text("The known mean stay, such as 3.9h. For data without arrivals.", "TIME")]
Holidays = Annotated[str | None, text("A country or region (IL, CA-QC), dates, FIRST..LAST, or none.", "DAYS")]
Draws = Annotated[int | None, text("Draws in each chain. By default, sampling goes on until it converges.", "N")]
Effort = Annotated[float, Option(help="A factor on the amount of simulation.", metavar="X")]
Period = Annotated[str | None, text("fitted, next-year, 2027-01, or 2027-01-01..2027-03-31.", "WHEN")]
Growth = Annotated[str | None, text("The arrivals to plan for, such as +5%. Any levers act on top.", "CHANGE")]


def _reading(
    tz: Zone = None,
    column: Columns = None,
    date_order: DateOrder = None,
    stay_unit: StayUnit = None,
    encoding: Annotated[str | None, text("The file's code page, such as cp1252.", "NAME")] = None,
    sheet: Annotated[list[str] | None, text("The sheet of a workbook. Repeatable.", "NAME")] = None,
    where: Annotated[list[str] | None, text("Rows to keep: Class=ED, Ward!=CDU, Age>17. Repeatable.", "TEST")] = None,
    admitted: Annotated[list[str] | None, text("A value that means admitted. Repeatable.", "VALUE")] = None,
) -> Keywords:
    options = {name: value or None if isinstance(value, list) else value for name, value in locals().items()}
    options["columns"] = named(options.pop("column") or (), "--column", "arrival=Registered") or None
    return options


def _levers(**levers: list[str] | str | None) -> Keywords:
    return levers


_LEVER_OPTIONS = {name: Annotated[list[str] | None, text(lever.meaning, "CHANGE")] for name, lever in LEVERS.items()}
vars(_levers)["__signature__"] = Signature(
    [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in (_LEVER_OPTIONS | {"during": During}).items()
    ]
)


def _long_run(
    period: Period = None, growth: Growth = None, interval: Interval = 0.9, effort: Effort = 1.0, seed: Seed = 0
) -> Keywords:
    return dict(locals())


def _fitting(
    model: Model = "default",
    mean_stay: MeanStay = None,
    holidays: Holidays = None,
    covariates: Covariates = None,
    draws: Draws = None,
    seed: FreshSeed = None,
    site: Site = None,
    workers: Annotated[int | None, text("Local processes for the sites. By default one a core.", "N")] = None,
    scheduler: Annotated[str | None, text("Run the sites on this Dask cluster.", "ADDRESS")] = None,
    wait: Annotated[str, Option(help="How long a cluster may have no workers.", metavar="TIME")] = WAIT_FOR_WORKERS,
    target: Annotated[
        str | None, text("For --model patients: the stay that staff work to, such as 4h.", "TIME")
    ] = None,
) -> Keywords:
    require_sites(site is not None, workers=workers, scheduler=scheduler)
    return dict(locals())


Fitting = Annotated[Keywords, _fitting]
Reading = Annotated[Keywords, _reading]
Levers = Annotated[Keywords, _levers]
LongRun = Annotated[Keywords, _long_run]
