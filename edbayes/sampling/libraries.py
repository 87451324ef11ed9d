"""One stage by nutpie's NUTS or by PyMC's, with the stage's own mass matrix and step."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event
from typing import TYPE_CHECKING

import numpy as np

from edbayes.kernels.jit import in_threads
from edbayes.model import compat
from edbayes.progress import progress_bar
from edbayes.sampling.approximation import gradients_at
from edbayes.sampling.density import LogDensity
from edbayes.sampling.stage import Stage, Trace, drawn_in

if TYPE_CHECKING:
    import pymc
    from nutpie.sample import _BackgroundSampler

# nutpie's names, and ArviZ's.
_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "step_size": "step_size", "n_steps": "n_steps"}
_STATS |= {"depth": "tree_depth", "mean_tree_accept": "acceptance_rate", "maxdepth_reached": "reached_max_treedepth"}

Keep = Callable[[np.ndarray], np.ndarray]


def with_nutpie(density: LogDensity, stage: Stage, keep: Keep | None = None) -> Trace:
    """`keep` gives what to hold in place of each point and its gradient, where those would be too large."""
    found, stopped = dict[int, Trace](), Event()

    def run(chain: int) -> None:
        found[chain] = _nutpie_chain(density, stage, chain, keep, count, stopped)

    with progress_bar(stage.label, len(stage.starts) * (stage.draws + 1), bool(stage.label)) as count:
        in_threads(run, len(stage.starts), on_exit=stopped.set)
    points, gradients, stats, ends = zip(*(found[chain] for chain in sorted(found)), strict=True)
    joined = {name: np.array([chain[name] for chain in stats]) for name in stats[0]}
    return Trace(np.array(points), np.array(gradients), joined, np.array(ends))


def _nutpie_chain(
    density: LogDensity, stage: Stage, chain: int, keep: Keep | None, count: Callable[[], None], stopped: Event
) -> Trace:
    """Each chain is a sampler of its own, because nutpie cannot be told where each of its chains starts.

    Nor does it take a mass matrix. Until it has tuned one, it uses the size of the gradient at the start. So the white
    axes are first stretched by that size, which the two then cancel.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    with np.errstate(all="ignore"):
        start, _, gradient = drawn_in(stage.normal.whiten(density), stage.normal.to_white(stage.starts[chain]))
    stretch = np.abs(gradient).clip(1e-8)
    axes = stage.normal._replace(root=stage.normal.root * stretch)
    stretched, last = axes.whiten(density), stage.starts[chain].copy()

    def evaluate(position: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            return stretched(position)

    def record(position: np.ndarray) -> dict[str, np.ndarray]:
        count()
        last[:] = axes.from_white(position)
        return {"kept": keep(last) if keep else last.copy()}

    shape = (keep(last) if keep else last).shape
    layout = [np.dtype("float64")], [shape], ["kept"]
    model = from_pyfunc(
        len(start), lambda: evaluate, lambda *_: record, *layout, make_initial_point_fn=lambda _: start / stretch
    )
    sampler = nutpie.sample(
        model,
        draws=stage.draws,
        tune=1,  # the fewest that it allows, and too few to change anything
        chains=1,
        cores=1,
        seed=stage.chain_seeds[chain],
        step_size_adapt_method=str(stage.step),
        maxdepth=stage.max_depth,
        store_gradient=not keep,
        save_warmup=False,
        progress_bar=False,
        blocking=False,  # a blocking call would swallow Ctrl-C and return half a posterior
    )
    try:
        trace = _finished(sampler, stopped)
    except BaseException:
        sampler.cancel()
        raise
    stats = {name: trace.sample_stats[source].values[0] for source, name in _STATS.items()}
    gradients = np.empty((stage.draws, 0)) if keep else trace.sample_stats["gradient"].values[0] / stretch
    if not keep:
        gradients = stage.normal.gradients_from_white(gradients)
    return Trace(trace.posterior["kept"].values[0], gradients, stats, last)


def _finished(sampler: "_BackgroundSampler", stopped: Event) -> compat.InferenceData:
    while not stopped.is_set():
        try:
            return sampler.wait(timeout=0.2)
        except TimeoutError:
            continue
    raise KeyboardInterrupt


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
    pm = compat.import_pymc()
    from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

    covariance = stage.normal.root @ stage.normal.root.T
    with model, warnings.catch_warnings(), _quiet_pymc():
        warnings.filterwarnings("ignore", "The effect of Potentials")
        step = pm.NUTS(
            model.value_vars,
            potential=QuadPotentialFull(covariance, rng=np.random.default_rng(stage.seed)),
            step_scale=stage.step * len(covariance) ** 0.25,  # PyMC divides it by that
            adapt_step_size=False,
            max_treedepth=stage.max_depth,
            compile_kwargs={"mode": "NUMBA"},
        )
        traces = [_pymc_chain(model, stage, step, chain) for chain in range(len(stage.starts))]
    parts = [np.vstack([trace.posterior[value.name] for trace in traces]) for value in model.value_vars]
    stats = {name: np.vstack([trace.sample_stats[name] for trace in traces]) for name in _STATS.values()}
    points = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1)
    return Trace(points, gradients_at(density, points), stats, points[:, -1])


def _pymc_chain(model: "pymc.Model", stage: Stage, step: "pymc.NUTS", chain: int) -> compat.InferenceData:
    """One at a time: worker processes would each compile again, and need a main guard in users' scripts."""
    pm, point = compat.import_pymc(), model.initial_point()
    layout = pm.blocking.DictToArrayBijection.map({value.name: point[value.name] for value in model.value_vars})
    trace = pm.sample(
        stage.draws,
        tune=0,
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
