"""What-ifs against simulated departments of single patients, whose true response is known.

    python benchmarks/what_ifs.py FOLDER [--quick] [--given log|patients|occupancy|daily] [--family sizing]

A year of each department is fitted, and the fit predicts each change. The same change is then made to the patients
themselves, for decades. Errors, widths and scores are shares of the true ratio's logarithm, so a negative error is too
mild. The score is the 90% interval's, and lower is better. Each fit also answers with `model_error` turned off.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from families import FAMILIES, LIMIT, Department
from fitting import fitted, parser_for
from outside_tools import add_tools_option

import edbayes as eb
from edbayes.analysis.intervals import INTERVAL, summarise
from edbayes.analysis.risk import answers
from edbayes.analysis.trials import Trials, single_column
from edbayes.model.histories import OVER, VISITS
from edbayes.model.response import RESPONSE

FOR_ALL = {
    "arrivals +10%": (eb.Scenario(arrivals="+10%"), {"arrivals": 1.1}),
    "stay -10%": (eb.Scenario(stay="-10%"), {"work": 0.9}),
}
FOR_SOME = {
    "minors -20%": (eb.Scenario(arrivals={"minors": "-20%"}), {"minors": 0.8}),
    "boarding -30%": (eb.Scenario(boarding="-30%"), {"boarding": 0.7}),
}
GIVEN = {
    "log": "the default model has the visit log",
    "patients": "the patient model has it",
    "occupancy": "the default model has the occupancy alone",
    "daily": "and also each day's arrivals",
}
PERCENTILES = (0.95, 0.99)
FIRST_SEED, TRUTH_WEEKS = 11, 4000
LEAST_EFFECT = 0.05  # on the logarithm. An error has no meaning as a share of a smaller one.


def fit_of(options, name: str, department: Department, seed: int) -> eb.Fit:
    log, label = department.log(52, seed), f"{options.family}-{name}-{seed}-{options.given}"
    if options.given == "patients":
        roles = ["stream", "admitted", "ready"] * department.has_streams
        census = eb.read(log[["arrival", "departure", *roles]], columns={role: role for role in roles})
        return fitted(options, label, lambda: census, model="patients", target=department.target)
    table = eb.census(log[["arrival", "departure"]])
    daily = table.resample("D", on="time")["arrivals"].sum(min_count=24) if options.given == "daily" else None
    return fitted(options, label, lambda: table.iloc[:, : 4 if options.given == "log" else 2], daily_arrivals=daily)


def truth_of(options, name: str, department: Department, change: str = "today") -> np.ndarray:
    if not (path := options.folder / f"truth {options.family} {name} {change}.npy").exists():
        np.save(path, department.truth(TRUTH_WEEKS, **(FOR_ALL | FOR_SOME).get(change, (None, {}))[1]))
    return np.load(path)


def measures(truth: np.ndarray, levels: list[int]) -> np.ndarray:
    """The risk at each level, and the share of long stays."""
    return np.r_[[truth[level + 2 :].sum() for level in levels], truth[0]]


def predicted(fit: eb.Fit, levels: list[int], scenarios: list[eb.Scenario]) -> Iterator[dict[str, np.ndarray]]:
    """The ratios of the `measures` that this model has, under each scenario."""
    question = fit._question(levels, None, INTERVAL, 0, 0.25)
    if not fit._posterior.model.can("stays"):
        yield from (answers.ratios(question, one)[1].summary(INTERVAL) for one in scenarios)
        return
    # As many histories as `what_if` takes, but shared between the scenarios and with `stays`.
    trials = Trials(question, np.array([LIMIT]), question.draws, 4, single_column(fit._posterior.model))
    today, *changed = (
        np.dstack([one.crowded, one.totals[..., OVER] / one.totals[..., VISITS]])
        for one in trials.run([eb.Scenario(), *scenarios])
    )
    for one in changed:
        ratios = trials.samples(np.stack([today, one], -1), lambda both: both[..., 1] / both[..., 0])
        yield summarise(ratios, INTERVAL)


def cases(options, name: str, department: Department, seed: int) -> Iterator[dict]:
    fit, today = fit_of(options, name, department, seed), truth_of(options, name, department)
    changes = FOR_ALL | (FOR_SOME if department.has_streams and options.given == "patients" else {})
    levels, posterior = (np.searchsorted(today[1:].cumsum(), PERCENTILES)).tolist(), fit._posterior
    sure = replace(posterior, draws={key: draws for key, draws in posterior.draws.items() if key != RESPONSE})
    for doubt, one in {"on": fit, "off": eb.Fit(sure)}.items():
        for change, found in zip(changes, predicted(one, levels, [pair[0] for pair in changes.values()]), strict=True):
            true = measures(truth_of(options, name, department, change), levels) / measures(today, levels)
            for row in range(len(found["mean"])):
                labels = {"department": name, "seed": seed, "model_error": doubt, "change": change}
                labels |= {"of": "risk" if row < len(levels) else "long stays", "true": true[row]}
                yield labels | {end: found[end][row] for end in ("mean", "lower", "upper")}


def scored(table: pd.DataFrame) -> pd.DataFrame:
    effect = np.log(table["true"])
    mean, *ends = (np.log(table[end].clip(1e-3)) / effect - 1 for end in ("mean", "lower", "upper"))
    low, high = np.sort(ends, axis=0)
    missed = low.clip(0) - high.clip(max=0)
    found = {"error": mean, "half_width": (high - low) / 2, "score": high - low + 2 / (1 - INTERVAL) * missed}
    return table.assign(covered=missed == 0, **found).assign(
        **{name: pd.Series(values).where(effect.abs() >= LEAST_EFFECT) for name, values in found.items()}
    )


def show(table: pd.DataFrame, *by: str) -> None:
    means = {name: (name, "mean") for name in ("covered", "error", "score")}
    found = table.groupby(list(by), sort=False).agg(
        cases=("true", "size"), **means, half_width=("half_width", "median")
    )
    print(found.round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--given", choices=GIVEN, default="log", help="; ".join(map(": ".join, GIVEN.items())))
    parser.add_argument("--family", choices=FAMILIES, default="judging")
    parser.add_argument("--seeds", type=int, default=1, help="the years of each department")
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="only these departments")
    add_tools_option(parser, "departments.py and pathways")
    options = parser.parse_args()
    known, rows = FAMILIES[options.family](options.tools), []
    if unknown := set(options.only) - set(known):
        parser.error(f"there is no department '{unknown.pop()}'. Choose from: {', '.join(known)}")
    for number, name in enumerate(known):
        # Departments with the same seed would have the same good and bad days.
        for seed in range(FIRST_SEED + 100 * number, FIRST_SEED + 100 * number + options.seeds):
            rows += cases(options, name, known[name], seed) if name in (options.only or known) else []
    table = scored(pd.DataFrame(rows))
    table.to_csv(options.folder / f"{options.family}-{options.given}{'-quick' * options.quick}.csv", index=False)
    show(table.query("model_error == 'on'"), "of", "department")
    show(table.query("model_error == 'on'"), "of", "change")
    show(table, "of", "model_error")
