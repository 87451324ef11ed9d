"""A table of covariates from a file, in any format and spelling of dates that a census may have."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from edbayes.data.formats.cells import Cells, as_text, distinct_texts, is_blank, parse_numbers
from edbayes.data.formats.sources import OneSource, load
from edbayes.data.notes import Notes, quoted
from edbayes.data.options import check_options
from edbayes.data.times import stamps as st
from edbayes.data.times.dates import possible_orders
from edbayes.data.times.events import parse_event, time_columns
from edbayes.errors import InputError, warn

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_table(source: OneSource, wanted: Sequence[str], date_order: str | None) -> pd.DataFrame:
    notes = Notes()
    file = load([source], replace(check_options(), of_covariates=True), notes)[0]
    file = file[~np.all([is_blank(column) for column in file.columns.values()], axis=0)]
    roles = {header: role for role, header in file.layout.headers.items() if role not in ("date", "time")}
    if not len(file.places.row):
        raise InputError(f"{file.places.source} has headers but no rows of covariates. Export it again.")
    columns = {name: _numbers(file, role) if name in wanted or not wanted else np.nan for name, role in roles.items()}
    table = pd.DataFrame(columns, _times(file, date_order, notes))
    for text in notes.warnings:
        warn(text)
    return table


def _times(file: Cells, date_order: str | None, notes: Notes) -> pd.DatetimeIndex:
    parts = time_columns(file)["time"]
    times = st.pending_stamps(file.columns[str(parts[0])])
    orders, open_date = possible_orders(times.dates)
    if open_date and date_order not in orders:
        place = file.places.first(np.asarray(times.date_index == times.dates.index(open_date)))
        raise InputError(f"{place}: day and month cannot be told apart in {quoted(open_date.text)}. Write 2024-03-05.")
    dates = times.finish(date_order if date_order and open_date else orders[0])
    stamps = parse_event(file, "time", parts, dates, None, notes)[0]
    if (untimed := stamps.state > st.DATE_ONLY).any():
        raise InputError(f"{file.places.first(untimed)} has no date that can be read. Write it as 2024-03-05 14:00.")
    if (local := stamps.offset == st.NO_OFFSET).all():
        return pd.to_datetime(stamps.wall, unit="s")
    if local.any():
        raise InputError(f"{file.places.first(local)} has no offset from UTC, as other rows have. Write all alike.")
    return pd.to_datetime(stamps.wall - stamps.offset, unit="s", utc=True)


def _numbers(file: Cells, role: str) -> np.ndarray:
    values, text = parse_numbers(file.columns[role]), as_text(file.columns[role])
    words, index = distinct_texts(text)
    values = np.where(np.isinf(values), np.array([_TRUTHS.get(word, np.inf) for word in words])[index], values)
    if (wrong := np.isinf(values)).any():
        raise InputError(
            f"{file.places.first(wrong)}: {quoted(text[int(wrong.argmax())])} under '{file.layout.headers[role]}' is "
            "not a number. Every column but the date and time is a covariate, so mend the cell or remove the column."
        )
    return values
