"""Did arrivals or exits take a lasting step that the fit was not told of?"""

from typing import NamedTuple

import numpy as np

from edbayes.analysis.diagnostics.flows import CANNOT_TELL, SUBJECTS, flows_of
from edbayes.analysis.diagnostics.verdicts import Verdict, verdict
from edbayes.data import calendar
from edbayes.model.filtering import Filtering
from edbayes.model.inputs import ModelInputs
from edbayes.model.posterior import Posterior

_SEASONS = {"arrivals": 0.05, "exits": 0.02, "load": 0.05}  # the typical sd of a flow's seasons
# The Bayes factor from which a step fails the check. Drift and seasons have such wide priors that a series with no step
# seldom reaches 1. An epidemic or a school holiday can still look like one, so arrivals need more.
_CLEAR = {"arrivals": 1.5, "exits": 1.0, "load": 1.5}
_POSSIBLE = 0.7  # from which it is mentioned
_SMALLEST = 0.1  # the size, on the logarithm, from which it matters
_MOST_STEPS = 3  # in each flow
_SEASONS_KNOWN = 700  # days. With fewer, the annual cycle bends to take up a step.
_FEWEST_HOURS = 12  # in a day
_LEAST_RATIO = 0.2  # so that a near-empty day has a logarithm


class Change(NamedTuple):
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


def lasting_changes(posterior: Posterior, latest: ModelInputs | None = None) -> list[Change]:
    """The clearest first."""
    from edbayes.analysis.diagnostics.steps import likeliest_step  # SciPy would slow every command's start

    found = []
    for flow, (dates, series) in daily_flows(posterior, latest).items():
        for _ in range(_MOST_STEPS):
            step = likeliest_step(series, _SEASONS[flow])
            if step is None or step.log_odds < np.log(_POSSIBLE) or abs(step.size) < _SMALLEST:
                break
            ratio = np.exp(-step.size if flow == "exits" else step.size)
            date, earliest, last = dates[[step.day, step.earliest, step.latest]].astype(str).tolist()
            found.append(Change(flow, date, earliest, last, ratio, step.log_odds))
            if not found[-1].clear:
                break
            series = series - step.size * (np.arange(len(series)) >= step.day)
    return sorted(found, key=lambda change: -change.log_odds)


def daily_flows(posterior: Posterior, latest: ModelInputs | None = None) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each flow, the dates on which it is known, and the logarithm of its ratio to what is usual on them."""
    filtering, inputs = Filtering(posterior, latest), posterior.inputs
    smooth = ("trend",) if len(inputs.census) >= 24 * _SEASONS_KNOWN else ("trend", "annual ")
    kept = [name in inputs.effects.covariates or not name.startswith(smooth) for name in inputs.effects.names]
    kept += [True] * bool(inputs.effects.term_times)
    flows = flows_of(filtering, posterior.mean_rates(filtering.design * kept))
    days, day = np.unique(calendar.local_days(filtering.time), return_inverse=True)
    found = {}
    for name in ("arrivals", "exits") if inputs.has_arrivals else ("load",):
        excess, expected = (np.bincount(day, part) for part in flows[name][:2])
        known = (np.bincount(day, flows[name].variance > 0) >= _FEWEST_HOURS) & (expected > 0)
        ratio = (1 + excess[known] / expected[known]).clip(_LEAST_RATIO)
        found[name] = days[known].astype("datetime64[D]"), np.log(ratio)
    return found


def change_check(found: list[Change], has_arrivals: bool) -> Verdict:
    """Its value is the ratio of the clearest step, or 1."""
    changes = [change for change in found if change.clear]
    dates: list[str] = []
    for change in changes:  # arrivals and exits often step together
        if all(abs(np.datetime64(change.date) - np.datetime64(date)).astype(int) >= 14 for date in dates):
            dates.append(change.date)
    advice = (
        f"A lasting step fits better than drift and seasons do: {'; '.join(map(str, changes))}. "
        + f"{CANNOT_TELL} " * (not has_arrivals)
        + "Answers about the future mix the times before and after. Fit again with "
        + " ".join(f"--change {date}" for date in sorted(dates))
        + ", or with the true date if you know it."
    )
    fine = "No lasting step stands out from drift and seasons."
    fine += f" One is possible: {found[0]}. If something changed then, fit again with --change." if found else ""
    return verdict("lasting change", changes[0].ratio if changes else 1, not changes, fine, advice)
