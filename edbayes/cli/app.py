"""The application, and the arguments and options that commands share."""

from copy import copy
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from edbayes import __version__
from edbayes.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"edbayes {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """How often will an emergency department be overcrowded, what do the next hours hold, and what would help?

    Start with: edbayes demo
    """


def app_for(arguments: list[str]) -> typer.Typer:
    """The application with only the command that is asked for, because Typer prepares every command that it has."""
    asked = [
        command
        for command in app.registered_commands
        if command.callback and [command.name or command.callback.__name__.replace("_", "-")] == arguments[:1]
    ]
    narrowed = copy(app)
    narrowed.registered_commands = asked or app.registered_commands
    return narrowed


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def _text(help: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, show_default=False)


Data = Annotated[list[Path], Argument(help="A visit log or an hourly table. Several files may make up one period.")]
FitFile = Annotated[Path, Argument(metavar="FIT", help="A file written by `edbayes fit`.")]
FitOrRegion = Annotated[Path, Argument(metavar="FIT", help="A file, or a folder of sites, written by `edbayes fit`.")]
Output = Annotated[Format, Option("--format", help="How to print the table.")]
TableFile = Annotated[Path | None, _text("Write the table here as CSV, instead of printing it.", "FILE", "--out")]

Zone = Annotated[str | None, _text("The department's time zone, such as Europe/London.", "ZONE", "--tz")]
Columns = Annotated[
    list[str] | None, _text("Name a column, as in arrival=Registered. Repeatable.", "ROLE=HEADER", "--column")
]
DateOrder = Annotated[str | None, _text("How to read 01/02/2024: day-first, month-first or year-first.", "ORDER")]
StayUnit = Annotated[str | None, _text("The unit of a length-of-stay column: minutes, hours or days.", "UNIT")]
Encoding = Annotated[str | None, _text("The file's code page, such as cp1252.", "NAME")]
Sheet = Annotated[list[str] | None, _text("The sheet of a workbook. Repeatable.", "NAME")]
Start = Annotated[str | None, _text("Read from this time on.", "TIME")]
End = Annotated[str | None, _text("Read up to this time.", "TIME")]

Model = Annotated[str, Option(help="default, paper, paper-trapezoid, paper-rectangular, or a TOML file.", metavar="M")]
MeanStay = Annotated[str | None, _text("The known mean stay, such as 3.9h. For data without arrivals.", "TIME")]
Holidays = Annotated[str | None, _text("A country or region (IL, CA-QC), dates joined by commas, or none.", "WHICH")]
Draws = Annotated[int | None, _text("Draws in each chain. By default, sampling goes on until it converges.", "N")]
FreshSeed = Annotated[int | None, _text("Makes the result repeatable.", "N", "--seed")]
Seed = Annotated[int, Option(help="Chooses the simulation's random numbers.", metavar="N")]

Thresholds = Annotated[
    list[str] | None,
    _text(
        "Patients (120), a percentile (95%), a name, or a multiple of a shift's usual load (1.4x). Repeatable.",
        "K",
        "--threshold",
    ),
]
By = Annotated[str | None, _text("shift, weekday, hour or month, or several joined by commas.", "GROUP")]
Shifts = Annotated[str | None, _text("Count only these hours, such as 'Mon-Fri afternoon' or 'busiest 10'.", "WHICH")]
Period = Annotated[str | None, _text("fitted (the default), next-year, 2027-01, or 2027-01-01..2027-03-31.", "WHEN")]
Interval = Annotated[float, Option(help="The probability inside lower and upper.", metavar="P")]
Effort = Annotated[float, Option(help="A factor on the amount of simulation.", metavar="X")]
Arrivals = Annotated[str | None, _text("A change in arrivals, such as +10%.", "CHANGE")]
Stay = Annotated[str | None, _text("A change in the mean stay, such as -20min or -10%.", "CHANGE")]
Noise = Annotated[str | None, _text("A change in the systematic noise of exits, such as -15%.", "CHANGE")]
During = Annotated[str | None, _text("Make the changes only then, such as 'Mon-Fri 12-18'.", "WHEN")]


def listed(values: list[str] | None) -> list[str] | None:
    """A repeatable option's values, which may also be joined by commas."""
    return [part.strip() for value in values for part in value.split(",")] if values else None


def pairs(values: list[str] | None, option: str, example: str) -> dict[str, str] | None:
    for value in values or []:
        if "=" not in value:
            raise InputError(f"{option} is '{value}'. Write it as a name and a value, such as {example}.")
    return dict(value.split("=", 1) for value in values) if values else None


def reading_options(
    tz: str | None,
    column: list[str] | None,
    date_order: str | None,
    stay_unit: str | None,
    encoding: str | None,
    sheet: list[str] | None,
) -> dict[str, Any]:
    columns = pairs(column, "--column", "arrival=Registered")
    return {
        "tz": tz,
        "columns": columns,
        "date_order": date_order,
        "stay_unit": stay_unit,
        "encoding": encoding,
        "sheet": sheet or None,
    }
