"""From files or DataFrames to the hourly census: sources -> cells -> records -> census."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import tzinfo
from typing import Unpack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edbayes.data.alternatives import compare_alternatives
from edbayes.data.census import Census, describe
from edbayes.data.formats.cells import Cells, to_numpy
from edbayes.data.formats.sources import Source, load
from edbayes.data.headers import plain
from edbayes.data.notes import Notes
from edbayes.data.options import Options, Reading, Sheets, Values, Where, check_options
from edbayes.data.plausibility import note_implausible
from edbayes.data.recipe import Recipe
from edbayes.data.records import Records, files_with_rows, join_in_zone, parse_files
from edbayes.data.roles import PATIENT_ROLES
from edbayes.data.selection import select_rows
from edbayes.data.sufficiency import require_fittable, require_whole_counts
from edbayes.data.tables.readings import census_from_table
from edbayes.data.times import stamps
from edbayes.data.times.moments import Moment
from edbayes.data.visits.log import census_from_visits
from edbayes.data.visits.patients import require_admitted_values
from edbayes.data.window import AsOf, Window
from edbayes.errors import InputError, warn

__all__ = ["read", "read_like", "read_sites", "require_fittable", "require_whole_counts"]

log = logging.getLogger("edbayes")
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
    where: Where = None,
    admitted: Values = None,
    start: Moment | None = None,
    end: Moment | None = None,
) -> Census:
    """Read a visit log or a census table as an hourly census.

    Parameters
    ----------
    source : path, DataFrame, list or Census
        A CSV, xlsx or Parquet file, a DataFrame, or a list of those for one department.
    tz : str, optional
        The department's time zone, such as "Europe/London".
    columns : dict, optional
        Headers by role, where they are not recognised: ``{"arrival": "Time in"}``. A visit log's
        ``"stream"``, ``"admitted"`` and ``"ready"`` are read only when named.
    date_order : str, optional
        "day-first", "month-first" or "year-first", where the dates leave it open.
    stay_unit : str, optional
        "seconds", "minutes", "hours" or "days", where the header of a length of stay has none.
    encoding : str, optional
        The encoding of a text file, where the guess is wrong.
    sheet : str, int or list, optional
        A workbook's sheet, by name or by number from 1.
    where : dict, str or list of str, optional
        The rows to keep, by header: ``{"Class": "Emergency"}``. A list of values keeps any of them. Or conditions, with
        ``=``, ``!=``, ``<``, ``<=``, ``>`` or ``>=``: ``["Ward!=CDU", "Age>=18"]``.
    admitted : str or list, optional
        The values that mean admitted, where the column named as ``"admitted"`` holds more than yes and no.
    start : str or Timestamp, optional
        The first hour to keep.
    end : str or Timestamp, optional
        The last hour to keep. A date alone stands for its whole day.

    Returns
    -------
    Census
        Its ``notes`` list every rule that was applied.

    Examples
    --------
    >>> readings = pd.DataFrame({"When": ["2024-03-05 08:00", "2024-03-05 10:00"], "Present": [41, 52]})
    >>> eb.read(readings, columns={"time": "When", "occupancy": "Present"}).occupancy
    array([41., nan, 52.])
    """
    options = check_options(tz, columns, date_order, stay_unit, encoding, sheet, where, admitted)
    return _read(source, options, Window.between(start, end))


def read_like(
    source: Source | Census, recalled: Recipe | None, as_of: AsOf = None, **reading: Unpack[Reading]
) -> Census:
    """Newer data, read as a fit's was, except where `read`'s options say otherwise."""
    return _read(source, check_options(**reading, recalled=recalled), Window(None, None, as_of))


def _read(source: Source | Census, options: Options, window: Window) -> Census:
    notes = Notes()
    if isinstance(source, Census):
        if options.where:
            raise InputError("A census has no rows left to choose from. Give where= when the data is first read.")
        used = source.recipe or Recipe()
        if set(options.columns) & set(PATIENT_ROLES) - set(used.used) or options.admitted not in ([], used.admitted):
            raise InputError("A census has no columns left to name. Give columns= and admitted= when it is first read.")
        if options.tz not in (None, source.tz):
            raise InputError(
                f"This census is in {source.tz or 'wall-clock time with no zone'}, not {options.tz}. "
                "Leave out tz, or read the data again with it."
            )
        if options.columns or options.date_order or options.hours_per_stay_unit or options.encoding or options.sheets:
            warn("A census is read already, so the options for reading have no effect. Give them with its source.")
        inside = window.cut(source, notes)
        return replace(inside, notes=(*source.notes, *notes.items)) if notes.items else source
    records, recipe = _records(source, options, notes)
    pa.default_memory_pool().release_unused()  # else Arrow keeps what the cells took, while NumPy asks for more
    _note_pooled_sites(records, recipe, notes)
    census = _census(records, recipe, window, notes)
    if log.isEnabledFor(logging.INFO):
        for line in (recipe.columns_text, *describe(census)):
            log.info(line)
    for message in notes.warnings:
        warn(message)
    return census


def read_sites(
    source: Source,
    site: str,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
    recalled: Recipe | None = None,
    **reading: Unpack[Reading],
) -> dict[str, Census | InputError]:
    """Like `read`, for each value of the column `site`, in order of name. A site that is refused maps to its error."""
    options = check_options(**reading, recalled=recalled)
    options = replace(options, columns=options.columns | {"site": str(site)})
    window, shared = Window.between(start, end), Notes()
    records, recipe = _records(source, options, shared)
    records = _without_footers(records, shared)
    log.info(recipe.columns_text)
    for message in shared.warnings:
        warn(message)

    encoded = records.labels["site"].dictionary_encode()
    codes = to_numpy(encoded.indices)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    results: dict[str, Census | InputError] = {}
    for name, rows in sorted(zip(encoded.dictionary.to_pylist(), groups, strict=True), key=lambda pair: pair[0]):
        if not name:
            fault = f"{records.places.source} names no site in {records.places.several(codes == codes[rows[0]])}."
            results[NO_SITE] = InputError(f"{fault} Fill it in, as such rows count for no site.")
            continue
        notes = Notes(list(shared.items))
        try:
            results[name] = _census(records[rows], recipe, window, notes)
        except InputError as error:
            results[name] = error.with_traceback(None)
        else:
            for message in notes.warnings:
                warn(message.at(name))
    return results


def _records(source: Source, options: Options, notes: Notes) -> tuple[Records, Recipe]:
    files, where = select_rows(load(source, options, notes), options, notes)
    options, files, parsing = replace(options, where=where), files_with_rows(files, notes), Notes()
    parts = parse_files(files, options, parsing)
    settled = [compare_alternatives(file, part, options, notes) for file, part in zip(files, parts, strict=True)]
    if any(new is not old for new, old in zip(settled, files, strict=True)):
        parts = parse_files(settled, options, parsing := Notes())
    notes.items += parsing.items
    notes.warnings += parsing.warnings
    recipe = _recipe(settled[0], parts, options)
    _note_columns(settled[0], recipe, options, notes)
    records = join_in_zone(parts, options.tz, notes)
    if not records.is_visit_log and (roles := set(options.columns) & set(PATIENT_ROLES)):
        raise InputError(f"{records.places.source} is a census table, and --column {min(roles)} needs a visit log.")
    if options.admitted:
        require_admitted_values(records, options.admitted)
    return records, recipe


def _recipe(file: Cells, parts: list[Records], options: Options) -> Recipe:
    used = {role: header for role, header in parts[0].headers.items() if role != "site"}
    orders = {part.origins[0].date_order for part in parts} - {""}
    is_same_outcome = plain(used.get("admitted", "")) == plain(options.recalled.used.get("admitted", ""))
    return Recipe(
        used=used,
        chosen={role: header for role, header in used.items() if role in file.layout.named},
        where=options.where,
        date_order=orders.pop() if len(orders) == 1 else None,
        hours_per_stay_unit=options.hours_per_stay_unit,
        encoding=options.encoding,
        sheets=list(options.sheets),
        admitted=options.admitted or (options.recalled.admitted if is_same_outcome else []),
    )


def _note_columns(file: Cells, recipe: Recipe, options: Options, notes: Notes) -> None:
    if options.hours_per_stay_unit and "stay" not in recipe.used:
        text = "--stay-unit has no effect, as no column was read as the stay. To use one, give --column stay=HEADER."
        notes.add("unused_option", 1, text, serious=True)
    if file.layout.doubt:
        notes.add("doubtful_column", 1, file.layout.doubt, serious=True)
    if any(
        not plain(header).startswith(plain(role)) for role, header in recipe.used.items() if header and role != "id"
    ):
        notes.add("columns", len(recipe.used), recipe.columns_text)
    for role, header in options.recalled.chosen.items():
        now = recipe.used.get("departure" if role == "stay" and role not in recipe.used else role)
        if not now and role in PATIENT_ROLES:
            notes.add("no_column", 1, f"The fit read '{header}' as {role}. This data has no such column.")
        if now and plain(now) != plain(header) and not file.layout.named & {role, "departure"}:
            text = f"The fit read '{header}' as {role}. This data has no such column, so '{now}' was used."
            notes.add("other_column", 1, f"{text} Confirm it, or name another, with --column.", serious=True)


def _census(records: Records, recipe: Recipe, window: Window, notes: Notes) -> Census:
    if records.is_visit_log:
        census = census_from_visits(records, recipe.admitted, window, notes)
    else:
        census = census_from_table(records, window, notes)
    note_implausible(census, recipe.used, notes)
    return replace(census, notes=tuple(notes.items), recipe=recipe)


def _note_pooled_sites(records: Records, recipe: Recipe, notes: Notes) -> None:
    if "site" not in records.labels or plain(header := records.headers["site"]) in map(plain, recipe.where):
        return
    if (sites := len(set(records.labels["site"].unique().to_pylist()) - {""})) > 1:
        text = (
            f"The data names {sites} sites under '{header}', which were counted as one department. "
            f"Keep one with --where '{header}=VALUE', or part them with --site '{header}'."
        )
        notes.add("pooled_sites", sites, text, serious=True)


def _without_footers(records: Records, notes: Notes) -> Records:
    """Without the rows that would make a site of "Total"."""
    untimed = next(iter(records.times.values())).state == stamps.BLANK
    if not untimed.any():
        return records
    sites = records.labels["site"]
    footer = untimed & ~to_numpy(pc.is_in(sites, sites.filter(~untimed).unique()))
    if footer.all():
        raise InputError(f"{records.places.source} has no row with a time. Name the right column with --column.")
    fault = "had no time, and no site that has one, as a totals row has none"
    notes.rows("no_time", footer, records.places, fault, "Such rows are set aside.")
    return records[~footer]
