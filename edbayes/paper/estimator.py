"""The paper's estimator: beta from the hourly mean, then sigma1 and sigma2 from the hourly sd.

The paper simulates 10,000 weeks for each trial of the sigmas. The hourly step's exact moments replace that here.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise, tails
from edbayes.data import calendar
from edbayes.data.calendar import WEEK
from edbayes.errors import InputError, warn
from edbayes.model.cycle import periodic_mean
from edbayes.model.histories import checked_seed
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.paper.exact import step_moments
from edbayes.paper.least_squares import solve

_RESAMPLES = 200
_FEWEST_WEEKS = 4
_BETA_RANGE = (1e-3, 0.99)
LEAST_VARIANCE, MOST_VARIANCES = 1e-6, np.array([1e4, 1.0])  # sigma2 over 1 can leave no finite variance


@dataclass(frozen=True, eq=False)
class TwoStage:
    """Along the first axis, the estimate from the data, then those from resampled weeks."""

    f: np.ndarray  # by hour of the week, like the next two
    exit_rate: np.ndarray
    observed_sd: np.ndarray
    values: np.ndarray  # each day group's beta, sigma1, sigma2
    errors: np.ndarray  # by the paper's rule


def weekly_statistics(inputs: ModelInputs, resamples: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean arrivals, and the mean and sd of occupancy, for the data and for resamples of its whole weeks."""
    if not inputs.has_arrivals:
        raise InputError("The two-stage estimator starts from the measured arrivals. Give a visit log, or add them.")
    week = (calendar.local_days(inputs.census.time) + 3) // 7  # from Monday, as 1970 began on a Thursday
    cell, weeks = (week - week[0]) * WEEK + inputs.slot, week[-1] - week[0] + 1
    picks = np.random.default_rng(checked_seed(seed)).multinomial(weeks, np.full(weeks, 1 / weeks), resamples)
    weights = np.vstack([np.ones(weeks), picks])

    def total(values: np.ndarray) -> np.ndarray:
        return weights @ np.bincount(cell, np.nan_to_num(values), weeks * WEEK).reshape(weeks, WEEK)

    counted, read = total(1.0 - np.isnan(inputs.arrivals)), total(1.0 - np.isnan(inputs.occupancy))
    if (fewest := np.minimum(counted[0], read[0])).min() < _FEWEST_WEEKS:
        raise InputError(
            f"The two-stage estimator needs every hour of the week {_FEWEST_WEEKS} times, and "
            f"{calendar.SLOT_LABELS[fewest.argmin()]} is there {fewest.min():.0f} times. Give more data."
        )
    whole = (counted > 0).all(1) & (read > 1).all(1)
    counted, read, weights = counted[whole], read[whole], weights[whole]
    mean = total(inputs.occupancy) / read
    variance = (total(inputs.occupancy**2) - read * mean**2).clip(0) / (read - 1)
    return total(inputs.arrivals) / counted, mean, np.sqrt(variance)


def estimate(inputs: ModelInputs, sigma1: float | None, seed: int, resamples: int = _RESAMPLES) -> TwoStage:
    if sigma1 is not None and not (isinstance(sigma1, int | float) and 0 < sigma1 <= 100):
        raise InputError(f"sigma1 is {sigma1!r}. Give a number above 0, such as 1, or leave it out to estimate it.")
    f, mean, sd = weekly_statistics(inputs, resamples, seed)
    group = inputs.spec.slot_group
    start = np.tile((f.sum(1) / mean.sum(1)).clip(*_BETA_RANGE)[:, None], group.max() + 1)
    beta, beta_errors = solve(
        lambda beta: periodic_mean(*np.broadcast_arrays(f, beta[..., group])) - mean, start, *_BETA_RANGE
    )

    def misfit(variances: np.ndarray) -> np.ndarray:
        first = variances[..., :1] if sigma1 is None else sigma1**2
        return np.sqrt(step_moments(f, beta[:, group], first, variances[..., -1:])[1]) - sd

    free = slice(0 if sigma1 is None else 1, 2)
    variances, errors = solve(misfit, np.tile([1, 0.1], (len(f), 1))[:, free], LEAST_VARIANCE, MOST_VARIANCES[free])
    if (variances[0] >= MOST_VARIANCES[free]).any() or (beta[0] >= _BETA_RANGE[1]).any():
        warn(
            "A two-stage estimate stopped at its upper limit (beta 0.99, sigma2 1). The paper's model fits badly here."
        )
    # An error in a variance becomes one in its root. Near 0 the usual slope would make that infinite.
    sigmas, errors = np.sqrt(variances), errors / np.maximum(2 * np.sqrt(variances), np.sqrt(errors))
    if sigma1 is not None:
        sigmas, errors = np.c_[np.full(len(f), sigma1), sigmas], np.c_[np.zeros(len(f)), errors]
    return TwoStage(f, beta[:, group], sd, np.c_[beta, sigmas], np.c_[beta_errors, errors])


def _names(inputs: ModelInputs) -> list[str]:
    return [*(f"beta[{group}]" for group in inputs.spec.day_groups), "sigma1", "sigma2"]


def two_stage_table(inputs: ModelInputs, sigma1: float | None, interval: float, seed: int) -> pd.DataFrame:
    """One estimate with two intervals: the paper's, and one from the spread over resampled weeks."""
    reach, found = NormalDist().inv_cdf(tails(interval)[1]), estimate(inputs, sigma1, seed)
    value, tables = found.values[0], []
    for method, error in (("two-stage", found.errors[0]), ("two-stage, bootstrap", found.values[1:].std(0, ddof=1))):
        ends = {"lower": (value - reach * error).clip(0), "upper": value + reach * error}
        tables.append(pd.DataFrame({"parameter": _names(inputs), "method": method, "mean": value, **ends}))
    return pd.concat(tables, ignore_index=True)


def posterior_table(posterior: Posterior, interval: float) -> pd.DataFrame:
    if posterior.inputs.spec.states:
        warn("This fit's states carry much of its noise, so its sigma1 and sigma2 do not compare with the paper's.")
    values = posterior.values()
    found = summarise(np.c_[values["beta"], values["sigma1"], values["sigma2"]], interval)
    return pd.DataFrame({"parameter": _names(posterior.inputs), "method": "posterior", **found})
