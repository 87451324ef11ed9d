"""Each prior's density, in PyMC's terms. The `pm.Model`, the sampler and every diagnostic take it from here."""

import math

import numpy as np
import pytensor.tensor as pt

from edbayes.arrays import Draws, Tensor
from edbayes.model.compat import import_pymc
from edbayes.model.environment import keep_generated_source_in_memory
from edbayes.model.interface import Posterior
from edbayes.model.priors import POOLING_DEGREES, Prior

pm = import_pymc()
keep_generated_source_in_memory()
_FAMILIES = {"positive": pm.LogNormal, "normal": pm.Normal}


def random_variable(name: str, prior: Prior) -> Tensor:
    """In the enclosing model."""
    layout = {"dims": prior.dim, "shape": prior.shape}
    if prior.kind == "pooled":
        # pm.MvStudentT would do, but its linear algebra is slow to compile.
        spreads = np.full(prior.shape, prior.spread)
        return pm.CustomDist(name, spreads, logp=_pooled_logp, random=_pooled_draw, signature="(n)->(n)", **layout)
    return _FAMILIES[prior.kind](name, mu=prior.centre, sigma=prior.spread, **layout)


def logp(kind: str, centres: Tensor, spreads: Tensor, values: Tensor, jacobian: bool) -> Tensor:
    """Summed over the last axis. With `jacobian`, it is on the sampler's scale."""
    if kind == "pooled":
        return _pooled_logp(values, spreads)
    terms = pm.logp(_FAMILIES[kind].dist(mu=centres, sigma=spreads), values)
    return (terms + pt.log(values) if jacobian and kind == "positive" else terms).sum(-1)


def log_priors(posterior: Posterior, jacobian: bool) -> Draws:
    """Of each free parameter, by chain and draw."""
    if own := posterior.additions:
        return own.groups["unconstrained_log_prior" if jacobian else "log_prior"]
    found, draws = {}, posterior.draws
    for name, prior in posterior.model.priors.items():
        values = draws[name] if prior.dim else draws[name][..., None]
        spreads = np.full(values.shape[-1], prior.spread)
        found[name] = logp(
            prior.kind, 0 * spreads + prior.centre, pt.as_tensor(spreads), pt.as_tensor(values), jacobian
        )
    return dict(zip(found, pm.pytensorf.compile([], list(found.values()), mode="FAST_COMPILE")(), strict=True))


def _pooled_logp(value: Tensor, spreads: Tensor) -> Tensor:
    half = (POOLING_DEGREES + spreads.shape[-1].astype(float)) / 2
    constant = (
        pt.gammaln(half) - math.lgamma(POOLING_DEGREES / 2) - pt.log(spreads**2 * POOLING_DEGREES * np.pi).sum() / 2
    )
    return constant - half * pt.log1p(((value / spreads) ** 2).sum(-1) / POOLING_DEGREES)


def _pooled_draw(spreads: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None) -> np.ndarray:
    spreads = spreads.ravel()
    draws = Prior("pooled", 0, spreads, "contrast", ("",) * len(spreads)).draw(math.prod(size or ()), rng)
    return draws.reshape(*(size or ()), len(spreads))
