"""The hidden states: disturbances that last. A new one needs a row here, and its priors in a model file."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edbayes.data.calendar import WEEK


def waves(cycles: Iterable[int]) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Cosines and sines with these numbers of cycles a week, each column's cycles, and labels."""
    pairs = [(k, part) for k in cycles for part in ("cos", "sin") if (k, part) != (WEEK // 2, "sin")]
    columns = [getattr(np, part)(2 * np.pi * k * np.arange(WEEK) / WEEK) for k, part in pairs]
    return np.column_stack(columns), np.array([k for k, _ in pairs]), tuple(f"{part} {k}" for k, part in pairs)


class State(NamedTuple):
    on_exits: bool
    slow: bool  # so slow that a fitted period holds only a few of its swings
    pattern: np.ndarray = np.ones((WEEK, 1))  # by hour of the week, with a column for each AR(1) process


# Saved fits rely on these rows, so add new ones at the end.
STATES = {
    "demand": State(on_exits=False, slow=False),
    "service": State(on_exits=True, slow=False),
    "level": State(on_exits=False, slow=True),
    "pace": State(on_exits=True, slow=True),
    "rhythm": State(on_exits=False, slow=True, pattern=waves([7, 14])[0] * np.sqrt([0.6, 0.6, 0.4, 0.4])),
}
OWNERS = np.array([name for name, state in STATES.items() for _ in state.pattern.T])  # of each column
SLOW = np.array([STATES[name].slow for name in OWNERS])


def loadings(has_arrivals: bool) -> tuple[np.ndarray, np.ndarray]:
    """How each column acts on arrivals and on exits, in each hour of the week.

    Occupancy alone cannot tell slower exits from more arrivals over months. Two slow states on opposite sides
    could then cancel, and bend the other parameters as they did so. There, every slow state acts on arrivals.
    """
    patterns = np.hstack([state.pattern for state in STATES.values()])
    on_exits = np.array([STATES[name].on_exits for name in OWNERS]) & (has_arrivals | ~SLOW)
    return patterns * ~on_exits, patterns * on_exits
