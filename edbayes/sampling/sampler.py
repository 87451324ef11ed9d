"""Warm up, draw, and go on until the chains converge.

The parameters are strongly correlated, and their scales span orders of magnitude. In coordinates where a normal
approximation is standard, NUTS needs a short warm-up and few steps. The approximation only sets the coordinates:
the draws are from the exact posterior. Each stage takes up every chain where the last stage left it.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from edbayes import __version__
from edbayes.errors import InputError
from edbayes.model import compat
from edbayes.model.interface import MAX_R_HAT, MIN_ESS, Model, Posterior
from edbayes.sampling import approximation, whitened
from edbayes.sampling.coordinates import Coordinates
from edbayes.sampling.density import StandardModel
from edbayes.sampling.libraries import with_nutpie, with_pymc
from edbayes.sampling.nuts import with_edbayes
from edbayes.sampling.own_model import OwnModel, OwnVector
from edbayes.sampling.refit import stage_from
from edbayes.sampling.settings import Sampling
from edbayes.sampling.stage import Stage, Trace, step_after

if TYPE_CHECKING:
    import pymc as pm

_log = logging.getLogger("edbayes")
_FIRST_DRAWS = 400  # with fewer, the largest of several hundred R-hats is over the limit by chance
_QUICK_TUNE, _QUICK_DRAWS = 36, 50
_MOST_GRADIENTS = 32_000  # for each chain
_HOPELESS_R_HAT = 1.1
_ATTEMPTS = 3
_MOST_DEPTH = 3

Run = Callable[[Stage], Trace]


def sample(
    model: Model, settings: Sampling, own: "pm.Model | None" = None, earlier: Posterior | None = None
) -> Posterior:
    """`own` is a user's `pm.Model` that extends it. `earlier` is a fit to start from."""
    if own is None and not model.priors:
        raise InputError("This model fixes every parameter, so there is nothing to fit. Give a range, or use `stated`.")
    _log.info("Preparing the model. The first time on a machine, compiling it takes a minute or two.")
    draw = _in_own_coordinates if model.can("own coordinates") else _with_dense_mass
    posterior = draw(model, settings, own, earlier)
    chosen = {name: value for name, value in asdict(settings).items() if name != "progress"} | posterior.settings
    provenance = {
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "inference_library": chosen["sampler"],
        "inference_library_version": __version__ if chosen["sampler"] == "edbayes" else version(chosen["sampler"]),
        "modeling_interface": "edbayes",
        "modeling_interface_version": __version__,
        **posterior.provenance,
        **({"approximation": "quick: short chains, not run to convergence"} if settings.quick else {}),
    }
    posterior = replace(posterior, model=model, settings=chosen | {"edbayes_version": __version__})
    return replace(posterior, provenance=provenance, model=model.fitted(posterior))


def _with_dense_mass(model: Model, settings: Sampling, own: "pm.Model | None", earlier: Posterior | None) -> Posterior:
    target, by_pymc = StandardModel(model) if own is None else OwnModel(own, settings.seed), settings.sampler == "pymc"
    coordinates = Coordinates(model, {} if by_pymc else target.logarithms)  # PyMC moves in its own
    density, started = coordinates.density(target.density), time.perf_counter()
    run: Run = partial(with_nutpie if settings.sampler == "nutpie" else with_edbayes, density)
    if by_pymc:
        run = partial(with_pymc, own or model.pymc_model(), density)

    def posterior_of(trace: Trace) -> Posterior:
        return _diagnosed(target.posterior(coordinates.to_logarithms(trace.points)), trace.stats)

    with threadpool_limits(1), np.errstate(all="ignore"):  # BLAS threads would change the draws, and slow them
        ready = earlier and stage_from(earlier, model, coordinates, density, settings)
        if earlier and not ready:
            _log.info("The earlier fit is too rough, or too unlike this one, so this one starts afresh.")
        stage = ready or _warmed_up(run, approximation.at_mode(density, target.guess, target.spreads), settings)
        posterior, stage = _drawn(run, stage, settings, posterior_of)
    used = {"draws": posterior.stats["lp"].shape[1], "target_accept": stage.target_accept, "max_depth": stage.max_depth}
    return _timed(replace(posterior, settings=used), started, 0 if ready else _tune(settings))


def _in_own_coordinates(
    model: Model, settings: Sampling, own: "pm.Model | None", earlier: Posterior | None
) -> Posterior:
    if settings.sampler == "pymc":
        raise InputError("This model is sampled by nutpie, in coordinates of its own. Leave out the sampler.")
    if earlier:
        _log.info("This model cannot start from an earlier fit, so it starts afresh.")
    free = whitened.StandardVector(model) if own is None else OwnVector(own, settings.seed)
    started = time.perf_counter()
    with threadpool_limits(1), np.errstate(all="ignore"):
        posterior = whitened.drawn(model.whitened(free), settings, _diagnosed)
    return _timed(posterior, started, whitened.tune_of(settings))


def _timed(posterior: Posterior, started: float, tune: int) -> Posterior:
    timing = {"sampling_time": round(time.perf_counter() - started, 1), "tuning_steps": tune}
    return replace(posterior, provenance=timing | posterior.provenance)


def _tune(settings: Sampling) -> int:
    return _QUICK_TUNE if settings.quick else settings.tune


def _warmed_up(run: Run, normal: approximation.Normal, settings: Sampling) -> Stage:
    """Two pilots, whose draws correct the approximation and the step."""
    starts, third = normal.draw(settings.chains, settings.seed), _tune(settings) // 3
    stage = Stage(normal, starts, 0, settings.acceptance(), settings.seed, label="Warming up" * settings.progress)
    for draws in (third, _tune(settings) - third):
        trace = run(stage := replace(stage, draws=draws))
        stage = _after(stage, trace, trace)
    return stage


def _after(stage: Stage, latest: Trace, guide: Trace) -> Stage:
    """Each chain goes on from where it is, with an approximation that `guide` has corrected."""
    return replace(
        stage,
        normal=approximation.matching(guide.points, guide.gradients, stage.normal),
        starts=latest.points[:, -1],
        step=step_after(latest.stats, stage.target_accept),
        seed=stage.seed + (1 << 64),
    )


def _drawn(
    run: Run, stage: Stage, settings: Sampling, posterior_of: Callable[[Trace], Posterior]
) -> tuple[Posterior, Stage]:
    """Draw until the chains converge or the work is spent. Gives the last stage too."""
    fixed, label = _QUICK_DRAWS if settings.quick else settings.draws, "Sampling" * settings.progress
    stage = replace(stage, draws=fixed or _FIRST_DRAWS, seed=settings.seed + (1 << 80), label=label)
    kept: Trace | None = None
    attempts, discarded, work = 1, 0, 0
    while True:
        latest = run(stage)
        posterior = posterior_of(kept := kept.then(latest) if kept else latest)
        r_hat, ess, divergences = posterior.convergence.values()
        work += int(latest.stats["n_steps"].sum()) // settings.chains
        spoilt = divergences or r_hat > _HOPELESS_R_HAT
        if posterior.converged or fixed or work >= _MOST_GRADIENTS or (spoilt and attempts == _ATTEMPTS):
            return replace(posterior, provenance={"attempts": attempts, "discarded_divergences": discarded}), stage
        if divergences:
            stage = replace(stage, target_accept=1 - (1 - stage.target_accept) / 3)
        stage, count = _after(stage, latest, kept), kept.points.shape[1]
        if spoilt:
            _log.info("Sampling again, in smaller steps." if divergences else "The chains disagree. Sampling again.")
            stage, kept = replace(stage, draws=_FIRST_DRAWS), None
            attempts, discarded = attempts + 1, discarded + int(divergences)
        else:
            _log.info("Drawing more, to be sure of convergence.")
            shortfall = max(MIN_ESS / ess, (r_hat - 1) / (MAX_R_HAT - 1)) - 1
            stage = replace(stage, draws=round(count * np.clip(shortfall, 0.25, 1)))
        if ess < posterior.size / 20:  # longer paths then gain more than further draws
            stage = replace(stage, draws=_FIRST_DRAWS, max_depth=min(stage.max_depth + 1, _MOST_DEPTH))
        affordable = int((_MOST_GRADIENTS - work) / latest.stats["n_steps"].mean())
        stage = replace(stage, draws=min(stage.draws, max(affordable, _FIRST_DRAWS)))


def _diagnosed(posterior: Posterior, stats: dict[str, np.ndarray]) -> Posterior:
    own, found = posterior.additions, {}
    free = own.groups["log_prior"] if own else posterior.model.priors
    for name, draws in (posterior.draws | (own.groups["posterior"] if own else {})).items():
        if (moves := np.ptp(draws.astype(float), axis=(0, 1)) > 0).any() or name in free:
            measures = compat.convergence(draws.reshape(*draws.shape[:2], -1).astype(float))
            if name not in free:  # an entry that fixed values determine has nothing to converge to
                ideal = {"ess_bulk": posterior.size, "r_hat": 1.0}
                measures = {key: np.where(moves.ravel(), value, ideal[key]) for key, value in measures.items()}
            found[name] = {measure: value.reshape(draws.shape[2:]) for measure, value in measures.items()}
    return replace(
        posterior,
        stats=stats,
        ess_bulk={name: measures["ess_bulk"] for name, measures in found.items()},
        r_hat={name: measures["r_hat"] for name, measures in found.items()},
    )
