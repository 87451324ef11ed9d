"""Simulated emergency departments, patient by patient in continuous time. None describes a real hospital.

A patient waits for a treatment space (majors only) and a clinician, is seen, may queue for a scanner or laboratory,
is treated and, if admitted, keeps the space until a ward takes them. Times are in hours from a Monday midnight.
"""

import zlib
from math import gamma
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit

START = pd.Timestamp("2024-01-01")
WEEK = 168
CEILING = 1.2  # candidates arrive at this multiple of the usual rate, and are thinned
AMPLE = 10_000  # so many that nobody waits
CONSULT, SCAN, TREAT, BOARD, PATIENCE, FOR_SPACE, FOR_CLINICIAN, FOR_SCANNER, ARRIVE = range(9)


class Department(NamedTuple):
    rate: float  # arrivals an hour
    minors: float  # share of arrivals
    treatment: float  # mean hours for majors; minors take 45% as long
    boarding: float  # mean hours at the wards' average pace
    law: str  # of treatment and boarding: "gamma", "weibull" or "mixture"
    shape: float
    day: tuple[float, float, float]  # log arrival rate: height and peak hour of a 24 h wave, height of a 12 h wave
    week: tuple[float, float]  # arrivals on Monday and at the weekend, relative to other days
    demand: tuple[float, float]  # swings: standard deviation of the log, and hours of memory
    pace: tuple[float, float]
    admit: float = 0.4  # share of majors; minors a tenth of this
    wards: tuple[float, float] = (0.6, 0.2)  # log pace of boarding: height of the afternoon peak, size of swings
    rota: tuple[int, int, int] = (AMPLE, AMPLE, AMPLE)  # clinicians from 00:00, 08:00 and 16:00
    consult: float = 0.7  # mean clinician hours for majors; minors take half
    juggle: int = 1  # patients a clinician takes on at once, sharing time among them
    spaces: int = AMPLE
    scanners: int = AMPLE
    scan: float = 0.4  # mean hours, for 60% of majors and 20% of minors
    hurry: tuple[float, float] = (0.0, 1.0)  # greatest gain in pace, and the number present that brings half of it
    patience: float = np.inf  # scale of the wait after which the less ill leave unseen


# fmt: off
DEPARTMENTS = {
    "quiet-rural": Department(1.1, 0.6, 2.7, 1.5, "gamma", 2.5, (0.7, 14, 0.25), (1.05, 1.2), (0, 1), (0, 1),
        admit=0.3, wards=(0, 0)),
    "roomy-suburban": Department(5, 0.5, 3.4, 3, "weibull", 1.6, (0.55, 15, 0.2), (1.12, 0.95), (0.1, 48), (0.08, 12)),
    "slow-wards": Department(4, 0.3, 4.5, 16, "mixture", 2, (0.45, 14, 0.2), (1.15, 0.85), (0.06, 24), (0.05, 72),
        admit=0.5, wards=(1.1, 0.3)),
    "small-rota": Department(2, 0.55, 2.6, 2.5, "gamma", 2, (0.6, 14, 0.25), (1.1, 1.05), (0.1, 12), (0.1, 8),
        rota=(1, 3, 2), consult=0.65),
    "urban-rota": Department(9, 0.45, 3.2, 4, "weibull", 1.4, (0.5, 15, 0.2), (1.14, 0.92), (0.06, 36), (0.06, 10),
        rota=(4, 8, 8)),
    "few-cubicles": Department(4.5, 0.35, 3.8, 4, "gamma", 3, (0.5, 14, 0.15), (1.1, 0.9), (0.07, 24), (0.06, 24),
        spaces=25),
    "one-scanner": Department(3.5, 0.4, 2.8, 3, "mixture", 3, (0.55, 13, 0.2), (1.1, 0.85), (0.08, 8), (0.08, 48),
        scanners=1, scan=0.42),
    "exit-block": Department(7, 0.3, 4, 12, "weibull", 1.2, (0.45, 15, 0.2), (1.15, 0.9), (0.05, 72), (0.05, 12),
        admit=0.45, wards=(0.9, 0.2), spaces=70, patience=9),
    "shared-clinicians": Department(6, 0.45, 2.8, 3, "gamma", 1.6, (0.5, 16, 0.15), (1.08, 1), (0.08, 18), (0.07, 6),
        rota=(4, 6, 6), consult=0.8, juggle=5),
    "hurried-town": Department(3, 0.5, 4.2, 4, "weibull", 2, (0.6, 14, 0.3), (1.1, 1.1), (0.15, 96), (0.08, 12),
        hurry=(0.25, 18)),
    "walk-outs": Department(8, 0.6, 2.8, 5, "mixture", 2.5, (0.4, 17, 0.15), (1.1, 0.9), (0.1, 12), (0.08, 24),
        rota=(3, 5, 5), patience=5),
    "evening-children": Department(4.2, 0.7, 2.6, 2, "gamma", 1.8, (0.7, 18, 0.25), (1.05, 1.2), (0.14, 120), (0.06, 6),
        admit=0.3, rota=(2, 3, 4), hurry=(0.2, 16), patience=6),
    "busy-laboratory": Department(10, 0.35, 4, 6, "weibull", 1.8, (0.4, 14, 0.2), (1.12, 0.88), (0.05, 6), (0.07, 36),
        rota=(6, 10, 10), juggle=3, scanners=4, scan=0.65),
    "city-teaching": Department(12, 0.35, 5, 9, "mixture", 2, (0.4, 15, 0.15), (1.12, 0.93), (0.06, 48), (0.06, 18),
        wards=(0.8, 0.25), rota=(7, 10, 10), consult=0.85, juggle=2, spaces=98, scanners=3, hurry=(0.15, 100),
        patience=8),
}
# fmt: on


@njit
def _swing(noise: np.ndarray, size: float, memory: float) -> np.ndarray:
    """Hourly factors with mean one, whose log is a stationary autoregression."""
    keep, level = np.exp(-1 / memory), noise.copy()
    for hour in range(1, len(level)):
        level[hour] = keep * level[hour - 1] + np.sqrt(1 - keep**2) * noise[hour]
    return np.exp(size * level - size**2 / 2)


@njit
def _push(keys: np.ndarray, who: np.ndarray, size: np.ndarray, line: int, key: float, patient: int) -> None:
    """Insert into a line kept with its smallest key last. Lines are short, so this is faster than a heap."""
    at = size[line] = size[line] + 1
    while at > 1 and keys[line, at - 1] < key:
        keys[line, at], who[line, at] = keys[line, at - 1], who[line, at - 1]
        at -= 1
    keys[line, at], who[line, at] = key, patient


@njit
def _run(
    arrival: np.ndarray, major: np.ndarray, rank: np.ndarray, need: np.ndarray, hourly: np.ndarray, limits: tuple
) -> tuple[np.ndarray, np.ndarray]:
    """Ready and departure times. `need` holds each patient's hours at each stage, NaN where it does not apply."""
    spaces, scanners, juggle, hurry, full = limits
    n = len(arrival)
    ready, departure, seen, placed = np.full(n, np.nan), np.full(n, np.nan), np.zeros(n, np.bool_), np.zeros(n, np.int8)
    # Each stage has a clock that counts work done, so a change of pace never needs events to be rescheduled.
    clock, speed = np.zeros(5), np.ones(5)
    # One line for each stage, by finishing time, and for each queue, by rank. Place 0 is what an empty line shows.
    keys, who, size = np.empty((8, n + 1)), np.empty((8, n + 1), np.int64), np.zeros(8, np.int64)
    keys[:, 0] = np.inf
    now, hour, arrived, present, consulting, scanning = 0.0, 0, 0, 0, 0, 0
    pace, ward, staff = hourly[0]
    while arrived < n or present:
        haste = pace * (1 + hurry * present**4 / (present**4 + full**4))
        speed[CONSULT] = haste * min(1.0, staff / max(consulting, 1))
        speed[SCAN], speed[TREAT], speed[BOARD] = pace, haste, ward
        step, event = hour + 1 - now, -1
        if arrived < n and arrival[arrived] - now < step:
            step, event = arrival[arrived] - now, ARRIVE
        for stage in range(5):
            wait = (keys[stage, size[stage]] - clock[stage]) / speed[stage]
            if wait < step:
                step, event = max(wait, 0.0), stage
        now += step
        for stage in range(5):
            clock[stage] += step * speed[stage]
        if event == -1:
            hour += 1
            pace, ward, staff = hourly[hour % len(hourly)]
        elif event == ARRIVE:
            i, arrived, present = arrived, arrived + 1, present + 1
            _push(keys, who, size, FOR_SPACE if major[i] else FOR_CLINICIAN, rank[i], i)
            if np.isfinite(need[i, PATIENCE]):
                _push(keys, who, size, PATIENCE, clock[PATIENCE] + need[i, PATIENCE], i)
        else:
            i, size[event] = who[event, size[event]], size[event] - 1
            consulting -= event == CONSULT
            scanning -= event == SCAN
            if event == CONSULT and not np.isnan(need[i, SCAN]):
                _push(keys, who, size, FOR_SCANNER, rank[i], i)
            elif event in (CONSULT, SCAN):
                _push(keys, who, size, TREAT, clock[TREAT] + need[i, TREAT], i)
            elif event == TREAT and not np.isnan(need[i, BOARD]):
                ready[i] = now
                _push(keys, who, size, BOARD, clock[BOARD] + need[i, BOARD], i)
            elif event != PATIENCE or not seen[i]:
                departure[i], present, spaces = now, present - 1, spaces + placed[i]
        while spaces and size[FOR_SPACE]:
            i, size[FOR_SPACE] = who[FOR_SPACE, size[FOR_SPACE]], size[FOR_SPACE] - 1
            if np.isnan(departure[i]):  # those who left unseen stay in the queues until their turn
                placed[i], spaces = True, spaces - 1
                _push(keys, who, size, FOR_CLINICIAN, rank[i], i)
        while consulting < staff * juggle and size[FOR_CLINICIAN]:
            i, size[FOR_CLINICIAN] = who[FOR_CLINICIAN, size[FOR_CLINICIAN]], size[FOR_CLINICIAN] - 1
            if np.isnan(departure[i]):
                seen[i], consulting = True, consulting + 1
                _push(keys, who, size, CONSULT, clock[CONSULT] + need[i, CONSULT], i)
        while scanning < scanners and size[FOR_SCANNER]:
            i, size[FOR_SCANNER] = who[FOR_SCANNER, size[FOR_SCANNER]], size[FOR_SCANNER] - 1
            scanning += 1
            _push(keys, who, size, SCAN, clock[SCAN] + need[i, SCAN], i)
    return ready, departure


def _durations(rng: np.random.Generator, d: Department, n: int) -> np.ndarray:
    """Draws with mean one."""
    if d.law == "weibull":
        return rng.weibull(d.shape, n) / gamma(1 + 1 / d.shape)
    draws = rng.gamma(d.shape, 1 / d.shape, n)
    # In a mixture, one patient in eight takes three times as long.
    return draws * np.where(rng.random(n) < 1 / 8, 2.4, 0.8) if d.law == "mixture" else draws


def visits(
    department: str | Department,
    weeks: int,
    seed: int,
    arrivals: float = 1.0,
    minors: float = 1.0,
    work: float = 1.0,
    boarding: float = 1.0,
) -> pd.DataFrame:
    """Visits from an empty start, in float hours, each followed to its end even if that is after the last week."""
    if not (weeks >= 1 and work > 0 and min(arrivals, minors, boarding) >= 0 and arrivals * max(minors, 1) <= CEILING):
        raise ValueError(f"need weeks >= 1, work > 0, no negative factor, and no arrival rate above {CEILING} times")
    d = DEPARTMENTS[department] if isinstance(department, str) else department
    # No draw depends on the four factors, so one seed gives the same swings and patients under every change.
    rng = np.random.default_rng([seed, zlib.crc32(repr(d).encode())])
    hours = np.arange((weeks + 1) * WEEK)  # a spare week, so that the last patients meet the usual crowd
    angle, day = 2 * np.pi * (hours + 0.5) / 24, hours // 24 % 7
    rate = np.exp(d.day[0] * np.cos(angle - np.pi * d.day[1] / 12) + d.day[2] * np.cos(2 * angle - np.pi * 10 / 6))
    rate *= np.select([day == 0, day >= 5], d.week, 1.0)
    ward = np.exp(d.wards[0] * (np.cos(angle - np.pi * 17 / 12) - 0.3 * (day >= 5)))  # fewer discharges at weekends
    swings = (d.demand, d.pace, (d.wards[1], 48))
    demand, pace, beds = (_swing(rng.standard_normal(len(hours)), float(s), float(m)) for s, m in swings)
    hourly = np.column_stack([pace, beds * ward / ward.mean(), np.array(d.rota)[hours % 24 // 8]])
    hour = np.repeat(hours, rng.poisson(CEILING * d.rate * demand * rate / rate.mean()))
    n = len(hour)
    arrival = np.sort(hour + rng.random(n))
    tilt = 1 + 0.2 * np.cos(angle - np.pi * 16 / 12)  # minors are scarcer at night
    major = rng.random(n) >= (d.minors * tilt / np.average(tilt, weights=rate))[hour]
    admitted = rng.random(n) < np.where(major, d.admit, d.admit / 10)
    urgent = major & (rng.random(n) < np.where(admitted, 0.4, 0.1))
    need = np.empty((n, 5))
    need[:, CONSULT] = rng.gamma(3, d.consult / 3, n) * np.where(major, 1, 0.5)
    need[:, SCAN] = np.where(rng.random(n) < np.where(major, 0.6, 0.2), rng.gamma(4, d.scan / 4, n), np.nan)
    need[:, TREAT] = _durations(rng, d, n) * d.treatment * np.where(major, 1, 0.45)
    need[:, BOARD] = np.where(admitted, _durations(rng, d, n) * d.boarding * boarding, np.nan)
    need[:, PATIENCE] = np.where(admitted | urgent, np.nan, rng.weibull(1.5, n) * d.patience)
    keep = rng.random(n) * CEILING < arrivals * np.where(major, 1, minors)
    rank = (arrival + len(hours) * (2 - major.astype(int) - urgent))[keep]  # by priority, then by arrival
    arrival, major, limits = arrival[keep], major[keep], (d.spaces, d.scanners, d.juggle, *map(float, d.hurry))
    ready, departure = _run(arrival, major, rank, need[keep] * work, hourly, limits)
    frame = pd.DataFrame({"arrival": arrival, "ready": ready, "departure": departure})
    frame["stream"] = pd.Index(["minors", "majors"]).take(major.astype(int))
    frame["admitted"] = pd.Index(["no", "yes"]).take(admitted[keep].astype(int))
    return frame.iloc[: np.searchsorted(arrival, weeks * WEEK)]


def log(department: str | Department, weeks: int, seed: int) -> pd.DataFrame:
    """The visits as a hospital would export them at the end of the last week: later times are not yet known."""
    frame = visits(department, weeks, seed)
    times = frame[["arrival", "ready", "departure"]]
    seconds = (times.where(times <= weeks * WEEK) * 3600).round()
    return frame.assign(**{name: START + pd.to_timedelta(seconds[name], unit="s") for name in seconds})


def occupancy(visits: pd.DataFrame, weeks: int) -> np.ndarray:
    """The number present on each hour, leaving out the first week, in which the department fills."""
    hours = np.arange(WEEK, weeks * WEEK)
    came, went = (np.searchsorted(np.sort(visits[name]), hours, side="right") for name in ("arrival", "departure"))
    return came - went
