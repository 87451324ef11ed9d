"""Which patients share what.

A leg is one stream's time in care with one outcome, or its boarding. Each has its own typical work.
A pool is the legs that share a pace. A form is the legs whose work has the same shape.
A group is the streams that are counted together in the crowd, and that arrive in the same rhythm.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from edbayes.model.patients.records import Records
from edbayes.model.patients.simulator_kernel import ADMITTED, BOARDING
from edbayes.model.patients.work_kernel import MEDIAN_KNOT

MIXED = -1  # the group of a pool that spans several
SHORTEST = 5 / 60  # hours: a shorter leg is only known to be that short, as its length is mostly the clerk's doing
_ENOUGH = 200  # legs, to have a shape of their own, or to show that an outcome never happens
_GROUP_SHARE, _MOST_GROUPS, _POOL_SHARE = 0.1, 4, 0.07
_KNOT_SCORES = (-2.5, -1.6, -0.8, 0, 0.6, 1.2, 1.9, 2.6, 3.3)
_LEAST_KNOT_GAP = 0.25  # closer knots chase a stay that is filled in by default, and make several modes of it


@dataclass(frozen=True)
class Kinds:
    """Plain lists, so that a fit can save them."""

    streams: list[str]
    stream_group: list[int]
    groups: list[str]
    leg_stream: list[int]
    leg_part: list[int]  # DISCHARGED, ADMITTED or BOARDING
    leg_pool: list[int]
    leg_form: list[int]
    legs: list[str]
    pools: list[str]
    pool_group: list[int]
    forms: list[str]
    knots: list[list[float]]  # by form: logarithms of work over its median
    always_boards: bool  # whether every admitted patient did

    @cached_property
    def leg_of(self) -> np.ndarray:
        """Streams x parts, with -1 for a leg that does not exist."""
        found = np.full((len(self.streams), 3), -1)
        found[self.leg_stream, self.leg_part] = np.arange(len(self.legs))
        return found

    @property
    def has_outcomes(self) -> bool:
        return ADMITTED in self.leg_part

    @property
    def has_boarding(self) -> bool:
        return BOARDING in self.leg_part

    @property
    def care_pools(self) -> int:
        """They come first, and boarding's last."""
        return len(self.pools) - self.has_boarding

    @property
    def undecided(self) -> np.ndarray:
        """The streams that have both outcomes."""
        return np.flatnonzero((self.leg_of[:, :BOARDING] >= 0).all(1))


def kinds_of(records: Records) -> Kinds:
    streams, counted = list(records.streams), records.counted
    visits = np.bincount(records.stream[counted], minlength=len(streams))
    stream_group, groups = _groups(visits, streams)
    care, boarding = records.ready - records.arrival, records.departure - np.where(records.boarded, records.ready, 0)
    ended = counted & np.isfinite(records.departure) & ~records.in_batch
    parts = [(ended & (records.admitted == outcome), care) for outcome in (0, 1)]
    parts.append((ended & records.boarded, boarding))
    sizes = np.column_stack([np.bincount(records.stream[rows], minlength=len(streams)) for rows, _ in parts])
    possible = (sizes > 0) | ((sizes[:, :BOARDING].sum(1, keepdims=True) < _ENOUGH) & sizes.any(0))
    possible[:, BOARDING] = possible[:, ADMITTED] & sizes[:, BOARDING].any()
    leg_stream, leg_part = np.nonzero(possible)
    words = (", not admitted" * bool(possible[:, ADMITTED].any()), ", admitted", ", boarding")
    legs = [streams[stream] + words[part] for stream, part in zip(leg_stream, leg_part, strict=True)]
    leg_size, leg_group = sizes[possible], stream_group[leg_stream]
    leg_pool, pool_group, pools = _pools(leg_group, leg_part, leg_size, groups, words)
    large = leg_size >= _ENOUGH
    keys, leg_form = np.unique(np.where(large, np.arange(len(legs)), len(legs) + leg_pool), return_inverse=True)
    forms = [legs[key] if key < len(legs) else f"small streams in {pools[key - len(legs)]}" for key in keys]
    form_of = np.full(possible.shape, -1)
    form_of[possible] = leg_form
    logs = np.log(np.concatenate([hours[rows] for rows, hours in parts]).clip(SHORTEST))
    form = np.concatenate([form_of[records.stream[rows], part] for part, (rows, _) in enumerate(parts)])
    knots = [_knots(logs[form == one] if (form == one).sum() >= _ENOUGH else logs) for one in range(len(forms))]
    return Kinds(
        streams=streams,
        stream_group=stream_group.tolist(),
        groups=groups,
        leg_stream=leg_stream.tolist(),
        leg_part=leg_part.tolist(),
        leg_pool=leg_pool.tolist(),
        leg_form=leg_form.tolist(),
        legs=legs,
        pools=pools,
        pool_group=pool_group,
        forms=forms,
        knots=knots,
        always_boards=bool(sizes[:, ADMITTED].sum() == sizes[:, BOARDING].sum()),
    )


def _groups(visits: np.ndarray, streams: list[str]) -> tuple[np.ndarray, list[str]]:
    """Each large stream is a group, and the rest are one. If they are very few, they join the largest."""
    large = [
        one for one in np.argsort(-visits, kind="stable")[:_MOST_GROUPS] if visits[one] >= _GROUP_SHARE * visits.sum()
    ]
    group, names = np.full(len(streams), len(large)), [streams[one] for one in large]
    group[large] = np.arange(len(large))
    rest = np.flatnonzero(group == len(large))
    if large and visits[rest].sum() < _ENOUGH:
        group[rest] = 0
    elif len(rest):
        names.append(streams[rest[0]] if len(rest) == 1 else f"{len(rest)} smaller streams")
    return group, names


def _pools(
    leg_group: np.ndarray, leg_part: np.ndarray, leg_size: np.ndarray, groups: list[str], words: tuple[str, ...]
) -> tuple[np.ndarray, list[int], list[str]]:
    """Each large kind of care is a pool. The rest pool by outcome, or join the largest if they are very few."""
    in_care = leg_part != BOARDING
    key = np.where(in_care, 2 * leg_group + leg_part, 2 * len(groups) + BOARDING)
    small = np.bincount(key, leg_size)[key] < _POOL_SHARE * leg_size[in_care].sum()
    key = np.where(in_care & small, 2 * len(groups) + leg_part, key)
    largest = np.bincount(key[in_care], leg_size[in_care]).argmax()
    joins = in_care & (np.bincount(key, leg_size)[key] < _ENOUGH) & (key != largest)
    keys, leg_pool = np.unique(np.where(joins, largest, key), return_inverse=True)
    pool_group, names = [], []
    for pool in range(len(keys)):
        own = (leg_pool == pool) & ~joins
        members, part = np.unique(leg_group[own]), leg_part[own][0]
        pool_group.append(int(members[0]) if len(members) == 1 else MIXED)
        name = groups[members[0]] if len(members) == 1 else "other streams"
        names.append("boarding" if part == BOARDING else name + words[part])
    return leg_pool, pool_group, names


def _knots(logs: np.ndarray) -> list[float]:
    gaps = np.diff(np.quantile(logs, [NormalDist().cdf(score) for score in _KNOT_SCORES])).clip(_LEAST_KNOT_GAP)
    knots = np.r_[0, gaps.cumsum()]
    return (knots - knots[MEDIAN_KNOT]).round(3).tolist()
