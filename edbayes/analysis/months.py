"""A period month by month, beside the same dates in the data. The last row of each table is the whole period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise
from edbayes.analysis.risk.answers import Question, hours_columns
from edbayes.analysis.risk.exposure import Exposure
from edbayes.analysis.risk.reach import TOLERATED_OVERLOAD
from edbayes.analysis.trials import Trials, ratio, warn_of_runaways
from edbayes.model.histories import OVER, VISITS
from edbayes.scenario import Scenario

_LEAST_READ = 0.5  # the share of its hours that the data must hold, for a row to be compared


def by_month(question: Question) -> Question:
    time = question.exposure.time
    group, months = pd.factorize(time.tz_localize(None).to_period("M"))
    return replace(question, exposure=Exposure(time, group, pd.DataFrame({"month": months.month})))


def crowded_months(question: Question) -> pd.DataFrame:
    """For a question `by_month`. The data's count is scaled up for any hours that were not `read`."""
    exposure, inputs = question.exposure, question.posterior.inputs

    def counted(one: Question) -> np.ndarray:
        counts = one.counts(Scenario())
        return np.c_[counts, counts.sum(1)]

    counts, position = counted(question), _same_dates(exposure.time, inputs.census.time)
    readings, rows = np.where(position < 0, np.nan, inputs.occupancy[position]), []
    for hours in [*(exposure.group == month for month in range(len(exposure.labels))), exposure.group >= 0]:
        known, time = hours & ~np.isnan(readings), exposure.time[hours]
        row = {"first": time[0], "last": time[-1], "read": known.sum() / len(time), "observed": np.nan, "years": ""}
        if row["read"] >= _LEAST_READ:
            years = inputs.census.time.year[position[known]]
            row["observed"] = (readings[known] > question.thresholds.values[0]).sum() / row["read"]
            row["years"] = " and ".join(map(str, sorted({years.min(), years.max()})))
        rows.append(row)
    without = counted(replace(question, growth=0)) if question.growth else counts
    return pd.DataFrame(rows).assign(**hours_columns(counts, question.interval), without_growth=without.mean(0))


def long_stay_months(question: Question, over: float) -> pd.DataFrame:
    """For a question `by_month`: the share of stays over so many hours, and their number in `stays`."""

    def counted(one: Question) -> np.ndarray:
        found = Trials.for_decisions(one, [over]).today
        lost = found.ran_away.mean()
        warn_of_runaways(lost, "Long stays are not given." if lost > TOLERATED_OVERLOAD else "They are left out.")
        kept = (
            found.counted[~found.ran_away][:, :, 0]
            if lost <= TOLERATED_OVERLOAD
            else found.counted[0, :, :, 0] * np.nan
        )
        return np.concatenate([kept, kept.sum(-1, keepdims=True)], axis=-1)

    def share(totals: np.ndarray) -> np.ndarray:
        return ratio(totals[..., OVER, :], totals[..., VISITS, :])

    counts, seen = counted(question), _observed_stays(question, over)
    without = counted(replace(question, growth=0)) if question.growth else counts
    return pd.DataFrame(summarise(share(counts), question.interval)).assign(
        stays=counts[:, OVER].mean(0), without_growth=share(without).mean(0), observed=share(seen)
    )


def _observed_stays(question: Question, over: float) -> np.ndarray:
    """What is counted x rows. A fit keeps the totals of whole days."""
    exposure, fitted = question.exposure, question.posterior.inputs.census.time
    position, cell = _same_dates(exposure.time, fitted), np.full(len(fitted), -1)
    cell[position[position >= 0]] = exposure.group[position >= 0]
    cell = pd.Series(cell).groupby(fitted.date).transform("max").to_numpy()
    seen = question.posterior.model.observed_stays(cell, len(exposure.labels), over, ())
    return np.vstack([seen, seen.sum(0)]).T


def _same_dates(time: pd.DatetimeIndex, fitted: pd.DatetimeIndex) -> np.ndarray:
    """Each hour's place in the data: its own, or else that of the last with its date and hour, or -1."""
    wanted, held = ((one.month * 100 + one.day) * 100 + one.hour for one in (time, fitted))
    last = pd.Series(np.arange(len(fitted))).groupby(held.to_numpy()).max().reindex(wanted, fill_value=-1)
    own = fitted.get_indexer(time)
    return np.where(own < 0, last, own)
