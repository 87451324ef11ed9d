"""Warm up, draw, and go on until the chains converge.

The parameters are strongly correlated, and their scales span orders of magnitude. In coordinates where a normal
approximation is standard, NUTS needs a short warm-up and few steps. The approximation only sets the coordinates:
the draws are from the exact posterior. Each stage takes up every chain where the last stage left it.
"""

import logging
import time
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from edbayes import __version__
from edbayes.errors import InputError
from edbayes.model import compat
from edbayes.model.drift import state_centre
from edbayes.model.inputs import ModelInputs
from edbayes.model.posterior import MAX_R_HAT, MIN_ESS, Posterior
from edbayes.sampling import approximation
from edbayes.sampling.coordinates import Coordinates
from edbayes.sampling.density import LogDensity, StandardModel
from edbayes.sampling.nuts import Stage, Trace, with_nutpie, with_pymc
from edbayes.sampling.settings import DRAWS, Sampling

_log = logging.getLogger("edbayes")
# In these coordinates 7 steps cross the posterior. NUTS would often double them to 15 and come nearly full circle.
_SHORT_DEPTH, _LONG_DEPTH, _FULL_DEPTH = 3, 6, 8
_ATTEMPTS = 5
_HOPELESS_R_HAT = 1.05


def sample(inputs: ModelInputs, settings: Sampling, model: Any = None) -> Posterior:
    """`model` is a user's own `pm.Model` of these inputs."""
    if model is None and not inputs.parameters.priors:
        raise InputError("This model fixes every parameter, so there is nothing to fit. Give a range, or use `stated`.")
    _log.info("Preparing the model. The first time on a machine, compiling it takes a minute or two.")
    target, by_pymc = _target(inputs, model, settings.seed), settings.sampler == "pymc"
    coordinates = Coordinates(inputs.parameters, {} if by_pymc else target.logarithms)  # PyMC moves in its own
    density, started, discarded = coordinates.density(target.density), time.perf_counter(), 0
    run = partial(with_pymc, model or _plain_model(inputs)) if by_pymc else partial(with_nutpie, density)
    with threadpool_limits(1), np.errstate(all="ignore"):  # BLAS threads would change the draws, and slow them
        stage = _pilot(density, target, settings)
        trace, kept = run(stage), None
        tune_left, label = settings.tune - stage.tune - stage.draws, "Sampling" if settings.progress else ""
        stage = replace(stage, tune=tune_left, draws=settings.draws or DRAWS, label=label)
        for attempt in range(1, _ATTEMPTS + 1):
            normal = approximation.matching(density, trace.points, stage.normal)
            stage = replace(stage, normal=normal, starts=trace.points[:, -1], seed=settings.seed + (attempt << 32))
            trace = run(stage) if kept is None else kept.then(run(stage))
            posterior = _diagnosed(target.posterior(coordinates.to_logarithms(trace.points)), trace.stats)
            if posterior.converged or settings.draws or attempt == _ATTEMPTS:
                break
            stage, kept = _remedy(stage, trace, posterior)
            discarded += int(trace.stats["diverging"].sum())
    used = {"draws": trace.points.shape[1], "target_accept": stage.target_accept, "max_depth": stage.max_depth}
    chosen = {name: value for name, value in asdict(settings).items() if name != "progress"}
    provenance = {
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "inference_library": settings.sampler,
        "inference_library_version": version(settings.sampler),
        "modeling_interface": "edbayes",
        "modeling_interface_version": __version__,
        "sampling_time": round(time.perf_counter() - started, 1),
        "tuning_steps": settings.tune,
        "attempts": attempt,
        "discarded_divergences": discarded,
    }
    posterior = replace(posterior, inputs=inputs, settings=chosen | used | {"edbayes_version": __version__})
    return replace(posterior, provenance=provenance, state_centre=state_centre(posterior))


def _target(inputs: ModelInputs, model: Any, seed: int) -> Any:
    if model is None:
        return StandardModel(inputs)
    from edbayes.sampling.own_model import OwnModel  # PyMC is slow to import, and the standard model can do without

    return OwnModel(model, seed)


def _plain_model(inputs: ModelInputs) -> Any:
    from edbayes.model.build import pymc_model

    return pymc_model(inputs)


def _pilot(density: LogDensity, target: Any, settings: Sampling) -> Stage:
    """Three fifths of the warm-up, whose draws improve the approximation. The rest finds the step size."""
    normal, fifth = approximation.at_mode(density, target.guess, target.spreads), settings.tune // 5
    return Stage(
        normal,
        normal.draw(settings.chains, settings.seed),
        tune=fifth,
        draws=2 * fifth,
        max_depth=_FULL_DEPTH if settings.draws else _SHORT_DEPTH,
        target_accept=settings.target_accept,
        seed=settings.seed,
        label="Warming up" if settings.progress else "",
    )


def _remedy(stage: Stage, trace: Trace, posterior: Posterior) -> tuple[Stage, Trace | None]:
    """The next stage for chains that have not converged, and the draws that it adds to."""
    r_hat, ess, divergences = posterior.convergence.values()
    deeper = min(stage.max_depth + 1, _LONG_DEPTH)
    if divergences or r_hat > _HOPELESS_R_HAT:
        _log.info("Sampling again, in smaller steps." if divergences else "Sampling again, on longer paths.")
        accept = 1 - (1 - stage.target_accept) / 3 if divergences else stage.target_accept
        return replace(stage, draws=DRAWS, target_accept=accept, max_depth=deeper), None
    _log.info("Drawing more, to be sure of convergence.")
    nearly = max(MIN_ESS / ess, (r_hat - 1) / (MAX_R_HAT - 1)) < 1.25
    slow = not nearly and trace.points.shape[1] > DRAWS  # longer paths then gain more than further draws
    return replace(stage, draws=DRAWS // 2 if nearly else DRAWS, max_depth=deeper if slow else stage.max_depth), trace


def _diagnosed(posterior: Posterior, stats: dict[str, np.ndarray]) -> Posterior:
    own, found = posterior.additions, {}
    free = own.groups["log_prior"] if own else posterior.inputs.parameters.priors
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
