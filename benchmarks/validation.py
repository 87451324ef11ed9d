"""Does the default model converge on real departments, and is its long-run risk right?

    python benchmarks/validation.py FOLDER [--only fitted|held-out|what-if] [--sites NAME ...]

Fits are kept in FOLDER and reused. Empty it after changing the model.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from patient_level import what_if_table
from real_data import SITES

import edbayes as eb
from edbayes.analysis.replicates import replicates


def fitted(folder: Path, site: str, share: float) -> eb.Fit:
    path = folder / f"{site}-{share:.0%}.nc"
    if not path.exists():
        census = eb.read(SITES[site][0], tz=SITES[site][1])
        eb.fit(census[: int(share * len(census))], seed=1, progress=False).save(path)
    return eb.load(path)


def fitted_period(folder: Path, site: str) -> dict:
    """Ratios are the model's value over the observed one."""
    fit = fitted(folder, site, 1.0)
    checks, risks = fit.check().set_index("check"), fit.risk(["95%", "99%"])
    measures = eb.paper.goodness_of_fit(fit).set_index("measure")["value"]
    return {
        **checks.loc[["r_hat", "ess_bulk", "divergences", "overall sd"], "value"],
        **dict(zip(["over 95th", "over 99th"], risks["mean"] / risks["observed"], strict=True)),
        **measures[["R2 of hourly mean", "R2 of hourly sd", "KL of occupancy"]],
        "failed checks": ", ".join(checks.index[~checks["passed"]]),
    }


def held_out(folder: Path, site: str) -> dict:
    """Hours over the first 70%'s percentiles in the last 30%, against the 90% range that the first 70% predicts."""
    fit, census = fitted(folder, site, 0.7), eb.read(SITES[site][0], tz=SITES[site][1])
    future, inputs, row = census[len(fit.census) :], fit._posterior.inputs, {}
    later, ahead = future.occupancy, replace(fit._posterior, inputs=replace(inputs, census=future))
    histories = replicates(ahead, 400, 0)[:, ~np.isnan(later)]
    for percent in (95, 99):
        level = np.nanpercentile(inputs.occupancy, percent, method="inverted_cdf")
        low, high = np.quantile((histories > level).sum(1), [0.05, 0.95], method="inverted_cdf")
        seen = np.count_nonzero(later > level)
        row |= {
            f"over {percent}th: observed": seen,
            f"{percent}th: predicted": f"{low}-{high}",
            f"{percent}th: inside": low <= seen <= high,
        }
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=["fitted", "held-out", "what-if"])
    parser.add_argument("--sites", nargs="+", choices=list(SITES), default=list(SITES))
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", eb.EdbayesWarning)
    for name, measure in (("fitted", fitted_period), ("held-out", held_out)):
        if options.only in (None, name):
            table = pd.DataFrame([{"site": site, **measure(options.folder, site)} for site in options.sites])
            print(table.round(3).to_string(index=False), end="\n\n", flush=True)
    if options.only in (None, "what-if"):
        print(what_if_table().round(3).to_string(index=False))


if __name__ == "__main__":
    main()
