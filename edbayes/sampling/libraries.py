"""One stage by nutpie's NUTS or by PyMC's, for those who want a second opinion. Each finds its own step size."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from scipy.fft import dct

from edbayes.kernels.jit import thread_count
from edbayes.model.compat import InferenceData, import_pymc
from edbayes.progress import progress_bar
from edbayes.sampling.approximation import Normal, gradients_at
from edbayes.sampling.density import LogDensity
from edbayes.sampling.stage import Stage, Trace

if TYPE_CHECKING:
    import pymc
    from nutpie.sample import _BackgroundSampler

# nutpie's names, and ArviZ's.
STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "step_size": "step_size", "n_steps": "n_steps"}
STATS |= {"depth": "tree_depth", "mean_tree_accept": "acceptance_rate", "maxdepth_reached": "reached_max_treedepth"}
_TUNE = 64
_CROSSING_DEPTH = 3  # in these coordinates 7 steps cross the posterior


def with_nutpie(density: LogDensity, stage: Stage) -> Trace:
    """Each chain is a sampler of its own, because nutpie cannot be told where each of its chains starts."""
    # nutpie always rescales the axes, from few draws. After a rotation each axis is nearly normal, so little changes.
    normal = Normal(stage.normal.centre, stage.normal.root @ dct(np.eye(len(stage.normal.centre)), norm="ortho"))
    chains = list(zip(normal.to_white(stage.starts), stage.chain_seeds, strict=True))
    traces = []
    with progress_bar(stage.label, len(chains) * (_TUNE + stage.draws), bool(stage.label)) as count:
        for first in range(0, len(chains), thread_count()):
            samplers = []
            try:
                for start, seed in chains[first : first + thread_count()]:
                    samplers.append(_start_chain(normal.whiten(density), start, seed, stage, count))
                while samplers:
                    traces.append(samplers[0].wait())
                    del samplers[0]
            finally:
                for sampler in samplers:
                    sampler.cancel()
    stats = {name: np.vstack([trace.sample_stats[source] for trace in traces]) for source, name in STATS.items()}
    points = normal.from_white(np.vstack([trace.posterior["white"] for trace in traces]))
    return Trace(points, gradients_at(density, points), stats)


def _start_chain(
    density: LogDensity, start: np.ndarray, seed: int, stage: Stage, count: Callable[[], None]
) -> "_BackgroundSampler":
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def record(point: np.ndarray) -> dict[str, np.ndarray]:
        count()
        return {"white": point}

    # nutpie asks again if a start has no finite density. Each offer is nearer to the centre.
    offers = (start * 0.8**attempt for attempt in range(10_000))
    model = from_pyfunc(
        len(start),
        lambda: density,
        lambda *_: record,
        [np.dtype("float64")],
        [start.shape],
        ["white"],
        make_initial_point_fn=lambda _: next(offers),
    )
    return nutpie.sample(
        model,
        draws=stage.draws,
        tune=_TUNE,
        chains=1,
        cores=1,
        seed=seed,
        target_accept=stage.target_accept,
        maxdepth=_CROSSING_DEPTH + stage.max_depth - 1,
        save_warmup=False,
        progress_bar=False,
        blocking=False,  # a blocking call would swallow Ctrl-C and return half a posterior
    )


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    """It would warn that each short stage is too short to judge."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def with_pymc(model: "pymc.Model", density: LogDensity, stage: Stage) -> Trace:
    """The stage's points are the model's value variables, end to end."""
    pm = import_pymc()
    from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

    covariance = stage.normal.root @ stage.normal.root.T
    with model, warnings.catch_warnings(), _quiet_pymc():
        warnings.filterwarnings("ignore", "The effect of Potentials")
        step = pm.NUTS(
            model.value_vars,
            potential=QuadPotentialFull(covariance, rng=np.random.default_rng(stage.seed)),
            target_accept=stage.target_accept,
            max_treedepth=_CROSSING_DEPTH + stage.max_depth - 1,
            early_max_treedepth=_CROSSING_DEPTH + stage.max_depth - 1,
            compile_kwargs={"mode": "NUMBA"},
        )
        traces = [_pymc_chain(model, stage, step, chain) for chain in range(len(stage.starts))]
    parts = [np.vstack([trace.posterior[value.name] for trace in traces]) for value in model.value_vars]
    stats = {name: np.vstack([trace.sample_stats[name] for trace in traces]) for name in STATS.values()}
    points = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1)
    return Trace(points, gradients_at(density, points), stats)


def _pymc_chain(model: "pymc.Model", stage: Stage, step: "pymc.NUTS", chain: int) -> InferenceData:
    """One at a time: worker processes would each compile again, and need a main guard in users' scripts."""
    pm, point = import_pymc(), model.initial_point()
    layout = pm.blocking.DictToArrayBijection.map({value.name: point[value.name] for value in model.value_vars})
    trace = pm.sample(
        stage.draws,
        tune=_TUNE,
        chains=1,
        cores=1,
        step=step,
        nuts_sampler="pymc",
        initvals=pm.blocking.DictToArrayBijection.rmap(layout._replace(data=stage.starts[chain])),
        idata_kwargs={"include_transformed": True},
        random_seed=stage.chain_seeds[chain],
        progressbar=bool(stage.label),
        compute_convergence_checks=False,
    )
    if trace.posterior.sizes["draw"] < stage.draws:
        raise KeyboardInterrupt  # PyMC swallows it
    return trace
