"""The posterior beside the paper's two-stage estimator, on half-years simulated at its published values.

    python benchmarks/two_stage.py [--replicates 100] [--sampler NAME]

Both fit 168 free arrival rates and are told the true form of the model. Errors are relative to the truth.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import edbayes as eb

WEEKS = 26


def replicate(seed: int, sampler: str) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eb.EdbayesWarning)  # no fit is set aside, whatever its checks say
        census = eb.simulate("paper", WEEKS, seed=seed)
        fit = eb.fit(census, "paper", sampler=sampler, draws=250, seed=seed, progress=False)
        return eb.paper.two_stage(fit, seed=seed)


def scores(estimates: pd.DataFrame) -> pd.DataFrame:
    truth = estimates["parameter"].map(eb.stated("paper").summary().set_index("parameter")["mean"])
    error = 100 * (estimates["mean"] / truth - 1)
    table = estimates[["parameter", "method"]].assign(
        bias=error,
        rmse=error**2,
        width=100 * (estimates["upper"] - estimates["lower"]) / truth,
        coverage=100 * truth.between(estimates["lower"], estimates["upper"]),
    )
    table = table.groupby(["parameter", "method"], sort=False).mean()
    return table.assign(rmse=np.sqrt(table["rmse"])).add_suffix(" %")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--sampler", default="nutpie", help="nutpie, pymc or edbayes")
    options = parser.parse_args()
    count = options.replicates
    estimates = pd.concat([replicate(seed, options.sampler) for seed in range(count)], ignore_index=True)
    print(scores(estimates).round(1).to_string())
    print(f"\n{count} half-years. True 90% intervals would cover 90% ± {200 * np.sqrt(0.09 / count):.0f} (2 sd).")


if __name__ == "__main__":
    main()
