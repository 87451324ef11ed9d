"""Records that were left open, and closed together at a fixed time of day."""

import numpy as np

from edbayes.data.samples import spread_rows
from edbayes.data.times.zones import offsets_at
from edbayes.data.visits.counting import DAY, HOUR

_SAMPLE = 10_000
_MINUTES = 24 * 60
_FEWEST_DAYS = 5


def closed_in_batch(arrival: np.ndarray, departure: np.ndarray, ended: np.ndarray, tz: str | None) -> np.ndarray:
    """The visits that end in a minute of the day far busier than its like, while others stay on past it.

    By day, a round time such as 10:00 may be when the doctors discharge, and is left alone.
    """
    batch, rows = np.zeros(len(ended), bool), spread_rows(len(ended), _SAMPLE)
    rows = rows[ended[rows]]
    if not len(rows):
        return batch
    stays, clock = departure[rows] - arrival[rows], _clock(departure[rows], tz)
    ticks = np.zeros(DAY, bool)
    for minute in _busy_minutes(clock // 60):
        piled = clock // 60 == minute
        stay_past = np.count_nonzero(~piled & ((clock - 60 * minute) % DAY < stays))
        recurs = len(np.unique(departure[rows[piled]] // DAY)) >= _FEWEST_DAYS
        if not recurs or stay_past < piled.sum() / 4:  # as at a closing time
            continue
        if minute % 5 or not 7 * HOUR <= 60 * minute <= 20 * HOUR:
            seconds = np.bincount(clock[piled] % 60, minlength=60)
            ticks[60 * minute : 60 * minute + 60] = (
                seconds == seconds.max() if 2 * seconds.max() > piled.sum() else True
            )
    if ticks.any():
        batch[ended] = ticks[_clock(departure[ended], tz)]
    return batch


def _clock(instants: np.ndarray, tz: str | None) -> np.ndarray:
    return (instants + offsets_at(instants, tz)) % DAY


def _busy_minutes(minutes: np.ndarray) -> list[int]:
    """Each is held against the minutes around it, and against those as round, since staff round times."""
    counts, usual = np.bincount(minutes, minlength=_MINUTES), np.ones(_MINUTES)
    for step in {1, 5, 10, 15, 30, 60, int(np.gcd.reduce(minutes, initial=_MINUTES))}:
        reach = 10 if step == 1 else 2
        steps = np.delete(np.arange(-reach, reach + 1), reach)
        around = np.sort(counts[(np.arange(0, _MINUTES, step)[:, None] + step * steps) % _MINUTES])
        usual[::step] = np.maximum(usual[::step], around[:, reach])
    return np.flatnonzero(counts > 3 * usual + 6 * np.sqrt(usual)).tolist()
