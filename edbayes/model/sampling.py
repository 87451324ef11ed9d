"""NUTS, started from a normal approximation to the posterior.

The parameters are strongly correlated, and their scales span orders of magnitude. In coordinates where the
approximation is a standard normal, NUTS needs a short warm-up and few steps. The approximation only sets
the coordinates: the draws are from the exact posterior.
"""

import logging
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from edbayes.kernels.jit import thread_count
from edbayes.model import compat
from edbayes.model.build import pm, pymc_model
from edbayes.model.coordinates import Coordinates
from edbayes.model.density import LogDensity, log_density, normal_approximation, split, whitened
from edbayes.model.evidence import Evidence
from edbayes.model.posterior import Posterior, from_parameters, with_state_centre

_log = logging.getLogger("edbayes")
_DRAWS = 800
# In these coordinates 7 steps cross the posterior. NUTS would often double them to 15 and come nearly full circle.
_SHORT_DEPTH = 3
_ATTEMPTS = 4
_HOPELESS_R_HAT = 1.05
_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "step_size": "step_size", "n_steps": "n_steps"}
_STATS |= {"depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}


@dataclass(frozen=True)
class Sampling:
    """With `draws` left as None, sampling goes on, for longer or in smaller steps, until it converges."""

    seed: int
    sampler: str = "nutpie"
    chains: int = 4
    draws: int | None = None
    tune: int = 100
    target_accept: float = 0.8
    progress: bool = False
    max_depth: int = 8


def sample(evidence: Evidence, settings: Sampling) -> Posterior:
    _log.info("Preparing the model. The first time on a machine, compiling it takes up to a minute.")
    run = _with_nutpie if settings.sampler == "nutpie" else _with_pymc
    coordinates = Coordinates(evidence.family, plain=run is _with_pymc)
    density = coordinates.density(log_density(evidence))
    current, rounds = settings if settings.draws else replace(settings, draws=_DRAWS, max_depth=_SHORT_DEPTH), []
    with threadpool_limits(1), np.errstate(all="ignore"):  # BLAS threads would change the draws, and slow them
        centre, root = normal_approximation(density, evidence)
        for attempt in range(_ATTEMPTS):
            rounds.append(run(evidence, density, centre, root, replace(current, seed=settings.seed + (attempt << 32))))
            flat = np.concatenate([flat for flat, _ in rounds], axis=1)
            stats = {name: np.concatenate([stats[name] for _, stats in rounds], axis=1) for name in _STATS.values()}
            posterior = _diagnosed(
                evidence, coordinates.to_logarithms(flat), stats, replace(current, draws=flat.shape[1])
            )
            if posterior.converged or settings.draws or attempt == _ATTEMPTS - 1:
                break
            centre, root = _moments(flat, centre, root)
            if stats["diverging"].any() or posterior.convergence["r_hat"] > _HOPELESS_R_HAT:
                _log.info("Sampling again, in smaller steps.")
                accept, rounds = 1 - (1 - current.target_accept) / 3, []
                current = replace(current, target_accept=accept, max_depth=current.max_depth + 1)
            else:
                _log.info("Drawing more, to be sure of convergence.")
                current = replace(current, max_depth=current.max_depth + (attempt > 0))
    return with_state_centre(posterior)


def _moments(flat: np.ndarray, centre: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The draws' mean and covariance root, drawn towards the last ones because the draws are few."""
    white = np.linalg.solve(root, (flat.reshape(-1, len(centre)) - centre).T)
    covariance = 0.8 * np.atleast_2d(np.cov(white)) + 0.2 * np.eye(len(centre))
    return flat.mean((0, 1)), root @ np.linalg.cholesky(covariance)


def _with_nutpie(
    evidence: Evidence, density: LogDensity, centre: np.ndarray, root: np.ndarray, settings: Sampling
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = len(centre)
    model = from_pyfunc(
        size,
        lambda: whitened(density, centre, root),
        lambda *_: lambda point: {"white": point},
        [np.dtype("float64")],
        [(size,)],
        ["white"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).standard_normal(size),
    )
    sampler = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, thread_count()),
        seed=settings.seed,
        target_accept=settings.target_accept,
        maxdepth=settings.max_depth,
        save_warmup=False,
        progress_bar=settings.progress,
        blocking=False,  # a blocking call would swallow Ctrl-C and return half a posterior
    )
    try:
        trace = sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
    stats = {name: trace.sample_stats[source].values for source, name in _STATS.items()}
    return centre + trace.posterior["white"].values @ root.T, stats


def _with_pymc(
    evidence: Evidence, density: LogDensity, centre: np.ndarray, root: np.ndarray, settings: Sampling
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

    priors, rng = evidence.family.priors, np.random.default_rng(settings.seed)
    starts = centre + rng.standard_normal((settings.chains, len(centre))) @ root.T
    with pymc_model(evidence), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effect of Potentials")
        step = pm.NUTS(
            potential=QuadPotentialFull(root @ root.T, rng=rng),
            target_accept=settings.target_accept,
            max_treedepth=settings.max_depth,
            compile_kwargs={"mode": "NUMBA"},
        )
        trace = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=1,  # worker processes would each compile again, and need a main guard in users' scripts
            step=step,
            nuts_sampler="pymc",
            initvals=[_constrained(evidence, start) for start in starts],
            random_seed=settings.seed,
            progressbar=settings.progress,
            compute_convergence_checks=False,
        )
    if trace.posterior.sizes["chain"] * trace.posterior.sizes["draw"] < settings.chains * (settings.draws or 0):
        raise KeyboardInterrupt  # PyMC swallows it
    parts = [np.atleast_3d(prior.unconstrain(trace.posterior[name].values)) for name, prior in priors.items()]
    return np.concatenate(parts, axis=-1), {name: trace.sample_stats[name].values for name in _STATS.values()}


def _constrained(evidence: Evidence, flat: np.ndarray) -> dict[str, Any]:
    return {name: evidence.family.priors[name].constrain(part) for name, part in split(evidence.family, flat).items()}


def _diagnosed(evidence: Evidence, flat: np.ndarray, stats: dict[str, np.ndarray], settings: Sampling) -> Posterior:
    posterior = from_parameters(evidence, _constrained(evidence, flat))
    found = {}
    for name, draws in posterior.draws.items():
        if np.ptp(draws, axis=(0, 1)).any() or name in evidence.family.priors:  # not what fixed values determine
            measures = compat.convergence(np.atleast_3d(draws).astype(float))
            found[name] = {measure: value.reshape(draws.shape[2:]) for measure, value in measures.items()}
    return replace(
        posterior,
        stats=stats,
        ess_bulk={name: measures["ess_bulk"] for name, measures in found.items()},
        r_hat={name: measures["r_hat"] for name, measures in found.items()},
        settings={name: value for name, value in asdict(settings).items() if name != "progress"},
    )
