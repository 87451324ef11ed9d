"""Histories of single patients. Time is in steps from the first hour, and the crowd is counted at the start of each.

A patient's random numbers depend only on the key, the step, the stream and their turn in it. So a scenario has the
baseline's patients, with some more or fewer, and threads cannot change a result.
"""

import math
from typing import NamedTuple

import numpy as np

from edbayes.kernels.jit import inline
from edbayes.model.histories import OVER, TOTAL_STAY, VISITS
from edbayes.model.patients.compiled import kernel
from edbayes.model.patients.noise_kernel import mixed, poisson, uniform
from edbayes.model.patients.work_kernel import log_work_of, normal_quantile

STEPS = 2  # an hour
RECENT_STEPS = 2 * STEPS  # for which a patient has just arrived
DISCHARGED, ADMITTED, BOARDING, LEFT_OPEN = range(4)  # the last has gone, but is on the records until a batch closes
WHEN, OUTCOME, CARE, BOARDS, BOARDING_WORK, IS_LEFT_OPEN, CLOSING = range(7)  # a patient's random numbers

PATIENT = np.dtype(
    [
        ("work", "f8"),  # still to do in this leg, or for a record left open the time at which it is closed
        ("since", "f8"),  # when `work` was last brought up to date
        ("next_edge", "f8"),  # when the next bin of time so far begins
        ("arrival", "f8"),
        ("ready", "f8"),
        ("key", "u8"),
        ("leg", "u4"),
        ("bin", "u2"),
        ("stream", "u4"),
        ("part", "u1"),
        ("admitted", "u1"),
    ],
    align=True,
)


class Signals(NamedTuple):
    """A `crowd.Crowd` as arrays."""

    members: np.ndarray  # gauges x counts
    logarithm: np.ndarray  # from a sum of counts to its gauge
    usual: np.ndarray  # hours of the week x gauges
    tops: np.ndarray
    own: np.ndarray
    gauge: np.ndarray  # by signal, as are the rest
    relative: np.ndarray
    knot: np.ndarray
    centre: np.ndarray


class Department(NamedTuple):
    """What all draws share."""

    signals: Signals
    stream_group: np.ndarray
    leg_of: np.ndarray  # streams x parts
    leg_pool: np.ndarray
    leg_form: np.ndarray
    edges: np.ndarray  # of the bins of time so far, and then infinity
    left_open: np.ndarray  # legs x hours of arrival: the chance that a record stays open if its batch is still to come
    closing: np.ndarray  # hours of arrival x quantiles: when that batch comes, from the start of the hour
    room: int  # with more patients than this, a history has run away


class Draw(NamedTuple):
    """One draw of the parameters, with a scenario's levers. They act from `Course.begins` on."""

    weekly: np.ndarray  # hours of the week x lines
    effects: np.ndarray  # rows x lines
    crowding: np.ndarray  # signals x the pools' lines
    median: np.ndarray
    pieces: np.ndarray
    haste: np.ndarray
    share: np.ndarray
    admission: np.ndarray  # as chances
    boarding: np.ndarray
    arrival_lever: np.ndarray  # hours of the week x streams: factors
    speed_lever: np.ndarray  # hours of the week x legs


class Course(NamedTuple):
    """The hours to simulate. All but the last are by hour."""

    slot: np.ndarray
    row: np.ndarray
    day: np.ndarray
    block: np.ndarray  # that shares a burst of arrivals
    known: np.ndarray  # how many came, or -1 to leave it to chance
    surge: np.ndarray  # extra patients, who come just before the hour ends
    begins: int


class Luck(NamedTuple):
    """One history's own."""

    daily: np.ndarray  # days x lines
    bursts: np.ndarray  # by block: factors on arrivals
    key: np.uint64


class Record(NamedTuple):
    """What is added up. The first four are by hour."""

    occupancy: np.ndarray
    arrivals: np.ndarray
    admissions: np.ndarray  # patients whose care ended with the need of a bed
    breaches: np.ndarray  # hours x limits: patients whose stay passed each in that hour
    limits: np.ndarray  # of stays, in hours
    cell: np.ndarray  # by hour of arrival: the row of `stays`, or -1 for none
    column: np.ndarray  # by stream: the column of `stays`
    stays: np.ndarray  # cells x columns x outcomes x (VISITS, TOTAL_STAY, OVER each limit)
    visits: np.ndarray  # as many as it has rows for: arrival, ready, departure, stream, admitted, closed in a batch


@inline
def lines_at(draw: Draw, course: Course, daily: np.ndarray, hour: int, lines: np.ndarray) -> None:
    """Before crowding."""
    slot, row, day = course.slot[hour], course.row[hour], course.day[hour]
    for line in range(len(lines)):
        lines[line] = draw.weekly[slot, line] + draw.effects[row, line] + daily[day, line]


@inline
def feel_crowd(
    crowd: Signals, crowding: np.ndarray, counts: np.ndarray, slot: int, gauges: np.ndarray, lines: np.ndarray
) -> None:
    """Add the crowd's effect to the pools' lines, as `crowd.Crowd.signals_at` has it."""
    signals, pools = len(crowd.gauge), len(crowd.own)
    for gauge in range(len(gauges)):
        total = 0
        for count in range(len(counts)):
            total += crowd.members[gauge, count] * counts[count]
        gauges[gauge] = crowd.logarithm[np.uint64(min(total, len(crowd.logarithm) - 1))]
    for signal in range(signals):
        gauge, relative = crowd.gauge[signal], crowd.relative[signal]
        held = min(gauges[gauge] - relative * crowd.usual[slot, gauge], crowd.tops[relative, gauge])
        value = max(held, crowd.knot[signal]) - crowd.centre[signal]
        for line in range(3 * pools):
            lines[line] += crowding[signal, line] * value
    for relative in range(2):
        for pool in range(pools):
            excess = 0.0
            for side in range(2):
                gauge = crowd.own[pool, side]
                excess = max(excess, gauges[gauge] - relative * crowd.usual[slot, gauge] - crowd.tops[relative, gauge])
            if excess > 0:
                for line in range(pool, 3 * pools, pools):
                    lines[line] += crowding[signals + relative * pools + pool, line] * excess


@inline
def work_exceeded(unit: Department, draw: Draw, leg: int, scale: float, spread: float, chance: float) -> float:
    """The work that this share of such legs exceed. `spread` is one over the sharpness."""
    return math.exp(
        log_work_of(draw.pieces, unit.leg_form[leg], -normal_quantile(chance)) * spread + draw.median[leg] + scale
    )


@inline
def begin(
    unit: Department, patient: np.void, stream: int, part: int, arrival: float, now: float, key: np.uint64
) -> None:
    """Put a patient in a leg, but for its work."""
    patient["stream"], patient["part"], patient["leg"] = stream, part, unit.leg_of[stream, part]
    patient["arrival"], patient["since"], patient["key"], patient["admitted"] = arrival, now, key, part != DISCHARGED
    passed = 0
    while arrival + unit.edges[passed] <= now:
        passed += 1
    patient["bin"], patient["next_edge"] = passed, arrival + unit.edges[passed]


@inline
def progress(edges: np.ndarray, haste: np.ndarray, patient: np.void, pool: int, speed: float, until: float) -> float:
    """Do the leg's work. Gives the time at which it ends, or infinity if that is not before `until`."""
    while True:
        stop, rate = min(until, patient["next_edge"]), speed * haste[pool, patient["bin"]]
        possible = rate * (stop - patient["since"])
        if possible > patient["work"]:
            return patient["since"] + patient["work"] / rate
        patient["work"] -= possible
        patient["since"] = stop
        if stop == until:
            return np.inf
        patient["bin"] += 1
        patient["next_edge"] = patient["arrival"] + edges[patient["bin"]]


@inline
def hour_of_arrival(course: Course, arrival: float) -> tuple[int, int]:
    """Its number, and its hour of the day."""
    hour = math.floor(arrival / STEPS)
    return hour, int(np.int64(course.slot[max(hour, 0)]) + min(hour, 0)) % 24


@inline
def _closing(unit: Department, course: Course, patient: np.void) -> float:
    """When the patient's record would be closed, or minus infinity if it is closed as they leave."""
    hour, clock = hour_of_arrival(course, patient["arrival"])
    if uniform(patient["key"], IS_LEFT_OPEN) >= unit.left_open[patient["leg"], clock]:
        return -np.inf
    return hour * STEPS + unit.closing[clock, int(uniform(patient["key"], CLOSING) * unit.closing.shape[1])]


@inline
def _leave(out: Record, patient: np.void, departure: float, written: int) -> None:
    came, stay = patient["arrival"] / STEPS, (departure - patient["arrival"]) / STEPS
    cell = out.cell[int(came)] if came >= 0 and len(out.cell) else -1
    if cell >= 0:
        column, outcome = out.column[patient["stream"]], patient["admitted"]
        out.stays[cell, column, outcome, VISITS] += 1
        out.stays[cell, column, outcome, TOTAL_STAY] += stay
        for limit in range(len(out.limits)):
            out.stays[cell, column, outcome, OVER + limit] += stay > out.limits[limit]
    for limit in range(out.breaches.shape[1]):
        if stay > out.limits[limit] and 0 <= came + out.limits[limit] < len(out.breaches):
            out.breaches[int(came + out.limits[limit]), limit] += 1
    if written < len(out.visits):
        out.visits[written, 0], out.visits[written, 1] = came, patient["ready"] / STEPS
        out.visits[written, 2], out.visits[written, 3] = departure / STEPS, patient["stream"]
        out.visits[written, 4], out.visits[written, 5] = patient["admitted"], patient["part"] == LEFT_OPEN


@kernel
def simulate(
    unit: Department, draw: Draw, course: Course, luck: Luck, present: np.ndarray, came: np.ndarray, out: Record
) -> tuple[int, int]:
    """Add one history to `out`. Gives the number of visits, and the hour in which it ran away, or -1.

    It starts at `course.begins` from the patients `present`, and from those who `came` to each group in each of the
    RECENT_STEPS before. A patient who is still there at the end has their stay so far.
    """
    hours, groups, pools, streams = len(course.slot), came.shape[1], len(draw.haste), len(draw.share)
    room, count, written = unit.room + len(present), len(present), 0
    for hour in range(course.begins, hours):
        room += course.surge[hour]
    patients, counts, recent = np.empty(room + 1, PATIENT), np.zeros(3 * groups, np.int64), came.copy()
    clock, lines, gauges = np.empty(3 * pools + groups), np.empty(3 * pools), np.empty(len(unit.signals.members))
    means, spreads, paces, speeds = np.empty(streams), np.empty(pools), np.empty(pools), np.empty(len(unit.leg_pool))
    ending = np.empty(room + 1, np.uint32)
    for one in range(count):
        patients[one] = present[one]
        if present[one]["part"] != LEFT_OPEN:
            counts[(present[one]["part"] == BOARDING) * groups + unit.stream_group[present[one]["stream"]]] += 1
    for back in range(RECENT_STEPS):
        for group in range(groups):
            counts[2 * groups + group] += came[back, group]
    for hour in range(course.begins, hours):
        slot, known, expected = course.slot[hour], course.known[hour], 0.0
        out.occupancy[hour] = count
        lines_at(draw, course, luck.daily, hour, clock)
        for group in range(groups):
            clock[3 * pools + group] = math.exp(clock[3 * pools + group]) * luck.bursts[course.block[hour]] / STEPS
        for stream in range(streams):
            means[stream] = clock[3 * pools + unit.stream_group[stream]] * draw.share[stream]
            expected += means[stream]
        # A known number, or a surge, is dealt out among the steps and streams in proportion.
        dealt, placed = uniform(mixed(luck.key, -2), hour), 0
        for step in range(hour * STEPS, (hour + 1) * STEPS):
            for line in range(3 * pools):
                lines[line] = clock[line]
            feel_crowd(unit.signals, draw.crowding, counts, slot, gauges, lines)
            for pool in range(pools):
                paces[pool], spreads[pool] = math.exp(lines[pool]) / STEPS, math.exp(-lines[2 * pools + pool])
            for leg in range(len(speeds)):
                speeds[leg] = paces[unit.leg_pool[leg]] * draw.speed_lever[slot, leg]
            oldest, step_key = (step - course.begins * STEPS) % RECENT_STEPS, mixed(luck.key, step)
            for group in range(groups):
                counts[2 * groups + group] -= recent[oldest, group]
                recent[oldest, group] = 0
            given = known / STEPS if known >= 0 else course.surge[hour] * (step + 1 == (hour + 1) * STEPS)
            for stream in range(streams):
                stream_key, group = mixed(step_key, stream), unit.stream_group[stream]
                mean = means[stream] * draw.arrival_lever[slot, stream] * (known < 0)
                if not mean < room:
                    return written, hour
                dealt += given * means[stream] / expected
                usual, extra = poisson(mean, stream_key), int(dealt) - placed
                placed += extra
                if count + usual + extra > room:
                    return written, hour
                out.arrivals[hour] += usual + extra
                counts[group] += usual + extra
                counts[2 * groups + group] += usual + extra
                recent[oldest, group] += usual + extra
                for turn in range(usual + extra):
                    own, patient = (
                        mixed(stream_key, turn if turn < usual else turn - usual + (1 << 40)),
                        patients[count],
                    )
                    arrival = step + (uniform(own, WHEN) if turn < usual or known >= 0 else 1 - 1e-6)
                    part = np.int64(uniform(own, OUTCOME) < draw.admission[stream, slot % 24])
                    begin(unit, patient, stream, part, arrival, arrival, own)
                    pool = unit.leg_pool[patient["leg"]]
                    patient["work"] = work_exceeded(
                        unit, draw, patient["leg"], lines[pools + pool], spreads[pool], uniform(own, CARE)
                    )
                    patient["ready"], count = np.inf, count + 1
            # Most patients only get on with their work. Sparing them any branch halves the time.
            until, due = step + 1.0, 0
            for one in range(count):
                patient = patients[one]
                leg = patient["leg"]
                left = patient["work"] - speeds[leg] * draw.haste[unit.leg_pool[leg], patient["bin"]] * (
                    until - patient["since"]
                )
                plain = (left >= 0) & (patient["next_edge"] > until)
                patient["work"] = left if plain else patient["work"]
                patient["since"] = until if plain else patient["since"]
                ending[due] = one
                due += not plain
            for turn in range(due - 1, -1, -1):
                patient = patients[ending[turn]]
                end = _move_on(unit, draw, course, patient, (lines, spreads, speeds), counts, until)
                out.admissions[hour] += patient["admitted"] & (step <= patient["ready"] < until)
                if end < until:
                    _leave(out, patient, end, written)
                    patients[ending[turn]], count, written = patients[count - 1], count - 1, written + 1
    for one in range(count):
        _leave(out, patients[one], float(hours * STEPS), written + one)
    return written + count, -1


@inline
def _move_on(
    unit: Department,
    draw: Draw,
    course: Course,
    patient: np.void,
    now: tuple[np.ndarray, np.ndarray, np.ndarray],
    counts: np.ndarray,
    until: float,
) -> float:
    """Take a patient through whatever ends in this step. Gives when their record is closed, which may be later."""
    (lines, spreads, speeds), stream, key = now, patient["stream"], patient["key"]
    groups, group = len(counts) // 3, unit.stream_group[stream]
    while patient["part"] != LEFT_OPEN:
        leg, part = patient["leg"], patient["part"]
        end = progress(unit.edges, draw.haste, patient, unit.leg_pool[leg], speeds[leg], until)
        if end == np.inf:
            return end
        counts[(part == BOARDING) * groups + group] -= 1
        patient["ready"] = min(patient["ready"], end)
        if part == ADMITTED and uniform(key, BOARDS) < draw.boarding[stream, patient["bin"]]:
            leg = unit.leg_of[stream, BOARDING]
            pool, patient["part"], patient["leg"], patient["since"] = unit.leg_pool[leg], BOARDING, leg, end
            scale = lines[len(spreads) + pool]
            patient["work"] = work_exceeded(unit, draw, leg, scale, spreads[pool], uniform(key, BOARDING_WORK))
            counts[groups + group] += 1
            continue
        closed = _closing(unit, course, patient) if len(unit.closing) else end
        if closed <= end:
            return min(end, until - 1e-9)
        patient["part"], patient["work"], patient["next_edge"] = LEFT_OPEN, closed, -np.inf
    return patient["work"]


@kernel
def wander(start: np.ndarray, memory: np.ndarray, shocks: np.ndarray) -> None:
    """Turn `shocks`, paths x days x processes, into AR(1) processes that are at `start` on the first day."""
    for path in range(len(shocks)):
        for process in range(len(memory)):
            shocks[path, 0, process] = start[path, process]
        for day in range(1, shocks.shape[1]):
            for process in range(len(memory)):
                shocks[path, day, process] += memory[process] * shocks[path, day - 1, process]
