"""Did arrivals or exits take a lasting step that the fit was not told of, and does it matter to the answers?"""

from typing import NamedTuple

import numpy as np

from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.verdicts import Verdict, verdict

SUBJECTS = {"arrivals": "arrivals", "exits": "stays", "load": "occupancy"}  # what a user calls each flow
CANNOT_TELL = "With no arrivals counted, the data can't tell whether arrivals or stays changed."
_SEASONS = {"arrivals": 0.05, "exits": 0.02, "load": 0.05}  # the typical sd of a flow's seasons
# The Bayes factor from which a step is clear. Drift and seasons have such wide priors that a series with no step
# seldom reaches 1. An epidemic or a school holiday can still look like one, so arrivals need more.
_CLEAR = {"arrivals": 1.5, "exits": 1.0, "load": 1.5}
_POSSIBLE = 0.7  # from which it is mentioned
_SMALLEST = 0.1  # the size, on the logarithm, from which it is a step
_MOST_STEPS = 3  # in each flow
_LEAST_SHIFT = 0.05  # in the occupancy ahead, from which a step fails a model that allows for less drift
_CROWDED = 0.95


class LastingChange(NamedTuple):
    flow: str
    date: str
    earliest: str
    latest: str
    ratio: float  # after over before: of arrivals, of stays at a given level of crowding, or of occupancy
    log_odds: float
    share_before: float  # of the data's days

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
            found.append(LastingChange(flow, date, earliest, last, ratio, step.log_odds, step.day / len(series)))
            if not found[-1].clear:
                break
            series = series - step.size * (np.arange(len(series)) >= step.day)
    return sorted(found, key=lambda change: -change.log_odds)


def change_check(posterior: Posterior, found: list[LastingChange]) -> Verdict:
    """Its value is the ratio of the clearest step, or 1."""
    if not (changes := [change for change in found if change.clear]):
        fine = "No lasting step stands out from drift and seasons."
        fine += f" One is possible: {found[0]}. If something changed then, fit again with --change." if found else ""
        return verdict("lasting change", 1, True, fine, "")
    dates: list[str] = []
    for change in changes:  # arrivals and exits often step together
        if all(abs(np.datetime64(change.date) - np.datetime64(date)).astype(int) >= 14 for date in dates):
            dates.append(change.date)
    shift, options = shift_ahead(posterior, changes), " ".join(f"--change {date}" for date in sorted(dates))
    finding = (
        f"A lasting step fits better than drift and seasons do: {'; '.join(map(str, changes))}. "
        + f"{CANNOT_TELL} " * any(change.flow == "load" for change in changes)
        + f"If it lasts, the year ahead has {_consequence(posterior.inputs, shift)}."
    )
    fine = f"{finding} The model allows for that much drift. If you know of a cause, fit again with {options}."
    advice = (
        f"{finding} Fit again with {options}, or with the true date if you know it. The size here is a first look, "
        "from daily totals. Quote the one that `impact` then gives, which is often smaller, because the fit gives "
        "seasons and drift their share."
    )
    # A random walk's mean over a year has a third of the variance of its end.
    allowed = max(posterior.inputs.spec["effects"]["yearly_change"] / np.sqrt(3), _LEAST_SHIFT)
    return verdict("lasting change", changes[0].ratio, abs(shift) < allowed, fine, advice)


def shift_ahead(posterior: Posterior, changes: list[LastingChange]) -> float:
    """The logarithm of the last regime's occupancy, over what the fit expects of the year ahead.

    The fit has the mean of all regimes, and as much of the steps as its own drift has taken up.
    """
    inputs, values = posterior.inputs, posterior.values(200)
    drift, shift = inputs.effects.drift_by_end(inputs.census.time, inputs.covariates), 0.0
    for flow in {change.flow for change in changes}:
        shift += sum(np.log(change.ratio) * change.share_before for change in changes if change.flow == flow)
        name, sign = ("exit_effect", -1) if flow == "exits" else ("arrival_effect", 1)
        shift -= sign * values[name].mean(0) @ drift if name in values else 0
    return shift * posterior.model.knock_on(posterior)


def _consequence(inputs: ModelInputs, shift: float) -> str:
    """From the readings themselves, scaled by that shift."""
    levels, counts = np.unique(inputs.occupancy[~np.isnan(inputs.occupancy)], return_counts=True)
    within = (counts.cumsum() - counts / 2) / counts.sum()
    level = np.interp(_CROWDED, within, levels)
    hours = (1 - np.interp(level / np.exp(shift), levels, within)) / (1 - _CROWDED)
    return (
        f"about {abs(np.expm1(shift)):.0%} {'more' if shift > 0 else 'fewer'} patients present than this fit expects, "
        f"and about {max(hours, 0.1):.1f} times the hours over the {100 * _CROWDED:.0f}th percentile"
    )
