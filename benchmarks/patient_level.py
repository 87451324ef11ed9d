"""Simulated departments of single patients with log-normal stays, who do not slow each other. Demand swings by day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

TRUTH_WEEKS = 12_000


@dataclass(frozen=True)
class Department:
    per_hour: float
    mean_stay: float
    stay_variation: float  # sd over mean
    daily_swing: float


DEPARTMENTS = {"very even": Department(8, 3.5, 0.2, 0.08), "very uneven": Department(4, 7, 1.1, 0.15)}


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


def occupancy(department: Department, arrivals: float = 1, stay: float = 1, weeks: int = TRUTH_WEEKS) -> np.ndarray:
    parts, hours = [], 1000 * 168
    for part in range(weeks // 1000):
        came, left = (
            np.bincount(t.astype(int), minlength=hours)[:hours]
            for t in visits(department, 1000, 100 + part, arrivals, stay)
        )
        parts.append(np.cumsum(came - left)[168:])
    return np.concatenate(parts)


def log(department: Department, weeks: int, seed: int) -> pd.DataFrame:
    times = (pd.Timestamp("2024-01-01") + pd.to_timedelta(t, "h").round("s") for t in visits(department, weeks, seed))
    return pd.DataFrame(dict(zip(("arrival", "departure"), times, strict=True)))
