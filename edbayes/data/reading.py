"""From files or DataFrames to the hourly census: sources -> cells -> records -> census."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edbayes.data.census import Census
from edbayes.data.formats.cells import to_numpy
from edbayes.data.formats.sources import Source, load
from edbayes.data.notes import Notebook
from edbayes.data.options import Sheets, check_options
from edbayes.data.records import Records, parse_records
from edbayes.data.sufficiency import require_fittable, require_whole_counts
from edbayes.data.tables.readings import census_from_table
from edbayes.data.times import stamps
from edbayes.data.times.moments import Moment
from edbayes.data.visits.log import census_from_visits
from edbayes.data.window import Window
from edbayes.errors import InputError, warn

__all__ = ["read", "read_sites", "require_fittable", "require_whole_counts"]

NO_SITE = "(blank)"


def read(
    source: Source | Census,
    *,
    tz: str | tzinfo | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    stay_unit: str | None = None,
    encoding: str | None = None,
    sheet: Sheets = None,
    start: Moment | None = None,
    end: Moment | None = None,
) -> Census:
    """Read a visit log or a census table as an hourly census. Its `notes` list every rule that was applied.

    Args:
        source: A CSV, xlsx or Parquet file, a DataFrame, a list of those for one department, or a `Census`.
        tz: The department's time zone, such as "Europe/London".
        columns: Headers by role, where they are not recognised: {"arrival": "Time in"}.
        date_order: "day-first", "month-first" or "year-first", where the dates leave it open.
        stay_unit: "seconds", "minutes", "hours" or "days", where the header of a length of stay has none.
        encoding: The encoding of a text file, where the guess is wrong.
        sheet: A workbook's sheet, by name or by number from 1, or a list of them.
        start, end: The first and last hour to keep. A date alone stands for its whole day.
    """
    options = check_options(tz, columns, date_order, stay_unit, encoding, sheet)
    window, notebook = Window.between(start, end), Notebook()
    if isinstance(source, Census):
        if options.tz not in (None, source.tz):
            raise InputError(
                f"This census is in {source.tz or 'wall-clock time with no zone'}, not {options.tz}. "
                "Leave out tz, or read the data again with it."
            )
        inside = window.cut(source, notebook)
        return replace(inside, notes=(*source.notes, *notebook.notes)) if notebook.notes else source
    records = parse_records(load(source, options, notebook), options, notebook)
    pa.default_memory_pool().release_unused()  # else Arrow keeps what the cells took, while NumPy asks for more
    _note_pooled_sites(records, notebook)
    census = _census(records, window, notebook)
    for message in notebook.warnings:
        warn(message)
    return census


def read_sites(
    source: Source,
    site: str,
    *,
    tz: str | tzinfo | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    stay_unit: str | None = None,
    encoding: str | None = None,
    sheet: Sheets = None,
    start: Moment | None = None,
    end: Moment | None = None,
) -> dict[str, Census | InputError]:
    """Like `read`, for each value of the column `site`, in order of name. A site that is refused maps to its error."""
    options = check_options(tz, columns, date_order, stay_unit, encoding, sheet)
    options = replace(options, columns=options.columns | {"site": str(site)})
    window, shared = Window.between(start, end), Notebook()
    records = _without_footers(parse_records(load(source, options, shared), options, shared), shared)
    for message in shared.warnings:
        warn(message)

    encoded = records.labels["site"].dictionary_encode()
    codes = to_numpy(encoded.indices)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    results: dict[str, Census | InputError] = {}
    for name, rows in sorted(zip(encoded.dictionary.to_pylist(), groups, strict=True), key=lambda pair: pair[0]):
        if not name:
            message = f"{records.places.source} names no site in {records.places.several(codes == codes[rows[0]])}."
            results[NO_SITE] = InputError(f"{message} Fill it in, as such rows count for no site.")
            continue
        notebook = Notebook(list(shared.notes))
        try:
            results[name] = _census(records[rows], window, notebook)
        except InputError as error:
            results[name] = error.with_traceback(None)
        else:
            for message in notebook.warnings:
                warn(f"Site {name}: {message}")
    return results


def _census(records: Records, window: Window, notebook: Notebook) -> Census:
    census = (census_from_visits if records.is_visit_log else census_from_table)(records, window, notebook)
    return replace(census, notes=tuple(notebook.notes))


def _note_pooled_sites(records: Records, notebook: Notebook) -> None:
    if "site" in records.labels and (sites := len(set(records.labels["site"].unique().to_pylist()) - {""})) > 1:
        text = f"The data names {sites} sites, which were counted as one department. Give --site HEADER to part them."
        notebook.add("pooled_sites", sites, text, serious=True)


def _without_footers(records: Records, notebook: Notebook) -> Records:
    """Without the rows that would make a site of "Total"."""
    untimed = next(iter(records.times.values())).state == stamps.BLANK
    if not untimed.any():
        return records
    sites = records.labels["site"]
    footer = untimed & ~to_numpy(pc.is_in(sites, sites.filter(~untimed).unique()))
    if footer.all():
        raise InputError(f"{records.places.source} has no row with a time. Name the right column with --column.")
    fault = "had no time, and no site that has one, as a totals row has none"
    notebook.rows("no_time", footer, records.places, fault, "Such rows are set aside.")
    return records[~footer]
