"""A log's visits as the legs that the likelihood scores."""

import numpy as np

from edbayes.model.patients.kinds import SHORTEST, Kinds
from edbayes.model.patients.likelihood_kernel import ENDED, ENDED_BY, GOING_ON, WIDTH, Spans
from edbayes.model.patients.records import UNKNOWN, Records
from edbayes.model.patients.simulator_kernel import ADMITTED, BOARDING, DISCHARGED, STEPS

_EDGE_MINUTES = np.array([-60, -30, -20, -10, 0, 30, 60, 120])  # from the target
_NEIGHBOURS = 25  # on each side


def bin_edges(target: float | None) -> np.ndarray:
    """In hours since arrival. A stay of exactly the target is not over it."""
    edges = np.empty(0) if target is None else target + (_EDGE_MINUTES + 1e-3) / 60
    return edges[edges > SHORTEST]


def spans_of(records: Records, kinds: Kinds, target: float | None) -> Spans:
    """A visit whose outcome is not known is scored under each, with its chance as the weight."""
    chance, counted = _chance_admitted(records, kinds), records.counted
    weights = {
        DISCHARGED: (1 - chance) * counted,
        ADMITTED: chance * counted,
        BOARDING: 1.0 * (counted & records.boarded),
    }
    legs = {part: kinds.leg_of[records.stream, part] for part in weights}
    chosen = [np.flatnonzero((weights[part] > 0) & (legs[part] >= 0)) for part in weights]
    visit, part = np.concatenate(chosen), np.repeat(list(weights), [len(rows) for rows in chosen])
    weight = np.concatenate([weights[part][rows] for part, rows in zip(weights, chosen, strict=True)])
    arrival, boards = records.arrival[visit], part == BOARDING
    start = np.where(boards, records.ready[visit], arrival)
    end = np.where(boards, records.departure[visit], records.ready[visit])
    ending = np.where(
        (end - start < SHORTEST) | (records.in_batch[visit] & (end == records.departure[visit])), ENDED_BY, ENDED
    )
    end, until = np.maximum(end, start + SHORTEST), records.watched_until(arrival)
    ending, end = np.where(end >= until, GOING_ON, ending), np.minimum(end, until - 1e-9)
    edges, leg = bin_edges(target), kinds.leg_of[records.stream[visit], part]
    keys = np.c_[leg, ending, np.searchsorted(edges, start - arrival), np.searchsorted(edges, end - arrival)]
    order = np.lexsort((start, *keys.T[::-1]))
    order = order[(end - start)[order] > SHORTEST / 2]  # one that began as the log stopped says nothing
    runs, rows, real = _in_runs(keys[order], kinds)
    rows = order[rows]
    arrival, start, end = (STEPS * hours[rows] for hours in (arrival, start, end))
    return Spans(runs, arrival, start, end, weight[rows] * real, STEPS * edges)


def _in_runs(keys: np.ndarray, kinds: Kinds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The runs of equal keys, each filled up with copies of its last. Gives their rows, and which are no copy."""
    first = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(1)])
    length, leg = np.diff(first, append=len(keys)), keys[first, 0]
    filled = -(-length // WIDTH) * WIDTH
    stop = filled.cumsum()
    place = np.arange(stop[-1]) - (stop - filled).repeat(filled)
    rows = first.repeat(filled) + np.minimum(place, length.repeat(filled) - 1)
    runs = np.c_[
        stop - filled, stop, leg, np.array(kinds.leg_pool)[leg], np.array(kinds.leg_form)[leg], keys[first, 1:]
    ]
    return np.ascontiguousarray(runs, np.uint32), rows, place < length.repeat(filled)


def _chance_admitted(records: Records, kinds: Kinds) -> np.ndarray:
    """Where it is not known: the share among the stream's stays as long as this one, or longer if it goes on."""
    chance = np.where(kinds.leg_of[records.stream, DISCHARGED] < 0, 1.0, records.admitted == 1)
    unknown = records.admitted == UNKNOWN
    hours = np.minimum(records.ready, len(records.watched)) - records.arrival
    for stream in np.intersect1d(kinds.undecided, records.stream[unknown]):
        known, asked = (np.flatnonzero((records.stream == stream) & rows) for rows in (~unknown, unknown))
        known = known[np.argsort(hours[known], kind="stable")]
        admitted, place = np.r_[0, records.admitted[known].cumsum()], np.searchsorted(hours[known], hours[asked])
        going_on = np.isinf(records.ready[asked])
        first = (place - _NEIGHBOURS * ~going_on).clip(0)
        stop = np.where(going_on, len(known), (place + _NEIGHBOURS).clip(max=len(known)))
        chance[asked] = (admitted[stop] - admitted[first] + 0.5) / (stop - first + 1)
    return chance
