"""Plans and rankings, on simulated departments: each change is then really made, and its true effect measured.

python benchmarks/patients_decisions.py FOLDER [NAME ...] [--seeds 0] [--laplace] [--keep FITS]

A lever on stays means that those patients' work goes faster at any given level of crowding. So in the department, their
consultation, treatment and boarding all shrink by that factor. The doctors and cubicles stay as they are, and any
change in waiting follows from the queues.
"""

from unittest.mock import patch

import numpy as np
from patients_shared import arguments, fitted

import edbayes as eb

PATHWAYS = ["one-team", "two-teams", "exit-block", "four-hour-rush"]
WEEKS, SEED = 500, 100  # of each truth, with other patients than any fitted log's
NEAR = 0.015
DEEPEST = {"stay": -90, "arrivals": -90, "boarding": -100}  # that a plan tries for everyone


def truth(department, lever="arrivals", patients="all", percent=0.0, threshold=0) -> tuple[float, float, float]:
    """The share of stays over 4 hours, their number in a year, and a year's hours over the threshold."""
    import pathways

    factor, treat = 1 + percent / 100, pathways._treat

    def faster(first, stream, needs, *rest):
        whose = {"all": stream >= 0, "admitted": needs[:, pathways.BOARDING] > 0}
        whose |= {"majors": stream == pathways.MAJOR, "minors": stream == pathways.MINOR}
        needs[whose[patients]] *= factor if lever == "stay" else 1
        return treat(first, stream, needs, *rest)

    moved = {"arrivals": ["majors", "minors"] if patients == "all" else [patients], "boarding": ["boarding"]}
    with patch.object(pathways, "_treat", faster):
        table = pathways.visits(department, WEEKS, SEED, **dict.fromkeys(moved.get(lever, []), factor))
    long = (table["departure"] - table["arrival"]).dropna() > 4
    return long.mean(), long.sum() * 365.25 / 7 / WEEKS, 8766 * (pathways.occupancy(table, WEEKS) > threshold).mean()


def plans(label: str, fit: eb.Fit, department, goal: float) -> list[tuple[str, bool]]:
    verdicts = []
    for row in fit.plan(over="4h", share=goal, progress=False).itertuples():
        central = ""
        if np.isfinite(row.mean):  # with no margin for doubt
            share = truth(department, row.lever, row.patients, row.mean)[0]
            verdicts.append(("central estimates within 1.5 points of the goal", abs(share - goal) <= NEAR))
            central = f" | at its mean, {row.mean:+.0f}%, {share:.1%}"
        if row.reachable:
            share = truth(department, row.lever, row.patients, row.value)[0]
            verdicts.append(("changes within 1.5 points of the goal", passed := abs(share - goal) <= NEAR))
            verdicts.append(("changes that truly meet the goal", share <= goal))
        else:  # then even the deepest cut should fall short
            deepest = -100 if row.lever == "arrivals" and row.patients != "all" else DEEPEST[row.lever]
            share = truth(department, row.lever, row.patients, deepest)[0]
            verdicts.append(("levers rightly said not to be enough", passed := share > goal))
        change = f"{row.value:+g}%" if row.reachable else "not enough"
        cells = label, f"goal {goal:.0%}", f"{row.lever}, {row.patients}", change, f"true share {share:.1%}"
        print(" | ".join(cells) + " MISS" * (not passed) + central, flush=True)
    return verdicts


def ranking(label: str, fit: eb.Fit, department) -> list[tuple[str, bool]]:
    table = fit.rank_levers(over="4h", progress=False)
    today = np.array(truth(department, threshold=(level := table["threshold"][0])))
    avoided = np.array([today - truth(department, row.lever, row.patients, -10, level) for row in table.itertuples()])
    for row, (_, stays, hours) in zip(table.itertuples(), avoided, strict=True):
        cells = f"long stays {stays:.0f} -> {row.mean:.0f}", f"crowded hours {hours:.0f} -> {row.hours:.0f}"
        print(label, f"{row.lever}, {row.patients} -10%", *cells, sep=" | ", flush=True)
    return [
        ("rankings with the best for long stays first", avoided[:, 1].argmax() == 0),
        ("rankings with the best for crowded hours highest", avoided[:, 2].argmax() == table["hours"].argmax()),
    ]


if __name__ == "__main__":
    given, verdicts = arguments(__doc__, PATHWAYS), []
    import pathways

    for name in given.names:
        department, roles = pathways.PATHWAYS[name], ["stream", "admitted", "ready"][: 2 if name == "two-teams" else 3]
        for seed in given.seeds:
            log = pathways.log(department, seed=seed)[["arrival", "departure", *roles]]
            census = eb.read(log, columns={role: role for role in roles})
            fit = fitted(census, f"{name}-{seed}", given, "4h" if department.rush else None)
            today = ((log["departure"] - log["arrival"]).dropna().dt.total_seconds() > 4 * 3600).mean()
            verdicts += ranking(f"{name} {seed}", fit, department)
            for goal in (round(0.75 * today, 2), 0.05):
                verdicts += plans(f"{name} {seed}", fit, department, goal)
    for kind in dict(verdicts):
        passed = [one for name, one in verdicts if name == kind]
        print(f"{sum(passed)} of {len(passed)} {kind}")
