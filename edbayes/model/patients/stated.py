"""A visit log from the values that a model file states. It shares no code with the simulator of a fit.

Everyone in care works at one pace, which has a level for each day and slows as the department fills. Admitted patients
then board for a time of their own.
"""

import heapq

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.data import calendar
from edbayes.errors import InputError
from edbayes.model.spec import Spec

_STEPS = 4  # an hour
_SPREAD = 0.6  # the sd of the logarithm of work, and of boarding
_DAY_SIZE, _DAY_MEMORY = 0.05, 0.6  # of each day's levels of arrivals and of pace


def stated_log(spec: Spec, time: pd.DatetimeIndex, seed: int) -> pd.DataFrame:
    """The department is empty at first. Those who are there at the end have no departure, and maybe no outcome."""
    if not spec["streams"]:
        raise InputError(f"{spec.name}: simulating needs [streams]. Add it, or fit the model to a log.")
    rng, streams = np.random.default_rng(seed), pd.DataFrame(spec["streams"]).T
    rate = np.resize(spec.stated("arrival_rate"), calendar.WEEK)[calendar.slots(time)]
    if rate.sum() > limits.MAX_SIMULATED_VISITS:
        raise InputError(f"That would be over {limits.MAX_SIMULATED_VISITS:,} visits. Ask for fewer weeks.")
    hour = np.arange(len(time)).repeat(rng.poisson(rate * _daily_levels(len(time), rng)))
    arrival, shares = np.sort(hour + rng.random(len(hour))), streams["share"] / streams["share"].sum()
    each = streams.iloc[rng.choice(len(streams), len(arrival), p=shares)]
    admitted = rng.random(len(arrival)) < each["admitted"].to_numpy()
    work, boarding = each[["care", "boarding"]].to_numpy().T * rng.lognormal(-(_SPREAD**2) / 2, _SPREAD, (2, len(each)))
    usual = rate.mean() * shares @ (streams["care"] + streams["admitted"] * streams["boarding"])
    paces = _daily_levels(len(time), rng).repeat(_STEPS)
    ready = _ends_of_care(arrival, work, boarding * admitted, paces, usual, spec["values"]["crowding"] or 0)

    def clock(hours: np.ndarray) -> pd.DatetimeIndex:
        return time[0] + pd.to_timedelta(np.where(hours < len(time), np.floor(3600 * hours), np.nan), "s")

    columns = {
        "simulated_visit": np.arange(1, len(arrival) + 1),
        "arrival": clock(arrival),
        "ready": clock(np.where(admitted & (boarding > 0), ready, np.inf)),
        "departure": clock(ready + boarding * admitted),
        "stream": each.index,
        "admitted": np.where(np.isinf(ready), "", np.where(admitted, "yes", "no")),
    }
    return pd.DataFrame(columns)


def _daily_levels(hours: int, rng: np.random.Generator) -> np.ndarray:
    levels = _DAY_SIZE * rng.standard_normal(hours // 24 + 1)
    for day in range(1, len(levels)):
        levels[day] = _DAY_MEMORY * levels[day - 1] + np.sqrt(1 - _DAY_MEMORY**2) * levels[day]
    return np.exp(levels).repeat(24)[:hours]


def _ends_of_care(
    arrival: np.ndarray, work: np.ndarray, boarding: np.ndarray, paces: np.ndarray, usual: float, crowding: float
) -> np.ndarray:
    """All share one running total of work, so each patient's care ends when that reaches a number of their own."""
    ends, firsts = np.full(len(arrival), np.inf), np.searchsorted(arrival, np.arange(len(paces) + 1) / _STEPS)
    done, in_care, boarders = 0.0, list[tuple[float, int]](), list[float]()
    for step, level in enumerate(paces):
        now = step / _STEPS
        while boarders and boarders[0] <= now:
            heapq.heappop(boarders)
        pace = level * ((len(in_care) + len(boarders) + 1) / (usual + 1)) ** -crowding
        for patient in range(firsts[step], firsts[step + 1]):
            heapq.heappush(in_care, (done + pace * (arrival[patient] - now) + work[patient], patient))
        while in_care and in_care[0][0] < done + pace / _STEPS:
            total, patient = heapq.heappop(in_care)
            ends[patient] = now + (total - done) / pace
            heapq.heappush(boarders, ends[patient] + boarding[patient])
        done += pace / _STEPS
    return ends
