"""The log-likelihood of a visit log, and its gradient: stays, arrivals, admissions and who boards."""

import copy
import threading
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.fft import dct, idct
from scipy.special import digamma, expit, gammainc, gammaln, log_expit

from edbayes.data.calendar import WEEK
from edbayes.model.patients import likelihood_kernel as loops
from edbayes.model.patients.arrivals import burst_blocks, shares_of
from edbayes.model.patients.crowd import counts_of
from edbayes.model.patients.legs import spans_of
from edbayes.model.patients.likelihood_kernel import ENDED
from edbayes.model.patients.parameters import FULL, Coefficients, Parameters
from edbayes.model.patients.records import Records
from edbayes.model.patients.simulator_kernel import BOARDING, STEPS
from edbayes.model.patients.work import Curves

_BLUR = 0.2  # in the logarithm of work


class Hours(NamedTuple):
    """Each hour's place in the week, in the calendar's effects, and among the days."""

    slot: np.ndarray
    row: np.ndarray
    day: np.ndarray

    def spells(self, steps: int) -> np.ndarray:
        """As `likelihood_kernel.spread` takes them, with so many steps an hour."""
        goes_on = (np.diff(self.slot) == 1) & (np.diff(self.row) == 0) & (np.diff(self.day) == 0)
        first = np.flatnonzero(np.r_[True, ~goes_on])
        timed = steps * np.c_[first, np.diff(first, append=len(self.slot)), self.slot[first]]
        return np.ascontiguousarray(np.c_[timed, self.row[first], self.day[first]], np.uint64)


class _Tables(NamedTuple):
    """What `likelihood_kernel.spread` adds up, for each line."""

    weekly: np.ndarray
    effects: np.ndarray
    daily: np.ndarray

    def lines(self, chosen: slice) -> "_Tables":
        return _Tables(*(table[chosen] for table in self))


class Likelihood:
    """A function of one vector of all parameters, with the positive ones as logarithms, and of the days' waves."""

    def __init__(self, parameters: Parameters, records: Records, hours: Hours, design: np.ndarray) -> None:
        self.parameters, self.days, self._design = parameters, int(hours.day.max()) + 1, design
        sizes = [len(getattr(prior, "labels", ())) or 1 for prior in parameters.declared.values()]
        self.places = dict(
            zip(parameters.declared, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True)
        )
        self._matrix = sparse.vstack([self._rows(name) for name in self.places], "csr")
        self._transposed = self._matrix.T.tocsr()
        self._ends = np.cumsum([0, *(rows * columns for rows, columns in parameters.shapes.values())]).tolist()
        self._stays, self._arrivals = _Stays(parameters, records, hours), _Arrivals(parameters, records, hours)
        self._outcomes = _Outcomes(parameters, records, hours, self._stays.spans.edges / STEPS)

    def __call__(self, logs: np.ndarray, waves: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, and its gradient by each argument. `waves` is series x days: the levels' cosine transform."""
        coefficients, tables = self._expanded(logs, waves)
        flat = np.zeros(self._ends[-1])
        by = self._cut(flat)
        by_tables = _Tables(by.weekly, np.zeros_like(tables.effects), np.zeros_like(tables.daily))
        value = self._stays.add(coefficients, tables, by, by_tables) + self._outcomes.add(coefficients, by)
        value += self._arrivals.add(coefficients, tables, by, by_tables)
        by.effects[:] = by_tables.effects @ self._design
        by_logs = self._matrix @ flat
        by_logs[self.places[FULL]] *= np.exp(logs[self.places[FULL]])
        return value, by_logs, dct(_centred(self.parameters.loadings.T @ by_tables.daily), norm="ortho")

    def blurred(self) -> "Likelihood":
        """For measuring curvature. The true gradient jumps as each leg passes a knot, so differences are noisy."""
        found = copy.copy(self)
        found._stays = copy.copy(self._stays)
        found._stays.blur = _BLUR
        return found

    @property
    def guesses(self) -> dict[str, float | np.ndarray]:
        """The logarithms of some parameters, from plain averages."""
        return self._stays.guesses() | {"arrivals_per_hour": self._arrivals.log_mean}

    def by_day(self, logs: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The terms of the visits that began on each day, and the gradient of their sum by each day's levels."""
        coefficients, tables = self._expanded(logs, waves)
        parts = self._stays.by_day(coefficients, tables), self._arrivals.by_day(coefficients, tables)
        return sum(parts) + self._outcomes.by_day(coefficients), idct(self(logs, waves)[2], norm="ortho")

    def _rows(self, name: str) -> sparse.csr_array:
        """What each entry of a parameter adds to the coefficients."""
        found = self.parameters.coefficients({name: np.eye(count := len(self.places[name]))})
        return sparse.hstack([sparse.csr_array(field.reshape(count, -1)) for field in found])

    def _cut(self, flat: np.ndarray) -> Coefficients:
        parts = zip(self._ends, self._ends[1:], self.parameters.shapes.values(), strict=False)
        return Coefficients(*(flat[first:stop].reshape(shape) for first, stop, shape in parts))

    def _expanded(self, logs: np.ndarray, waves: np.ndarray) -> tuple[Coefficients, _Tables]:
        entries = logs.copy()
        entries[self.places[FULL]] = np.expm1(logs[self.places[FULL]])
        found = self._cut(self._transposed @ entries)
        daily = self.parameters.loadings @ _centred(idct(waves, norm="ortho"))
        return found, _Tables(found.weekly, found.effects @ self._design.T, daily)


class _Scratch(threading.local):
    """Each thread's own large arrays. Fresh ones would cost as much as the work done in them."""

    def __init__(self, pools: int, steps: int, rows: int) -> None:
        self.lines, self.done = np.empty((3 * pools, steps), np.float32), np.empty((pools, steps + 1))
        self.rows = loops.Rows(*np.empty((5, rows)))


class _Stays:
    """The steps' lines are in single precision, which halves their cost. Every sum is in double."""

    blur = 0.0

    def __init__(self, parameters: Parameters, records: Records, hours: Hours) -> None:
        kinds, self._day, self._spells = parameters.kinds, hours.day, hours.spells(STEPS)
        self.spans = spans = spans_of(records, kinds, parameters.target)
        self._pools, steps = len(kinds.pools), len(hours.slot) * STEPS
        signals = parameters.crowd.signals_at(counts_of(records, kinds)[:, :-1], hours.slot.repeat(STEPS))
        self._signals = np.ascontiguousarray(signals, np.float32)
        self._curves, self._scratch = Curves(kinds.knots), _Scratch(self._pools, steps, len(spans.end))
        *_, pool, _, ending, _, last_bin = spans.runs.repeat(spans.runs[:, 1] - spans.runs[:, 0], axis=0).T
        self._ended = ended = ending == ENDED
        self._last_step, self._last_bin = (pool[ended], spans.end[ended].astype(int)), (pool[ended], last_bin[ended])
        self._ends, self._ends_by_bin = np.zeros((self._pools, steps), np.float32), np.zeros(parameters.shapes["haste"])
        np.add.at(self._ends, self._last_step, spans.weight[ended])
        np.add.at(self._ends_by_bin, self._last_bin, spans.weight[ended])

    def add(self, given: Coefficients, tables: _Tables, by: Coefficients, by_tables: _Tables) -> float:
        """The value. Its gradients are added to `by` and `by_tables`."""
        scratch, haste = self._scratch, np.exp(given.haste) / STEPS
        value = np.einsum("pt,pt->", self._ends, self._log_pace(given, tables), dtype=float)
        terms, slopes = self._terms(given, by)
        value += self.spans.weight @ terms + self.spans.weight @ slopes + np.vdot(self._ends_by_bin, given.haste)
        loops.pull_back(self.spans, scratch.rows, scratch.lines, haste, scratch.done, self._ends, by.haste)
        by.haste[:] = by.haste * haste + self._ends_by_bin
        by.crowding[:] = scratch.lines @ self._signals.T
        weekly = np.zeros((len(scratch.lines), WEEK * STEPS))
        loops.gather(self._spells, weekly, by_tables.effects, by_tables.daily, scratch.lines)
        by.weekly[: len(weekly)] = sum(weekly[:, step::STEPS] for step in range(STEPS))
        return float(value)

    def by_day(self, given: Coefficients, tables: _Tables) -> np.ndarray:
        pace = self._log_pace(given, tables)[self._last_step] + given.haste[self._last_bin]
        terms = np.add(*self._terms(given, Coefficients(*map(np.zeros_like, given))))
        terms[self._ended] += pace
        day = self._day[(self.spans.arrival / STEPS).astype(int)]
        return np.bincount(day, self.spans.weight * terms, tables.daily.shape[1])

    def guesses(self) -> dict[str, float | np.ndarray]:
        runs, logs = self.spans.runs, np.log((self.spans.end - self.spans.start) / STEPS)
        pool, form = runs[:, 3:5].repeat(runs[:, 1] - runs[:, 0], axis=0).T
        by_pool = [logs[pool == one] if (pool == one).any() else logs for one in range(self._pools)]
        by_form = [logs[form == one] if (form == one).any() else logs for one in range(len(self._curves.knots))]
        return {
            "median_work": np.array([np.median(one) for one in by_pool]),
            "work_spread": np.log([max(one.std(), 0.2) for one in by_form]),
        }

    def _log_pace(self, given: Coefficients, tables: _Tables) -> np.ndarray:
        lines = np.matmul(given.crowding.astype(np.float32), self._signals, out=self._scratch.lines)
        loops.spread(self._spells, tables.weekly.repeat(STEPS, 1), tables.effects, tables.daily, lines)
        return lines[: self._pools]

    def _terms(self, given: Coefficients, by: Coefficients) -> tuple[np.ndarray, np.ndarray]:
        """Two parts of each leg's term, which lack its pace at the end. It goes on from `_log_pace`."""
        scratch, curves, slopes = self._scratch, self._curves, np.exp(given.slopes)
        rows, (pace, _, sharpness) = scratch.rows, np.split(scratch.lines, 3)
        np.exp(pace, out=pace)
        np.exp(sharpness, out=sharpness)
        loops.work_done(self.spans, scratch.lines, np.exp(given.haste) / STEPS, scratch.done, rows)
        np.log(rows.work, out=rows.log_work)
        by_hinges = np.zeros_like(hinges := curves.hinges(slopes))
        loops.score(
            self.spans, scratch.rows, given.median[:, 0], curves.knots, hinges, self.blur, by.median[:, 0], by_hinges
        )
        by.slopes[:] = curves.pull_back(by_hinges) * slopes
        return rows.log_work, np.log(rows.slopes, out=rows.slopes)


class _Arrivals:
    """Poisson by stream and hour. Two factors that all streams share are integrated out.

    Each few hours have a gamma-distributed burst. A rare odd day has instead one factor, anywhere from 0 to 1.
    """

    def __init__(self, parameters: Parameters, records: Records, hours: Hours) -> None:
        kinds, counted = parameters.kinds, records.counted
        self._hours, self._lines, self._watched = hours, slice(3 * len(kinds.pools), None), records.watched * 1.0
        self._group, self._block, self._spells = np.array(kinds.stream_group), burst_blocks(hours.slot), hours.spells(1)
        self._hour, self._stream = records.arrival[counted].astype(int), records.stream[counted]
        self._by_stream = np.bincount(self._stream, minlength=len(kinds.streams))
        self._counts = np.zeros((len(kinds.groups), len(hours.slot)))
        np.add.at(self._counts, (self._group[self._stream], self._hour), 1)
        self._totals = np.bincount(self._block, self._counts.sum(0))
        self._distinct, self._which = np.unique(self._totals, return_inverse=True)
        self._day = hours.day[np.searchsorted(self._block, np.arange(len(self._totals)))]  # by block
        self._day_totals = np.bincount(self._day, self._totals)
        self.log_mean = float(np.log(self._totals.sum() / self._watched.sum()))

    def add(self, given: Coefficients, tables: _Tables, by: Coefficients, by_tables: _Tables) -> float:
        logs, share, rates, means = self._expected(given, tables)
        shape, (terms, odd, odd_factor) = np.exp(-2 * given.chance[0, 0]), self._days(given, means)
        ordinary, burst = (1 - odd)[self._day], (self._totals + shape) / (means + shape)
        rates *= (ordinary * burst + (odd * odd_factor)[self._day])[self._block]
        surplus = self._by_stream - share * (rates.sum(1) / np.bincount(self._group, share))[self._group]
        by.share[:, 0] = surplus - share * surplus.sum()
        by_shape = (digamma(self._distinct + shape) - digamma(shape))[self._which] + 1 - burst - np.log1p(means / shape)
        by.chance[:, 0] = -2 * shape * ordinary @ by_shape, (odd - expit(given.chance[1, 0])).sum()
        loops.gather(self._spells, *by_tables.lines(self._lines), self._counts - rates)
        return float(np.vdot(self._counts, logs) + self._by_stream @ np.log(share) + terms.sum())

    def by_day(self, given: Coefficients, tables: _Tables) -> np.ndarray:
        (logs, share, _, means), day = self._expected(given, tables), self._hours.day
        hourly = (self._counts * logs).sum(0) + np.bincount(self._hour, np.log(share)[self._stream], len(day))
        return np.bincount(day, hourly) + self._days(given, means)[0]

    def _days(self, given: Coefficients, means: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each day's term for its totals, its chance of having been odd, and its expected factor if it was."""
        shape, odds, count = np.exp(-2 * given.chance[0, 0]), given.chance[1, 0], self._day_totals
        blocks = _log_rising(shape, self._distinct)[self._which] - (self._totals + shape) * np.log1p(means / shape)
        mean = np.bincount(self._day, means) + 1e-9
        # The integral of factor ** count * exp(-factor * mean), from 0 to 1.
        integral = np.log(gammainc(count + 1, mean) + 1e-300) + gammaln(count + 1) - (count + 1) * np.log(mean)
        terms = np.logaddexp(np.bincount(self._day, blocks), odds + integral)
        return terms + log_expit(-odds), np.exp(odds + integral - terms), (count + 1 - np.exp(-mean - integral)) / mean

    def _expected(self, given: Coefficients, tables: _Tables) -> tuple[np.ndarray, ...]:
        """The groups' lines, the streams' shares, the groups' rates in watched hours, and the blocks' means."""
        logs, share = np.zeros_like(self._counts), shares_of(given.share[:, 0])
        loops.spread(self._spells, *tables.lines(self._lines), logs)
        rates = np.exp(logs) * self._watched * np.bincount(self._group, share)[:, None]
        return logs, share, rates, np.bincount(self._block, rates.sum(0))


class _Outcomes:
    """Who is admitted, by stream and hour of arrival, and who then boards, by stream and time so far."""

    def __init__(self, parameters: Parameters, records: Records, hours: Hours, edges: np.ndarray) -> None:
        kinds, self._days = parameters.kinds, int(hours.day.max()) + 1
        hour = records.arrival.clip(0).astype(int)
        decided = records.counted & (records.admitted >= 0) & np.isin(records.stream, kinds.undecided)
        may_board = (kinds.leg_of[records.stream, BOARDING] >= 0) & (not kinds.always_boards)
        ready = records.counted & (records.admitted == 1) & may_board & ~records.in_batch
        events = {
            "admission": (decided, records.admitted, hours.slot[hour] % 24),
            "boarding": (ready, records.boarded * 1, np.searchsorted(edges, records.ready - records.arrival)),
        }
        self._cells, self._counts = {}, {}
        for field, (rows, outcome, column) in events.items():
            cells = outcome[rows], records.stream[rows], column[rows]
            self._cells[field] = cells, hours.day[hour[rows]]
            self._counts[field] = np.zeros((2, *parameters.shapes[field]))
            np.add.at(self._counts[field], cells, 1)

    def add(self, given: Coefficients, by: Coefficients) -> float:
        value = 0.0
        for field, (no, yes) in self._counts.items():
            odds = getattr(given, field)
            value += np.vdot(no + yes, log_expit(odds)) - np.vdot(no, odds)
            getattr(by, field)[:] = yes - (no + yes) * expit(odds)
        return value

    def by_day(self, given: Coefficients) -> np.ndarray:
        found = np.zeros(self._days)
        for field, (cells, day) in self._cells.items():
            odds = getattr(given, field)
            found += np.bincount(day, log_expit(np.stack([-odds, odds]))[cells], self._days)
        return found


def _centred(levels: np.ndarray) -> np.ndarray:
    """The data cannot tell the levels' mean from a higher rate or less work. Left in, it would make a funnel."""
    return levels - levels.mean(1, keepdims=True)


def _log_rising(shape: float, counts: np.ndarray) -> np.ndarray:
    return gammaln(counts + shape) - gammaln(shape) - counts * np.log(shape)
