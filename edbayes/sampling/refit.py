"""Start a fit from an earlier one. Its draws stand in for the search for a mode and for the warm-up.

They only set the sampler's coordinates and where its chains begin. The new draws are from the new posterior alone.
"""

import logging

import numpy as np

from edbayes.model.parameters import Parameters
from edbayes.model.posterior import Posterior
from edbayes.sampling import approximation
from edbayes.sampling.approximation import Normal
from edbayes.sampling.coordinates import Coordinates
from edbayes.sampling.density import LogDensity
from edbayes.sampling.settings import Sampling
from edbayes.sampling.stage import Stage

_GRADIENTS = 400
_ROUGH_R_HAT = 1.05
_FARTHEST = 1.0  # the mean square, over the parameters, of how many sd the posterior has moved


def stage_from(
    earlier: Posterior, parameters: Parameters, coordinates: Coordinates, density: LogDensity, settings: Sampling
) -> Stage | None:
    """None if the earlier fit is no guide: one of another model or department, or one that is too rough."""
    logarithms = _logarithms(earlier, parameters, np.random.default_rng(settings.seed))
    if logarithms is not None and _well_sampled(earlier, logarithms.shape[1]):
        points = coordinates.from_logarithms(logarithms)
        some = points[earlier.spread_draws(_GRADIENTS)]
        gradients = approximation.gradients_at(density, some)
        if np.isfinite(gradients).all():
            normal = approximation.matching(some, gradients, Normal.of(points))
            shift = gradients.mean(0) @ normal.root  # Newton's step to the new centre
            if np.mean(shift**2) < _FARTHEST:
                moved = normal.root @ shift
                starts = points[earlier.spread_draws(settings.chains)] + moved
                step = float(np.median(earlier.stats["step_size"][:, -1]))
                return Stage(Normal(normal.centre + moved, normal.root), starts, 0, settings.target_accept, 0, step)
    logging.getLogger("edbayes").info(
        "The earlier fit is too rough, or too unlike this one, so this one starts afresh."
    )
    return None


def _well_sampled(earlier: Posterior, dimensions: int) -> bool:
    return bool(earlier.stats) and earlier.size >= 3 * dimensions and earlier.convergence["r_hat"] <= _ROUGH_R_HAT


def _logarithms(earlier: Posterior, parameters: Parameters, rng: np.random.Generator) -> np.ndarray | None:
    """Draws x the new parameters, unconstrained. A new entry of a vector, such as a holiday's, comes from its prior."""
    old, columns = earlier.values(), []
    for name, prior in parameters.priors.items():
        if name not in earlier.draws and prior.dim != "effect":
            return None
        values = prior.draw(earlier.size, rng) if prior.dim else old[name]
        labels = earlier.coords[earlier.dims[name]] if name in earlier.dims else []
        for at, label in enumerate(prior.labels):
            if label in labels:
                values[:, at] = old[name][:, labels.index(label)]
        columns.append(prior.unconstrain(values).reshape(earlier.size, -1))
    return np.hstack(columns)
