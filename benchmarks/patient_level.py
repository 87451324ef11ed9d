"""What-ifs against a simulation that is not this model: single patients with log-normal stays.

Demand swings from day to day. The model is fitted to a visit log and predicts each change. The same change is
then made to the patients themselves, over centuries, to find the true ratio.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import edbayes as eb

TRUTH_WEEKS, FITTED_WEEKS = 12_000, 52
CHANGES = {"arrivals +10%": ({"arrivals": "+10%"}, 1.1, 1.0), "stay -10%": ({"stay": "-10%"}, 1.0, 0.9)}


@dataclass(frozen=True)
class Department:
    per_hour: float
    mean_stay: float
    stay_variation: float  # sd over mean
    daily_swing: float


DEPARTMENTS = {"large": Department(12, 4, 0.7, 0.08), "small, long stays": Department(4, 7, 1.1, 0.15)}


def visits(
    department: Department, weeks: int, seed: int, arrivals: float = 1, stay: float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Arrival and departure times, in hours."""
    rng, hour = np.random.default_rng(seed), np.arange(weeks * 168)
    shocks = rng.standard_normal(weeks * 7 + 1)
    demand = np.exp(department.daily_swing * (0.9 * shocks[1:] + 0.44 * shocks[:-1])).repeat(24)
    shape = (1 - 0.6 * np.cos(2 * np.pi * (hour - 3) / 24)) * np.array([1.12, 1.02, 1, 1, 1, 0.92, 0.94])[
        hour // 24 % 7
    ]
    came = hour.repeat(rng.poisson(department.per_hour * arrivals * demand * shape)).astype(float)
    came += rng.random(len(came))
    spread = np.sqrt(np.log1p(department.stay_variation**2))
    return came, came + stay * department.mean_stay * rng.lognormal(-(spread**2) / 2, spread, len(came))


def occupancy(department: Department, arrivals: float = 1, stay: float = 1) -> np.ndarray:
    parts, hours = [], 1000 * 168
    for part in range(TRUTH_WEEKS // 1000):
        came, left = (
            np.bincount(t.astype(int), minlength=hours)[:hours]
            for t in visits(department, 1000, 100 + part, arrivals, stay)
        )
        parts.append(np.cumsum(came - left)[168:])
    return np.concatenate(parts)


def what_if_table() -> pd.DataFrame:
    rows = []
    for name, department in DEPARTMENTS.items():
        came, left = (
            pd.Timestamp("2024-01-01") + pd.to_timedelta(t, "h").round("s") for t in visits(department, FITTED_WEEKS, 1)
        )
        fit, today = (
            eb.fit(pd.DataFrame({"arrival": came, "departure": left}), seed=1, progress=False),
            occupancy(department),
        )
        for label, (change, arrivals, stay) in CHANGES.items():
            changed = occupancy(department, arrivals, stay)
            for row in fit.what_if(["95%", "99%"], **change).itertuples():
                truth = (changed > row.threshold).mean() / (today > row.threshold).mean()
                found = {
                    "predicted": row.mean,
                    "lower": row.lower,
                    "upper": row.upper,
                    "true": truth,
                    "error": row.mean / truth - 1,
                }
                rows.append({"department": name, "change": label, "threshold": row.name, **found})
    return pd.DataFrame(rows)
