"""What-ifs against simulated departments of single patients, none of which is this model.

    python benchmarks/what_ifs.py FOLDER [--tools TOOLS] [--short] [--seeds N] [--occupancy-only] [--only NAME ...]

The model is fitted to a year's visit log, and predicts each change. The same change is then made to the patients
themselves, for a century or more. `error` is that of the ratio's logarithm. Two departments are in patient_level.py.
Five more come from departments.py in TOOLS. That simulator is not part of this project, and without it they are
left out.
"""

from functools import partial

import numpy as np
import pandas as pd
import patient_level
from fitting import fitted, parser_for
from outside_tools import add_tools_option, say_left_out, tool

import edbayes as eb

CHANGES = {"arrivals": ("+10%", (1.1, 1.0)), "stay": ("-10%", (1.0, 0.9))}
FIRST_SEED = 11
TRUTH_WEEKS = 6000


def departments(options) -> dict:
    """For each name: from weeks and a seed to a log, and from factors on arrivals and on care to occupancy."""
    own = patient_level.DEPARTMENTS.items()
    found = {name: (partial(patient_level.log, one), partial(patient_level.occupancy, one)) for name, one in own}
    if not options.tools:
        say_left_out("five departments")
        return found
    simulator = tool(options.tools, "departments")

    def occupancy(department, *factors):
        return simulator.occupancy(*simulator.visits(department, TRUTH_WEEKS, 1, *factors), TRUTH_WEEKS)

    outside = simulator.DEPARTMENTS.items()
    return {name: (partial(simulator.log, one), partial(occupancy, one)) for name, one in outside} | found


def true_histograms(folder, name: str, occupancy) -> list[np.ndarray]:
    """Of occupancy as it is, and after each change."""
    if not (path := folder / f"truth-{name}.npz").exists():
        np.savez(path, *(np.bincount(occupancy(*factors)) for _, factors in [(None, ()), *CHANGES.values()]))
    return list(np.load(path).values())


def rows_for(options, name: str, log, occupancy):
    for seed in range(FIRST_SEED, FIRST_SEED + options.seeds):
        columns = slice(2 if options.occupancy_only else None)
        label = f"{name}-{seed}{'-occupancy' * options.occupancy_only}"
        fit = fitted(options, label, lambda seed=seed, columns=columns: eb.census(log(52, seed)).iloc[:, columns])
        today, *changed = true_histograms(options.folder, name, occupancy)
        crowding = fit.summary().set_index("parameter").loc["crowding"]
        for (lever, (change, _)), counts in zip(CHANGES.items(), changed, strict=True):
            for row in fit.what_if(["95%", "99%"], effort=0.3, **{lever: change}).itertuples():
                true = counts[row.threshold + 1 :].sum() / today[row.threshold + 1 :].sum()
                yield {
                    **{
                        "department": name,
                        "seed": seed,
                        "crowding": "{mean:.2f} ({lower:.2f} to {upper:.2f})".format(**crowding),
                    },
                    **{"lever": lever, "threshold": row.name, "mean": row.mean, "lower": row.lower, "upper": row.upper},
                    **{
                        "true": true,
                        "error": np.log(row.mean) / np.log(true) - 1,
                        "covered": row.lower <= true <= row.upper,
                    },
                }


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--occupancy-only", action="store_true", help="hide the arrivals from the fit")
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="only these departments")
    add_tools_option(parser, "departments")
    options = parser.parse_args()
    known = departments(options)
    if unknown := set(options.only) - set(known):
        parser.error(f"there is no department '{unknown.pop()}'. Choose from: {', '.join(known)}")
    table = pd.DataFrame([row for name in options.only or known for row in rows_for(options, name, *known[name])])
    print(table.round(2).to_string(index=False), end="\n\n")
    by_department = table.assign(within_15=table["error"].abs() <= 0.15).groupby("department", sort=False)
    measures = {"least": ("error", "min"), "most": ("error", "max"), "ratios": ("error", "size")}
    print(
        by_department.agg(**measures, within_15=("within_15", "sum"), covered=("covered", "sum")).round(2).to_string()
    )
