"""A fit beside its data: weekly profiles, distributions in the busiest shifts, R² and KL divergence."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise
from edbayes.analysis.replicates import map_replicates
from edbayes.analysis.risk.exposure import chosen_slots
from edbayes.data import calendar
from edbayes.model.hourly.state_space import state_space
from edbayes.model.interface import Posterior
from edbayes.paper.crowding_metrics import hourly_metrics, require_readings
from edbayes.paper.shift_loads import ShiftLoads, by_slot

BUSIEST = "busiest 10"
_DRAWS = 100
_BINS = 200  # the last is open-ended, and far beyond any reading
_RELATIVE_WIDTH = 0.1
_BINS_BELOW_MEAN = 7  # the paper's bins hold 8 patients, and its mean is 55
_MEASURES = {
    "R2 of hourly mean": "occupancy",
    "R2 of hourly sd": "sd",
    "R2 of exit flux": "exits",
    "KL of occupancy": "busy occupancy",
    "KL of relative patient-hours": "busy relative load",
}


def bin_width(occupancy: np.ndarray) -> int:
    return max(1, round(np.nanmean(occupancy) / _BINS_BELOW_MEAN))


def bin_counts(values: np.ndarray, width: float) -> np.ndarray:
    """Bins x columns."""
    bins, columns = np.minimum(values / width + 1e-9, _BINS - 1).astype(np.intp), values.shape[1]
    return np.bincount((bins * columns + np.arange(columns)).ravel(), minlength=_BINS * columns).reshape(_BINS, -1)


def kl_divergence(observed: np.ndarray, simulated: np.ndarray) -> float:
    """Of the data from the model, in nats, from counts. A bin that simulation never met counts as met half a time."""
    if not observed.any():
        return np.nan
    seen = observed > 0
    p, q = observed[seen] / observed.sum(), np.maximum(simulated[seen], 0.5) / simulated.sum()
    return float(p @ np.log(p / q))


def r_squared(observed: np.ndarray, expected: np.ndarray) -> float:
    known = ~np.isnan(observed + expected)
    if not known.any() or not (variance := observed[known].var()):
        return np.nan
    return float(1 - np.mean((observed - expected)[known] ** 2) / variance)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each statistic of the data, and of histories simulated over the same hours."""

    observed: dict[str, np.ndarray]
    expected: dict[str, np.ndarray]  # draws x values: each draw's mean over many histories
    replicated: dict[str, np.ndarray]  # draws x values: a single history of each draw
    histories: int  # behind `expected`, over all draws
    shifts: list[str]
    widths: dict[str, float]  # of the bins, for the statistics that are counts

    def profile(self, statistic: str, interval: float) -> pd.DataFrame:
        """One row for each hour of the week, or for each shift."""
        labels = self.shifts if statistic == "patient-hours" else calendar.SLOT_LABELS
        found = summarise(self.expected[statistic], interval)
        return pd.DataFrame({"when": labels, "observed": self.observed[statistic], **found})

    def distribution(self, statistic: str, interval: float, cumulative: bool = False) -> pd.DataFrame:
        """The chance of each bin, or with `cumulative` of reaching its `start`."""
        counts = np.vstack([self.observed[statistic], self.expected[statistic]])
        shares = counts / np.where(counts.any(1), counts.sum(1), np.nan)[:, None]
        if cumulative:
            shares = shares[:, ::-1].cumsum(1)[:, ::-1]
        edges = np.arange(_BINS + 1) * self.widths[statistic]
        found = summarise(shares[1:], interval)
        return pd.DataFrame({"start": edges[:-1], "stop": edges[1:], "observed": shares[0], **found})

    def goodness_of_fit(self) -> pd.DataFrame:
        rows = []
        for measure, statistic in _MEASURES.items():
            score, model = r_squared, self.expected[statistic].mean(0)
            if statistic in self.widths:
                score, model = kl_divergence, model * self.histories  # type: ignore[assignment]
            own = np.median([score(history, model) for history in self.replicated[statistic]])
            rows.append((measure, score(self.observed[statistic], model), own))
        return pd.DataFrame(rows, columns=["measure", "value", "if_true"])


def compare(posterior: Posterior, seed: int) -> Comparison:
    inputs = require_readings(posterior.inputs)
    data, busy = hourly_metrics(inputs), chosen_slots(posterior, BUSIEST)
    known = ~np.isnan(inputs.occupancy)
    hours, shifts = by_slot(inputs, known), ShiftLoads(inputs, known)
    flows = {name: by_slot(inputs, ~np.isnan(data[name])) for name in ("arrivals", "exits")}
    busy_hours = known & busy[inputs.slot]
    busy_shifts = np.bincount(calendar.weekly_shifts(inputs.spec["calendar"]["shifts"])[0], busy) > 0
    widths = {"busy occupancy": bin_width(inputs.occupancy), "busy relative load": _RELATIVE_WIDTH}

    def measure(occupancy: np.ndarray) -> dict[str, np.ndarray]:
        loads = shifts.loads(occupancy)
        return {
            "occupancy": hours.mean(occupancy),
            "sd": np.sqrt(hours.variance(occupancy)),
            "patient-hours": shifts.by_shift.mean(loads),
            "busy occupancy": bin_counts(occupancy[busy_hours], widths["busy occupancy"]),
            "busy relative load": bin_counts(shifts.relative(loads, busy_shifts), _RELATIVE_WIDTH),
        }

    def reduce(paths: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        occupancy = paths.astype(float)
        found = measure(occupancy) | {"exits": -flows["exits"].mean(np.diff(occupancy, axis=0, append=occupancy[-1:]))}
        return {name: (values.mean(1), values[:, 0].copy()) for name, values in found.items()}

    paths = int(np.clip(600_000 // len(known), 16, 64))
    results = map_replicates(posterior, reduce, _DRAWS, seed, paths)
    expected, replicated = ({name: np.array([one[name][k] for one in results]) for name in results[0]} for k in (0, 1))
    # Exits are arrivals less the rise in occupancy. The simulator keeps no arrivals, but their mean is known.
    inflow = _mean_arrivals(posterior)
    expected["exits"] += flows["exits"].mean(inflow).T
    replicated["exits"] = np.full_like(expected["exits"], np.nan)
    seen = flows["arrivals"] if flows["arrivals"].counts.any() else hours
    expected["arrivals"] = seen.mean(inflow).T
    observed = measure(inputs.occupancy[:, None]) | {name: g.mean(data[name][:, None]) for name, g in flows.items()}
    observed = {name: values[:, 0] for name, values in observed.items()}
    return Comparison(observed, expected, replicated, paths * len(results), shifts.labels, widths)


def _mean_arrivals(posterior: Posterior) -> np.ndarray:
    """Hours x draws."""
    model = state_space(posterior)
    hours, design = model.hours(posterior.inputs, posterior.inputs.census.time)
    rates = model.rates(posterior, design, _DRAWS)
    weekly = rates.arrival_rate * (1 + hours.arrival_loading @ model.centre)
    return (weekly[:, hours.slot] * rates.arrival_factor[:, hours.row]).T
