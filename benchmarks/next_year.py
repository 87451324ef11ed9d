"""Fit a year of a Quebec department, and predict how many crowded hours the next year brings.

    python benchmarks/next_year.py FOLDER --data DATA [--quick] [--every-start] [--try SIZE ...]

Alternate sites choose the prior, `yearly_change`, and the baseline's factor. The others are only scored. The baseline
is last year's count, give or take that factor. The score is the 90% interval score of log(hours + 1): lower is better.
Sites take their turn among three starting months, or have all three with --every-start.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from fitting import fitted, parser_for
from real_data import add_data_option

import edbayes as eb
from edbayes.analysis.forecast.update import screened
from edbayes.analysis.risk.counts import crowded_hours
from edbayes.analysis.risk.exposure import Exposure
from edbayes.analysis.thresholds import resolve_thresholds

STARTS, YEAR = ("2023-03-01", "2023-06-15", "2023-10-01"), 365 * 24
FACTORS = np.arange(1.5, 12, 0.25)


def starts_of(options, number: int) -> tuple[str, ...]:
    return STARTS if options.every_start else (STARTS[number // 2 % len(STARTS)],)


def rows_for(options, number: int, readings: pd.DataFrame):
    whole, chooses = eb.read(readings, tz="America/Toronto"), number % 2 == 0
    for start in starts_of(options, number):
        first = whole.time.searchsorted(pd.Timestamp(start, tz=whole.tz))
        past, future = whole[first : first + YEAR], whole[first + YEAR : first + 2 * YEAR]
        posterior = fitted(options, f"history-{number}-{start}", lambda past=past: past)._posterior
        inputs = posterior.inputs
        known = ~np.isnan(future.occupancy) & (screened(inputs, future, hindsight=True) == 0)
        exposure = replace(Exposure.whole(future.time), group=np.where(known, 0, -1))
        thresholds, default = resolve_thresholds(inputs, ["95%", "99%"]), eb.spec()["effects"]["yearly_change"]
        for size in {default, *(options.sizes if chooses else ())}:
            spec = eb.spec(inputs.spec, effects={"yearly_change": size})
            counts = crowded_hours(posterior.with_inputs(replace(inputs, spec=spec)), exposure, thresholds, 0)
            for level, name, drawn in zip(thresholds.values, thresholds.names, counts.T, strict=True):
                lower, upper = np.quantile(drawn, [0.05, 0.95], method="inverted_cdf")
                last = known.sum() * np.mean(inputs.occupancy > level) / np.mean(inputs.occupancy >= 0)
                labels = {"sites": "choosing" if chooses else "held out", "size": size, "over": name, "start": start}
                seen = np.count_nonzero(future.occupancy[known] > level)
                yield labels | {"seen": seen, "last": last, "mean": drawn.mean(), "lower": lower, "upper": upper}


def scores(table: pd.DataFrame) -> pd.Series:
    seen, lower, upper, mean = (np.log1p(table[name]) for name in ("seen", "lower", "upper", "mean"))
    score = upper - lower + 20 * ((lower - seen).clip(0) + (seen - upper).clip(0))
    found = {"covered": seen.between(lower, upper), "under": seen < lower, "score": score, "error": abs(mean - seen)}
    return pd.DataFrame(found).mean()


def baseline(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    return table.assign(mean=table["last"], lower=table["last"] / factor, upper=table["last"] * factor)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--try", dest="sizes", nargs="+", type=float, default=[], help="other sizes, such as 0.04")
    parser.add_argument("--every-start", action="store_true", help="three fits a site")
    add_data_option(parser)
    options = parser.parse_args()
    sites = options.data.sites_in("quebec-history.csv.gz").values()
    table = pd.DataFrame([row for number, one in enumerate(sites) for row in rows_for(options, number, one)])
    table.to_csv(options.folder / "next-year.csv", index=False)
    print(table.groupby(["sites", "over", "size"]).apply(scores).round(3).to_string(), end="\n\n")
    for name, rows in table[table["size"] == eb.spec()["effects"]["yearly_change"]].groupby("over"):
        choosing, held_out = (part for _, part in rows.groupby("sites"))
        factor = min(FACTORS, key=lambda factor: scores(baseline(choosing, factor))["score"])
        found = scores(baseline(held_out, factor)).round(3).to_dict()
        print(f"Last year's count over {name}, within a factor of {factor}, on {len(held_out)} held-out years: {found}")
