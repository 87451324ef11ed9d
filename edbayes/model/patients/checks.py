"""Does the patient model reproduce the log's stays? Occupancy is judged by the checks that every fit gets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edbayes.data.calendar import WEEK, weekly_mean
from edbayes.kernels.jit import in_threads
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.patients.histories import PatientHistories
from edbayes.model.patients.layout import Layout
from edbayes.model.patients.observed import tallied
from edbayes.model.verdicts import Miss, Verdict, judged, verdict
from edbayes.scenario import Scenario

_HISTORIES = 100
_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.97)  # the quantiles of all stays at which the shares are compared
_CROWDING = (0.25, 0.5, 0.8, 0.95)  # the bands' edges, as quantiles of the number present
_CLOCK_HOURS = 3
_FULL, _TURNED_AWAY = 0.9, 0.1  # a quantile of the number present, and the fall in arrivals there that matters
_FEWEST = 100  # visits, for a row to be judged
_RUNAWAYS = 0.02  # the share of histories that may run away
_SMALL_GAP, _GROSS_GAP = 0.04, 0.15  # in a share
_REMEDY = (
    "If staff work to a target, give it with --target. If the log has streams, outcomes or ready times, name their "
    "columns. Or look for a change of practice or of recording, and fit only the time since, with --start."
)


class _Tallies(NamedTuple):
    """Of the data or of one history. Each is rows x (visits, their hours, and the number over each limit)."""

    kind: np.ndarray
    hour: np.ndarray
    crowding: np.ndarray
    day: np.ndarray


def stay_checks(model: Layout, posterior: Posterior, seed: int = 0) -> list[Verdict]:
    records, inputs, kinds = model.records, model.inputs, model.kinds
    ended = records.counted & np.isfinite(records.departure)
    stay, group, hours = records.stay[ended], np.array(kinds.stream_group), len(inputs.census)
    # The day's share is over the target, or else over the stay that one in five pass.
    usual = _between_ties(stay, [0.8])[0]
    limits = np.union1d(_between_ties(stay, _LEVELS), long := model.parameters.target or usual)
    watched = np.pad(records.watched, (0, hours - len(records.watched)))
    edges = np.unique(np.quantile(inputs.occupancy[records.arrival[ended].astype(int)], _CROWDING).round())

    def summed(hourly: np.ndarray, occupancy: np.ndarray) -> _Tallies:
        """From hours x groups x outcomes x a tally."""
        band, total = np.searchsorted(edges, np.nan_to_num(occupancy)), hourly.sum((1, 2))
        cells = (
            (inputs.slot % 24 // _CLOCK_HOURS, 24 // _CLOCK_HOURS),
            (band, len(edges) + 1),
            (model.day, model.day[-1] + 1),
        )
        rows = [np.column_stack([np.bincount(cell, column, count) for column in total.T]) for cell, count in cells]
        return _Tallies(hourly.sum(0)[:, :2].reshape(-1, total.shape[1]), *rows)

    cell = (records.arrival[ended].astype(int) * len(kinds.groups) + group[records.stream[ended]]) * 3
    hourly = tallied(cell + records.admitted[ended] % 3, hours * len(kinds.groups) * 3, stay, limits)
    data = summed(hourly.reshape(hours, len(kinds.groups), 3, -1), inputs.occupancy)
    histories = PatientHistories(model, posterior, inputs.census.time, [Scenario()], _HISTORIES, seed, "fitted")
    found: list[_Tallies | None] = [None] * len(histories)

    def run(draw: int) -> None:
        cells = np.where(watched, np.arange(hours), -1)
        if not (one := histories.stays(draw, limits.tolist(), cells, column=group)).ran_away:
            tally = np.concatenate([one.visits[..., None], one.hours[..., None], one.over], axis=-1)
            found[draw] = summed(np.pad(tally, ((0, hours - len(tally)), (0, 0), (0, 0), (0, 0))), one.occupancy)

    in_threads(run, len(histories))
    kept = [one for one in found if one is not None]
    lost = 1 - len(kept) / len(found)
    size = Miss(lost, _RUNAWAYS, np.sqrt(_RUNAWAYS * (1 - _RUNAWAYS) / len(found)))
    finding = (
        f"With no change, patients pile up without end in {lost:.0%} of the model's histories. Its risks and what-ifs "
        f"will be {size.degree}too high."
    )
    remedy, fine = "Fit a longer log, with more busy days in it.", "The department keeps up in the model's histories."
    steady = judged("runaways", lost, size, finding, remedy, fine=fine)
    if len(kept) < len(found) / 2:
        return [steady]
    simulated = _Tallies(*map(np.array, zip(*kept, strict=True)))
    return [steady, *_judged(data, simulated, _labels(model, edges), limits, long)]


def turning_away_check(inputs: ModelInputs) -> Verdict:
    """Arrivals in the fullest hours, over what the hour of the week and the weeks around would bring."""
    known = ~np.isnan(inputs.occupancy + inputs.arrivals)
    present, came = inputs.occupancy[known], inputs.arrivals[known]
    usual, month = weekly_mean(inputs.slot[known], came)[inputs.slot[known]], np.flatnonzero(known) // (4 * WEEK)
    expected = usual * (np.bincount(month, came) / np.bincount(month, usual).clip(1e-9))[month]
    full = present >= (level := np.quantile(present, _FULL))
    total = expected[full].sum() + 1
    ratio = (came[full].sum() + 1) / total
    finding = (
        f"With {level:.0f} or more present, {1 - ratio:.0%} fewer patients come than usual, as at a ward that is out "
        "of beds. The patient model turns nobody away, so its risks of high occupancy and its what-ifs are too high."
    )
    passed = 1 - ratio < max(_TURNED_AWAY, 4 / np.sqrt(total))
    fine = "Patients go on coming when it is full."
    return verdict("turning away", ratio, passed, fine, finding, "For those, fit the default model.")


def _between_ties(stay: np.ndarray, levels: tuple[float, ...] | list[float]) -> np.ndarray:
    """Quantiles, moved halfway to the next stay, so that rounded times do not pile up on a limit."""
    distinct = np.unique(stay.round(6))
    place = np.searchsorted(distinct, np.quantile(stay, levels) - 1e-6).clip(max=len(distinct) - 1)
    return (distinct[place] + distinct[np.minimum(place + 1, len(distinct) - 1)]) / 2


def _labels(model: Layout, edges: np.ndarray) -> dict[str, list[str]]:
    outcomes = (" who were not admitted", " who were admitted") if model.kinds.has_outcomes else ("", "")
    groups = ["patients"] if len(model.kinds.groups) == 1 else [f"patients of {name}" for name in model.kinds.groups]
    bands = [
        f"up to {edges[0]:.0f}",
        *(f"{low + 1:.0f} to {high:.0f}" for low, high in zip(edges, edges[1:], strict=False)),
    ]
    return {
        "kind": [group + outcome for group in groups for outcome in outcomes],
        "hour": [
            f"patients who came from {hour:02d}:00 to {hour + _CLOCK_HOURS:02d}:00"
            for hour in range(0, 24, _CLOCK_HOURS)
        ],
        "crowding": [f"patients who came with {band} present" for band in (*bands, f"over {edges[-1]:.0f}")],
    }


def _judged(
    data: _Tallies, simulated: _Tallies, labels: dict[str, list[str]], limits: np.ndarray, long: float
) -> Iterator[Verdict]:
    seen, stays = (one.hour[..., 1].sum(-1) / one.hour[..., 0].sum(-1) for one in (data, simulated))
    finding = (
        f"The model's mean stay is {stays.mean():.2f} h, and the log's {seen:.2f} h. Answers about stays will be off "
        "by about as much."
    )
    ratio, size = _ratio(seen, stays, 1.03)
    yield judged(
        "mean stay", ratio, size, finding, _REMEDY, surprise=Miss.among(float(seen), stays), gross=np.log(1.15)
    )
    for by, names in labels.items():
        yield _shares(by, getattr(data, by), getattr(simulated, by), names, limits)
    column = 2 + int(np.searchsorted(limits, long))
    seen, spreads = (_spread(one.day[..., 0], one.day[..., column]) for one in (data, simulated))
    ratio, size = _ratio(seen, spreads, 1.2)
    finding = (
        f"A day's share of stays over {long:.3g} h has an sd of {100 * seen:.1f} points in the log, and of "
        f"{100 * spreads.mean():.1f} in the model. The range of a day's or a month's share will be "
        f"{size.degree}too {'narrow' if ratio < 1 else 'wide'}."
    )
    remedy = "Look for days on which practice or recording differed, and give them as holidays or as a covariate."
    surprise = Miss.among(float(seen), spreads)
    yield judged("spread of a day's share", ratio, size, finding, remedy, surprise=surprise, gross=np.log(1.8))


def _ratio(seen: np.ndarray, simulated: np.ndarray, factor: float) -> tuple[float, Miss]:
    mean = simulated.mean() + 1e-9
    ratio = float(mean / (seen + 1e-9))
    return ratio, Miss.of_ratio(ratio, factor, simulated.std() / mean / np.sqrt(len(simulated)))


def _shares(by: str, data: np.ndarray, simulated: np.ndarray, names: list[str], limits: np.ndarray) -> Verdict:
    """The largest gap in the share over any limit, in any row that has enough visits."""
    rows = np.flatnonzero(data[:, 0] >= min(_FEWEST, data[:, 0].max()))
    seen, counts = data[rows, 2:] / data[rows, :1], simulated[:, rows]
    expected = counts[..., 2:].sum(0) / counts[..., :1].sum(0).clip(1)
    chance = np.abs(np.where(counts[..., :1] > 0, counts[..., 2:] / counts[..., :1].clip(1) - expected, 0))
    # Each row may be off by what chance gives it, within bounds, so that a small row cannot hide a large one's gap.
    allowed = (3.5 * (sd := np.sqrt((chance**2).mean(0)))).clip(_SMALL_GAP, _GROSS_GAP)
    row, limit = np.unravel_index((np.abs(seen - expected) / allowed).argmax(), seen.shape)
    size = Miss(abs(seen - expected)[row, limit], float(allowed[row, limit]), sd[row, limit] / np.sqrt(len(simulated)))
    finding = (
        f"Of the {names[rows[row]]}, {seen[row, limit]:.0%} stayed over {limits[limit]:.3g} h, and the model has "
        f"{expected[row, limit]:.0%}. Shares of long stays by {by} will be {size.degree}off"
        f"{', and so will what-ifs' * (by == 'crowding')}."
    )
    return judged(f"stays by {by}", size.gap, size, finding, _REMEDY, fine="Their distribution agrees with the log's.")


def _spread(visits: np.ndarray, over: np.ndarray) -> np.ndarray:
    """The sd of the days' shares, with each day weighed by its visits."""
    share = over.sum(-1, keepdims=True) / visits.sum(-1, keepdims=True)
    return np.sqrt(((over - share * visits) ** 2 / visits.clip(1)).sum(-1) / visits.sum(-1))
