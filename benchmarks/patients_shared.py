"""What the patient model's benchmarks share: a fit, by NUTS or by Laplace's method, and shares of long stays."""

import argparse
import logging
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import edbayes as eb
from edbayes.api.workflow import chosen_spec
from edbayes.kernels.jit import in_threads
from edbayes.model.catalogue import prepare_model
from edbayes.sampling.density import StandardVector

LAPLACE_DRAWS = 40


def arguments(description: str, names: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="it has the public data in data/, and the simulators in tools/")
    parser.add_argument("names", nargs="*", default=names, help=", ".join(names))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="of the simulated logs")
    parser.add_argument("--laplace", action="store_true", help="a normal approximation at the mode, in place of NUTS")
    parser.add_argument("--quick", action="store_true", help="short chains, which take a sixth of the time")
    parser.add_argument("--keep", type=Path, help="a folder for the fits. Those that are there are not fitted again.")
    found = parser.parse_args()
    sys.path.insert(0, str(found.folder.resolve() / "tools"))
    warnings.simplefilter("ignore", eb.EdbayesWarning)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("edbayes").setLevel(logging.INFO)
    return found


def fitted(
    census: eb.Census, name: str, given: argparse.Namespace, target: str | None = None, model: str = "patients", **more
) -> eb.Fit:
    laplace, name = given.laplace and model == "patients", name if model == "patients" else f"{name}-{model}"
    path, started = (
        given.keep and given.keep / f"{name}{'-laplace' * laplace}{'-quick' * given.quick}.nc",
        time.process_time(),
    )
    if path and path.exists():
        fit = eb.load(path)
    else:
        more |= {"target": target}
        fit = _laplace(census, **more) if laplace else eb.fit(census, model, seed=1, quick=given.quick, **more)
        print(f"{name}: {time.process_time() - started:.0f} s of CPU")
        if path:
            fit.save(path)
    if not laplace:
        posterior, checks = fit._posterior, fit.check()
        print(
            f"{name}: {posterior.convergence}, {posterior.size} draws of {posterior.stats['n_steps'].mean():.0f} steps"
        )
        print(*checks.loc[~checks["passed"], "advice"], sep="\n")
    return fit


def _laplace(census: eb.Census, **options) -> eb.Fit:
    model = prepare_model(census, chosen_spec("patients", None, None, **options))
    with threadpool_limits(1), np.errstate(all="ignore"):
        whitened = model.whitened(StandardVector(model))
        half = np.random.default_rng(1).standard_normal((LAPLACE_DRAWS // 2, whitened.size))
        posterior = whitened.posterior(np.array([[whitened.kept(sign * z) for z in half] for sign in (1, -1)]))
    return eb.Fit(replace(posterior, model=model.fitted(posterior)))


def simulated(fit: eb.Fit, scenarios: list[eb.Scenario], draws: int = 40, blocks: int = 1, seed: int = 0) -> list[list]:
    """Scenarios x draws x blocks of `Stays` over 4 hours in the fitted period, with one row of arrivals."""
    posterior = fit._posterior
    hours = posterior.inputs.census.time
    histories, cell = posterior.histories(hours, draws, seed, *scenarios), np.zeros(len(hours), int)
    found = [[[] for _ in range(len(histories))] for _ in scenarios]

    def run(draw: int) -> None:
        for scenario, block in np.ndindex(len(scenarios), blocks):
            found[scenario][draw].append(histories.stays(draw, [4], cell, scenario, block))

    in_threads(run, len(histories))
    return found


def measured(found: list[list], measure) -> np.ndarray:
    """Scenarios x draws: the mean over the blocks."""
    return np.array([[np.mean([measure(one) for one in draw], 0) for draw in scenario] for scenario in found])


def long_share(stays) -> float:
    """A history that ran away counts as all over."""
    return 1.0 if stays.ran_away else stays.over.sum() / stays.visits.sum()


def against(draws: np.ndarray, truth: float) -> str:
    low, high = np.quantile(draws, [0.05, 0.95])
    return (
        f"{truth:.3f} -> {draws.mean():.3f} ({low:.3f} to {high:.3f}){'' if low <= truth <= high else ' not covered'}"
    )
