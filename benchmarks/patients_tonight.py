"""Forecasts of breaches and admissions from the patients who are present, against baselines.

python benchmarks/patients_tonight.py FOLDER [rambam exit-block four-hour-rush] [--seeds 0] [--laplace]

Every forecaster learns from the first 70% of hours, and is scored from 500 origins spread over the rest.

climatology   the hour of the week
present       a regression on that climatology and the number present. `gain` is against the better of these two.
by clock      one that also knows the usual number, and lets each patient's worth follow the clock
time so far   the same, with the numbers present by their time so far
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from patients_real import ROLES
from patients_shared import arguments, fitted

import edbayes as eb
from edbayes.analysis.forecast.paths import from_origins
from edbayes.analysis.forecast.totals import hourly_counts
from edbayes.analysis.forecast.update import screened
from edbayes.data.calendar import WEEK

TRAIN, ORIGINS, DRAWS, OVER, HORIZONS = 0.7, 500, 40, 4, (4, 8)
AGES = (0, 1, 2, 3, 4, 8, np.inf)  # the edges of the bins of time so far, in hours
LEVELS = (np.arange(500) + 0.5) / 500


def crps(samples: np.ndarray, actual: np.ndarray) -> np.ndarray:
    ordered, count = np.sort(samples), samples.shape[1]
    return np.abs(ordered - actual[:, None]).mean(1) - ordered @ (2 * np.arange(count) - count + 1) / count**2


def coverage(samples: np.ndarray, actual: np.ndarray) -> float:
    """The expected share of randomised PITs from 0.05 to 0.95: a count spreads evenly over its own step."""
    below, up_to = (samples < actual[:, None]).mean(1), (samples <= actual[:, None]).mean(1)
    low, high = (((level - below) / (up_to - below + 1e-12)).clip(0, 1) for level in (0.05, 0.95))
    return float(np.mean(high - low))


def present_by_age(census: eb.Census) -> np.ndarray:
    """Hours x bins of time so far."""
    visits, found = census.visits, []
    for now in census.time.as_unit("s").asi8:
        came = slice(np.searchsorted(visits.arrival, now))
        found.append(np.histogram((now - visits.arrival[came][~(visits.departure[came] < now)]) / 3600, AGES)[0])
    return np.array(found)


def regression(totals, slot, counts, learnt, origins, plain=False) -> np.ndarray:
    """Least squares on square roots, with the residuals as its spread. It sees the calendar, and `counts`.

    The hour of the week enters as the mean of the other weeks, beside the hour of the day and the weekday.
    """
    root = np.sqrt(totals + 3 / 8)

    def usual(values: np.ndarray) -> np.ndarray:
        sums, weeks = (np.bincount(slot[learnt], part, WEEK)[slot] for part in (values[learnt], None))
        return (sums - np.where(learnt, values, 0)) / (weeks - learnt)

    design = [usual(root), *np.eye(24)[slot % 24].T, *np.eye(7)[slot // 24].T]
    wave = [
        np.ones(len(slot)),
        np.sin(slot * np.pi / 12),
        np.cos(slot * np.pi / 12),
    ]  # a count's worth follows the clock
    for count in np.sqrt(counts.T):
        design += [usual(count), *(count * one for one in wave)]
    design = np.column_stack([wave[0], usual(root), *np.sqrt(counts.T)] if plain else design)
    centre = design @ np.linalg.lstsq(design[learnt], root[learnt])[0]
    return np.rint((centre[origins, None] + np.quantile((root - centre)[learnt], LEVELS)).clip(0) ** 2 - 3 / 8)


def scored(name: str, census: eb.Census, given, target: str | None = None) -> list[dict]:
    cut, span = int(TRAIN * len(census)), max(HORIZONS)
    posterior = fitted(census[:cut], f"{name}-ahead", given, target)._posterior
    doubted = np.r_[posterior.inputs.doubted, screened(posterior.inputs, census, hindsight=False)[cut:]]
    latest = replace(posterior.inputs, census=census, doubted=doubted)
    origins = np.unique(np.linspace(cut, len(census) - span - 2, ORIGINS).astype(int))
    ahead = from_origins(posterior, latest, origins, span, 0, DRAWS, over=OVER)
    happened, by_age, rows = hourly_counts(posterior.model, census, OVER), present_by_age(census), []
    present = by_age.sum(1, keepdims=True)
    seen = {"climatology": by_age[:, :0], "present": present, "by clock": present, "time so far": by_age}
    for of in ("breaches", "admissions"):
        for hours in HORIZONS:
            totals = sliding_window_view(np.r_[happened[of], np.full(hours - 1, np.nan)], hours).sum(1)
            learnt, known = (np.arange(len(census)) <= cut - hours) & ~np.isnan(totals), ~np.isnan(totals[origins])
            samples, actual = getattr(ahead, of)[known, :hours].sum(1), totals[origins[known]]
            own = crps(samples, actual)
            others = {
                baseline: crps(
                    regression(totals, latest.slot, counts, learnt, origins[known], baseline == "present"), actual
                )
                for baseline, counts in seen.items()
            }
            better = min(others["climatology"], others["present"], key=np.mean)
            days = pd.Series(own - own.mean() / better.mean() * better).groupby(origins[known] // 24).sum()
            row = {"log": name, "of": of, "hours": hours, "actual": actual.mean(), "forecast": samples.mean()}
            row |= {"crps": own.mean()} | {baseline: scores.mean() for baseline, scores in others.items()}
            row |= {"gain": 1 - own.mean() / better.mean(), "se": np.sqrt((days**2).sum()) / better.sum()}
            row |= {f"gain, {one}": 1 - own.mean() / others[one].mean() for one in ("by clock", "time so far")}
            rows.append(row | {"coverage": coverage(samples, actual)})
    return rows


def site(name: str, given) -> list[dict]:
    import pathways

    if name in ROLES:
        return scored(name, eb.read(given.folder / f"data/{name}-visits.csv.gz", **ROLES[name]), given)
    department, roles, rows = pathways.PATHWAYS[name], {role: role for role in ("stream", "admitted", "ready")}, []
    for seed in given.seeds:
        census = eb.read(pathways.log(department, seed=seed)[["arrival", "departure", *roles]], columns=roles)
        rows += scored(f"{name}-{seed}", census, given, "4h" if department.rush else None)
    return rows


if __name__ == "__main__":
    given = arguments(__doc__, ["rambam", "exit-block", "four-hour-rush"])
    print(pd.DataFrame([row for name in given.names for row in site(name, given)]).round(3).to_string(index=False))
