"""Arrivals on one clock and departures on another, which puts every stay out by the zone's offset from UTC."""

import numpy as np

from edbayes.data.notes import Notes
from edbayes.data.records import Records
from edbayes.data.samples import spread_rows
from edbayes.data.times import stamps as st
from edbayes.data.times.zones import offsets_at

TWO_CLOCKS = "two_clocks"
_FEWEST = 50
_SAMPLE = 10_000


def note_two_clocks(
    records: Records, arrival: np.ndarray, departure: np.ndarray, timed: np.ndarray, notes: Notes
) -> None:
    """Real stays begin near zero. It only warns, as the stays do not show which of the two columns is right."""
    if not records.tz or "departure" not in records.times:
        return
    rows = spread_rows(len(timed), _SAMPLE)
    rows = rows[timed[rows] & (records.times["departure"].state[rows] == st.KNOWN)]
    offset = np.abs(offsets_at(arrival[rows], records.tz))
    rows, offset = rows[offset > 0], offset[offset > 0]
    if len(rows) < _FEWEST:
        return
    came, left = records.times["arrival"][rows], records.times["departure"][rows]
    stays = departure[rows] - arrival[rows]
    negative, as_written = stays < 0, left.wall - came.wall
    # A few minutes below zero are slips in recording, and far below it are wrong dates.
    are_short = (
        negative.mean() > 0.02
        and np.count_nonzero(stays < -offset / 3) >= max(5, negative.sum() / 10)
        and np.count_nonzero(stays < -offset) < negative.sum() / 10
    )
    one_is_marked = (came.offset == st.NO_OFFSET) != (left.offset == st.NO_OFFSET)
    are_long = np.mean(one_is_marked & (as_written >= 0) & (as_written < stays)) > 0.99
    if are_short or are_long:
        hours = float(np.median(offset)) / 3600
        text = (
            f"Arrivals and departures may be on different clocks: stays seem {hours:g} h too "
            f"{'short' if are_short else 'long'}, which is how far {records.tz} is from UTC. If a column is in UTC "
            "without saying so, add UTC to its header. If it is local but marked as UTC, take the mark off."
        )
        notes.add(TWO_CLOCKS, np.count_nonzero(timed), text, serious=True)
