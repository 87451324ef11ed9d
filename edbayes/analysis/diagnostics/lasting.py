"""Did arrivals or exits take a lasting step that the fit was not told of?"""

from typing import NamedTuple

import numpy as np

from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.verdicts import Verdict, verdict

SUBJECTS = {"arrivals": "arrivals", "exits": "stays", "load": "occupancy"}  # what a user calls each flow
CANNOT_TELL = "With no arrivals counted, the data can't tell whether arrivals or stays changed."
_SEASONS = {"arrivals": 0.05, "exits": 0.02, "load": 0.05}  # the typical sd of a flow's seasons
# The Bayes factor from which a step fails the check. Drift and seasons have such wide priors that a series with no step
# seldom reaches 1. An epidemic or a school holiday can still look like one, so arrivals need more.
_CLEAR = {"arrivals": 1.5, "exits": 1.0, "load": 1.5}
_POSSIBLE = 0.7  # from which it is mentioned
_SMALLEST = 0.1  # the size, on the logarithm, from which it matters
_MOST_STEPS = 3  # in each flow


class LastingChange(NamedTuple):
    flow: str
    date: str
    earliest: str
    latest: str
    ratio: float  # after over before: of arrivals, of stays at a given level of crowding, or of occupancy
    log_odds: float

    @property
    def clear(self) -> bool:
        return self.log_odds >= np.log(_CLEAR[self.flow])

    def __str__(self) -> str:
        span = f" ({self.earliest} to {self.latest})" * (self.earliest != self.latest)
        moved = f"{'rose' if self.ratio > 1 else 'fell'} by {abs(self.ratio - 1):.0%}"
        return f"about {self.date}{span}, {SUBJECTS[self.flow]} {moved}"


def lasting_changes(posterior: Posterior, latest: ModelInputs) -> list[LastingChange]:
    """The clearest first."""
    from edbayes.analysis.diagnostics.steps import likeliest_step  # SciPy would slow every command's start

    found = []
    for flow, (dates, series) in posterior.model.daily_flows(posterior, latest).items():
        for _ in range(_MOST_STEPS):
            step = likeliest_step(series, _SEASONS[flow])
            if step is None or step.log_odds < np.log(_POSSIBLE) or abs(step.size) < _SMALLEST:
                break
            ratio = np.exp(-step.size if flow == "exits" else step.size)
            date, earliest, last = dates[[step.day, step.earliest, step.latest]].astype(str).tolist()
            found.append(LastingChange(flow, date, earliest, last, ratio, step.log_odds))
            if not found[-1].clear:
                break
            series = series - step.size * (np.arange(len(series)) >= step.day)
    return sorted(found, key=lambda change: -change.log_odds)


def change_check(found: list[LastingChange]) -> Verdict:
    """Its value is the ratio of the clearest step, or 1."""
    changes = [change for change in found if change.clear]
    dates: list[str] = []
    for change in changes:  # arrivals and exits often step together
        if all(abs(np.datetime64(change.date) - np.datetime64(date)).astype(int) >= 14 for date in dates):
            dates.append(change.date)
    advice = (
        f"A lasting step fits better than drift and seasons do: {'; '.join(map(str, changes))}. "
        + f"{CANNOT_TELL} " * any(change.flow == "load" for change in changes)
        + "Answers about the future mix the times before and after. Fit again with "
        + " ".join(f"--change {date}" for date in sorted(dates))
        + ", or with the true date if you know it. The size here is a first look, from daily totals. Quote the one "
        "that `impact` then gives, which is often smaller, because the fit gives seasons and drift their share."
    )
    fine = "No lasting step stands out from drift and seasons."
    fine += f" One is possible: {found[0]}. If something changed then, fit again with --change." if found else ""
    return verdict("lasting change", changes[0].ratio if changes else 1, not changes, fine, advice)
