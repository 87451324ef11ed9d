"""nutpie's NUTS, for a model that has coordinates of its own. It draws until the chains converge."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.fft import dct, idct

from edbayes.kernels.jit import thread_count
from edbayes.model.interface import MAX_R_HAT, MIN_ESS, Model, Posterior, Whitened
from edbayes.model.priors import Prior
from edbayes.progress import progress_bar
from edbayes.sampling.density import first_guess, prior_moments, rounded, split
from edbayes.sampling.libraries import STATS
from edbayes.sampling.settings import Sampling

_log = logging.getLogger("edbayes")
_FIRST_DRAWS, _MOST_DRAWS = 800, 2400  # with fewer, the largest of a thousand R-hats is over the limit by chance
_QUICK_TUNE, _QUICK_DRAWS = 36, 50
_LATER_TUNE = 40
_MOST_DEPTH = 8  # in these coordinates a path turns back after 15 or 31 steps
_QUICK_DEPTH = 4
_ACCEPTANCE = 0.7  # with thousands of variables, the usual 0.8 takes half as many steps again for little gain
_ATTEMPTS = 2


class StandardVector:
    """The model file's priors, all of which are normal on this scale. See `model.interface.FreeVector`."""

    def __init__(self, model: Model) -> None:
        self._model, self.guess, (self._centres, self.spreads) = model, first_guess(model), prior_moments(model)
        declared = model.declared.values()
        self._fixed = np.hstack(
            [np.full(one.shape, np.nan) if isinstance(one, Prior) else np.log(one) for one in declared]
        )
        self._places = np.flatnonzero(np.isnan(self._fixed))

    def logs(self, free: np.ndarray) -> np.ndarray:
        found = self._fixed.copy()
        found[self._places] = free
        return found

    def density(self, free: np.ndarray, by_logs: np.ndarray) -> tuple[float, np.ndarray]:
        standard = (free - self._centres) / self.spreads
        return -standard @ standard / 2, by_logs[self._places] - standard / self.spreads

    def posterior(self, free: np.ndarray) -> Posterior:
        priors, parts = self._model.priors, split(self._model, free).items()
        return self._model.posterior(
            {name: rounded(priors[name].constrain(part)).astype(np.float32) for name, part in parts}
        )


def tune_of(settings: Sampling) -> int:
    return _QUICK_TUNE if settings.quick else settings.tune


def _depth(settings: Sampling) -> int:
    return _QUICK_DEPTH if settings.quick else _MOST_DEPTH


class _Rotated:
    """The target with its strides applied, in axes that each hold a little of every one of its own.

    nutpie always rescales its axes, and would undo the strides. It finds nothing to rescale in these.
    """

    def __init__(self, target: Whitened) -> None:
        self._target = target

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = self._target(self._own(point))
        return value, dct(gradient * self._target.strides, norm="ortho")

    def kept(self, point: np.ndarray) -> np.ndarray:
        return self._target.kept(self._own(point))

    def _own(self, point: np.ndarray) -> np.ndarray:
        return idct(point, norm="ortho") * self._target.strides


def drawn(
    target: Whitened, settings: Sampling, diagnosed: Callable[[Posterior, dict[str, np.ndarray]], Posterior]
) -> Posterior:
    fixed, rng = _QUICK_DRAWS if settings.quick else settings.draws, np.random.default_rng(settings.seed)
    starts, tune, draws = rng.standard_normal((settings.chains, target.size)), tune_of(settings), fixed or _FIRST_DRAWS
    settings = replace(settings, target_accept=settings.acceptance(_ACCEPTANCE))
    stages, attempts, discarded = list[dict[str, np.ndarray]](), 1, 0
    while True:
        stages.append(_stage(_Rotated(target), starts, rng.integers(2**32, size=len(starts)), tune, draws, settings))
        starts, tune = stages[-1].pop("last"), _LATER_TUNE
        stats = {name: np.hstack([stage[name] for stage in stages]) for name in stages[0]}
        posterior = target.posterior(stats.pop("kept"))
        posterior = diagnosed(posterior, stats | posterior.stats)
        (r_hat, ess, divergences), count = posterior.convergence.values(), stats["lp"].shape[1]
        if posterior.converged or fixed or count >= _MOST_DRAWS or (divergences and attempts == _ATTEMPTS):
            used = {
                "draws": count,
                "target_accept": settings.target_accept,
                "max_depth": _depth(settings),
                "sampler": "nutpie",
            }
            return replace(
                posterior, settings=used, provenance={"attempts": attempts, "discarded_divergences": discarded}
            )
        if divergences:
            _log.info("Sampling again, in smaller steps.")
            settings = replace(settings, target_accept=1 - (1 - settings.acceptance()) / 3)
            stages, draws, attempts, discarded = [], _FIRST_DRAWS, attempts + 1, discarded + int(divergences)
        else:
            _log.info(f"Drawing more, to be sure of convergence: R-hat is {r_hat:.3f}, and ESS {ess:.0f}.")
            shortfall = max(MIN_ESS / max(ess, 1), (r_hat - 1) / (MAX_R_HAT - 1)) - 0.9
            draws = min(round(count * np.clip(shortfall, 0.3, 1)), _MOST_DRAWS - count)


def _stage(
    target: _Rotated, starts: np.ndarray, seeds: np.ndarray, tune: int, draws: int, settings: Sampling
) -> dict[str, np.ndarray]:
    """The sampler's statistics and what is `kept`, by chain and draw, and each chain's `last` point."""
    found = []
    with progress_bar("Sampling", len(starts) * (tune + draws), settings.progress) as count:
        for first in range(0, len(starts), thread_count()):
            chains = []
            try:
                for chain in range(first, min(first + thread_count(), len(starts))):
                    chains.append(_Chain(target, starts[chain], int(seeds[chain]), (tune, draws), settings, count))
                while chains:
                    found.append(chains[0].wait())
                    del chains[0]
            finally:
                for unfinished in chains:
                    unfinished.sampler.cancel()
    return {name: np.array([chain[name] for chain in found]) for name in found[0]}


class _Chain:
    """A sampler of its own, because nutpie cannot be told where each of its chains starts."""

    def __init__(
        self,
        target: _Rotated,
        start: np.ndarray,
        seed: int,
        length: tuple[int, int],
        settings: Sampling,
        count: Callable[[], None],
    ) -> None:
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        self._last, (tune, draws), shape = start, length, target.kept(0 * start).shape

        def record(point: np.ndarray) -> dict[str, np.ndarray]:
            count()
            self._last = point.copy()
            return {"kept": target.kept(self._last)}

        # nutpie asks again if a start has no finite density. Each offer is nearer to the centre.
        offers = (start * 0.8**attempt for attempt in range(10_000))
        model = from_pyfunc(
            len(start),
            lambda: target,
            lambda *_: record,
            [np.dtype("float64")],
            [shape],
            ["kept"],
            make_initial_point_fn=lambda _: next(offers),
        )
        self.sampler = nutpie.sample(
            model,
            draws=draws,
            tune=tune,
            chains=1,
            cores=1,
            seed=seed,
            target_accept=settings.target_accept,
            maxdepth=_depth(settings),
            save_warmup=False,
            progress_bar=False,
            blocking=False,  # a blocking call would swallow Ctrl-C and return half a posterior
        )

    def wait(self) -> dict[str, np.ndarray]:
        trace = self.sampler.wait()
        stats = {name: trace.sample_stats[source].values[0] for source, name in STATS.items()}
        return stats | {"kept": trace.posterior["kept"].values[0], "last": self._last}
