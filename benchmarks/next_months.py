"""Fit a year of each long Quebec series, and predict the crowded hours in each month of the next.

    python benchmarks/next_months.py FOLDER --data DATA --quick [--set KEY=VALUE ...] [--sites choosing] [--minutes 4]

Alternate sites chose the priors, and the others are only scored. In one folder, it shares fits with next_year.py.
Each site's rows are kept there too, so a stopped run goes on.
`--set annual=0.04 winter=0 past_change=0` gives a plain annual cycle.

The score is the 90% interval score of log(hours + 1): lower is better.
"""

import time

import numpy as np
import pandas as pd
from fitting import fitted, parser_for
from next_year import YEAR, scores, starts_of
from real_data import add_data_option

import edbayes as eb
from edbayes.analysis.forecast.update import screened
from edbayes.analysis.risk.answers import Question, hours_columns
from edbayes.analysis.risk.exposure import Exposure
from edbayes.analysis.thresholds import resolve_thresholds

FEWEST_HOURS = 14 * 24  # with a trusted reading, for a month to be scored


def months_of(options, name: str, readings: pd.DataFrame, start: str) -> pd.DataFrame:
    whole = eb.read(readings, tz="America/Toronto")
    first = whole.time.searchsorted(pd.Timestamp(start, tz=whole.tz))
    past, future = whole[first : first + YEAR], whole[first + YEAR : first + 2 * YEAR]
    model = eb.spec(effects=dict(one.split("=") for one in options.set))
    posterior = fitted(options, name, lambda: past, model=model)._posterior
    known = ~np.isnan(future.occupancy) & (screened(posterior.inputs, future, hindsight=True) == 0)
    month = pd.factorize(12 * future.time.year + future.time.month)[0]
    exposure = Exposure(future.time, np.where(known, month, -1), pd.DataFrame({"ahead": range(month.max() + 1)}))
    thresholds = resolve_thresholds(posterior.inputs, ["95%", "99%"])
    question = Question(posterior, thresholds, exposure)
    table = question.table(hours_columns(question.counts(eb.Scenario()), 0.9))
    table = table.rename(columns={"name": "over", "hours": "mean", "hours_lower": "lower", "hours_upper": "upper"})
    seen = [np.bincount(month, known & (future.occupancy > level)) for level in thresholds.values]
    return table.assign(seen=np.hstack(seen))[np.tile(exposure.hours >= FEWEST_HOURS, len(seen))]


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="of [effects], such as winter=0")
    parser.add_argument("--sites", nargs="+", default=["choosing", "held out"], help="choosing, or 'held out'")
    parser.add_argument("--every-start", action="store_true", help="three fits a site")
    parser.add_argument("--minutes", type=float, default=np.inf, help="start no fit after this long")
    add_data_option(parser)
    options, began, tables = parser.parse_args(), time.monotonic(), []
    for number, readings in enumerate(options.data.sites_in("quebec-history.csv.gz").values()):
        half = "held out" if number % 2 else "choosing"
        for start in starts_of(options, number) if half in options.sites else ():
            name = "-".join([f"history-{number}", start, *options.set])
            if not (path := options.folder / f"{name}-{options.sampler}{'-quick' * options.quick}.csv").exists():
                if time.monotonic() - began > 60 * options.minutes:
                    raise SystemExit(f"Stopped before site {number}. Run it again to go on.")
                months_of(options, name, readings, start).to_csv(path, index=False)
            tables.append(pd.read_csv(path).assign(sites=half))
    grouped = pd.concat(tables).groupby(["sites", "over"])
    print(grouped.apply(scores).assign(months=grouped.size()).round(3).to_string())
