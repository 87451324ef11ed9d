"""The competitors of daily_totals.py. It needs statsforecast and lightgbm, and not edbayes.

Reads a table with a row a day, and prints each competitor's quantiles for the days from `first` on. Each is tuned on
the last quarter of the training days, trained on them all, and takes its quantiles from its own last year of errors.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

LEVELS = np.arange(1, 20) / 20


def by_statsforecast(kind: str, days: pd.DataFrame, target: str, first: int, stop: int) -> np.ndarray:
    from statsforecast.models import AutoARIMA, AutoETS

    y = days[target].to_numpy(float)
    if kind == "ETS":
        model = AutoETS(season_length=7).fit(y[:first])
        return np.array([model.forward(y[:day], 1)["mean"][0] for day in range(first, stop)])
    known = np.c_[np.eye(7)[days["weekday"]][:, 1:], days["midnight"]]
    model = AutoARIMA(max_p=2, max_q=2).fit(y[:first], known[:first])
    return np.array([model.forward(y[:d], 1, known[:d], known[d : d + 1])["mean"][0] for d in range(first, stop)])


def by_lightgbm(settings: dict, days: pd.DataFrame, target: str, first: int, stop: int) -> np.ndarray:
    import lightgbm as lgb

    level = days[target].shift(1).rolling(14, min_periods=1).mean().bfill()  # trees cannot follow a new level
    features = [days["weekday"], level, days["midnight"] - days["midnight"].rolling(14, min_periods=1).mean()]
    features += [days[target].shift(lag) - level for lag in (1, 2, 7)] + [days["midnight"] - level]
    features += [days[name].shift(1) - days[name].shift(1).rolling(14, 1).mean() for name in ("arrivals", "peak")]
    x, y = np.nan_to_num(np.column_stack(features)), (days[target] - level).to_numpy()
    chosen = {"learning_rate": 0.03, "min_data_in_leaf": 8, "verbose": -1, "num_threads": 1, "seed": 1} | settings
    model = lgb.train(chosen, lgb.Dataset(x[:first], y[:first], params=chosen))
    return level[first:stop].to_numpy() + model.predict(x[first:stop])


COMPETITORS = {
    "statsforecast": [partial(by_statsforecast, kind) for kind in ("ETS", "ARIMA")],
    "LightGBM": [
        partial(by_lightgbm, {"num_leaves": leaves, "num_iterations": trees, "linear_tree": linear})
        for leaves in (3, 8)
        for trees in (60, 200, 600)
        for linear in (False, True)
    ],
}


def quantiles(options: list, days: pd.DataFrame, target: str, first: int) -> np.ndarray:
    early, y = int(0.75 * first), days[target].to_numpy()
    tried = [option(days, target, early, first) for option in options]
    best = int(np.argmin([np.abs(y[early:first] - points).mean() for points in tried]))
    points = options[best](days, target, first, len(days))
    errors = y[early:] - np.r_[tried[best], points]
    spreads = [np.quantile(errors[: day - early][-365:], LEVELS) for day in range(first, len(days))]
    return points[:, None] + spreads


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table, first = pd.read_csv(sys.stdin), int(sys.argv[1])
    found = {
        (target, name): pd.DataFrame(quantiles(options, table, target, first))
        for target in ("arrivals", "peak")
        for name, options in COMPETITORS.items()
    }
    pd.concat(found, names=["of", "forecaster", "day"]).to_csv(sys.stdout)
