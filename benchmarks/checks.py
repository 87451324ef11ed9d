"""Do the checks fail when they should, and only then? All data is simulated.

    python benchmarks/checks.py FOLDER [--tools TOOLS] [--only faults|sound] [--seeds N]

`faults` fits one misfit after another, and lists the checks that each fails. `sound` fits departments that the
model should describe, then checks their next four weeks as new data. Exits with 1 if some check never fails.

One fault and five of the six sound departments come from departments.py in TOOLS. That simulator is not part of this
project, and without it they are left out.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
import patient_level
import stepped
from fitting import failures, fitted, parser_for
from outside_tools import add_tools_option, say_left_out, tool

import edbayes as eb

WEEKS, START = 20, pd.Timestamp("2024-01-01")
PLAIN = patient_level.Department(8, 4, 0.6, 0.08)


def edited(change, department=PLAIN):
    """The census of single patients, after `change(came, left, rng)` has moved their times, which are in hours."""
    times = change(*patient_level.visits(department, WEEKS, 1), np.random.default_rng(1))
    came, left = (np.bincount(t.astype(int), minlength=168 * WEEKS)[: 168 * WEEKS] for t in times)
    occupancy = np.r_[0, np.cumsum(came - left)[:-1]]
    time = pd.date_range(START, periods=len(came), freq="h")
    return pd.DataFrame({"time": time, "occupancy": occupancy, "arrivals": came})[168:]


def closes_overnight(came, left, rng):
    kept = (came % 24 > 7) & (came % 24 < 17) & (came // 24 % 7 < 5)
    return came[kept], np.minimum(left, came // 24 * 24 + 21.5)[kept]


def batches(came, left, rng):
    closings = np.cumsum(rng.exponential(30, 1000))
    return came, closings[np.searchsorted(closings, left)]


def crises(came, left, rng):
    """Three times, nobody leaves for a day and a half."""
    for start in (700, 1700, 2700):
        left = np.where((left > start) & (left < start + 36), start + 36 + rng.exponential(6, len(left)), left)
    return came, left


def quick_by_day(came, left, rng):
    return came, came + (left - came) * np.where((came % 24 > 8) & (came % 24 < 20), 0.08, 1)


def erratic_of_late(came, left, rng):
    """In the last five weeks, exits are recorded up to eight hours late, a few at a time."""
    rounds = np.cumsum(rng.uniform(0, 8, 2000))
    return came, np.where(left > 168 * (WEEKS - 5), rounds[np.searchsorted(rounds, left)], left)


def miscounted_of_late():
    table = edited(lambda came, left, rng: (came, left)).iloc[:, :2]
    errors = np.random.default_rng(1).integers(-10, 11, len(table)) * (np.arange(len(table)) >= len(table) - 5 * 168)
    return table.assign(occupancy=(table["occupancy"] + errors).clip(0))


def model():
    return eb.simulate("default", WEEKS, seed=1)


FAULTS = {
    "20 draws a chain": (model, {"draws": 20}),
    "Steps of the sampler far too long": (model, {"target_accept": 0.02, "draws": 500, "sampler": "nutpie"}),
    "Stays fall by 20% in week 12": (lambda: stepped.history(stepped.department(WEEKS, "2024-03-18", stay=0.8), 2), {}),
    "A given mean stay that is twice the true one": (model, {"mean_stay": "9h"}),
    "A prior that insists on huge drift": (model, {"model": eb.spec(pace={"size": ["79%", "80%"]})}),
    "The paper's model, on exits that follow the clock": (model, {"model": "paper"}),
    "An hourly step, on stays of 20 minutes by day": (
        lambda: edited(quick_by_day),
        {"model": eb.spec("paper", exits={"daily_swing": "60%"})},
    ),
    "The unit closes overnight": (lambda: edited(closes_overnight), {}),
    "Records are closed in batches": (lambda: edited(batches).iloc[:, :2], {}),
    "Three crises in which nobody leaves": (lambda: edited(crises), {}),
    "Exits turn erratic in the last five weeks": (lambda: edited(erratic_of_late), {}),
    "The count is up to 10 out in the last five weeks": (miscounted_of_late, {}),
}


def outside_logs(options) -> dict:
    """For each department of the outside simulator, a function from weeks and a seed to a visit log."""
    if not options.tools:
        return {}
    simulator = tool(options.tools, "departments")
    return {name: partial(simulator.log, one) for name, one in simulator.DEPARTMENTS.items()}


def faults(options) -> bool:
    caught, known, cases = set(), set(), dict(FAULTS)
    if log := outside_logs(options).get("slowing"):
        without_crowding = {"model": eb.spec(exits={"crowding": 0})}
        cases["Crowding ruled out, where it slows exits"] = partial(log, WEEKS, 1), without_crowding
    for name, (census, settings) in cases.items():
        fit = fitted(options, f"fault {name}", census, **settings)
        caught |= set(failures(fit))
        known |= set(fit.check()["check"])
        print(f"| {name} | {'; '.join(failures(fit))} |", flush=True)
    print(f"\nChecks that never failed: {', '.join(sorted(known - caught)) or 'none'}\n")
    return known == caught


def sound(options) -> bool:
    logs, rows = outside_logs(options), []
    makers = {name: lambda weeks, seed, log=log: eb.census(log(weeks, seed)) for name, log in logs.items()}
    makers |= {"the model's own": lambda weeks, seed: eb.simulate("default", weeks, seed=seed)}
    for seed in range(options.seeds):
        for number, (name, make) in enumerate(makers.items()):
            weeks, columns = (8, 16, 26)[seed % 3], (4, 2)[seed % 2]
            table = make(weeks + 5, 100 + 10 * seed + number).iloc[168:, :columns]  # the first week fills it
            fit = fitted(options, f"sound {name} {seed}", lambda past=table[: weeks * 168]: past)
            latest = fit.check(table[weeks * 168 :]).query("not passed")["check"]
            row = {"department": name, "weeks": weeks, "arrivals": columns > 2}
            rows.append(row | {"fit": "; ".join(failures(fit)), "next four weeks": "; ".join(latest)})
    table = pd.DataFrame(rows)
    failed = table[["fit", "next four weeks"]] != ""
    print(table[failed.any(axis=1)].to_string(index=False))
    print(f"\nOf {len(table)} sound departments, these many fail some check:\n{failed.sum().to_string()}")
    return True


if __name__ == "__main__":
    parser, parts = parser_for(__doc__), {"faults": faults, "sound": sound}
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--seeds", type=int, default=12)
    add_tools_option(parser, "departments")
    options = parser.parse_args()
    if not options.tools:
        say_left_out("one fault, and every sound department but the model's own")
    results = [parts[name](options) for name in options.only]
    sys.exit(not all(results))
