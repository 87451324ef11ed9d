"""Fit all 109 Quebec emergency departments with default settings, and say how many converge and why the rest do not.

    python benchmarks/region.py FOLDER

An interrupted run resumes from FOLDER. The data is ../shared/data/quebec-region.csv.gz.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd

import edbayes as eb

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "quebec-region.csv.gz"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", type=Path, default=DATA, help="another table of time, site and occupancy")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler", metavar="ADDRESS")
    parser.add_argument("--report-only", action="store_true", help="describe the folder as it is, and fit nothing")
    args = parser.parse_args()
    if not args.report_only:
        started = time.perf_counter()
        warnings.simplefilter("ignore", eb.EdbayesWarning)  # the report below gives them
        where = {"out": args.folder, "workers": args.workers, "scheduler": args.scheduler}
        eb.fit(args.data, site="site", tz="America/Toronto", seed=1, **where)
        print(f"This run took {(time.perf_counter() - started) / 60:.1f} minutes.")
    report(eb.load(args.folder).status)
    describe_fits(eb.load(args.folder))


def report(status):
    converged = status["status"] == "converged"
    print(f"{converged.sum()} of {len(status)} sites converged ({converged.mean():.1%}).")
    print(f"{(converged & (status['failed_checks'] == '')).sum()} passed every check.")
    if unfinished := (status["status"] == "unfinished").sum():
        print(f"{unfinished} are unfinished.")
    for row in status[status["status"].isin(["not converged", "failed"])].itertuples():
        print(f"- {row.site}, {row.status}: {row.reason}")
    counts = status["failed_checks"].str.split("; ").explode().value_counts().drop("", errors="ignore")
    print("\n| Failed check | Sites |\n|---|---:|")
    for check, count in counts.items():
        print(f"| {check} | {count} |")


def describe_fits(region):
    """Across sites: the draws kept, and the model over the data in the hours that have a reading."""
    rows = []
    for fit in region.values():
        values = fit.check().set_index("check")["value"]
        rows.append({"draws": fit._posterior.size, **values.filter(regex="overall sd|high occupancy")})
    table = pd.DataFrame(rows)
    print(f"\n{table.quantile([0.05, 0.25, 0.5, 0.75, 0.95]).T.round(2).to_string()}")
    print(f"{(table['draws'] > table['draws'].min()).sum()} sites needed more draws.")


if __name__ == "__main__":
    try:
        main()
    except eb.InputError as error:
        raise SystemExit(f"error: {error}") from None
