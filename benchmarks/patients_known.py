"""The patient model's what-ifs, on simulated departments whose true response is known. Each cell is truth -> model.

python benchmarks/patients_known.py FOLDER [NAME ...] [--seeds 0 1 2] [--laplace]
"""

import json

import numpy as np
import pandas as pd
from patients_shared import against, arguments, fitted, long_share, measured, simulated

import edbayes as eb

PATHWAYS = ["one-team", "two-teams", "exit-block", "four-hour-rush", "small-teams", "few-cubicles"]
DEPARTMENTS = ["independent", "slowing", "queue", "long-stay", "small"]
CHANGES = {
    "arrivals +10%": eb.Scenario(arrivals="+10%"),
    "minors -20%": eb.Scenario(arrivals={"minors": "-20%"}),
    "majors -10%": eb.Scenario(arrivals={"majors": "-10%"}),
    "boarding -30%": eb.Scenario(boarding="-30%"),
    "care -10%": eb.Scenario(stay="-10%"),
}


def kept(name, given, find) -> pd.DataFrame:
    path = given.keep and given.keep / f"{name}-truth.json"
    if path and path.exists():
        return pd.DataFrame(json.loads(path.read_text()))
    truth = find()
    if path:
        path.write_text(truth.to_json())
    return truth


def pathway(name, given) -> None:
    import pathways

    own = {
        "small-teams": pathways.Pathway(2.5, 2.0, 0.65, shared=False, boarding=3.0, admitted=0.3),
        "few-cubicles": pathways.Pathway(4.0, 6.0, 0.68, shared=True, boarding=3.5, cubicles=28, admitted=0.55),
    }
    department = (pathways.PATHWAYS | own)[name]
    truth = kept(name, given, lambda: pathways.truth(department, 1500))
    roles = ["stream", "admitted", "ready"][: 2 if name == "two-teams" else 3]
    for seed in given.seeds:
        log = pathways.log(department, seed=seed)[["arrival", "departure", *roles]]
        census = eb.read(log, columns={role: role for role in roles})
        fit = fitted(census, f"{name}-{seed}", given, "4h" if department.rush else None)
        changes = list(CHANGES)[: len(roles) + 1]
        found = simulated(fit, [eb.Scenario(), *map(CHANGES.get, changes)], blocks=1 if given.laplace else 3)
        risks = measured(found, lambda one: (one.occupancy > truth["threshold"].iloc[0]).mean())
        shares = measured(found, long_share)
        print(f"{name} {seed} | today | over 4 h {against(shares[0], truth['over 4h']['today'])}")
        for change, risk, share in zip(changes, risks[1:] / risks[0], shares[1:] / shares[0], strict=True):
            true_risk, true_share = truth.loc[change, ["risk", "over 4h"]]
            near = abs(np.log(risk.mean() / true_risk)) <= max(0.2 * abs(np.log(true_risk)), 0.05)
            risk_cell = f"risk {against(risk, true_risk)}{'' if near else ' MISS'}"
            share_cell = f"over 4 h {against(share, true_share)}{' MISS' * int(abs(share.mean() - true_share) > 0.04)}"
            print(f"{name} {seed} | {change} | {risk_cell} | {share_cell}", flush=True)


def department(name, given) -> None:
    import departments

    truth = kept(name, given, lambda: departments.truth(departments.DEPARTMENTS[name], 2000))
    for seed in given.seeds:
        fit = fitted(eb.read(departments.log(departments.DEPARTMENTS[name], seed=seed)), f"{name}-{seed}", given)
        for change, rows in truth.groupby("change"):
            found = simulated(fit, [eb.Scenario(), CHANGES[change]], blocks=2)
            cells = []
            for row in rows.itertuples():
                risks = measured(found, lambda one, level=row.threshold: (one.occupancy > level).mean())
                cells.append(f"over {row.threshold} {against(risks[1] / risks[0], row.risk_ratio)}")
            means = measured(found, lambda one: one.occupancy.mean())
            cells.append(f"occupancy {against(means[1] / means[0], row.occupancy_ratio)}")
            print(f"{name} {seed} | {change}", *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    given = arguments(__doc__, PATHWAYS + DEPARTMENTS)
    for name in given.names:
        (pathway if name in PATHWAYS else department)(name, given)
