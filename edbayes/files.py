"""Writing files so that nothing is lost: not the earlier output, not an input, not a user's text."""

from __future__ import annotations

import mmap
import os
import re
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

from edbayes.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_QUANTITY = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)? ?(%|[a-z]{1,7}|h\d\d)?")
_SUFFIX_OF_A_FORMAT = re.compile(
    r"\.(csv|tsv|jsonl?|xls[xmb]?|ods|parquet|feather|gz|bz2|xz|zst|zip|nc|html?|xml|pdf|png|jpe?g|svg|docx?|pptx?|toml)"
)


class Kind(NamedTuple):
    """A kind of output. It replaces only a file of its own kind, and takes no other format's suffix."""

    name: str
    suffixes: tuple[str, ...]
    start: bytes  # a pattern for how such a file begins


def _table_kind(name: str, *columns: str) -> Kind:
    in_json = "[^{}]*".join(f'"{column}":' for column in columns)
    return Kind(name, (".csv", ".json"), rf"(site,)?{','.join(columns)}\r?\n|\[\s*\{{[^{{}}]*{in_json}".encode())


FIT = Kind("a fit", (".nc",), rb"\x89HDF.*?edbayes_format")
PAGE = Kind("a report", (".html", ".htm"), rb"\s*<!DOCTYPE html>.*?edbayes")
PICTURE = Kind("a picture", (".png", ".svg", ".pdf"), rb"(\x89PNG|%PDF|<\?xml).*?Matplotlib")
CENSUS = _table_kind("an hourly table", "time", "occupancy", "arrivals", "departures")
SIMULATED_LOG = _table_kind("a simulated log", "simulated_visit", "arrival", "ready", "departure", "stream", "admitted")
FORECASTS = _table_kind("a table of forecasts", "origin", "horizon", "quantile", "value")


@contextmanager
def atomic_write(path: str | os.PathLike[str], kind: Kind | None = None) -> Iterator[Path]:
    """Yield a temporary path to write, which replaces `path` only once it is whole and on disk."""
    try:
        if _is_stream(Path(path)):
            yield Path(path)
            return
        target = _target(path)
        _check_kind(path, target, kind)
        temporary = _create_beside(target)
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            with suppress(OSError):  # no earlier file, or a file system without modes
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            temporary.replace(target)
            _sync_folder(target.parent)
        finally:
            temporary.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _cannot_write(path, error.strerror or str(error)) from error


def check_writable(
    path: str | os.PathLike[str] | None, inputs: Iterable[object] = (), kind: Kind | None = None
) -> None:
    """Refuse, before any long work, an output that cannot be written, is an input, or is of another kind."""
    try:
        if path is None or _is_stream(Path(path)):
            return
        target = _target(path)
        for source in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
            if isinstance(source, str | os.PathLike) and _same_file(target, with_home(source)):
                raise InputError(f"The output {path} would overwrite the input {source}. Choose another name.")
        _check_kind(path, target, kind)
        _create_beside(target).unlink()
    except OSError as error:
        raise _cannot_write(path, error.strerror or str(error)) from error


def with_home(path: str | os.PathLike[str]) -> Path:
    """With ~ for the home folder. `Path.expanduser` would raise for a file's own name, such as ~visits.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def make_folder(path: str | os.PathLike[str], parents: bool = True) -> Path:
    try:
        (folder := with_home(path)).mkdir(parents=parents, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}. Choose another path.") from None
    return folder


def write_csv(table: pd.DataFrame, destination: str | os.PathLike[str] | IO[str], kind: Kind | None = None) -> None:
    """Write a table without its index, with ISO times and with text that no spreadsheet runs as a formula."""
    import pandas as pd

    columns = {i: _safe_column(table.iloc[:, i]).array for i in range(table.shape[1])}
    safe = pd.DataFrame(columns).set_axis([_safe_cell(name) for name in table.columns], axis=1)
    # The csv module quotes a carriage return only when it is part of the line ending. Unquoted, it starts a new row.
    pieces = safe.to_csv(index=False, lineterminator="\r\n").split('"')
    pieces[::2] = [outside_quotes.replace("\r\n", "\n") for outside_quotes in pieces[::2]]
    _write_text('"'.join(pieces), destination, kind)


def write_json(table: pd.DataFrame, destination: str | os.PathLike[str] | IO[str], kind: Kind | None = None) -> None:
    """Write a table as a list of rows, with ISO times."""
    times = table.select_dtypes(["datetime", "datetimetz"])
    table = table.assign(**{name: times[name].map(lambda stamp: stamp.isoformat()) for name in times})
    _write_text(table.to_json(orient="records", double_precision=15, indent=1) + "\n", destination, kind)


def _write_text(text: str, destination: str | os.PathLike[str] | IO[str], kind: Kind | None) -> None:
    if isinstance(destination, str | os.PathLike):
        with atomic_write(destination, kind) as temporary:
            temporary.write_text(text, encoding="utf-8", newline="")
    else:
        destination.write(text)


def _safe_column(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufm":
        return column
    return column.astype(object).map(_safe_cell, na_action="ignore")


def _safe_cell(cell: object) -> object:
    if hasattr(cell, "isoformat"):
        return cell.isoformat()
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) and not _SIGNED_QUANTITY.fullmatch(cell):
        return "'" + cell
    return cell


def _is_stream(path: Path) -> bool:
    """A device or a pipe must be written to, never replaced."""
    return path.is_char_device() or path.is_fifo()


def _target(path: str | os.PathLike[str]) -> Path:
    """The file behind any symbolic link, so that the link survives a save."""
    target = Path(os.path.realpath(with_home(path)))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise _cannot_write(path, "it is a folder")
    if os.fspath(path) == "-":
        raise _cannot_write(path, "it stands for standard input, and not for an output")
    if not target.parent.is_dir():
        raise _cannot_write(path, f"the folder {target.parent} does not exist")
    if target.exists() and not os.access(target, os.W_OK):
        raise _cannot_write(path, "the file is read-only")
    return target


def _check_kind(path: str | os.PathLike[str], target: Path, kind: Kind | None) -> None:
    if kind is None:
        return
    if target.exists() and target.stat().st_size:
        with target.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            is_alike = bool(re.match(kind.start, content, re.DOTALL))
        if not is_alike:
            raise InputError(
                f"{path} exists, and is not {kind.name} from edbayes, so it is left as it is. Choose another name for "
                "the output, or delete that file first."
            )
    if _SUFFIX_OF_A_FORMAT.fullmatch(suffix := Path(path).suffix.lower()) and suffix not in kind.suffixes:
        raise InputError(f"Cannot write {kind.name} as {suffix}. End {path} with {' or '.join(kind.suffixes)} instead.")


def _create_beside(target: Path) -> Path:
    """An empty file with the target's suffix, as writers choose a format by it, and no more open than the target."""
    temporary = target.with_name(f".{target.stem[:40]}.{uuid.uuid4().hex[:12]}.part{target.suffix[:12]}")
    mode = stat.S_IMODE(target.stat().st_mode) | 0o600 if target.exists() else 0o666
    temporary.touch(mode, exist_ok=False)
    return temporary


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _same_file(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)


def _cannot_write(path: object, cause: str) -> InputError:
    return InputError(f"Cannot write {path}: {cause}. Mend that or choose another path. Any earlier file is unchanged.")
