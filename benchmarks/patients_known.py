"""The patient model's what-ifs, on simulated departments whose true response is known.

    python benchmarks/patients_known.py FOLDER [NAME ...] [--seeds 0 1 2] [--keep FITS] [--quick]

A department whose log has only two columns of times is also given to the default model.
"""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
from patients_shared import arguments, fitted, long_share, measured, simulated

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
NEAR = {"share": 0.015, "share ratio": 0.04, "occupancy ratio": 0.02}


def kept(name, given, find) -> pd.DataFrame:
    path = given.keep and given.keep / f"{name}-truth.json"
    if path and path.exists():
        return pd.DataFrame(json.loads(path.read_text()))
    truth = find()
    if path:
        path.write_text(truth.to_json())
    return truth


def case(seed, change, measure, true, mean, lower, upper, model="patients") -> dict:
    """A risk ratio is near if its logarithm is within 20% of the truth's, or within 0.05."""
    if measure == "risk ratio":
        gap = np.log(mean / true)
        error, near = gap / np.log(true), abs(gap) <= max(0.2 * abs(np.log(true)), 0.05)
    else:
        error, near = mean - true, abs(mean - true) <= NEAR[measure]
    named = {"model": model, "seed": seed, "change": change, "measure": measure}
    figures = {"true": true, "mean": mean, "lower": lower, "upper": upper, "error": error}
    return named | figures | {"near": near, "covered": lower <= true <= upper}


def spread(draws: np.ndarray) -> tuple[float, ...]:
    return draws.mean(), *np.quantile(draws, [0.05, 0.95])


def pathway(name, given) -> Iterator[dict]:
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
        found = simulated(fit, [eb.Scenario(), *map(CHANGES.get, changes)], draws=80, blocks=3)
        risks = measured(found, lambda one: (one.occupancy > truth["threshold"].iloc[0]).mean())
        shares = measured(found, long_share)
        yield case(seed, "today", "share", truth["over 4h"]["today"], *spread(shares[0]))
        for change, risk, share in zip(changes, risks[1:] / risks[0], shares[1:] / shares[0], strict=True):
            yield case(seed, change, "risk ratio", truth["risk"][change], *spread(risk))
            yield case(seed, change, "share ratio", truth["over 4h"][change], *spread(share))


def department(name, given) -> Iterator[dict]:
    import departments

    truth = kept(name, given, lambda: departments.truth(departments.DEPARTMENTS[name], 2000))
    for seed in given.seeds:
        census = eb.read(departments.log(departments.DEPARTMENTS[name], seed=seed))
        for model in ("patients", "default"):
            fit = fitted(census, f"{name}-{seed}", given, model=model)
            for change, rows in truth.groupby("change"):
                table = fit.what_if(rows["threshold"].tolist(), scenario=CHANGES[change])
                for true, found in zip(rows["risk_ratio"], table[["mean", "lower", "upper"]].to_numpy(), strict=True):
                    yield case(seed, change, "risk ratio", true, *found, model)
                found = table[["occupancy_ratio", "occupancy_ratio_lower", "occupancy_ratio_upper"]].iloc[0]
                yield case(seed, change, "occupancy ratio", rows["occupancy_ratio"].iloc[0], *found, model)


if __name__ == "__main__":
    given, tables = arguments(__doc__, PATHWAYS + DEPARTMENTS), {}
    for name in given.names:
        tables[name] = pd.DataFrame((pathway if name in PATHWAYS else department)(name, given))
        print(name, tables[name].round(3).to_string(index=False), sep="\n", flush=True)
    cases = pd.concat(tables, names=["department"]).groupby(["measure", "model", "department"])
    counts = {"cases": ("near", "size"), "near": ("near", "sum"), "covered": ("covered", "sum")}
    print(cases.agg(**counts, mean_error=("error", lambda errors: errors.abs().mean())).round(3).to_string())
