"""Results go to standard output. Notes and warnings go to standard error, each once."""

from __future__ import annotations

import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import edbayes as eb
from edbayes.errors import EdbayesWarning, InputError
from edbayes.files import PICTURE, Kind, atomic_write, check_writable, write_csv, write_json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_RICH_ROWS = 200
_MOST_TURNED_ROWS = 3
_WRAPPED = 24  # a column of longer text may wrap
_WRITERS = {"csv": write_csv, "json": write_json}
_said: set[str] = set()


def say(*texts: str, kind: str = "note") -> None:
    for text in texts:
        if text not in _said:
            _said.add(text)
            print(f"{kind}: {text}", file=sys.stderr)


def read_aloud(data: list[Path], **reading: Any) -> eb.Census:
    """Read the data, and say what was done to it."""
    census = eb.read(data, **reading)
    say(*(note.text for note in census.notes))
    return census


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def messages_to_stderr() -> Iterator[None]:
    _said.clear()
    logger, handler = logging.getLogger("edbayes"), _Notes()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EdbayesWarning)
            warnings.showwarning = lambda message, *_, **__: say(str(message), kind="warning")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
        logger.propagate = True


class _WholeWrites(io.FileIO):
    """Python's unbuffered output drops, with no error, what the system did not take in one go."""

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[os.write(self.fileno(), rest) :]
        except BrokenPipeError:  # the reader has had enough, and Typer ends quietly
            raise
        except OSError as error:
            raise InputError(f"The output was cut short: {error.strerror}. Do not use what was written.") from None
        return len(data)


@contextmanager
def results_to_stdout() -> Iterator[None]:
    stream = sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        if stream is sys.__stdout__ and not stream.isatty():
            stream.flush()
            raw = _WholeWrites(stream.fileno(), "w", closefd=False)
            stream = io.TextIOWrapper(raw, stream.encoding, write_through=True)
        stream.reconfigure(errors="backslashreplace")  # a console that is not UTF-8 lacks some letters of sites' names
    with redirect_stdout(stream):
        yield


def show(table: pd.DataFrame, output: str) -> None:
    if "period" in table and table["period"].nunique() == 1:
        say(f"These answers are for the period {table['period'].iloc[0]}.")
        table = table.drop(columns="period") if output == "table" else table
    if "caveats" in table and output == "table":
        counts, table = table["site"].map(table.attrs["caveats"]), table.drop(columns="caveats")
        if counts.any():
            say("The last column counts each site's caveats. --format csv gives them in full.")
            table = table.assign(caveats=counts)
    if output == "csv" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # Windows would use its code page
    if output == "table":
        _print_table(table)
    else:
        _WRITERS[output](table, sys.stdout)


def table_writer(
    path: Path | None, output: str, kind: Kind, inputs: Iterable[object]
) -> Callable[[pd.DataFrame], None]:
    """What prints a table, or writes it as --format or the file's name says. The file is checked before any work."""
    if path is None:
        return partial(show, output=output)
    check_writable(path, inputs, kind)
    named = path.suffix[1:].lower()
    if named in _WRITERS and output not in ("table", named):
        raise InputError(f"--format {output} does not go with the name {path}. Change one of them.")
    return partial(_WRITERS.get(named) or _WRITERS.get(output, write_csv), destination=path, kind=kind)


def show_status(region: eb.Region, output: str) -> None:
    """A region's sites, and how their fits went."""
    status = region.status
    show(status.drop(columns=["failed_checks", "file"]) if output == "table" else status, output)
    counts = ", ".join(f"{count} {what}" for what, count in status["status"].value_counts().items())
    say(f"Sites: {counts}. `edbayes check` on a site's own file gives its notes, checks and advice.")


def check_picture(path: Path, inputs: list[Path]) -> None:
    if path.suffix.lower() not in PICTURE.suffixes:
        raise InputError(f"Cannot draw to {path}. End its name with one of {', '.join(PICTURE.suffixes)}.")
    check_writable(path, inputs, PICTURE)


def save_picture(draw: Callable[[Axes], object], path: Path, height: float = 3.8) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7.5, height), layout="constrained")
    draw(figure.subplots())
    with atomic_write(path, PICTURE) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)
    say(f"Wrote {path}.")


def _print_table(table: pd.DataFrame) -> None:
    """A terminal gets Rich's table, in which sentences wrap. If that is too wide, a few rows are turned on their side.

    Any other table stays plain, so no cell is cut.
    """
    from edbayes.plots.wording import aligned

    columns = {
        str(name): ["" if blank else _cell(value) for value, blank in zip(values, values.isna(), strict=True)]
        for name, values in table.items()
    }
    numbers = [str(name) for name, values in table.items() if values.dtype.kind in "fiu"]
    if sys.stdout.isatty() and len(table) <= _MOST_RICH_ROWS:
        from rich import box
        from rich.console import Console
        from rich.table import Table

        console = Console(markup=False, emoji=False, highlight=False)
        widths = {name: max(map(len, [name, *cells])) for name, cells in columns.items()}
        if sum(min(width, _WRAPPED) + 3 for width in widths.values()) <= console.width:
            drawn = Table(box=box.SIMPLE_HEAD, show_edge=False)
            for name, width in widths.items():
                side: Literal["left", "right"] = "right" if name in numbers else "left"
                drawn.add_column(name, justify=side, no_wrap=width <= _WRAPPED, overflow="fold")
            for row in zip(*columns.values(), strict=True):
                drawn.add_row(*row)
            console.print(drawn)
            return
        if 0 < len(table) <= _MOST_TURNED_ROWS and max(widths.values()) <= 2 * _WRAPPED:
            margin, width = max(map(len, columns)), max(len(cell) for cells in columns.values() for cell in cells) + 2
            for name, cells in columns.items():
                print(name.ljust(margin) + "".join(cell.rjust(width) for cell in cells))
            return
    print(aligned(columns, numbers))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return value.isoformat(" ", "minutes") if isinstance(value, datetime) else str(value)
