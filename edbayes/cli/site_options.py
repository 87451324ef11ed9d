"""The options for many sites, and the settings that differ between them."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Option

from edbayes import values
from edbayes.cli import app as o
from edbayes.errors import InputError

Site = Annotated[str | None, Option(help="The column that names the site, for many sites at once.", metavar="HEADER")]
SiteSettings = Annotated[
    Path | None,
    Option(help="A CSV with a row for each site: site, mean_stay, and a column for each threshold.", metavar="FILE"),
]

Asked = list[str] | Mapping[str, list[str] | dict[str, str]] | None  # thresholds, or each site's
_OTHER_SITES = "*"


def asked_thresholds(threshold: list[str] | None, settings: Path | None, many: bool) -> Asked:
    """For a question. `--threshold SITE=K` overrules the file, and a plain `--threshold K` is for the other sites."""
    if not many:
        return o.levels(threshold)
    own: dict[str, list[str]] = {}
    for value in threshold or []:
        site, _, text = value.rpartition("=")
        own.setdefault(site.strip() or _OTHER_SITES, []).extend(values.thresholds([text]))
    return {**_read(settings)[1], **own} or None


def kept_thresholds(threshold: list[str] | None, settings: Path | None) -> Mapping[str, dict[str, str] | str] | None:
    """For a fit. `--threshold NAME=K` is for every site, unless the file gives that name another value."""
    shared, own = values.named(o.levels(threshold) or (), "--threshold", "severe=120") or None, _read(settings)[1]
    if not own or not shared:
        return own or shared
    return {site: shared | own.get(site, {}) for site in (_OTHER_SITES, *own)}


def mean_stays(mean_stay: str | None, settings: Path | None) -> str | dict[str, str] | None:
    own = _read(settings)[0]
    return ({_OTHER_SITES: mean_stay} if mean_stay else {}) | own if own else mean_stay


def require_sites(many: bool, **options: object) -> None:
    if not many:
        values.refuse_unused("is for many sites. Fit with --site HEADER, or leave it out.", **options)


def _read(path: Path | None) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Each site's mean stay, and its thresholds by name. A blank cell gives nothing."""
    if path is None:
        return {}, {}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            separator = max(",;\t", key=file.readline().count)
            file.seek(0)
            rows = [[cell.strip() for cell in row] for row in csv.reader(file, delimiter=separator) if any(row)]
    except (OSError, UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"Cannot read {path} ({error}). Give a CSV file in UTF-8.") from None
    if len(rows) < 2 or len(rows[0]) < 2:
        raise InputError(f"{path} needs a header such as site,mean_stay,severe, and then a row for each site.")
    names = [
        "mean_stay" if name.lower().replace(" ", "_").replace("-", "_") == "mean_stay" else name for name in rows[0]
    ]
    if twice := [name for name in names[1:] if name and names[1:].count(name) > 1]:
        raise InputError(f"{path} has two columns '{twice[0]}'. Keep one.")
    cells: dict[str, dict[str, str]] = {}
    for site, *row in rows[1:]:
        if site in cells or len(row) >= len(names):
            fault = "two rows" if site in cells else "more cells than the header"
            raise InputError(f"{path} has {fault} for '{site}'. Give one row a site, and quote a name with a comma.")
        cells[site] = {name: value for name, value in zip(names[1:], row, strict=False) if value}
    stays = {site: given.pop("mean_stay") for site, given in cells.items() if "mean_stay" in given}
    return stays, {site: given for site, given in cells.items() if given}
