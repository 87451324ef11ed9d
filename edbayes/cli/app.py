"""The application, and the arguments and options that commands share."""

import inspect
from collections.abc import Callable
from copy import copy
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand, TyperOption

from edbayes import __version__, values
from edbayes.cli.output import say
from edbayes.errors import InputError

Keywords = dict[str, Any]  # of a command's Python twin, to be unpacked into it

_LISTS = ("GROUPS", "HOURS", "DAYS")  # what an option takes if its value is a list, joined by commas

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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


class _Command(TyperCommand):
    """Typer keeps only the last value of an option that takes one. Here they are joined, or refused."""

    def parse_args(self, context: Any, arguments: list[str]) -> list[str]:
        counting = copy(self)
        counting.params = [copy(one) for one in self.params]
        single = [one for one in counting.params if isinstance(one, TyperOption) and not (one.multiple or one.is_flag)]
        for option in single:
            option.multiple = True
        given = counting.make_parser(context).parse_args(list(arguments))[0]
        rest = super().parse_args(context, arguments)
        for option in [] if context.resilient_parsing else single:  # the shell's completion must not fail
            if len(texts := list(dict.fromkeys(given.get(option.name, ())))) < 2:
                continue
            if option.metavar not in _LISTS:
                raise InputError(f"{option.opts[0]} takes one value, and was given {' and '.join(texts)}. Keep one.")
            context.params[option.name] = joined = ",".join(texts)
            say(f"{option.opts[0]} was given {len(texts)} times, which is read as once with '{joined}'.")
        return rest


def command(function: Callable[..., None]) -> None:
    """Register a command. A parameter whose type is one of `groups.py` stands for all that group's options."""
    options: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if inspect.isfunction(group := getattr(parameter.annotation, "__metadata__", [None])[0]):
            groups[name] = group, inspect.signature(group).parameters
        options += groups[name][1].values() if name in groups else [parameter]

    def call(**given: object) -> None:
        built = {name: group(**{key: given.pop(key) for key in keys}) for name, (group, keys) in groups.items()}
        function(**given, **built)

    vars(call)["__signature__"] = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in options])
    app.command(function.__name__.replace("_", "-"), cls=_Command, help=_help(function))(call)


def _help(function: Callable[..., None]) -> str:
    """The docstring. The mark before its example keeps Typer from wrapping that."""
    return str(inspect.getdoc(function)).replace("\nExample: ", "\n\b\nExample:\n  ")


def app_for(arguments: list[str]) -> typer.Typer:
    """The application with only the command that is asked for, because Typer prepares every command that it has."""
    asked = [one for one in app.registered_commands if [one.name] == arguments[:1]]
    narrowed = copy(app)
    narrowed.registered_commands = asked or app.registered_commands
    return narrowed


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def text(help: str, metavar: str, *names: str) -> typer.models.OptionInfo:
    return Option(*names, help=help, metavar=metavar, show_default=False)


Data = Annotated[
    list[Path],
    Argument(help="A visit log or an hourly table, or - for standard input. Several may make up one period."),
]
FitFile = Annotated[Path, Argument(metavar="FIT", help="A file written by `edbayes fit`.")]
FitOrRegion = Annotated[Path, Argument(metavar="FIT", help="A file, or a folder of sites, written by `edbayes fit`.")]
Output = Annotated[Format, Option("--format", help="How to print the table.")]
TableFile = Annotated[Path | None, text("Write the table here instead, as .csv or .json.", "FILE", "--out")]

Zone = Annotated[str | None, text("The department's time zone, such as Europe/London.", "ZONE", "--tz")]
Start = Annotated[str | None, text("Read from this time on.", "TIME")]
End = Annotated[str | None, text("Read up to this time.", "TIME")]

Model = Annotated[
    str, Option(help="default, patients, paper, paper-trapezoid, paper-rectangular, or a TOML file.", metavar="M")
]
FreshSeed = Annotated[int | None, text("Makes the result repeatable.", "N", "--seed")]
Seed = Annotated[int, Option(help="Chooses the simulation's random numbers.", metavar="N")]

Thresholds = Annotated[
    list[str] | None,
    text(
        "Patients (120), a percentile (95%), a name, or a multiple of a shift's usual load (1.4x). Repeatable.",
        "K",
        "--threshold",
    ),
]
Covariates = Annotated[Path | None, text("A table of dates or times, with a column for each covariate.", "FILE")]
By = Annotated[str | None, text("shift, weekday, hour or month, or several joined by commas.", "GROUPS")]
Shifts = Annotated[str | None, text("Count only these hours, such as 'Mon-Fri afternoon' or 'busiest 10'.", "HOURS")]
Share = Annotated[str | None, text("The target: the most stays that may be too long, such as 5%.", "PERCENT")]
Interval = Annotated[float, Option(help="The probability inside lower and upper.", metavar="P")]
Over = Annotated[str | None, text("The stay that is too long, such as 4h. By default the target.", "TIME")]
Latest = Annotated[list[Path] | None, text("Hold newer data against the fit instead. Repeatable.", "LATEST")]
MaxAge = Annotated[str | None, text("The feed is dead if the newer data is now older than this.", "TIME")]
During = Annotated[str | None, text("Make the changes only then, such as 'Mon-Fri 12-18'.", "HOURS")]


def levels(threshold: list[str] | None) -> list[str] | None:
    return values.thresholds(threshold) if threshold else None
