"""Warm up, draw, and go on until the chains converge.

The parameters are strongly correlated, and their scales span orders of magnitude. In coordinates where a normal
approximation is standard, NUTS needs a short warm-up and few steps. The approximation only sets the coordinates:
the draws are from the exact posterior. Each leg takes up every chain where the last leg left it.
"""

import logging
from dataclasses import asdict, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from edbayes import __version__
from edbayes.errors import InputError
from edbayes.model import approximation, compat
from edbayes.model.coordinates import Coordinates
from edbayes.model.density import LogDensity, constrained, log_density
from edbayes.model.evidence import Evidence
from edbayes.model.nuts import Leg, Trace, with_nutpie, with_pymc
from edbayes.model.posterior import MAX_R_HAT, MIN_ESS, Posterior, from_parameters, with_state_centre
from edbayes.sampling_settings import Sampling

_log = logging.getLogger("edbayes")
_DRAWS = 800  # with fewer, the largest of several hundred R-hats is usually over the limit by chance
# In these coordinates 7 steps cross the posterior. NUTS would often double them to 15 and come nearly full circle.
_SHORT_DEPTH, _LONG_DEPTH, _FULL_DEPTH = 3, 6, 8
_ATTEMPTS = 5
_HOPELESS_R_HAT = 1.05


def sample(evidence: Evidence, settings: Sampling) -> Posterior:
    if not evidence.family.priors:
        raise InputError("This model fixes every parameter, so there is nothing to fit. Give a range, or use `stated`.")
    _log.info("Preparing the model. The first time on a machine, compiling it takes up to a minute.")
    coordinates = Coordinates(evidence.family, plain=settings.sampler == "pymc")
    density = coordinates.density(log_density(evidence))
    run = partial(with_pymc, evidence) if settings.sampler == "pymc" else partial(with_nutpie, density)
    with threadpool_limits(1), np.errstate(all="ignore"):  # BLAS threads would change the draws, and slow them
        leg = _pilot(density, evidence, settings)
        trace, kept = run(leg), None
        tune_left, label = settings.tune - leg.tune - leg.draws, "Sampling" if settings.progress else ""
        leg = replace(leg, tune=tune_left, draws=settings.draws or _DRAWS, label=label)
        for attempt in range(1, _ATTEMPTS + 1):
            normal = approximation.matching(density, trace.points, leg.normal)
            leg = replace(leg, normal=normal, starts=trace.points[:, -1], seed=settings.seed + (attempt << 32))
            trace = run(leg) if kept is None else kept.then(run(leg))
            posterior = _diagnosed(evidence, coordinates.to_logarithms(trace.points), trace.stats)
            if posterior.converged or settings.draws or attempt == _ATTEMPTS:
                break
            leg, kept = _remedy(leg, trace, posterior)
    used = {"draws": trace.points.shape[1], "target_accept": leg.target_accept, "max_depth": leg.max_depth}
    chosen = {name: value for name, value in asdict(settings).items() if name != "progress"}
    return with_state_centre(replace(posterior, settings=chosen | used | {"edbayes_version": __version__}))


def _pilot(density: LogDensity, evidence: Evidence, settings: Sampling) -> Leg:
    """Three fifths of the warm-up, whose draws improve the approximation. The rest finds the step size."""
    normal, fifth = approximation.at_mode(density, evidence), settings.tune // 5
    return Leg(
        normal,
        normal.draw(settings.chains, settings.seed),
        tune=fifth,
        draws=2 * fifth,
        max_depth=_FULL_DEPTH if settings.draws else _SHORT_DEPTH,
        target_accept=settings.target_accept,
        seed=settings.seed,
        label="Warming up" if settings.progress else "",
    )


def _remedy(leg: Leg, trace: Trace, posterior: Posterior) -> tuple[Leg, Trace | None]:
    """The next leg for chains that have not converged, and the draws that it adds to."""
    r_hat, ess, divergences = posterior.convergence.values()
    deeper = min(leg.max_depth + 1, _LONG_DEPTH)
    if divergences or r_hat > _HOPELESS_R_HAT:
        _log.info("Sampling again, in smaller steps." if divergences else "Sampling again, on longer paths.")
        accept = 1 - (1 - leg.target_accept) / 3 if divergences else leg.target_accept
        return replace(leg, draws=_DRAWS, target_accept=accept, max_depth=deeper), None
    _log.info("Drawing more, to be sure of convergence.")
    nearly = max(MIN_ESS / ess, (r_hat - 1) / (MAX_R_HAT - 1)) < 1.25
    slow = not nearly and trace.points.shape[1] > _DRAWS  # longer paths then gain more than further draws
    return replace(leg, draws=_DRAWS // 2 if nearly else _DRAWS, max_depth=deeper if slow else leg.max_depth), trace


def _diagnosed(evidence: Evidence, flat: np.ndarray, stats: dict[str, np.ndarray]) -> Posterior:
    posterior = from_parameters(evidence, constrained(evidence.family, flat))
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
    )
