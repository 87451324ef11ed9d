"""Start a fit from an earlier one. Its draws replace the search for modes, and most of the warm-up.

They only set the sampler's coordinates and where its chains begin. The new draws are from the new posterior alone.
"""

from dataclasses import replace

import numpy as np

from edbayes.model.interface import Model, Posterior
from edbayes.sampling import approximation
from edbayes.sampling.approximation import Normal
from edbayes.sampling.coordinates import Coordinates
from edbayes.sampling.density import LogDensity
from edbayes.sampling.settings import Sampling
from edbayes.sampling.stage import Stage, step_after

_GRADIENTS = 400
_ROUGH_R_HAT = 1.05
_FARTHEST = 1.0  # the mean square, over the parameters, of how many sd the posterior has moved


def carried_over(
    earlier: Posterior, model: Model, coordinates: Coordinates, density: LogDensity, settings: Sampling
) -> tuple[Normal, np.ndarray] | None:
    """A mass matrix, and the chains' starts.

    None if the earlier fit is no guide: one of another model or department, or one that is too rough.
    """
    logarithms = _logarithms(earlier, model, np.random.default_rng(settings.seed))
    if logarithms is None or not _well_sampled(earlier, logarithms):
        return None
    points = coordinates.from_logarithms(logarithms)
    some = points[earlier.spread_draws(_GRADIENTS)]
    gradients = approximation.gradients_at(density, some)
    if not np.isfinite(gradients).all():
        return None
    normal = approximation.matching(some, gradients, Normal.of(points))
    shift = gradients.mean(0) @ normal.root  # Newton's step to the new centre
    if np.mean(shift**2) > _FARTHEST:
        return None
    moved = normal.root @ shift
    return Normal(normal.centre + moved, normal.root), points[earlier.spread_draws(settings.chains)] + moved


def with_step_of(earlier: Posterior, stage: Stage, settings: Sampling) -> Stage:
    """Steps that had to be shortened last time would have to be again. Another sampler's are no guide."""
    if earlier.settings.get("sampler") != settings.sampler:
        return stage
    if earlier.provenance.get("discarded_divergences") and settings.target_accept is None:
        stage = replace(stage, target_accept=earlier.settings["target_accept"])
    return replace(stage, step=step_after(earlier.stats, stage.target_accept))


def _well_sampled(earlier: Posterior, logarithms: np.ndarray) -> bool:
    """A user's own priors may have held a parameter still."""
    varied = np.isfinite(logarithms).all() and np.ptp(logarithms, axis=0).all()
    enough = earlier.stats and earlier.size >= 3 * logarithms.shape[1]
    return bool(varied and enough and earlier.convergence["r_hat"] <= _ROUGH_R_HAT)


def _logarithms(earlier: Posterior, model: Model, rng: np.random.Generator) -> np.ndarray | None:
    """Draws x the new parameters, unconstrained. A new entry of a vector, such as a holiday's, comes from its prior."""
    old, columns = earlier.values(), []
    for name, prior in model.priors.items():
        if name not in earlier.draws and prior.dim != "effect":
            return None
        values = prior.draw(earlier.size, rng) if prior.dim else old[name]
        labels = earlier.coords[earlier.dims[name]] if name in earlier.dims else []
        for at, label in enumerate(prior.labels):
            if label in labels:
                values[:, at] = old[name][:, labels.index(label)]
        columns.append(prior.unconstrain(values).reshape(earlier.size, -1))
    return np.hstack(columns)
