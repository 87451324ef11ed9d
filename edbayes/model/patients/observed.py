"""What a fit keeps of its log, beside the hourly counts: totals, and no visit."""

from dataclasses import dataclass, field

import numpy as np

from edbayes.data.calendar import WEEK
from edbayes.model.patients.kinds import Kinds
from edbayes.model.patients.records import Records
from edbayes.model.patients.simulator_kernel import BOARDING
from edbayes.model.portrait import Visits, columns_of, portrait_of

# The stays, in hours, over which visits are counted: by kind and by hour of the week, and more coarsely by day.
_LIMITS = np.r_[np.arange(1, 48) / 4, np.arange(12, 48), np.arange(48, 169, 12)]
_DAY_LIMITS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 24, 48, 72)
_ROUNDING = 1e-7  # hours: a stay of exactly a limit is not over it
_CLOSING_QUANTILES = 32
_PRIOR_RECORDS = 5  # closed in a batch: a kind of patient or an hour with fewer is pooled towards the rest


@dataclass(frozen=True)
class Observed:
    """Of the visits that ended. A tally is (visits, total hours, and the number over each limit)."""

    limits: list[float]
    by_kind: list[list[list[float]]]  # streams x (not admitted, admitted, not known) x a tally
    by_slot: list[list[float]]  # hours of the week of arrival x a tally
    day_limits: list[float]
    by_day: list[list[float]]  # days of arrival, from the census's first, x a tally
    leg_visits: list[int]
    leg_hours: list[float]
    left_open: list[list[float]]  # see `simulator_kernel.Department`. Both are empty if no batch was closed.
    closing: list[list[float]]
    portrait: dict[str, list] = field(default_factory=dict)  # the fields of a `Portrait`. The first fits have none.

    def over(self, by: str, limit: float) -> np.ndarray:
        """`by` is "kind", "slot" or "day". The last axis is visits, their hours, and the number over `limit`.

        That number is NaN for a limit that was not counted: only the log can give it.
        """
        tally, limits = np.array(getattr(self, f"by_{by}")), self.day_limits if by == "day" else self.limits
        places = np.flatnonzero(np.isclose(limits, limit))
        return tally[..., [0, 1, 2 + places[0]]] if len(places) else tally[..., :3] * [1, 1, np.nan]

    @property
    def mean_stay(self) -> float:
        visits, hours = np.array(self.by_slot)[:, :2].sum(0)
        return float(hours / visits)


def tallied(cell: np.ndarray, cells: int, stay: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Cells x a tally."""
    passed = np.searchsorted(limits + _ROUNDING, stay)
    counts = np.bincount(cell * (len(limits) + 1) + passed, minlength=cells * (len(limits) + 1)).reshape(cells, -1)
    at_least = counts[:, ::-1].cumsum(1)[:, ::-1]
    return np.c_[at_least[:, 0], np.bincount(cell, stay, cells), at_least[:, 1:]]


def observed_of(records: Records, kinds: Kinds, slot: np.ndarray, day: np.ndarray, target: float | None) -> Observed:
    ended = records.counted & np.isfinite(records.departure)
    hour, stay, stream = records.arrival[ended].astype(int), records.stay[ended], records.stream[ended]
    limits, day_limits = (np.union1d(some, [target] if target else []) for some in (_LIMITS, _DAY_LIMITS))
    by_kind = tallied(3 * stream + records.admitted[ended] % 3, 3 * len(kinds.streams), stay, limits)
    care = kinds.leg_of[stream, records.admitted[ended].clip(0)]
    care = np.where(care < 0, kinds.leg_of[stream, :BOARDING].max(1), care)
    boarded, in_care = records.boarded[ended], (records.ready - records.arrival)[ended]
    last = np.where(boarded & (kinds.leg_of[stream, BOARDING] >= 0), kinds.leg_of[stream, BOARDING], care)
    legs, hours = np.r_[care, last[boarded]], np.r_[in_care, (stay - in_care)[boarded]]
    after = records.departure[ended] - hour
    return Observed(
        limits.tolist(),
        by_kind.reshape(len(kinds.streams), 3, -1).round(1).tolist(),
        tallied(slot[hour], WEEK, stay, limits).round(1).tolist(),
        day_limits.tolist(),
        tallied(day[hour], day.max() + 1, stay, day_limits).round(1).tolist(),
        np.bincount(legs, minlength=len(kinds.legs)).tolist(),
        [round(float(total), 1) for total in np.bincount(legs, hours, len(kinds.legs))],
        *_batches(last, np.array(kinds.leg_part), slot[hour] % 24, after, records.in_batch[ended]),
        _portrait(records, slot, by_kind[:, 1].reshape(-1, 3).sum(1)),
    )


def _portrait(records: Records, slot: np.ndarray, stream_hours: np.ndarray) -> dict[str, list]:
    visits = Visits(records.arrival, records.ready, records.departure, records.stream, records.admitted)
    found = portrait_of(visits, slot[: len(records.watched)], records.watched, columns_of(stream_hours))
    return {name: values.round(2).tolist() for name, values in found._asdict().items()}


def _batches(
    leg: np.ndarray, leg_part: np.ndarray, clock: np.ndarray, after: np.ndarray, in_batch: np.ndarray
) -> tuple[list, list]:
    """A record can only be left open if the patient goes before its batch, so its chance is among those who did."""
    if not in_batch.any():
        return [], []
    levels, closing = (np.arange(_CLOSING_QUANTILES) + 0.5) / _CLOSING_QUANTILES, np.zeros((24, _CLOSING_QUANTILES))
    exposed = 1.0 * in_batch
    for hour in np.unique(clock[in_batch]):
        closing[hour] = np.quantile(after[in_batch & (clock == hour)], levels, method="nearest")
        others = ~in_batch & (clock == hour)
        exposed[others] = 1 - np.searchsorted(closing[hour], after[others], "right") / _CLOSING_QUANTILES
    chance = np.tile(np.bincount(clock, in_batch, 24) / np.bincount(clock, exposed, 24).clip(1), (len(leg_part), 1))
    legs, hours = np.meshgrid(np.arange(len(leg_part)), np.arange(24), indexing="ij")
    # Each finer table corrects the last. Admissions may be entered by midnight, say, and other records be forgotten.
    for cells in (24 * leg_part[legs] + hours, legs, 24 * legs + hours):
        parts = in_batch, exposed * chance[leg, clock]
        seen, expected = (np.bincount(np.asarray(cells)[leg, clock], part, cells.max() + 1) for part in parts)
        chance *= ((seen + _PRIOR_RECORDS) / (expected + _PRIOR_RECORDS))[cells]
    return chance.clip(max=1).round(4).tolist(), closing.round(2).tolist()
