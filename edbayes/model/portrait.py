"""Totals of visits for pictures. A log and a simulated history are counted alike."""

from typing import NamedTuple

import numpy as np

STREAMS_PICTURED = 5
_BANDS = (0.1, 0.25, 0.45, 0.65, 0.8, 0.9, 0.96)  # their edges, as quantiles of the number present on arrival


class Visits(NamedTuple):
    """Arrays by visit. Times are hours from the first reading, and infinite if they have not come."""

    arrival: np.ndarray
    ready: np.ndarray  # the departure, for a patient who did not board
    departure: np.ndarray
    stream: np.ndarray
    admitted: np.ndarray  # 1, 0, or negative if it is not known


class Portrait(NamedTuple):
    column: np.ndarray  # by stream: small ones share the last
    edges: np.ndarray  # the most patients present in each band but the last
    by_crowd: np.ndarray  # columns x (not admitted, admitted) x bands x (visits, their hours, the patients they found)
    by_clock: np.ndarray  # the columns in care and then all boarders, x hours of the day: the mean number present


def columns_of(hours: np.ndarray, most: int = STREAMS_PICTURED) -> np.ndarray:
    """Each stream's place, from its patient-hours. The largest comes first, and the last of `most` takes the rest."""
    return np.argsort(np.argsort(-hours, kind="stable")).clip(max=most - 1)


def portrait_of(
    visits: Visits, slot: np.ndarray, watched: np.ndarray, column: np.ndarray, edges: np.ndarray | None = None
) -> Portrait:
    """Of the `watched` hours. A patient finds those who were present at the start of their hour of arrival."""
    hours, columns, own = len(slot), column.max() + 1, column[visits.stream]
    in_care = _present(visits.arrival, visits.ready, own, columns, hours)
    present = np.vstack([in_care, _present(visits.ready, visits.departure, 0 * own, 1, hours)])
    clock = slot[watched] % 24
    by_clock = np.array([np.bincount(clock, row[watched], 24) for row in present]) / np.bincount(clock, None, 24).clip(
        1
    )

    hour = np.floor(visits.arrival).astype(int)
    kept = (hour >= 0) & watched[hour.clip(0)] & np.isfinite(visits.departure) & (visits.admitted >= 0)
    found = present.sum(0)[hour[kept]]
    edges = np.unique(np.quantile(found, _BANDS).round()) if edges is None else edges
    shape = columns, 2, len(edges) + 1
    cell = np.ravel_multi_index((own[kept], visits.admitted[kept], np.searchsorted(edges, found)), shape)
    weights = None, visits.departure[kept] - visits.arrival[kept], found
    by_crowd = np.column_stack([np.bincount(cell, one, np.prod(shape)) for one in weights])
    return Portrait(column, edges, by_crowd.reshape(*shape, 3), by_clock)


def _present(start: np.ndarray, end: np.ndarray, row: np.ndarray, rows: int, hours: int) -> np.ndarray:
    """Rows x hours: how many had started and not ended, on the hour."""

    def passed(time: np.ndarray) -> np.ndarray:
        cell = row * (hours + 1) + np.ceil(time).clip(0, hours).astype(int)
        return np.bincount(cell, minlength=rows * (hours + 1)).reshape(rows, -1).cumsum(1)[:, :hours]

    return passed(start) - passed(end)
