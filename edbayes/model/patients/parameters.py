"""The patient model's parameters: their priors, and the coefficients that they add up to.

Every coefficient is a sum of parameters, or of the logarithms of positive ones. So `coefficients` is written once,
in NumPy, and its gradient is a fixed matrix.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edbayes.data.calendar import SLOT_HOUR
from edbayes.model.effects import Effects
from edbayes.model.patients.arrivals import shares_of
from edbayes.model.patients.crowd import Crowd
from edbayes.model.patients.kinds import Kinds
from edbayes.model.patients.legs import bin_edges
from edbayes.model.patients.simulator_kernel import BOARDING
from edbayes.model.patients.work_kernel import KNOTS, MEDIAN_KNOT
from edbayes.model.priors import Prior, within
from edbayes.model.response import response_prior
from edbayes.model.schema import Range
from edbayes.model.spec import Spec
from edbayes.model.states import waves

_DAILY, _WEEKLY = range(7, 85, 7), [k for k in range(1, 38) if k % 7]  # cycles a week
_PACE, _SCALE, _SHARPNESS, _RATE = range(4)  # the blocks of lines
_SHARED_DIMS = {"arrival_effect": "effect", "exit_effect": "effect", "median_work": "pool"}
LEVEL_PARAMETERS = ("day_size", "day_time", "drift_size", "drift_time")
FULL = "full_elasticity"  # enters as its excess over 1, which is the log pace's slope, and not as a logarithm


class Coefficients(NamedTuple):
    """With any leading axes of draws. A line is the log of a pool's pace, scale or sharpness, or a group's rate."""

    weekly: np.ndarray  # lines x hours of the week
    effects: np.ndarray  # lines x calendar effects
    crowding: np.ndarray  # the pools' lines x signals
    median: np.ndarray  # by leg: the logarithm of its median work
    slopes: np.ndarray  # forms x knots, as logarithms
    haste: np.ndarray  # pools x bins of time so far, as logarithms
    share: np.ndarray  # by stream: the logarithm of its share of arrivals, up to a constant
    chance: np.ndarray  # the logarithms of the size of bursts of arrivals, and of the odds of an odd day
    admission: np.ndarray  # streams x hours of the day, as log odds
    boarding: np.ndarray  # streams x bins: the log odds that an admitted patient boards


class _Term(NamedTuple):
    """A parameter, and where it goes: `field[rows] += its values, as rows x columns, @ basis`."""

    prior: Prior | float
    field: str
    rows: np.ndarray  # the field's rows x the parameter's
    basis: np.ndarray  # the parameter's columns x the field's


class _Slopes(NamedTuple):
    """A parameter of crowding, and each place that its entries are added to: their lines, their signals and a sign."""

    prior: Prior | float
    places: list[tuple[np.ndarray, np.ndarray, int]]


@dataclass(frozen=True, eq=False)
class Parameters:
    spec: Spec
    kinds: Kinds
    crowd: Crowd
    effects: Effects

    @property
    def target(self) -> float | None:
        return self.spec["patients"]["target"]

    @property
    def series(self) -> list[str]:
        """What has a level of its own on each day."""
        kinds = self.kinds
        return ["arrivals", "care", *(kinds.pools if kinds.care_pools > 1 else kinds.pools[1:])]

    @cached_property
    def loadings(self) -> np.ndarray:
        """Lines x series."""
        pools, own = len(self.kinds.pools), len(self.series) - 2
        found = np.zeros((self.shapes["weekly"][0], len(self.series)))
        found[3 * pools :, 0] = found[: self.kinds.care_pools, 1] = 1
        found[pools - own : pools, 2:] = np.eye(own)
        return found

    @cached_property
    def shapes(self) -> dict[str, tuple[int, int]]:
        """Of the fields of `Coefficients`."""
        kinds, bins = self.kinds, len(bin_edges(self.target)) + 1
        pools, streams = len(kinds.pools), len(kinds.streams)
        lines = 3 * pools + len(kinds.groups)
        return {
            "weekly": (lines, len(SLOT_HOUR)),
            "effects": (lines, len(self.effects.names)),
            "crowding": (3 * pools, len(self.crowd.signals) + 2 * pools),
            "median": (len(kinds.legs), 1),
            "slopes": (len(kinds.forms), KNOTS),
            "haste": (pools, bins),
            "share": (streams, 1),
            "chance": (2, 1),
            "admission": (streams, 24),
            "boarding": (streams, bins),
        }

    @cached_property
    def declared(self) -> dict[str, Prior | float]:
        """Every parameter's prior, or its fixed value. The days' levels have theirs in `levels`."""
        found = {name: term.prior for name, term in self._terms.items()}
        found |= {name: slopes.prior for name, slopes in self._crowding.items()}
        for name in LEVEL_PARAMETERS:
            prior = within(self.spec["levels"][name])
            found[name] = replace(prior, dim="series", labels=tuple(self.series)) if isinstance(prior, Prior) else prior
        return found | response_prior(self.spec)

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: prior for name, prior in self.declared.items() if isinstance(prior, Prior)}

    def is_logged(self, name: str) -> bool:
        return getattr(self.declared[name], "kind", "positive") == "positive"

    def coefficients(self, logs: Mapping[str, np.ndarray]) -> Coefficients:
        """From draws x entries of some parameters, with the positive ones as logarithms. The others count as zero."""
        draws = len(next(iter(logs.values())))
        found = {field: np.zeros((draws, *shape)) for field, shape in self.shapes.items()}
        for name, values in logs.items():
            if term := self._terms.get(name):
                rows = np.flatnonzero(term.rows.any(1))
                by_column = (values.reshape(-1, len(term.basis)) @ term.basis).reshape(draws, term.rows.shape[1], -1)
                found[term.field][:, rows] += term.rows[rows] @ by_column
            elif name in self._crowding:
                for lines, signals, sign in self._crowding[name].places:
                    found["crowding"][:, lines, signals] += sign * values.reshape(draws, -1)
        return Coefficients(**found)

    def coefficients_of(self, values: Mapping[str, np.ndarray]) -> Coefficients:
        """From draws of the parameters as they stand."""
        found = {
            name: np.log(values[name]) if self.is_logged(name) else values[name]
            for name in self.declared
            if name in values
        }
        return self.coefficients(found | ({FULL: values[FULL] - 1} if FULL in values else {}))

    @property
    def of_arrivals(self) -> list[str]:
        return [name for name, term in self._of_arrivals().items() if term]

    def stream_rates(self, given: Coefficients) -> np.ndarray:
        """Draws x streams x hours of the week: arrivals, with no calendar effect and every level at zero."""
        groups = np.exp(given.weekly[:, -len(self.kinds.groups) :])
        return groups[:, self.kinds.stream_group] * shares_of(given.share[..., 0])[..., None]

    @cached_property
    def _crowding(self) -> dict[str, _Slopes]:
        crowd, pools, settings = self.crowd, self.kinds.pools, self.spec["patients"]
        signal, pool = np.array([(signal, pool) for signal, felt in enumerate(crowd.pools) for pool in felt]).T
        spread = np.where(crowd.bends[signal], float(settings["crowding_bend"]), float(settings["crowding"]))
        signal, pool, spread = signal[spread > 0], pool[spread > 0], spread[spread > 0]
        labels = tuple(f"{pools[one]}: {crowd.signals[what]}" for one, what in zip(pool, signal, strict=True))
        prior, found = Prior("normal", 0, spread, "signal", labels), self._when_full()
        for block, name in enumerate(("pace", "work", "sharpness") if labels else ()):
            found[f"{name}_crowding"] = _Slopes(prior, [(block * len(pools) + pool, signal, 1)])
        return found

    def _when_full(self) -> dict[str, _Slopes]:
        """Past the top, FULL alone sets the slope of throughput. The rest only move the slowing from place to place."""
        settings, pools = self.spec["patients"], tuple(self.kinds.pools)
        pace, scale = np.arange(2 * len(pools)).reshape(2, -1)
        excess, for_hour = len(self.crowd.signals) + np.arange(2 * len(pools)).reshape(2, -1)
        full, free = within(settings[FULL]), Prior("normal", 0, 2 * settings["crowding"], "full_pool", pools)
        full = replace(full, dim="pool", labels=pools) if isinstance(full, Prior) else full
        others = {
            "full_work": _Slopes(free, [(pace, excess, 1), (scale, excess, 1)]),
            "full_for_hour": _Slopes(free, [(pace, excess, 1), (pace, for_hour, -1)]),
        }
        return {FULL: _Slopes(full, [(pace, excess, 1)])} | (others if settings["crowding"] else {})

    @cached_property
    def _terms(self) -> dict[str, _Term]:
        terms = self._of_arrivals() | self._of_pace() | self._of_work() | self._of_outcomes() | self._of_effects()
        return {name: _labelled(name, term) for name, term in terms.items() if term}

    def _lines(self, block: int) -> np.ndarray:
        """Lines x the pools, or for _RATE x the groups."""
        pools = len(self.kinds.pools)
        return np.split(np.eye(self.shapes["weekly"][0]), [pools, 2 * pools, 3 * pools], axis=1)[block]

    def _of_arrivals(self) -> dict[str, _Term | None]:
        settings, kinds, lines = self.spec["arrivals"], self.kinds, self._lines(_RATE)
        every = lines.sum(1, keepdims=True)
        weekdays = _contrasts(7)[:, np.arange(len(SLOT_HOUR)) // 24]
        return {
            "arrivals_per_hour": _Term(within(settings["per_hour"]), "weekly", every, np.ones((1, len(SLOT_HOUR)))),
            "arrival_daily": _smooth(settings["daily_swing"], _DAILY, 2.2, lines, kinds.groups),
            "arrival_weekly": _smooth(settings["weekday_swing"], _WEEKLY, 1.25, every, [""]),
            "arrival_weekday": _normal(
                3 * settings["weekday_swing"], "weekly", lines, kinds.groups, weekdays, _numbered("contrast", 6)
            ),
            "stream_share": _each(2.0 * (len(kinds.streams) > 1), "share", np.eye(len(kinds.streams)), kinds.streams),
            "burst_size": _Term(
                within(self.spec["patients"]["burst_size"]), "chance", np.eye(2)[:, :1], np.ones((1, 1))
            ),
            "odd_days": _Term(within(self.spec["patients"]["odd_days"]), "chance", np.eye(2)[:, 1:], np.ones((1, 1))),
        }

    def _of_pace(self) -> dict[str, _Term | None]:
        exits, pools, edges = self.spec["exits"], self.kinds.pools, bin_edges(self.target)
        days = _contrasts(len(self.spec.day_groups))[:, self.spec.slot_group]
        usual = np.array(self.crowd.usual)[np.array(self.crowd.members).sum(1).argmax()]
        bins = [f"from {(edge - (self.target or 0)) * 60:+.0f} min" for edge in edges[:-1]]
        racing = np.eye(len(edges) + 1)[1:-1]
        return {
            "pace_daily": _smooth(exits["daily_swing"], _DAILY, 1.4, self._lines(_PACE), pools),
            "pace_weekday": _normal(
                exits["weekday_swing"], "weekly", self._lines(_PACE), pools, days, _numbered("contrast", len(days))
            ),
            "pace_usual": _normal(
                self.spec["patients"]["crowding"], "weekly", self._lines(_PACE), pools, [usual - usual.mean()], [""]
            ),
            "work_daily": _smooth(exits["daily_swing"] / 2, _DAILY[:6], 1.4, self._lines(_SCALE), pools),
            "sharpness_daily": _smooth(exits["daily_swing"] / 3, _DAILY[:3], 1.4, self._lines(_SHARPNESS), pools),
            "haste": _normal(self.spec["patients"]["haste"], "haste", np.eye(len(pools)), pools, racing, bins),
        }

    def _of_work(self) -> dict[str, _Term | None]:
        settings, kinds = self.spec["patients"], self.kinds
        legs, forms = np.eye(len(kinds.legs)), np.eye(len(kinds.forms))
        knots, middle = np.arange(KNOTS), MEDIAN_KNOT
        outward = np.array([knots <= knot if knot < middle else knots >= knot for knot in knots if knot != middle])
        sides = [f"knot {knot - middle:+d}" for knot in knots if knot != middle]
        in_pool = np.eye(len(kinds.pools))[kinds.leg_pool]
        shares = in_pool.sum(0)[kinds.leg_pool] > 1
        return {
            "median_work": _positive(settings["median_work"], "median", in_pool, kinds.pools, np.ones((1, 1))),
            "leg_work": _each(settings["stream_swing"], "median", legs[:, shares], np.array(kinds.legs)[shares]),
            "work_spread": _positive(settings["work_spread"], "slopes", forms, kinds.forms, -np.ones((1, KNOTS))),
            "work_shape": _normal(settings["work_shape"], "slopes", forms, kinds.forms, outward, sides),
        }

    def _of_outcomes(self) -> dict[str, _Term | None]:
        kinds, names = self.kinds, np.array(self.kinds.streams)
        streams, undecided, bins = np.eye(len(names)), kinds.undecided, self.shapes["boarding"][1]
        boarders = np.flatnonzero((kinds.leg_of[:, BOARDING] >= 0) & (not kinds.always_boards))
        in_group = np.eye(len(kinds.groups))[kinds.stream_group]
        groups = np.unique(np.array(kinds.stream_group)[undecided])
        basis, _, labels = waves(_DAILY[:2])
        every = np.ones((len(names), 1))
        return {
            "admission": _normal(1.5 * (len(undecided) > 0), "admission", every, [""], np.ones((1, 24)), ["log odds"]),
            "stream_admission": _normal(
                1.5 * (len(undecided) > 1), "admission", streams[:, undecided], names[undecided], np.ones((1, 24)), [""]
            ),
            "admission_daily": _normal(
                0.3, "admission", in_group[:, groups], np.array(kinds.groups)[groups], basis[:24].T, labels
            ),
            "boards": _normal(2.5 * (len(boarders) > 0), "boarding", every, [""], np.ones((1, bins)), ["log odds"]),
            "stream_boards": _normal(
                1.0 * (len(boarders) > 1), "boarding", streams[:, boarders], names[boarders], np.ones((1, bins)), [""]
            ),
            "boards_by_time": _normal(
                2.0 * (len(boarders) > 0), "boarding", every, [""], np.eye(bins)[1:], _numbered("bin", bins - 1)
            ),
        }

    def _of_effects(self) -> dict[str, _Term | None]:
        """All streams share each effect. A group's arrivals may depart from it, as may a pool's pace at a change."""
        names, scales = np.array(self.effects.names, str), np.array(list(self.effects.scales.values()))
        columns, kinds = np.eye(len(names)), self.kinds
        general = ~np.char.startswith(names, "holiday: ") & (len(kinds.groups) > 1)
        changes = np.char.startswith(names, "change: ") & (len(kinds.pools) > 1)
        of_pace = self._lines(_PACE).sum(1, keepdims=True)
        return {
            "arrival_effect": _normal(
                scales, "effects", self._lines(_RATE).sum(1, keepdims=True), [""], columns, names
            ),
            "exit_effect": _normal(scales, "effects", of_pace, [""], columns, names, -self.effects.expected_load),
            "group_effect": _normal(
                scales[general] / 2, "effects", self._lines(_RATE), kinds.groups, columns[general], names[general]
            ),
            "pool_effect": _normal(
                scales[changes] / 2, "effects", self._lines(_PACE), kinds.pools, columns[changes], names[changes]
            ),
        }


def _contrasts(count: int) -> np.ndarray:
    """Orthonormal rows that each sum to zero."""
    return np.cos(np.pi * np.outer(np.arange(1, count), np.arange(count) + 0.5) / count) * np.sqrt(2 / count)


def _numbered(word: str, count: int) -> list[str]:
    return [f"{word} {number + 1}" for number in range(count)]


def _normal(
    spread: float | np.ndarray,
    field: str,
    rows: np.ndarray,
    owners: Iterable[str],
    basis: Sequence | np.ndarray,
    columns: Iterable[str],
    centre: float | np.ndarray = 0,
) -> _Term | None:
    """None if it has no entries, or no room to move."""
    columns = list(columns)
    labels = tuple(": ".join(filter(None, (str(owner), str(column)))) for owner in owners for column in columns)
    if not labels or not np.any(spread):
        return None
    spreads = np.tile(np.broadcast_to(spread, len(columns)), rows.shape[1])
    return _Term(Prior("normal", centre, spreads, "entry", labels), field, rows, np.array(basis, float))


def _each(spread: float, field: str, rows: np.ndarray, owners: Iterable[str]) -> _Term | None:
    return _normal(spread, field, rows, owners, np.ones((1, 1)), [""])


def _smooth(
    swing: float, cycles: Sequence[int], falloff: float, rows: np.ndarray, owners: Iterable[str]
) -> _Term | None:
    basis, cycle, labels = waves(cycles)
    weight = (1 + cycle / 7) ** -falloff
    return _normal(swing * weight / np.sqrt((weight**2).sum() / 2), "weekly", rows, owners, basis.T, labels)


def _positive(limits: Range, field: str, rows: np.ndarray, owners: Iterable[str], basis: np.ndarray) -> _Term:
    if isinstance(prior := within(limits), Prior):
        return _Term(replace(prior, dim="entry", labels=tuple(owners)), field, rows, basis)
    return _Term(prior, field, rows.sum(1, keepdims=True), basis)


def _labelled(name: str, term: _Term) -> _Term:
    """With a dimension of its own, unless it has one that a summary shows."""
    if not isinstance(term.prior, Prior) or not term.prior.dim:
        return term
    dim = _SHARED_DIMS.get(name, f"{name}_entry")
    return term._replace(prior=replace(term.prior, dim=dim))
