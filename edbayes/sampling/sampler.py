"""From a model to its posterior: the coordinates, where the chains start, and which sampler runs them.

The parameters are strongly correlated, and their scales span orders of magnitude. In coordinates where a normal
approximation is standard, NUTS needs a short warm-up and few steps. The approximation only sets the coordinates:
the draws are from the exact posterior.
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
from edbayes.arrays import Json
from edbayes.errors import InputError
from edbayes.model.interface import Model, Posterior
from edbayes.progress import waiting
from edbayes.sampling import strides
from edbayes.sampling.approximation import Normal, Scaled
from edbayes.sampling.coordinates import Coordinates
from edbayes.sampling.density import StandardModel, StandardVector
from edbayes.sampling.libraries import with_nutpie, with_pymc
from edbayes.sampling.modes import Mode, modes_of, starts_among
from edbayes.sampling.own_model import OwnModel, OwnVector
from edbayes.sampling.refit import carried_over, with_step_of
from edbayes.sampling.rounds import Chains
from edbayes.sampling.settings import SAMPLERS, Sampling
from edbayes.sampling.stage import Stage, Trace

if TYPE_CHECKING:
    import pymc as pm

_log = logging.getLogger("edbayes")
_FIRST_DRAWS, _WHITENED_FIRST_DRAWS = 500, 800


def sample(
    model: Model, settings: Sampling, own: "pm.Model | None" = None, earlier: Posterior | None = None
) -> Posterior:
    """`own` is a user's `pm.Model` that extends it. `earlier` is a fit to start from."""
    if own is None and not model.priors:
        raise InputError("This model fixes every parameter, so there is nothing to fit. Give a range, or use `stated`.")
    _log.info("Preparing the model. The first time on a machine, compiling it takes about a minute.")
    with waiting("Compiling the model", settings.progress):
        draw = (_in_own_coordinates if model.can("own coordinates") else _with_dense_mass)(model, settings, own)
    started = time.perf_counter()
    with threadpool_limits(1), np.errstate(all="ignore"):  # BLAS threads would change the draws, and slow them
        posterior = draw(earlier)
    chosen = {name: value for name, value in asdict(settings).items() if name != "progress"} | posterior.settings
    provenance = {
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "sampling_algorithm": SAMPLERS[settings.sampler].algorithm,
        "inference_library": settings.sampler,
        "inference_library_version": __version__ if settings.sampler == "edbayes" else version(settings.sampler),
        "modeling_interface": "edbayes",
        "modeling_interface_version": __version__,
        "sampling_time": round(time.perf_counter() - started, 1),
        **posterior.provenance,
        **({"approximation": "quick: short chains, not run to convergence"} if settings.quick else {}),
    }
    posterior = replace(posterior, model=model, settings=chosen | {"edbayes_version": __version__})
    return replace(posterior, provenance=provenance, model=model.fitted(posterior))


def _with_dense_mass(
    model: Model, settings: Sampling, own: "pm.Model | None"
) -> Callable[[Posterior | None], Posterior]:
    target, by_pymc = StandardModel(model) if own is None else OwnModel(own, settings.seed), settings.sampler == "pymc"
    coordinates = Coordinates(model, {} if by_pymc else target.logarithms)  # PyMC moves in its own
    density = coordinates.density(target.density)

    def posterior_of(trace: Trace) -> Posterior:
        return target.posterior(coordinates.to_logarithms(trace.points))

    chains = Chains(partial(with_nutpie, density), posterior_of, settings, _FIRST_DRAWS)
    if by_pymc:
        chains = replace(chains, run=partial(with_pymc, own or model.pymc_model(), density))
    elif settings.sampler == "edbayes":
        chains = replace(chains, run=partial(strides.in_strides, density), depths=strides.DEPTHS)

    def draw(earlier: Posterior | None) -> Posterior:
        if earlier and (ready := carried_over(earlier, model, coordinates, density, settings)):
            return chains.sampled(with_step_of(earlier, _first_stage(*ready, settings), settings), already_warm=True)
        if earlier:
            _log.info("The earlier fit is too rough, or too unlike this one, so this one starts afresh.")
        with waiting("Searching for modes", settings.progress):
            modes = modes_of(density, target.guess, target.spreads, settings.seed)
        starts = starts_among(modes, settings.chains, settings.seed)
        posterior = chains.sampled(_first_stage(modes[0].normal, starts, settings))
        return replace(posterior, provenance=posterior.provenance | _second_mode(modes, target.names))

    return draw


def _in_own_coordinates(
    model: Model, settings: Sampling, own: "pm.Model | None"
) -> Callable[[Posterior | None], Posterior]:
    if settings.sampler != "nutpie":
        raise InputError("This model is sampled by nutpie, in coordinates of its own. Leave out the sampler.")
    free = StandardVector(model) if own is None else OwnVector(own, settings.seed)

    def draw(earlier: Posterior | None) -> Posterior:
        if earlier:
            _log.info("This model cannot start from an earlier fit, so it starts afresh.")
        with waiting("Searching for the mode", settings.progress):
            target = model.whitened(free)
        run, normal = partial(with_nutpie, target, keep=target.kept), Scaled(np.zeros(target.size), target.strides)
        chains = Chains(run, lambda trace: target.posterior(trace.points), settings, _WHITENED_FIRST_DRAWS)
        starts = normal.draw(settings.chains, settings.seed)
        return chains.sampled(_first_stage(normal, starts, settings))

    return draw


def _first_stage(normal: Normal, starts: np.ndarray, settings: Sampling) -> Stage:
    step = len(normal.centre) ** -0.25  # a little over half of what a normal posterior allows
    acceptance = settings.target_accept or SAMPLERS[settings.sampler].acceptance
    return Stage(normal, starts, 0, acceptance, settings.seed, step)


def _second_mode(modes: list[Mode], names: list[str]) -> dict[str, Json]:
    if len(modes) < 2:
        return {}
    first, second = modes[0].normal, modes[1].normal
    apart = np.abs(second.centre - first.centre) / np.linalg.norm(first.root, axis=1)
    return {"second_mode_share": round(modes[1].share, 2), "second_mode_differs_in": names[apart.argmax()]}
