"""Finding the row of headers, or saying truly why there is none."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise, zip_longest

from edbayes.data.formats.cells import NO_VALUE
from edbayes.data.headers import has_word, plain, positions_of, says_percentage, says_utc
from edbayes.data.options import Options
from edbayes.data.roles import AS_COUNTS, TABLE_ROLES, Layout, match, match_covariates
from edbayes.errors import InputError, suggest

Tops = Iterable[Sequence[str]]  # the first cells of each column
HEADER_SEARCH_ROWS = 100
_TIME_OR_NUMBER = re.compile(
    r"\d[-/.:h]\d|\d{4}|^\W*(?:pt?)?\d+ ?(?:(?:[dhms]|[ap]m|(?:min|hour|hr|day|sec)\w*)(?![a-z])|\W*$)", re.IGNORECASE
)
_LOOKS_LIKE_DATA = re.compile(r"\d[-/.:]\d+[-/.:]\d|\d:\d\d|\d{5}")
_DATE_IN_WORDS = re.compile(r"\d[-/.]\d+[-/.]\d|\d{4}.*\d:\d\d")
_GRID_TITLE_ROWS = 10
_DATE_ALONE = re.compile(r"\d+[-/. ]\w+[-/. ]\d+(?:[ T]00:00(?::00)?)?")
_HOUR_LABEL = re.compile(
    r"(?:h|hr|hour)?[ _]?([01]?\d|2[0-4])(?:[:h]?00){0,2} ?(?:[ap]m?|h)?(?: ?- ?[\d:]+ ?(?:[ap]m)?)?", re.IGNORECASE
)


class HeaderNotFound(InputError):
    """No row names the columns that a census needs."""


def find_header(rows: Sequence[Sequence[str]], options: Options, name: str) -> tuple[int, Layout] | None:
    """How many rows come before the data, and their layout. Titles and export details are passed over."""
    known = {*options.columns.values(), *options.recalled.chosen.values()}
    # Failing all else, a header may be such as "Seen by 12:00".
    for is_data in (_LOOKS_LIKE_DATA.search, _is_surely_data):
        for number, row in enumerate(rows[:HEADER_SEARCH_ROWS], start=1):
            if len(row) < 2 or any(is_data(cell) and cell not in known for cell in row):
                continue
            below = rows[number] if number < len(rows) else []
            two_rows = sum(plain(cell) == "date" for cell in below) > 1
            joined = layout_of(_join(row, below), options, name) if two_rows else None
            if layout := joined or layout_of(row, options, name, zip_longest(*rows[number:], fillvalue="")):
                titles = (" ".join(title) for title in rows[: number - 1])
                in_utc = any(has_word(title, "times|time ?zone|timestamps") and says_utc(title) for title in titles)
                return number + bool(joined), replace(layout, title_says_utc=in_utc)
    return None


def layout_of(headers: Sequence[str], options: Options, name: str, tops: Tops = ()) -> Layout | None:
    """With the columns that a fit was read by, where the file has them and the user names no others for the job.

    A column whose first cells are all words is passed over, if the others will do.
    """

    def job(role: str) -> str:
        return {"stay": "departure", "date": "time"}.get(role, role.partition("_")[0])

    if options.of_covariates:
        return match_covariates(headers, name)
    named = options.columns
    kinds = {role in TABLE_ROLES for role in named if role not in ("site", "date")}
    recalled = {
        role: header
        for role, header in options.recalled.chosen.items()
        if positions_of(header, headers) and job(role) not in map(job, named) and kinds <= {role in TABLE_ROLES}
    }
    wordy = {position for position, cells in enumerate(tops) if _are_words(cells)}
    for roles in (recalled | named, named):
        layout = match(headers, roles, name, wordy)
        if wordy and (layout is None or layout.has_no_end):
            layout = match(headers, roles, name)
        if layout:
            return layout
    return None


def _are_words(cells: Sequence[str]) -> bool:
    return not any(map(_TIME_OR_NUMBER.search, cells)) and any(cell.strip().lower() not in NO_VALUE for cell in cells)


def header_not_found(rows: Sequence[Sequence[str]], options: Options, name: str) -> HeaderNotFound:
    """The refusal. It lists a row only if that is surely a header: a file without one starts with a patient."""
    rows = [[cell.strip() for cell in row if cell.strip()] for row in rows[:HEADER_SEARCH_ROWS]]
    if not any(rows):
        return HeaderNotFound(f"{name} is empty. Export it again.")
    if options.of_covariates:
        return HeaderNotFound(f"{name} needs a column headed date or time, and then a column for each covariate.")
    if _is_grid(rows):
        return HeaderNotFound(
            f"{name} seems to be a grid of days by hours, as a pivot table is. Export or unpivot it to one row for "
            "each hour, with the columns date, hour and occupancy."
        )
    headers = _header_row(rows)
    for role, header in options.columns.items():
        if headers and not positions_of(header, headers):
            option = "--site" if role == "site" else f"--column {role}"
            return HeaderNotFound(f"{name} has no column '{header}' ({option}). {suggest(header, headers)}")
    for header in headers:
        is_occupancy = says_percentage(header) and has_word(header, r"occ\w*|ocup\w*|census|belegung|full")
        if is_occupancy and not any(has_word(other, "arrival|departure|los") for other in headers):
            return HeaderNotFound(
                f"{name}: '{header}' is a percentage, not a number of patients. {AS_COUNTS} "
                "If another column has them, name it with --column occupancy=HEADER."
            )
    seen = f"Its columns are {', '.join(map(repr, headers[:40]))}." if headers else "It seems to have no header row."
    return HeaderNotFound(
        f"{name}: the columns were not recognised. {seen} A visit log needs arrival, with departure or stay. "
        "A census table needs time and occupancy, and a log with a row for each event needs id and time. "
        "Name yours with --column ROLE=HEADER, such as --column arrival='Time in' or --column occupancy=Headcount."
    )


def _is_grid(rows: list[list[str]]) -> bool:
    """Whether hours run across a row at the top, or down the first column beside a row of dates."""
    for number, row in enumerate(rows[:_GRID_TITLE_ROWS]):
        dates = {cell for cell in row if _DATE_ALONE.fullmatch(cell)}
        if len(dates) >= 7 and _run_through_hours([below[0] for below in rows[number + 1 :] if below]):
            return True
        if _run_through_hours(row):
            return True
    return False


def _run_through_hours(cells: list[str]) -> bool:
    """Whether 12 labels in a row count up, such as "08:00", "8 AM", "H08" or "08-09"."""
    hours = [int(found[1]) if (found := _HOUR_LABEL.fullmatch(cell)) else None for cell in cells]
    steps = (a is not None and b is not None and (b - a) % 12 == 1 for a, b in pairwise(hours))
    return any(is_step and len(list(run)) >= 11 for is_step, run in groupby(steps))


def _is_surely_data(cell: str) -> bool:
    return bool(_DATE_IN_WORDS.search(cell) or (_LOOKS_LIKE_DATA.search(cell) and not cell.strip()[0].isalpha()))


def _header_row(rows: list[list[str]]) -> list[str]:
    """The widest row of words above the data."""
    above_data, widest = [], max(map(len, rows))
    for row in rows:
        if len(row) >= min(widest, max(3, widest / 2)) and any(map(_is_surely_data, row)):
            break
        above_data.append(row)
    else:  # with no dates below to set it apart, a row with an id such as "A12345" could be a patient's
        above_data = [row for row in rows[:1] if not any(re.search(r"\d{3}", cell) for cell in row)] + [
            row for row in rows[1:] if not any(re.search(r"\d", cell) for cell in row)
        ]
    wordy = [row for row in above_data if all(any(map(str.isalpha, c)) or not re.search(r"\d", c) for c in row)]
    return max((row for row in wordy if not any(map(_is_surely_data, row))), key=len, default=[])


def _join(groups: Sequence[str], parts: Sequence[str]) -> list[str]:
    """Headers from two rows, such as "Arrival" merged over "Date" and "Time"."""
    joined, group = [], ""
    for i, part in enumerate(parts):
        group = (groups[i].strip() if i < len(groups) else "") or (group if plain(part) == "time" else "")
        joined.append(f"{group} {part}".strip())
    return joined
