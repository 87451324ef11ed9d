"""Paths that go on from the patients who are present. Only their streams and their times so far are known."""

import math
from typing import NamedTuple

import numpy as np

from edbayes.kernels.jit import inline
from edbayes.model.patients.compiled import kernel
from edbayes.model.patients.noise_kernel import mixed, uniform
from edbayes.model.patients.simulator_kernel import (
    ADMITTED,
    BOARDING,
    CARE,
    CLOSING,
    DISCHARGED,
    LEFT_OPEN,
    OUTCOME,
    PATIENT,
    STEPS,
    Course,
    Department,
    Draw,
    Luck,
    Record,
    begin,
    feel_crowd,
    hour_of_arrival,
    lines_at,
    progress,
    simulate,
    work_exceeded,
)
from edbayes.model.patients.work_kernel import log_normal_tail, score_of

_ENDLESS = 1e6  # work
CHANCE, _TAIL, _DONE, _SCALE, _SPREAD = range(5)  # of a part that a patient may be in


class Present(NamedTuple):
    """The department at `Course.begins`."""

    counts: np.ndarray  # steps x counts, up to that moment
    came: np.ndarray  # as `simulate` takes it
    arrival: np.ndarray  # by patient present, as are the next two
    ready: np.ndarray  # infinite for one who is still in care
    stream: np.ndarray
    wanted: int  # each path has so many: those above, with some left out or taken twice if need be


@kernel
def possibilities(unit: Department, draw: Draw, course: Course, daily: np.ndarray, present: Present) -> np.ndarray:
    """Patients x parts x what is known if they are in that part. An outcome is weighed by the time so far."""
    now, pools = course.begins * STEPS, len(draw.haste)
    lines, gauges = np.empty((now + 1, 3 * pools)), np.empty(len(unit.signals.members))
    for step in range(now + 1):
        lines_at(draw, course, daily, step // STEPS, lines[step])
        feel_crowd(unit.signals, draw.crowding, present.counts[step], course.slot[step // STEPS], gauges, lines[step])
        for pool in range(pools):
            lines[step, pool] = math.exp(lines[step, pool]) / STEPS
    found, trial = np.zeros((len(present.arrival), LEFT_OPEN + 1, 5)), np.empty(1, PATIENT)
    for one in range(len(found)):
        arrival, ready, stream, patient = present.arrival[one], present.ready[one], present.stream[one], trial[0]
        boards, (hour, clock) = ready < now and unit.leg_of[stream, BOARDING] >= 0, hour_of_arrival(course, arrival)
        start, admitted = ready if boards else arrival, draw.admission[stream, clock]
        first, to_come = max(math.floor(start), 0), _still_to_close(unit, hour, clock, now)
        for part in range(LEFT_OPEN):
            leg = unit.leg_of[stream, part]
            if leg < 0 or (part == BOARDING) != boards:
                continue
            begin(unit, patient, stream, part, arrival, start, np.uint64(0))
            pool, patient["work"] = unit.leg_pool[leg], _ENDLESS
            for step in range(first, now):  # the first step stands for any before it
                progress(unit.edges, draw.haste, patient, pool, lines[step, pool], step + 1.0)
            done, scale = max(_ENDLESS - patient["work"], 1e-6), lines[first, pools + pool]
            spread = math.exp(-lines[first, 2 * pools + pool])
            score = score_of(draw.pieces, unit.leg_form[leg], (math.log(done) - draw.median[leg] - scale) / spread)
            tail = max(math.exp(log_normal_tail(score)), 1e-200)
            prior = 1.0 if boards else admitted if part == ADMITTED else 1 - admitted
            found[one, part, CHANCE], found[one, part, _TAIL], found[one, part, _DONE] = prior * tail, tail, done
            found[one, part, _SCALE], found[one, part, _SPREAD] = scale, spread
            if to_come:
                found[one, LEFT_OPEN, CHANCE] += prior * (1 - tail) * unit.left_open[leg, clock] * to_come
    return found


@inline
def _still_to_close(unit: Department, hour: int, clock: int, now: int) -> float:
    """The share of the records left open from an hour of arrival whose batch has not come yet."""
    later = 0
    for quantile in range(unit.closing.shape[1] * (len(unit.closing) > 0)):
        later += hour * STEPS + unit.closing[clock, quantile] >= now
    return later / max(unit.closing.shape[1], 1)


@inline
def _seat(
    unit: Department,
    draw: Draw,
    course: Course,
    present: Present,
    one: int,
    possible: np.ndarray,
    key: np.uint64,
    patient: np.void,
) -> None:
    now, arrival, stream = course.begins * STEPS, present.arrival[one], present.stream[one]
    left, part = 0.0, 0
    for other in range(LEFT_OPEN + 1):
        left += possible[one, other, CHANCE]
    left *= uniform(key, OUTCOME)
    while part < LEFT_OPEN and left >= possible[one, part, CHANCE]:
        left, part = left - possible[one, part, CHANCE], part + 1
    usual = DISCHARGED if unit.leg_of[stream, DISCHARGED] >= 0 else ADMITTED
    begin(unit, patient, stream, usual if part == LEFT_OPEN else part, arrival, float(now), key)
    patient["ready"] = present.ready[one] if part == BOARDING else np.inf
    if part == LEFT_OPEN:
        hour, clock = hour_of_arrival(course, arrival)
        last = 1 - _still_to_close(unit, hour, clock, now) * uniform(key, CLOSING)
        patient["work"] = hour * STEPS + unit.closing[clock, int(last * unit.closing.shape[1])]
        patient["part"], patient["next_edge"], patient["ready"] = LEFT_OPEN, -np.inf, arrival
        return
    chance = possible[one, part, _TAIL] * uniform(key, CARE)
    work = work_exceeded(unit, draw, patient["leg"], possible[one, part, _SCALE], possible[one, part, _SPREAD], chance)
    patient["work"] = max(work - possible[one, part, _DONE], 0.0)


@kernel
def branch(
    unit: Department,
    draw: Draw,
    course: Course,
    lucks: tuple[np.ndarray, np.ndarray, np.ndarray],
    present: Present,
    possible: np.ndarray,
    out: Record,
) -> np.ndarray:
    """Each of `lucks`, and of the first four of `out`, has a first axis of paths. Gives when each ran away, or -1."""
    (daily, bursts, keys), known = lucks, len(present.arrival)
    patients, order, ran_away = np.empty(present.wanted, PATIENT), np.arange(known), np.empty(len(keys), np.int64)
    for path in range(len(keys)):
        key = mixed(keys[path], -3)
        for seat in range(present.wanted):
            turn = seat % known  # one step of a shuffle
            other = turn + int(uniform(key, -2 - seat) * (known - turn))
            order[turn], order[other] = order[other], order[turn]
            _seat(unit, draw, course, present, order[turn], possible, mixed(key, seat), patients[seat])
        own = Record(
            out.occupancy[path], out.arrivals[path], out.admissions[path], out.breaches[path],
            out.limits, out.cell, out.column, out.stays, out.visits,
        )  # fmt: skip
        luck = Luck(daily[path], bursts[path], keys[path])
        ran_away[path] = simulate(unit, draw, course, luck, patients, present.came, own)[1]
    return ran_away
