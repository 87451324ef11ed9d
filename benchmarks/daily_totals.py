"""Each day's arrivals and peak, forecast at its midnight: edbayes beside tuned statsforecast and LightGBM.

    python benchmarks/daily_totals.py FOLDER --data DATA [--peers-python PYTHON] [--quick]

All train on the first 70% of days and are not trained again. PYTHON has the competitors, as in peers.py.
Without it, only edbayes is scored.
"""

import subprocess
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from daily_competitors import LEVELS
from fitting import fitted, parser_for
from real_data import add_data_option

import edbayes as eb
from edbayes.analysis.forecast.backtest import backtest
from edbayes.analysis.forecast.totals import total_scores


def scores(options, site: str, census: eb.Census) -> pd.DataFrame:
    census = census[int(np.argmax(census.time.hour == 0)) :]
    count = (len(census) - 1) // 24
    census, first = census[: 24 * count + 1], int(0.7 * count)
    days = pd.DataFrame({"weekday": census.time.day_of_week[:-1:24], "midnight": census.occupancy[:-1:24]})
    days["arrivals"] = census.arrivals[:-1].reshape(count, 24).sum(1)
    days["peak"] = census.occupancy[1:].reshape(count, 24).max(1)

    def fit(past, earlier=None):
        return fitted(options, f"{site}-days", lambda: past)._posterior

    trial = backtest(census, fit, (24 * first + 0.5) / len(census), 24, 24, None, eb.spec(), None, 0.9, 1)
    own = total_scores(trial.totals).drop(columns="mae")
    if not options.peers_python:
        return own
    filled = days.fillna(days.groupby("weekday").ffill())  # such days are not scored
    script, text = Path(__file__).with_name("daily_competitors.py"), filled.to_csv(index=False)
    printed = subprocess.check_output([options.peers_python, script, str(first)], input=text, text=True)
    rows = []
    for (target, name), found in pd.read_csv(StringIO(printed), index_col=[0, 1, 2]).groupby(level=[0, 1]):
        error = days[target].to_numpy()[first:, None] - found.to_numpy()
        error = error[~np.isnan(error[:, 0])]
        row = {"of": target, "forecaster": name, "crps": 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean()}
        rows.append(row | {"coverage": np.mean((error[:, 0] > 0) & (error[:, -1] < 0)), "forecasts": len(error)})
    return pd.concat([own, pd.DataFrame(rows)]).sort_values(["of", "crps"])


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--peers-python")
    add_data_option(parser)
    options = parser.parse_args()
    for site, census in {site: options.data.census_of(site) for site in ("rambam", "acute-unit")}.items():
        print(site, scores(options, site, census).round(3).to_string(index=False), sep="\n", flush=True)
