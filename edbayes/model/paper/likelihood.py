"""Without states there is nothing to filter: each step is normal, and equal steps add up in cells."""

from types import ModuleType

import numpy as np

from edbayes.arrays import Tensor, Values
from edbayes.data import calendar
from edbayes.data.calendar import WEEK
from edbayes.kernels.kalman import MIN_VARIANCE
from edbayes.kernels.rates import Hours, Rates


def cells_of(
    hours: Hours, n: np.ndarray, arrivals: np.ndarray, slot_group: np.ndarray, by_reading: bool
) -> dict[str, np.ndarray]:
    """Sufficient statistics. Hours with equal rates and occupancy form a cell."""
    step, counted = np.diff(n, append=np.nan), ~np.isnan(arrivals)
    paired, rows = ~np.isnan(step), hours.row.max() + 1
    steps = np.c_[hours.slot, hours.row, n, counted][paired].astype(np.int64)
    cells, cell = (steps, np.arange(len(steps))) if by_reading else np.unique(steps, axis=0, return_inverse=True)
    slot, arrivals = hours.slot[counted], arrivals[counted]
    weeks, mean = np.bincount(slot, minlength=WEEK), calendar.weekly_mean(slot, arrivals)[slot]
    pearson = (arrivals - mean)[mean > 0] ** 2 / mean[mean > 0]
    sums = {"count": np.ones(len(step)), "sum": step, "squares": step**2}
    return {
        **({"scored": np.flatnonzero(paired) + 1} if by_reading else {}),
        "slot_arrivals": np.bincount(slot, arrivals, WEEK).astype(float),
        "slot_exposure": np.bincount(slot * rows + hours.row[counted], minlength=WEEK * rows).reshape(WEEK, rows) * 1.0,
        "dispersion": np.asarray((pearson.sum() + 1) / (len(pearson) - len(set(slot[mean > 0])) + 1)),
        "cell_slot": cells[:, 0].copy(),
        "cell_row": cells[:, 1].copy(),
        "cell_occupancy": cells[:, 2] * 1.0,
        "cell_counted": cells[:, 3] * 1.0,
        "cell_share_of_slot": 1 / weeks.clip(1)[cells[:, 0]],
        "cell_in_day_group": np.ascontiguousarray(
            np.eye(slot_group.max() + 1)[:, slot_group[cells[:, 0]]] * cells[:, 3]
        ),
        **{f"cell_{name}": np.bincount(cell.ravel(), values[paired]) for name, values in sums.items()},
    }


def cell_terms(rates: Rates, values: Values, data: Values, has_arrivals: bool, xp: ModuleType) -> list[Tensor]:
    """The cells' log-likelihoods, and then the terms that they share."""
    slot, row, count = data["cell_slot"], data["cell_row"], data["cell_count"]
    f = rates.arrival_rate[slot] * rates.arrival_factor[row]
    out = rates.exit_rate[slot] * rates.exit_factor[row] * data["cell_occupancy"]
    var1, var2 = values["sigma1"] ** 2, values["sigma2"] ** 2
    inflow, inflow_variance, shared = f, var1 * f, []
    if has_arrivals:
        # The totals in each hour of the week say what f is. The steps hold those same arrivals, so, given the
        # totals, they drift by the observed mean as in the paper, and nothing is counted twice.
        expected = rates.arrival_rate * xp.dot(data["slot_exposure"], rates.arrival_factor) + 1e-12
        totals = data["slot_arrivals"]
        shared.append(
            (totals * xp.log(expected / xp.maximum(totals, 1)) + totals - expected).sum() / data["dispersion"]
        )
        inflow = f * (1 + data["cell_counted"] * ((totals / expected)[slot] - 1))
        inflow_variance *= 1 - data["cell_counted"] * data["cell_share_of_slot"]
    mean = inflow - out
    variance = inflow_variance + out * (var1 + var2 * out)
    variance = xp.where(variance >= 2 * MIN_VARIANCE, variance, MIN_VARIANCE + variance**2 / (4 * MIN_VARIANCE))
    squares = data["cell_squares"] - 2 * mean * data["cell_sum"] + count * mean**2
    if has_arrivals:
        # With the arrivals known, a day group's steps sum to its exits alone, and so pin beta more tightly
        # than independent steps would. This is that correlation's rank-one (Sherman-Morrison) term.
        in_group, share = data["cell_in_day_group"], inflow_variance / variance
        balance = xp.dot(in_group, share * (data["cell_sum"] - count * mean))
        shared.append(-0.5 * (balance**2 / (xp.dot(in_group, count * inflow_variance * (1 - share)) + 1)).sum())
    return [-0.5 * (count * xp.log(2 * np.pi * variance) + squares / variance), *shared]
