"""Is the default model right about real departments?

    python benchmarks/validation.py FOLDER --data DATA [--tools TOOLS] [--quick] [--only PART ...] [--sites NAME ...]

`busy_days` needs observed_elasticity.py in TOOLS, which is not part of this project. Without it, that part is left out.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from fitting import against_data, fitted, parser_for
from outside_tools import add_tools_option, say_left_out, tool
from real_data import ACUTE_UNIT, SITES, TAIWAN, add_data_option

import edbayes as eb
from edbayes.analysis.replicates import map_replicates, simulate_census

BEFORE, LOCKDOWN = slice("2020-01-13", "2020-03-08"), slice("2020-03-23", "2020-05-17")  # 8 weeks each


def fitted_period(options):
    for site in options.sites:
        fit = fitted(options, f"{site}-70%", partial(options.data.first_share, site, 0.7))
        yield {"site": site, **against_data(fit)}


def held_out(options):
    """Hours over the first 70%'s percentiles in the last 30%, against the 90% range that the first 70% predicts."""
    for site in options.sites:
        fit = fitted(options, f"{site}-70%", partial(options.data.first_share, site, 0.7))
        future, row = options.data.census_of(site)[len(fit.census) :], {"site": site}
        histories = np.array(map_replicates(fit._posterior, np.transpose, 200, 0, paths=2, time=future.time))
        for percent in (95, 99):
            level = np.nanpercentile(fit._posterior.inputs.occupancy, percent, method="inverted_cdf")
            counts = (histories[..., ~np.isnan(future.occupancy)] > level).sum(-1)
            low, high = np.quantile(counts, [0.05, 0.95], method="inverted_cdf")
            row |= {f"over {percent}th": np.count_nonzero(future.occupancy > level), f"{percent}th": f"{low}-{high}"}
        yield row


def busy_days(options):
    """Rambam's elasticities to arrivals, beside those that its own busy days show."""
    elasticities = tool(options.tools, "observed_elasticity").elasticities
    fit = fitted(options, "rambam-100%", partial(options.data.census_of, "rambam"))
    observed = elasticities(fit.census.table)
    level = observed["threshold"].iloc[0]
    means = fit.what_if(level, arrivals="+2%").iloc[0].filter(like="occupancy_ratio").astype(float)
    found = {
        "risk": fit.elasticity(level).iloc[0][["mean", "lower", "upper"]],
        "occupancy": np.log(means) / np.log(1.02),
    }
    posterior, same_statistic = fit._posterior, []
    for draw in range(0, posterior.size, posterior.size // 100):
        one = replace(
            posterior, draws={name: v[divmod(draw, v.shape[1])][None, None] for name, v in posterior.draws.items()}
        )
        same_statistic.append(elasticities(simulate_census(one, draw).table)["elasticity"])
    for name, (mean, lower, upper) in found.items():
        (seen, error), sd = observed.loc[name, ["elasticity", "se"]], (upper - lower) / 3.29
        histories = pd.DataFrame(same_statistic)[name]
        yield {
            **{
                "of": name,
                "model": mean,
                "sd": sd,
                "observed": seen,
                "se": error,
                "z": (mean - seen) / np.hypot(sd, error),
            },
            **{"on the model's histories": histories.mean(), "their sd": histories.std()},
        }


def acute_unit(options):
    for name, period in {"to 2020-03-08": {"end": "2020-03-08"}, "from 2022": {"start": "2022-01-01"}}.items():
        fit = fitted(options, f"acute {name}", partial(options.data.census_of, "acute-unit", **period))
        yield {"acute unit": name, **against_data(fit)}


def lockdown(options):
    """The fall in arrivals, applied to a fit that ends before it."""
    fit = fitted(options, "acute to 2020-03-08", partial(options.data.census_of, "acute-unit", end="2020-03-08"))
    table = eb.census(options.data.path(ACUTE_UNIT)).set_index("time")
    ratios = table.loc[LOCKDOWN].mean() / table.loc[BEFORE].mean()
    row = fit.what_if("50%", arrivals=f"{ratios['arrivals'] - 1:+.1%}").iloc[0]
    yield {"arrivals": ratios["arrivals"], "occupancy": ratios["occupancy"], **row.filter(like="occupancy_ratio")}


def lockdown_found(options):
    """With no hint, from data that ends eight weeks into it."""
    fit = fitted(options, "acute to 2020-05-17", partial(options.data.census_of, "acute-unit", end="2020-05-17"))
    yield {"advice": fit.check().set_index("check")["advice"]["lasting change"]}


def boarders(options):
    for site in TAIWAN:
        fit = fitted(options, f"{site}-70%", partial(options.data.first_share, site, 0.7))
        yield {"site": site, **against_data(fit)}


PARTS = {
    part.__name__: part for part in (fitted_period, held_out, busy_days, acute_unit, lockdown, lockdown_found, boarders)
}

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--sites", nargs="+", choices=list(SITES), default=list(SITES))
    add_data_option(parser)
    add_tools_option(parser, "observed_elasticity")
    options = parser.parse_args()
    for name in options.only:
        if name == "busy_days" and not options.tools:
            say_left_out(name)
            continue
        print(pd.DataFrame(PARTS[name](options)).round(3).to_string(index=False), end="\n\n", flush=True)
