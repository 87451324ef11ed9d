"""Simulation-based calibration: do the posterior and its intervals mean what they say?

    python benchmarks/calibration.py [STUDY ...] [--sampler NAME] [--replicates N] [--minutes M] [--plot FILE.png]

Each replicate draws true parameters from the prior, simulates a census, fits it and ranks the truth among the
draws. If the inference is right, the ranks are uniform. Finished replicates are kept in `--folder`, so a run
that is stopped carries on where it was. Delete the folder after changing the code. Exits with 1 on a surprise.
"""

import argparse
import hashlib
import json
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import binom, norm

import edbayes as eb
from edbayes.analysis.replicates import simulate_census
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.exposure import exposure_of
from edbayes.analysis.thresholds import resolve_thresholds
from edbayes.data.calendar import WEEK, hours_from
from edbayes.model.catalogue import model_for
from edbayes.model.effects import Effects
from edbayes.model.hourly import histories
from edbayes.model.inputs import ModelInputs, prepare_inputs
from edbayes.model.interface import Posterior
from edbayes.model.profile import Profile
from edbayes.model.states import SLOW, loadings
from edbayes.sampling.sampler import sample
from edbayes.sampling.settings import Sampling
from edbayes.scenario import Scenario

WEEKS, CHAINS, DRAWS = 8, 2, 200
RANKED = 99  # draws left after thinning, so a rank runs from 0 to 99
LEVEL = 0.05  # the chance that correct inference fails the test of ranks, and likewise that of coverage
INTERVAL = 0.9
ANSWERS = ("risk", "what_if", "risk_ahead")
SCENARIO = Scenario(arrivals="+10%")
BUSY_SLOT = 36  # Tuesday noon

# A large department, where whole numbers are close to the model's normal steps.
_LARGE = {
    "arrivals": {"per_hour": [40, 50], "daily_swing": "35%"},
    "exits": {"mean_stay": ["4h", "5h"], "weekday_swing": "8%"},
    "noise": {"sigma1": [0.8, 1.2], "sigma2": [0.05, 0.25]},
}
# A fit takes its knots from its own data. Here they are fixed, so that the truth and the fit have one prior.
PROFILE = Profile.of(200 * np.exp(0.3 * norm.ppf(np.linspace(0.001, 0.999, 999))), np.full(WEEK, 200.0), 4.5)


@dataclass(frozen=True)
class Study:
    model: str
    replicates: int
    has_arrivals: bool = True
    counted_twice: bool = False  # the deliberate fault: the likelihood is squared
    sampler: str = Sampling.sampler

    @property
    def spec(self) -> eb.Spec:
        spec = eb.spec(self.model, **_LARGE)
        return eb.spec(
            spec, **{s: {"size": [spec[s]["size"].low, min(spec[s]["size"].high, 0.15)]} for s in spec.states}
        )


STUDIES = {
    "paper": Study("paper", 100),
    "default": Study("default", 150),
    "occupancy-only": Study("default", 150, has_arrivals=False),
    "counted-twice": Study("paper", 100, counted_twice=True),
}


def true_department(study: Study, seed: int) -> Posterior:
    """One draw from the prior. The placeholder census gives the calendar."""
    ones = np.ones(WEEKS * WEEK)
    placeholder = eb.Census(hours_from(pd.Timestamp("2024-01-01"), len(ones)), ones, ones)
    inputs = ModelInputs(
        study.spec, placeholder, Effects(), np.zeros(len(ones), np.int8), None, study.has_arrivals, PROFILE
    )
    return model_for(inputs).prior(1, np.random.default_rng([seed, 1]))


def twice_over(census: eb.Census) -> eb.Census:
    """The same weeks again after a blank one, which squares the likelihood."""
    occupancy, arrivals = (np.r_[v, np.full(WEEK, np.nan), v] for v in (census.occupancy, census.arrivals))
    return eb.Census(hours_from(census.time[0], len(occupancy)), occupancy, arrivals)


def ranked(posterior: Posterior) -> dict[str, np.ndarray]:
    """Every scalar parameter, and four rates that represent the shapes."""
    values = posterior.values()
    found = {name: values[name] for name, prior in posterior.model.priors.items() if not prior.dim}
    for name in ("arrival_rate", "exit_rate"):
        found |= {f"{name}[Tue 12:00]": values[name][:, BUSY_SLOT], f"{name}[Sun 23:00]": values[name][:, -1]}
    return found


def risk_and_ratio(chances: np.ndarray) -> np.ndarray:
    return np.hstack([chances[0], chances[1] / chances[0]])


@contextmanager
def slow_path_of(truth: Posterior, seed: int):
    """Inside, simulations follow one path of the truth's slow states, as a fit's follow their own estimate of it."""
    rates, rng = truth.model.rates(truth, np.zeros((1, 0))).draw(0), np.random.default_rng([seed, 2])
    states = rng.standard_normal((WEEKS * WEEK + 1, len(SLOW))) * rates.size * SLOW
    for hour in range(1, len(states)):
        states[hour] = rates.decay * states[hour - 1] + np.sqrt(1 - rates.decay**2) * states[hour]
    slots = np.arange(len(states)) % WEEK
    path = np.column_stack([(part[slots] * states).sum(1) for part in loadings(truth.inputs.has_arrivals)]).astype("f")
    with (
        patch.object(type(truth.model), "histories", lambda _, *given: histories.FittedHistories(*given)),
        patch.object(histories, "slow_paths", lambda _: lambda draw: path),
    ):
        yield


def replicate(study: Study, seed: int) -> dict:
    started, truth = time.process_time(), true_department(study, seed)
    with slow_path_of(truth, seed):
        census = simulate_census(truth, seed)
    census = census if study.has_arrivals else eb.Census(census.time, census.occupancy)
    inputs = prepare_inputs(twice_over(census) if study.counted_twice else census, study.spec)
    settings = Sampling(seed, study.sampler, chains=CHAINS, draws=DRAWS, tune=100)
    posterior = sample(model_for(replace(inputs, fitted_profile=PROFILE)), settings)

    fitted = Question(posterior, resolve_thresholds(inputs, "95%"), exposure_of(truth), seed=seed, effort=0.08)
    ahead = replace(fitted, exposure=exposure_of(truth, "2025-01-06..2025-02-02"))
    exact = {"posterior": truth, "seed": seed + 10**6, "effort": 0.1}
    with slow_path_of(truth, seed):
        answers = risk_and_ratio(replace(fitted, **exact).simulate(Scenario(), SCENARIO).chances).ravel()
    answers = np.r_[answers, replace(ahead, **exact).simulate(Scenario()).chances.ravel()]
    estimates = [
        fitted.simulate(Scenario(), SCENARIO, draws=200).refine(risk_and_ratio),
        ahead.simulate(Scenario(), draws=200).refine(lambda chances: chances[0]),
    ]
    bounds = pd.concat([pd.DataFrame(estimate.summary(INTERVAL)) for estimate in estimates])
    drawn = {name: values[posterior.spread_draws(200)] for name, values in ranked(posterior).items()}
    drawn |= dict(zip(ANSWERS, np.hstack([estimate.draws for estimate in estimates]).T, strict=True))
    true = ranked(truth) | dict(zip(ANSWERS, answers, strict=True))

    thinned = np.linspace(0, len(drawn["risk"]) - 1, RANKED).round().astype(int)
    return {
        "ranks": {name: int(np.count_nonzero(drawn[name][thinned] < true[name])) for name in drawn},
        "covered": dict(
            zip(ANSWERS, ((bounds["lower"] <= answers) & (answers <= bounds["upper"])).tolist(), strict=True)
        ),
        "divergences": posterior.convergence["divergences"],
        "seconds": time.process_time() - started,
    }


def run(study: Study, path: Path, count: int, deadline: float) -> list[dict]:
    done = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    while len(done) < count and time.monotonic() < deadline:
        done.append(replicate(study, len(done)))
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
    uniform = np.random.default_rng(0).multinomial(len(ranks), np.full(RANKED + 1, 1 / (RANKED + 1)), 50_000)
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
        study = replace(STUDIES[name], sampler=options.sampler)
        count = options.replicates or study.replicates
        settings = hashlib.sha256(repr((study.spec.text, study.sampler, WEEKS, CHAINS, DRAWS)).encode()).hexdigest()[:8]
        if done := run(study, options.folder / f"{name}-{settings}.jsonl", count, deadline):
            results[name] = done
            as_expected &= judge(name, done) != study.counted_twice
        if len(done) < count:
            print(f"{name} has {len(done)} of {count} replicates. Run again to go on.")
            as_expected = False
    if options.plot and results:
        plot(results, options.plot)
    return 0 if as_expected else 1


if __name__ == "__main__":
    sys.exit(main())
