"""Forecasts from edbayes beside those of statsforecast's MSTL and LightGBM, on seven real departments.

    python -m venv peers && peers/bin/pip install statsforecast lightgbm holidays
    python benchmarks/peers.py --data DATA --tools TOOLS --peers-python peers/bin/python --cache FOLDER

The origins, the score and the two baselines are those of score_forecasts.py in TOOLS, which is not part of this
project: train on the first 70% of hours, then forecast 1-24 hours ahead from every 7th hour. No forecast uses a
reading from after its origin.

edbayes     The backtest of the default model, with seed 1. In one folder, it shares fits with validation.py.
MSTL        Daily and weekly seasons, decomposed afresh at each origin from the last 12 weeks. The window is laid on
            the local clock, so that a clock change does not shift the seasons. A gap is filled with the usual weekly
            profile plus the interpolated departure from it. The seasonally adjusted series follows whichever is
            best on the calibration hours: the library's default AutoETS, or an ARIMA(2,0,1) or (2,1,1).
LightGBM    One model for all horizons, of the departure from the weekly profile. It sees the horizon, the target's
            hour, weekday and public holiday, the latest departures and their means over 3 hours to 4 weeks, those at
            the target's hour on earlier days and weeks, the age of the last reading, and recent arrivals where
            they are known. Constant or linear leaves, and the number of trees, are chosen on the calibration
            hours. It is then trained again on all the training hours.

The calibration hours are the last fifth of the training hours. Both peers get their quantiles from their own
out-of-sample errors: those on the calibration hours, and all later ones known by the origin, scaled by horizon and by
hour of the day. Their quantiles are rounded to whole patients where that scores better on the calibration hours.
"""

import argparse
import subprocess
import sys
import time
import warnings
from functools import partial
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from outside_tools import add_tools_option, tool
from real_data import SITES, TAIWAN, add_data_option

DAY, WEEK = 24, 168
MSTL_WINDOW = 12 * WEEK
MSTL_CALIBRATION_ORIGINS = 120


class Site:
    def __init__(self, name, args):
        self.name, self.data, self.protocol = name, args.data, tool(args.tools, "score_forecasts")
        if name in TAIWAN:
            self.text, self.zone = args.data.census_of(name).table.to_csv(), "Asia/Taipei"
        else:
            file, self.zone = SITES[name]
            self.text = args.data.path(file).read_text(encoding="utf-8")
        self.series = self.protocol.Series(StringIO(self.text), self.zone)
        self.clock = self.series.time.tz_convert(self.zone).tz_localize(None) if self.zone else self.series.time
        self.calibration = np.arange(int(0.8 * self.series.cut), self.series.cut - DAY)

    def usual(self, values, before):
        """For every hour, the mean of its hour of the week over the rows before `before`."""
        slot = self.series.slot
        return pd.Series(values[:before]).groupby(slot[:before]).mean().to_numpy()[slot]


def targets_of(origins):
    return origins[:, None] + np.arange(1, DAY + 1)


def calibrated(site, early_origins, early_points, points):
    """Quantiles about a peer's point forecasts, from the errors that it had made by each origin."""
    series, levels = site.series, site.protocol.LEVELS
    targets = targets_of(np.r_[early_origins, series.origins])
    errors, hour = series.count[targets] - np.r_[early_points, points], series.slot[targets] % DAY

    def offsets(known_by, rows):
        past = np.where(targets <= known_by, errors, np.nan)
        by_horizon = np.sqrt(np.nanmean(past**2, axis=0))
        seen = ~np.isnan(past)
        squares = np.bincount(hour[seen], ((past / by_horizon) ** 2)[seen], DAY)
        by_hour = np.sqrt((squares + 20) / (np.bincount(hour[seen], minlength=DAY) + 20))  # shrunk towards 1
        scale = by_horizon * by_hour[hour]
        return scale[rows][..., None] * np.quantile((past / scale)[seen], levels)

    def early_loss(quantiles):
        miss = series.count[targets[: len(early_origins)]][..., None] - quantiles
        return np.nanmean(miss * (levels - (miss < 0)))

    early = (early_points[..., None] + offsets(series.cut - 1, slice(len(early_origins)))).clip(0)
    spread = np.array([offsets(origin, len(early_origins) + row) for row, origin in enumerate(series.origins)])
    quantiles = (points[..., None] + spread).clip(0)
    return quantiles.round() if early_loss(early.round()) < early_loss(early) else quantiles


def mstl(site):
    from statsforecast.models import ARIMA, MSTL, AutoETS
    from statsforecast.mstl import mstl as decompose

    series = site.series
    wall = np.asarray((site.clock - site.clock[0]) // pd.Timedelta(hours=1))
    # Loess at every few points, as in R's stl, is several times faster than at every point.
    stl = {"trend_jump": 20, "low_pass_jump": 20, "seasonal_jump": 2}

    def window(origin, usual):
        rows = np.arange(max(0, origin + 1 - MSTL_WINDOW), origin + 1)
        grid, known = np.arange(wall[rows[0]], wall[origin] + 1), rows[~np.isnan(series.count[rows])]
        excess = np.interp(grid, wall[known], (series.count - usual)[known])
        return np.interp(grid, wall[rows], usual[rows]) + excess

    def points(options, origins, trained_until):
        """Options x origins x horizons. This is `MSTL.forward`, with one decomposition for all the options."""
        usual, found = site.usual(series.count, trained_until), []
        training = window(trained_until - 1, usual)
        models = [MSTL([DAY, WEEK], option, stl_kwargs=stl).fit(training).trend_forecaster for option in options]
        for origin, targets in zip(origins, targets_of(origins), strict=True):
            parts = decompose(window(origin, usual), [DAY, WEEK], stl_kwargs=stl)
            seasons = sum(np.resize(parts[f"seasonal{period}"].to_numpy()[-period:], DAY + 1) for period in (DAY, WEEK))
            adjusted, steps = (parts["trend"] + parts["remainder"]).to_numpy(), wall[targets] - wall[origin] - 1
            found.append([(model.forward(adjusted, DAY + 1)["mean"] + seasons)[steps.clip(0)] for model in models])
        return np.swapaxes(found, 0, 1)

    step = 6 * max(1, len(site.calibration) // MSTL_CALIBRATION_ORIGINS // 6) + 1  # so it meets every hour of the day
    early = site.calibration[::step]
    options = [AutoETS(model="ZZN"), ARIMA((2, 0, 1)), ARIMA((2, 1, 1))]
    tried = points(options, early, early[0])
    best = np.argmin([np.nanmean(np.abs(series.count[targets_of(early)] - found)) for found in tried])
    return calibrated(site, early, tried[best], points([options[best]], series.origins, series.cut)[0])


def lightgbm_features(site, trained_until):
    """The weekly profile, and a function from origins and targets to their features."""
    import holidays

    series = site.series
    usual = site.usual(series.count, trained_until)
    excess, rows = pd.Series(series.count - usual), np.arange(len(usual))
    last = excess.ffill().fillna(0)
    recent = [last.shift(lag) for lag in range(4)]
    recent += [last.rolling(span, min_periods=1).mean() for span in (3, 6, 12, 24, 72, WEEK, 4 * WEEK)]
    recent += [rows - pd.Series(rows).where(excess.notna()).ffill(), series.slot % DAY, usual]
    if "arrivals" in (table := pd.read_csv(StringIO(site.text))):
        arrivals = table["arrivals"].to_numpy(float)
        extra = pd.Series(arrivals - site.usual(arrivals, trained_until)).shift(1)  # a row's arrivals come after it
        recent += [extra.rolling(span, min_periods=1).mean() for span in (1, 3, 12, 72)]

    def earlier(step, count):
        return pd.concat([excess.shift(step * back) for back in range(1, count + 1)], axis=1).mean(axis=1)

    days_off = holidays.country_holidays(*(("CA", "QC") if site.zone else ("IL",)), years=set(site.clock.year))
    holiday = pd.Series(site.clock.normalize().isin(pd.to_datetime(list(days_off))), dtype=float)
    at_target = [last.shift(DAY), last.shift(WEEK), earlier(DAY, 7), earlier(DAY, 28), earlier(WEEK, 4)]
    at_target += [usual, series.slot % DAY, series.slot // DAY, holiday, holiday.shift(DAY)]
    recent, at_target = np.nan_to_num(np.column_stack(recent)), np.nan_to_num(np.column_stack(at_target))
    return usual, lambda origin, target: np.c_[target - origin, recent[origin], at_target[target]]


def lightgbm(site):
    import lightgbm as lgb

    series, rng = site.series, np.random.default_rng(1)
    settings = {"learning_rate": 0.06, "num_leaves": 15, "min_data_in_leaf": 400, "feature_fraction": 0.7}
    settings |= {"objective": "huber", "alpha": 2 * np.nanmean(series.training.std()), "max_bin": 63}
    settings |= {"linear_lambda": 100, "num_threads": 1, "seed": 1, "verbose": -1}

    def pairs(origins):
        return np.repeat(origins, DAY), targets_of(origins).ravel()

    def examples(origins, usual, features, most):
        """A random part of them, as neighbouring origins and horizons say nearly the same."""
        origin, target = pairs(origins)
        kept = rng.permutation(np.flatnonzero(~np.isnan(series.count[target])))[:most]
        return features(origin[kept], target[kept]), (series.count - usual)[target[kept]]

    def points(model, origins, usual, features):
        return usual[targets_of(origins)] + model.predict(features(*pairs(origins)), num_threads=1).reshape(-1, DAY)

    first, early = site.calibration[0], site.calibration[::5]
    inputs = lightgbm_features(site, first)
    training, held = examples(np.arange(DAY, first - DAY), *inputs, 120_000), examples(early, *inputs, None)
    tried = []
    for linear in (False, True):
        chosen, stop = settings | {"linear_tree": linear}, lgb.early_stopping(30, verbose=False)
        data = lgb.Dataset(*training, params=chosen)
        model = lgb.train(chosen, data, 600, [data.create_valid(*held)], callbacks=[stop])
        tried.append((model.best_score["valid_0"]["huber"], model, chosen))
    _, model, chosen = min(tried, key=lambda one: one[0])
    early_points = points(model, early, *inputs)
    inputs = lightgbm_features(site, series.cut)
    data = lgb.Dataset(*examples(np.arange(DAY, series.cut - DAY), *inputs, 200_000), params=chosen)
    final = lgb.train(chosen, data, model.best_iteration)
    return calibrated(site, early, early_points, points(final, series.origins, *inputs))


def edbayes(site, options):
    from fitting import fitted

    from edbayes.analysis.forecast.backtest import backtest

    def fit(past, earlier=None):
        return fitted(options, f"{site.name}-70%", lambda: past)._posterior

    census = site.data.census_of(site.name)
    spec = fit(census[: site.series.cut]).inputs.spec
    forecasts = backtest(census, fit, 0.7, 7, DAY, None, spec, None, 0.9, 1).quantiles
    if site.zone:
        forecasts = forecasts.assign(origin=forecasts["origin"].dt.tz_convert("UTC"))
    return site.protocol.read_forecasts(site.series, StringIO(forecasts.to_csv(index=False)))


FORECASTERS = {"edbayes": edbayes, "lightgbm": lightgbm, "mstl": mstl}
TITLES = {"edbayes": "edbayes", "lightgbm": "LightGBM", "mstl": "MSTL"}


def cached(folder, forecaster, site):
    return folder / f"{forecaster}-{site}.npy"


def compute(args, forecaster, site):
    folder, started = args.cache, time.process_time()
    with warnings.catch_warnings():
        if forecaster != "edbayes":
            warnings.simplefilter("ignore")
        quantiles = FORECASTERS[forecaster](Site(site, args))
    unfinished = folder / f"partial-{forecaster}-{site}.npy"
    np.save(unfinished, quantiles)
    unfinished.replace(cached(folder, forecaster, site))
    print(f"{forecaster} on {site}: {time.process_time() - started:.0f} core-seconds", file=sys.stderr)


def print_table(args):
    folder, sites, protocol = args.cache, args.sites, tool(args.tools, "score_forecasts")
    titles = [*TITLES.values(), "Climatology", "Profile regression"]
    print("Each cell: the score over the profile regression's (lower is better), and the 90% interval's coverage.\n")
    print(f"| Site | {' | '.join(titles)} |\n|---{'|---:' * len(titles)}|")
    results = np.full((len(sites), len(titles), 2), np.nan)
    for site, row in zip(sites, results, strict=True):
        series = Site(site, args).series
        paths = [cached(folder, forecaster, site) for forecaster in TITLES]
        entries = [np.load(path) if path.exists() else None for path in paths]
        for column, found in enumerate([*entries, protocol.climatology(series), protocol.profile_regression(series)]):
            if found is not None:
                row[column] = protocol.score(series, found)
        row[:, 0] /= row[-1, 0]
        cells = ["not run" if np.isnan(ratio) else f"{ratio:.3f} ({covered:.1%})" for ratio, covered in row]
        print(f"| {site} | {' | '.join(cells)} |")
    means = ["incomplete" if np.isnan(mean) else f"**{mean:.3f}**" for mean in np.exp(np.log(results[..., 0]).mean(0))]
    print(f"| **Geometric mean** | {' | '.join(means)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cache", type=Path, required=True, help="the folder that keeps each forecaster's quantiles")
    parser.add_argument("--peers-python", help="an interpreter that has the peers; by default this one")
    parser.add_argument("--only", nargs="*", choices=FORECASTERS, default=list(FORECASTERS), help="compute only these")
    parser.add_argument("--sites", nargs="+", choices=[*SITES, *TAIWAN], default=list(SITES), metavar="SITE")
    parser.add_argument("--refresh", action="store_true", help="compute them again even if they are in the cache")
    parser.add_argument("--no-table", action="store_true")
    parser.add_argument("--quick", action="store_true", help="edbayes makes quick fits")
    parser.add_argument("--sampler", default="nutpie", help="nutpie, pymc or edbayes")
    add_data_option(parser)
    add_tools_option(parser, "score_forecasts", required=True)
    args = parser.parse_args()
    options = argparse.Namespace(folder=args.cache, quick=args.quick, sampler=args.sampler)
    FORECASTERS["edbayes"] = partial(edbayes, options=options)
    args.cache.mkdir(parents=True, exist_ok=True)
    for forecaster in args.only:
        due = [site for site in args.sites if args.refresh or not cached(args.cache, forecaster, site).exists()]
        if due and args.peers_python and forecaster != "edbayes":
            only = ["--cache", args.cache, "--only", forecaster, "--refresh", "--no-table", "--sites", *due]
            folders = ["--data", args.data.folder, "--tools", args.tools]
            subprocess.run([args.peers_python, __file__, *folders, *only], check=True)
        else:
            for site in due:
                compute(args, forecaster, site)
    if not args.no_table:
        print_table(args)


if __name__ == "__main__":
    main()
