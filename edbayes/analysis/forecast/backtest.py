"""Rolling-origin forecasts, scored against what then happened."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.analysis.forecast.baselines import Baselines
from edbayes.analysis.forecast.paths import from_origins
from edbayes.analysis.forecast.periods import breach_hours
from edbayes.analysis.forecast.scoring import LEVELS, MODEL, measures
from edbayes.analysis.forecast.totals import Totals, alarm_cases, hourly_counts
from edbayes.analysis.forecast.update import screened
from edbayes.analysis.intervals import tails, whole_quantiles
from edbayes.analysis.thresholds import Threshold, Thresholds, patient_thresholds
from edbayes.data.census import Census
from edbayes.errors import InputError
from edbayes.kernels.jit import in_threads
from edbayes.model.effects import Effects
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.spec import Spec
from edbayes.units import Duration
from edbayes.values import length_of_time, refuse_unused

_DRAWS = 200
_CELLS = 2500  # origins x hours whose samples are held at once


@dataclass(frozen=True, eq=False)
class Trial:
    scores: pd.DataFrame
    quantiles: pd.DataFrame  # the model's forecasts
    cases: pd.DataFrame  # one row for each forecaster, origin, horizon and threshold
    totals: pd.DataFrame  # one for each quantity over a whole horizon, forecaster and origin
    alarms: pd.DataFrame  # one for each threshold and origin

    def pit(self, bins: int = 10) -> pd.DataFrame:
        """The histogram of the probability integral transform. A count spreads evenly over its own step."""
        own = self.cases[self.cases["forecaster"] == MODEL].drop_duplicates(["origin", "horizon"])
        low, high, edges = own["pit_low"].to_numpy(), own["pit_high"].to_numpy(), np.linspace(0, 1, bins + 1)
        below = [((edge - low) / (high - low + 1e-12)).clip(0, 1).mean() for edge in edges[1:-1]]
        return pd.DataFrame({"from": edges[:-1], "to": edges[1:], "density": np.diff([0, *below, 1]) * bins})

    def reliability(self, bins: int = 10) -> pd.DataFrame:
        """For forecasts of about the same chance: that chance, and how often the threshold was passed."""
        own = self.cases[self.cases["forecaster"] == MODEL]
        own = own.assign(
            passed=own["actual"] > own["threshold"], bin=(own["probability"] * bins).astype(int).clip(0, bins - 1)
        )
        measures = {
            "forecast": ("probability", "mean"),
            "observed": ("passed", "mean"),
            "forecasts": ("passed", "size"),
        }
        return own.groupby(["threshold", "bin"]).agg(**measures).reset_index().drop(columns="bin")


def backtest(
    census: Census,
    fit: Callable[[Census, Posterior | None], Posterior],
    train: float,
    every: int,
    hours: int,
    refit: str | float | timedelta | None,
    spec: Spec,
    threshold: Threshold,
    interval: float,
    seed: int,
    over: Duration | None = None,
) -> Trial:
    """Train on the first rows. From the next row on, every so many is an origin while a whole horizon remains."""
    refit_hours = None if refit is None else length_of_time(refit, "the time between refits", usual=(24, np.inf))
    if (
        not all(isinstance(count, int | np.integer) for count in (every, hours))
        or not (isinstance(train, float | np.floating) and 0 < train < 1)
        or every < 1
        or not 1 <= hours <= limits.MAX_HORIZON_HOURS
        or (refit_hours is not None and refit_hours < 1)
    ):
        raise InputError(
            f"A backtest needs train between 0 and 1, whole numbers for every (from 1 up) and hours (from 1 to "
            f"{limits.MAX_HORIZON_HOURS}), and refits at least an hour apart."
        )
    if not spec.of_patients:
        refuse_unused("is for the patient model's breaches. Add --model patients, or leave it out.", over=over)
    breach = breach_hours(spec, over) if spec.of_patients else None
    cut = int(len(census) * train)
    origins = np.arange(cut, len(census) - hours, every)
    if len(origins) == 0 or np.isnan(census.occupancy[cut + 1 :]).all():
        raise InputError(
            f"After training on {cut} hours, no {hours}-hour forecast can be scored. Lower train or hours."
        )
    if len(origins) * hours * len(LEVELS) > limits.MAX_STORED_VALUES / 4:
        raise InputError(f"{len(origins):,} forecasts of {hours} hours are too many to hold. Raise every.")
    bounds, past = tails(interval), census[:cut]
    thresholds = patient_thresholds(ModelInputs(spec, past, Effects(), np.zeros(cut, np.int8)), threshold, "backtest")
    rounds = ((origins - cut) // (refit_hours or np.inf)).astype(int)
    cases, quantiles, totals, alarms = [], [], [], []
    posterior = None
    for current in np.unique(rounds):
        served = origins[rounds == current]
        posterior = fit(census[: served[0]], posterior)  # a refit starts from the last one
        # After the fitted hours, a reading is judged by what came before it alone.
        doubted = np.r_[posterior.inputs.doubted, screened(posterior.inputs, census, hindsight=False)[served[0] :]]
        latest = replace(posterior.inputs, census=census, doubted=doubted)
        posterior.inputs.ready_for(census.time[served[0] : served[-1] + hours + 1])
        baselines, counted = Baselines(latest.occupancy, latest.slot, served[0], hours), posterior.model.can("flows")
        whole = Totals(latest, served[0], hours, hourly_counts(posterior.model, census, breach))
        for chunk in np.array_split(served, min(len(served), -(-len(served) * hours // _CELLS))):
            targets = chunk[:, None] + np.arange(1, hours + 1)
            ahead = from_origins(posterior, latest, chunk, hours, seed, posterior.affordable(_DRAWS), counted, breach)
            totals.append(whole.cases(chunk, ahead, bounds))
            alarms.append(alarm_cases(census, chunk, ahead.occupancy, thresholds))
            samples = {
                MODEL: _sorted_in_place(ahead.occupancy),
                "persistence": baselines.persistence(targets),
                "climatology": baselines.climatology(targets),
            }
            quantiles.append(whole_quantiles(samples[MODEL], LEVELS).ravel())
            cases += [_cases(name, ordered, census, targets, thresholds, bounds) for name, ordered in samples.items()]
    grid = pd.MultiIndex.from_product(
        [census.time[origins], range(1, hours + 1), LEVELS], names=["origin", "horizon", "quantile"]
    )
    scored = pd.concat(cases, ignore_index=True)
    forecasts = grid.to_frame(index=False).assign(value=np.concatenate(quantiles))
    return Trial(_scores(scored), forecasts, scored, *(pd.concat(one, ignore_index=True) for one in (totals, alarms)))


def _sorted_in_place(paths: np.ndarray) -> np.ndarray:
    in_threads(lambda origin: paths[origin].sort(), len(paths))
    return paths


def _cases(
    name: str,
    ordered: np.ndarray,
    census: Census,
    targets: np.ndarray,
    thresholds: Thresholds,
    bounds: tuple[float, float],
) -> pd.DataFrame:
    """Every reading is scored, doubted or not, so that screening cannot flatter a forecaster."""
    actual, horizon = census.occupancy[targets], targets - targets[:, :1] + 1
    columns = {"horizon": horizon, **measures(ordered, actual, bounds)}
    labels = {"forecaster": name, "origin": census.time[(targets - horizon).ravel()]}
    table, parts = pd.DataFrame(labels | {key: values.ravel() for key, values in columns.items()}), []
    for level in thresholds.values:
        chance = np.count_nonzero(ordered > int(level), -1).ravel() / ordered.shape[-1]
        parts.append(table.assign(threshold=level, probability=chance, brier=(chance - (actual.ravel() > level)) ** 2))
    return pd.concat(parts).dropna(subset="actual")


def _scores(cases: pd.DataFrame) -> pd.DataFrame:
    """All horizons together, as horizon 'all', and then each one."""
    both = pd.concat(
        [cases.assign(horizon="all"), cases.sort_values("horizon", kind="stable").astype({"horizon": str})]
    )
    groups = both.groupby(["horizon", "forecaster", "threshold"], sort=False)
    scores = groups[["crps", "mae", "coverage", "brier"]].mean().assign(forecasts=groups.size()).reset_index()
    return scores[["forecaster", "horizon", "crps", "mae", "coverage", "threshold", "brier", "forecasts"]]
