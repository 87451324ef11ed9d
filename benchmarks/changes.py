"""Lasting steps of 20%: are they found and dated, and once the date is given, are the answers right?

    python benchmarks/changes.py FOLDER [--tools TOOLS] [--quick] [--trials N]

Each trial simulates half a year, with a step in stays or in arrivals at least 8 weeks from either end. Half are of the
model's own department, which drifts. The others are of single patients, from departments.py in TOOLS. That
simulator is not part of this project. Without it, every trial is of the model's own department.
"""

import re
from itertools import product

import numpy as np
import pandas as pd
import stepped
from fitting import fitted, parser_for
from outside_tools import add_tools_option, say_left_out, tool

import edbayes as eb

WEEKS, START = 26, pd.Timestamp("2024-01-01")
STEPS = [("stay", 0.8), ("stay", 1.2), ("arrivals", 0.8), ("arrivals", 1.2)]
SOURCES = ["model", "model", "independent", "slowing"]
TRUTH_WEEKS = 1000


def spliced(options, source: str, day: int, lever: str, ratio: float, seed: int) -> pd.DataFrame:
    """The patients of a department as it was up to `day`, and then those of the usual one."""
    simulator = tool(options.tools, "departments")
    department, factor = simulator.DEPARTMENTS[source], {"care" if lever == "stay" else lever: 1 / ratio}
    before, after = (np.array(simulator.visits(department, WEEKS + 1, seed, **given)) for given in (factor, {}))
    times = np.hstack([before[:, before[0] < 24 * day], after[:, after[0] >= 24 * day]])
    log = pd.DataFrame(
        {k: START + pd.to_timedelta(t, "h") for k, t in zip(("arrival", "departure"), times, strict=True)}
    )
    return eb.census(log)[24 : 168 * WEEKS]


def long_history(options, source: str) -> np.ndarray:
    if source == "model":
        return eb.simulate("default", 4 * TRUTH_WEEKS, seed=0)["occupancy"].to_numpy()
    simulator = tool(options.tools, "departments")
    return simulator.occupancy(*simulator.visits(simulator.DEPARTMENTS[source], TRUTH_WEEKS), TRUTH_WEEKS)


def trial(options, seed: int, source: str, lever: str, ratio: float, usual: np.ndarray) -> dict:
    day = int(np.random.default_rng(seed).integers(8 * 7 + 1, (WEEKS - 8) * 7 + 1))
    date, level = START + pd.Timedelta(days=day), int(np.quantile(usual, 0.95))
    truth = {"arrivals": 1.0, "stay": 1.0, lever: ratio}
    if source == "model":
        department = stepped.department(WEEKS, f"{date:%Y-%m-%d}", **{lever: ratio})
        truth["occupancy"], table = department.impact(level)["mean"][2], stepped.history(department, seed)
    else:
        table = spliced(options, source, day, lever, ratio, seed)
    check = fitted(options, f"step-{seed}", lambda: table).check().set_index("check").loc["lasting change"]
    named = re.search(r"about (\S+?)[ ,][^;]*?(stays|arrivals)", check["advice"])
    dated = bool(named) and abs(pd.Timestamp(named[1]) - date).days <= 7 and named[2].startswith(lever)
    told = fitted(options, f"step-{seed}-told", lambda: table, changes=date)
    found = told.impact(level, effort=0.2).set_index("quantity")
    covered = {f"covers {name}": found["lower"][name] <= true <= found["upper"][name] for name, true in truth.items()}
    risk = told.risk(level, period="next-year", effort=0.2)["mean"][0] / (usual > level).mean()
    row = {
        "source": source,
        "lever": lever,
        "fails and dates it": dated and not check["passed"],
        "names the date": dated,
    }
    return row | covered | {"risk within 2x": 0.5 <= risk <= 2, "risk over true": risk}


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--trials", type=int, default=64)
    add_tools_option(parser, "departments")
    options = parser.parse_args()
    if not options.tools:
        say_left_out("the departments of single patients")
    sources = SOURCES if options.tools else ["model"]
    usual = {source: long_history(options, source) for source in set(sources)}
    cases = list(product(sources, STEPS))
    rows = []
    for seed in range(options.trials):
        source, step = cases[seed % len(cases)]
        rows.append(trial(options, 1000 + seed, source, *step, usual[source]))
    table = pd.DataFrame(rows).set_index(["source", "lever"]).astype(float)
    print(table.groupby(["source", "lever"]).mean().round(2).to_string())
    print(f"\nAll {len(table)} trials:\n{table.mean().round(2).to_string()}")
