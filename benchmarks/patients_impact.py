"""`impact` of the patient model, on departments with a planted change. Each cell is truth -> model.

python benchmarks/patients_impact.py FOLDER [exit-block one-team] [--seeds 0] [--laplace]

Half way through a year, arrivals rise by 8% and boarding falls by 30%.
"""

import numpy as np
import pandas as pd
from patients_shared import arguments, fitted

import edbayes as eb

WEEKS, TRUTH_WEEKS, CHANGE = 52, 600, pd.Timestamp("2024-07-01")
BUSIER, QUICKER = {"majors": 1.08, "minors": 1.08}, {"boarding": 0.7}
ROLES = {role: role for role in ("stream", "admitted", "ready")}


def planted(pathways, department, seed: int) -> pd.DataFrame:
    before, after = (pathways.visits(department, WEEKS, seed, **factors) for factors in ({}, BUSIER | QUICKER))
    start, half = CHANGE - pd.Timedelta(weeks=WEEKS // 2), 168 * WEEKS // 2
    table = pd.concat([before[before["arrival"] < half], after[after["arrival"] >= half]])
    times = {
        name: (start + pd.to_timedelta(table[name], "h")).dt.round("s") for name in ("arrival", "ready", "departure")
    }
    return table.drop(columns="seen").assign(**times, stream=np.array(["majors", "minors"])[table["stream"]])


def truth(pathways, department) -> dict[str, float]:
    found = []
    for factors in ({}, BUSIER, BUSIER | QUICKER):
        table = pathways.visits(department, TRUTH_WEEKS, 1, **factors)
        stay = (table["departure"] - table["arrival"]).dropna()
        found.append(np.array([(stay > 4).mean(), *stay.groupby(table["stream"]).mean()]))
    own = dict(zip(("share over", "majors", "minors"), found[2] / found[1], strict=True))
    return own | {"share over, from arrivals": found[1][0] / found[0][0], "arrivals": BUSIER["majors"]}


if __name__ == "__main__":
    given = arguments(__doc__, ["exit-block", "one-team"])
    import pathways

    for name in given.names:
        true = truth(pathways, department := pathways.PATHWAYS[name])
        for seed in given.seeds:
            census = eb.read(planted(pathways, department, seed), columns=ROLES)
            table = fitted(census, f"{name}-{seed}-planted", given, changes=CHANGE.date()).impact(effort=0.5)
            for what, row in table.set_index(table["stream"].fillna(table["quantity"])).loc[list(true)].iterrows():
                cell = f"{true[what]:.3f} -> {row['mean']:.3f} ({row['lower']:.3f} to {row['upper']:.3f})"
                print(f"{name} {seed} | {what} | {cell}", flush=True)
