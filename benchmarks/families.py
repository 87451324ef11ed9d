"""Two families of simulated departments of single patients, which share no code. None is one of edbayes's models.

The models were designed, and `model_error` was sized, on the first. The second is kept for judging them.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import event_departments
import numpy as np
import patient_level
from outside_tools import say_left_out, tool

LIMIT = 4  # hours, over which a stay is long


class Department(NamedTuple):
    log: Callable  # from weeks and a seed
    visits: Callable  # from weeks, and factors such as arrivals=1.1, to times of arrival and departure in hours
    has_streams: bool = False
    target: str | None = None

    def truth(self, weeks: int, **factors: float) -> np.ndarray:
        """The share of long stays, and then the share of hours at each occupancy."""
        came, left = self.visits(weeks, **factors)
        hours, stays = np.arange(168, 168 * weeks), (left - came)[~np.isnan(left)]  # the first week fills it
        present = np.searchsorted(np.sort(came), hours) - np.searchsorted(np.sort(left), hours)
        return np.r_[np.mean(stays > LIMIT), np.bincount(present) / len(hours)]


def judging(_: Path | None) -> dict[str, Department]:
    def visits(name: str, weeks: int, **factors: float) -> np.ndarray:
        return event_departments.visits(name, weeks, 1, **factors)[["arrival", "departure"]].to_numpy().T

    return {
        name: Department(partial(event_departments.log, name), partial(visits, name), has_streams=True)
        for name in event_departments.DEPARTMENTS
    }


def sizing(tools: Path | None) -> dict[str, Department]:
    def alone(visits: Callable, department: object) -> Callable:
        return lambda weeks, arrivals=1, work=1: visits(department, weeks, 1, arrivals, work)

    def of(simulator) -> dict[str, Department]:
        each = simulator.DEPARTMENTS.items()
        return {name: Department(partial(simulator.log, one), alone(simulator.visits, one)) for name, one in each}

    if not tools:
        say_left_out("eleven departments")
        return of(patient_level)
    return of(tool(tools, "departments")) | of(patient_level) | _with_teams(tool(tools, "pathways"))


def _with_teams(pathways) -> dict[str, Department]:
    def visits(pathway, weeks: int, arrivals: float = 1, minors: float = 1, work: float = 1, boarding: float = 1):
        treat = pathways._treat
        with patch.object(
            pathways, "_treat", lambda first, kind, needs, *rest: treat(first, kind, work * needs, *rest)
        ):
            table = pathways.visits(pathway, weeks, 1, arrivals, arrivals * minors, boarding)
        return table[["arrival", "departure"]].to_numpy().T

    more = {
        "small-teams": pathways.Pathway(2.5, 2.0, 0.65, shared=False, boarding=3.0, admitted=0.3),
        "few-cubicles": pathways.Pathway(4.0, 6.0, 0.68, shared=True, boarding=3.5, cubicles=28, admitted=0.55),
    }
    return {
        name: Department(partial(pathways.log, one), partial(visits, one), True, "4h" if one.rush else None)
        for name, one in (pathways.PATHWAYS | more).items()
    }


FAMILIES = {"judging": judging, "sizing": sizing}
