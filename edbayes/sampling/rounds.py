"""Warm up, draw, and go on until the chains converge. Every model and every sampler goes through these stages.

Each stage takes up every chain where the last one left it. The mass matrix and the step change only after draws that
are thrown away, so all the draws that are kept come from one Markov kernel.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from edbayes.model.interface import MAX_R_HAT, MIN_ESS, Posterior
from edbayes.sampling.approximation import matching
from edbayes.sampling.diagnosis import diagnosed
from edbayes.sampling.settings import Sampling
from edbayes.sampling.stage import Stage, Trace, step_after

_log = logging.getLogger("edbayes")
_QUICK_TUNE, _QUICK_DRAWS = 36, 50
# Each pilot's share of the warm-up, and whether it corrects the mass matrix. All of them correct the step.
_PILOTS = ((1 / 12, False), (1 / 4, True), (1 / 2, True), (1 / 6, False))
_ROUGH_DEPTH = 4  # of trees whose draws are thrown away, or need only be rough
_DRAWS_AT_ONCE = 125  # so that a divergence wastes few more
_MOST_GRADIENTS = 50_000  # for each chain
_ATTEMPTS = 4
_SLOW, _HOPELESS = 4, 10  # how many times as many draws the chains would need


@dataclass(frozen=True)
class Chains:
    """A sampler at work on a posterior."""

    run: Callable[[Stage], Trace]
    posterior_of: Callable[[Trace], Posterior]
    settings: Sampling
    first_draws: int  # with fewer, the largest of the many R-hats is over the limit by chance
    depths: tuple[int, ...] = (10,)  # the limit on a tree's depth: at first, and each time that the chains prove slow

    def sampled(self, stage: Stage, already_warm: bool = False) -> Posterior:
        """A stage that is `already_warm` needs only its step checked."""
        tune = _QUICK_TUNE if self.settings.quick else self.settings.tune
        pilots = [(round(share * tune), corrects) for share, corrects in _PILOTS[-1 if already_warm else 0 :]]
        posterior = self._drawn(self._warmed_up(stage, pilots))
        warm_up = {"tuning_steps": sum(draws for draws, _ in pilots)} | ({"warm_start": 1} if already_warm else {})
        return replace(posterior, provenance=warm_up | posterior.provenance)

    def _warmed_up(self, stage: Stage, pilots: list[tuple[int, bool]]) -> Stage:
        label = "Warming up" * self.settings.progress
        stage, guide = replace(stage, max_depth=min(self.depths[0], _ROUGH_DEPTH), label=label), None
        for draws, corrects in pilots:
            trace = self.run(replace(stage, draws=draws))
            if corrects:
                guide = guide.then(trace) if guide else trace
            stage = _adapted(stage, trace, guide if corrects else None)
        depth = stage.max_depth if self.settings.quick else self.depths[0]
        return replace(stage, max_depth=depth, label="Sampling" * self.settings.progress)

    def _drawn(self, stage: Stage) -> Posterior:
        """Draw until the chains converge or the work is spent."""
        fixed = _QUICK_DRAWS if self.settings.quick else self.settings.draws
        kept: Trace | None = None
        wanted, attempts, discarded, work = fixed or self.first_draws, 1, 0, 0
        while True:
            count = kept.points.shape[1] if kept else 0
            latest = self.run(replace(stage, draws=fixed or min(wanted - count, _DRAWS_AT_ONCE)))
            kept, stage = kept.then(latest) if kept else latest, _continued(stage, latest)
            count, divergences = kept.points.shape[1], int(kept.stats["diverging"].sum())
            work += int(latest.stats["n_steps"].sum()) // len(latest.ends)
            affordable = int((_MOST_GRADIENTS - work) / kept.stats["n_steps"].mean())
            may_restart = not fixed and attempts < _ATTEMPTS and affordable >= self.first_draws
            if divergences and may_restart:
                _log.info("A path diverged. Sampling again, in smaller steps.")
                stage = replace(stage, target_accept=1 - (1 - stage.target_accept) / 2.5)
            elif count < wanted:
                continue
            else:
                posterior = diagnosed(self.posterior_of(kept), kept.stats)
                needed = _times_needed(posterior)
                if posterior.converged or fixed or divergences or affordable < _DRAWS_AT_ONCE:
                    break
                if needed < _SLOW or (needed < _HOPELESS and not may_restart):
                    _log.info("Drawing more, to be sure of convergence.")
                    wanted += min(round(count * np.clip(needed - 0.9, 0.25, 1)), affordable)
                    continue
                if not may_restart:
                    break
                _log.info("The chains mix slowly. Sampling again, with what they have shown.")
                deeper = [depth for depth in self.depths if depth > stage.max_depth]
                stage = replace(stage, max_depth=min(deeper, default=stage.max_depth))
            stage, kept = _adapted(stage, kept, kept), None
            wanted, attempts, discarded = self.first_draws, attempts + 1, discarded + divergences
        used = {"draws": count, "target_accept": stage.target_accept, "max_depth": stage.max_depth}
        return replace(posterior, settings=used, provenance={"attempts": attempts, "discarded_divergences": discarded})


def _continued(stage: Stage, latest: Trace) -> Stage:
    return replace(stage, starts=latest.ends, seed=stage.seed + (1 << 64))


def _adapted(stage: Stage, latest: Trace, guide: Trace | None) -> Stage:
    """With the step that `latest` calls for, and a mass matrix that `guide` has corrected."""
    stage = replace(_continued(stage, latest), step=step_after(latest.stats, stage.target_accept))
    if guide is None or not guide.gradients.size:
        return stage
    return replace(stage, normal=matching(guide.points, guide.gradients, stage.normal))


def _times_needed(posterior: Posterior) -> float:
    """Roughly how many times as many draws would converge."""
    return max(MIN_ESS / max(posterior.least_ess, 1), (posterior.convergence["r_hat"] - 1) / (MAX_R_HAT - 1))
