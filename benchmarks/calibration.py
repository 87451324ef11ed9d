"""Simulation-based calibration: do the posterior and its intervals mean what they say?

    python benchmarks/calibration.py [STUDY ...] [--sampler NAME] [--replicates N] [--minutes M] [--plot FILE.png]

Each replicate draws true parameters from the prior, simulates its data, fits it and ranks the truth among the
draws. If the inference is right, the ranks are uniform. Finished replicates are kept in `--folder`, so a run
that is stopped carries on where it was. Delete the folder after changing the code. Exits with 1 on a surprise.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from prior_departments import Hourly, Patients
from scipy.stats import binom

import edbayes as eb
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.exposure import exposure_of
from edbayes.analysis.thresholds import resolve_thresholds
from edbayes.model.interface import Posterior
from edbayes.sampling.sampler import sample
from edbayes.sampling.settings import Sampling
from edbayes.scenario import Scenario

CHAINS, DRAWS = 2, 200
RANKED = 99  # draws left after thinning, so a rank runs from 0 to 99
INTERVAL = 0.9
ANSWERS = ("risk", "what_if", "risk_ahead")
SCENARIO = Scenario(arrivals="+10%")


class Study(NamedTuple):
    department: Callable[[int], Hourly | Patients]  # from a seed
    replicates: int
    is_sound: bool = True


STUDIES = {
    "paper": Study(partial(Hourly, model="paper"), 250),
    "default": Study(partial(Hourly, model="default"), 150),
    "occupancy-only": Study(partial(Hourly, model="default", has_arrivals=False), 150),
    "patients": Study(Patients, 60),
    "counted-twice": Study(partial(Hourly, model="paper", counted_twice=True), 100, is_sound=False),
}
# Correct inference fails the whole command one time in twenty. Each sound study tests ranks, and coverage.
LEVEL = 0.05 / (2 * sum(study.is_sound for study in STUDIES.values()))


def risk_and_ratio(chances: np.ndarray) -> np.ndarray:
    return np.hstack([chances[0], chances[1] / chances[0]])


def replicate(study: Study, seed: int, sampler: str) -> dict:
    started, department = time.process_time(), study.department(seed)
    truth, settings = department.truth, Sampling(seed, sampler, chains=CHAINS, draws=DRAWS, tune=100)
    posterior = sample(department.model_of_its_data(), settings)

    thresholds = resolve_thresholds(posterior.inputs, "95%")
    fitted = Question(posterior, thresholds, exposure_of(truth), seed=seed, effort=department.effort)
    ahead = replace(fitted, exposure=exposure_of(truth, "2025-01-06..2025-02-02"))
    exact = {"posterior": truth, "seed": seed + 10**6, "effort": 1.25 * department.effort}
    with department.in_fitted_period():
        answers = risk_and_ratio(replace(fitted, **exact).simulate(Scenario(), SCENARIO).chances).ravel()
    answers = np.r_[answers, replace(ahead, **exact).simulate(Scenario()).chances.ravel()]
    estimates = [
        fitted.simulate(Scenario(), SCENARIO, draws=department.draws).refine(risk_and_ratio),
        ahead.simulate(Scenario(), draws=department.draws).refine(lambda chances: chances[0]),
    ]
    bounds = pd.concat([pd.DataFrame(estimate.summary(INTERVAL)) for estimate in estimates])

    def ranked(one: Posterior) -> dict[str, np.ndarray]:
        scalars = {name: one.values()[name] for name, prior in one.model.priors.items() if not prior.dim}
        return scalars | department.ranked(one)

    drawn = ranked(posterior) | dict(zip(ANSWERS, np.hstack([one.draws for one in estimates]).T, strict=True))
    true = ranked(truth) | dict(zip(ANSWERS, answers, strict=True))
    thinned = {name: one[np.linspace(0, len(one) - 1, RANKED).round().astype(int)] for name, one in drawn.items()}
    return {
        "ranks": {name: int(np.count_nonzero(draws < true[name])) for name, draws in thinned.items()},
        "covered": dict(
            zip(ANSWERS, ((bounds["lower"] <= answers) & (answers <= bounds["upper"])).tolist(), strict=True)
        ),
        "divergences": posterior.convergence["divergences"],
        "seconds": time.process_time() - started,
    }


def run(study: Study, sampler: str, path: Path, count: int, deadline: float) -> list[dict]:
    done = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    while len(done) < count and time.monotonic() < deadline:
        done.append(replicate(study, len(done), sampler))
        with path.open("a") as file:
            file.write(json.dumps(done[-1]) + "\n")
    return done[:count]


def _surprise(counts: np.ndarray) -> np.ndarray:
    """The least two-sided binomial tail along the ECDF, for counts of each rank on the last axis."""
    total, share = counts.sum(-1).max(), np.arange(1, RANKED + 1) / (RANKED + 1)
    possible = np.arange(total + 1)[:, None]
    tails = 2 * np.minimum(binom.cdf(possible, total, share), binom.sf(possible - 1, total, share))
    return tails[counts.cumsum(-1)[..., :-1], np.arange(RANKED)].min(-1)


def uniformity(ranks: pd.DataFrame) -> tuple[pd.Series, float]:
    """Each quantity's p-value, and the pointwise level of the band that it must stay in.

    Both are simultaneous along the ECDF, by simulating uniform ranks, and over the quantities, by Bonferroni.
    """
    uniform = np.random.default_rng(0).multinomial(len(ranks), np.full(RANKED + 1, 1 / (RANKED + 1)), 200_000)
    by_chance, quantities = _surprise(uniform), ranks.shape[1]
    p_values = ranks.apply(lambda rank: np.mean(by_chance <= _surprise(np.bincount(rank, minlength=RANKED + 1))))
    return (p_values * quantities).clip(upper=1), float(np.quantile(by_chance, LEVEL / quantities))


def judge(name: str, results: list[dict]) -> bool:
    """Print the study's figures, and say whether it passed."""
    count, ranks = len(results), pd.DataFrame([result["ranks"] for result in results])
    p_values = uniformity(ranks)[0]
    covered = pd.DataFrame([result["covered"] for result in results]).mean()
    low, high = np.array(binom.interval(1 - LEVEL / len(ANSWERS), count, INTERVAL)) / count
    passed = bool((p_values >= LEVEL).all() and covered.between(low, high).all())
    table = {"mean_rank": ranks.mean(), "in_central_90": ranks.apply(lambda r: r.between(5, 94)).mean(), "p": p_values}
    print(f"\n{name}: {count} replicates, {sum(result['seconds'] for result in results):.0f} core-seconds")
    print(pd.DataFrame(table).round(3).to_string())
    print(f"Inside the simultaneous band: {(p_values >= LEVEL).sum()} of {len(p_values)} quantities")
    print(f"Coverage: {', '.join(f'{k} {v:.1%}' for k, v in covered.items())}; the band is {low:.1%} to {high:.1%}")
    print(f"Fits with a divergence: {sum(result['divergences'] > 0 for result in results)}")
    print("No miscalibration found" if passed else "NOT calibrated")
    return passed


def plot(studies: dict[str, list[dict]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, share = Figure((4 * len(studies), 3.2), layout="constrained"), np.linspace(0, 1, RANKED + 2)
    panels = figure.subplots(1, len(studies), sharey=True, squeeze=False)[0]
    for axes, (name, results) in zip(panels, studies.items(), strict=True):
        ranks = pd.DataFrame([result["ranks"] for result in results])
        band = np.array(binom.interval(1 - uniformity(ranks)[1], len(ranks), share)) / len(ranks) - share
        axes.fill_between(share, *band, color="0.88")
        for quantity, rank in ranks.items():
            ecdf = np.r_[0, np.bincount(rank, minlength=RANKED + 1).cumsum()] / len(rank)
            style = {"label": quantity, "zorder": 3} if quantity in ANSWERS else {"color": "0.5", "linewidth": 0.5}
            axes.plot(share, ecdf - share, **style)
        axes.set(title=f"{name}, {len(ranks)} replicates", xlabel="Fractional rank of the truth")
    panels[0].set_ylabel("ECDF minus uniform")
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--sampler", default=Sampling.sampler, help="edbayes, nutpie or pymc")
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--minutes", type=float, default=np.inf, help="start no replicate after this long")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()) / "edbayes-calibration")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()}")
    warnings.simplefilter("ignore", eb.EdbayesWarning)
    options.folder.mkdir(parents=True, exist_ok=True)
    deadline, results, as_expected = time.monotonic() + 60 * options.minutes, {}, True
    for name in options.studies:
        study = STUDIES[name]
        count = options.replicates or study.replicates
        if done := run(study, options.sampler, options.folder / f"{name}-{options.sampler}.jsonl", count, deadline):
            results[name] = done
            as_expected &= judge(name, done) == study.is_sound
        if len(done) < count:
            print(f"{name} has {len(done)} of {count} replicates. Run again to go on.")
            as_expected = False
    if options.plot and results:
        plot(results, options.plot)
    return 0 if as_expected else 1


if __name__ == "__main__":
    sys.exit(main())
