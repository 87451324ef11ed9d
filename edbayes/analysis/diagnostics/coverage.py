"""Do short forecasts over some hours hold as many readings as they claim?"""

import numpy as np

from edbayes.analysis.forecast.paths import from_origins
from edbayes.analysis.intervals import INTERVAL, tails
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.verdicts import Miss, Verdict, judged

_HORIZON, _EVERY, _DRAWS = 6, 5, 16
_TOLERANCE = 0.05
_INDEPENDENT = 5  # readings that are worth one independent trial


def coverage_check(
    name: str, posterior: Posterior, latest: ModelInputs, hours: int, remedy: str, seed: int = 0
) -> list[Verdict]:
    """Over the last `hours` of `latest`. There is no verdict if they hold no reading to forecast."""
    stop = np.flatnonzero(~np.isnan(latest.occupancy))[-1] + 1
    origins = np.arange(max(stop - hours, latest.first_known), stop - _HORIZON, _EVERY)
    actual = latest.occupancy[origins[:, None] + np.arange(1, _HORIZON + 1)]
    if not (known := ~np.isnan(actual)).any():
        return []
    samples = from_origins(posterior, latest, origins, _HORIZON, seed, _DRAWS).occupancy[known]
    below, up_to = (samples < actual[known, None]).mean(1), (samples <= actual[known, None]).mean(1)
    # A count spreads evenly over its own step of the forecast's distribution.
    low, high = (((level - below) / (up_to - below + 1e-12)).clip(0, 1) for level in tails(INTERVAL))
    covered = np.mean(high - low)
    chance = 3.3 * np.sqrt(INTERVAL * (1 - INTERVAL) * _INDEPENDENT * _HORIZON / _EVERY / known.sum())
    finding = (
        f"From {latest.census.time[origins[0]]:%Y-%m-%d} on, the {INTERVAL:.0%} intervals of forecasts up to "
        f"{_HORIZON} hours ahead hold {covered:.0%} of readings."
    )
    size = Miss(abs(covered - INTERVAL), max(_TOLERANCE, chance))
    side = "sure" if covered < INTERVAL else "vague"
    advice = f"{finding} Forecasts and their chances of crowding are {size.degree}too {side}."
    return [judged(name, covered, size, advice, remedy, fine=finding)]
