"""When the chains go on, start again or stop, on a normal density with faults planted in its draws."""

from dataclasses import replace

import numpy as np
import pytest

import edbayes as eb
from edbayes.analysis.diagnostics.checks import run_checks
from edbayes.model.catalogue import prepare_model
from edbayes.sampling.approximation import Normal
from edbayes.sampling.diagnosis import diagnosed
from edbayes.sampling.libraries import with_nutpie
from edbayes.sampling.rounds import Chains
from edbayes.sampling.settings import Sampling
from edbayes.sampling.stage import Stage

NAMES, FIRST_KEPT = ("sigma1", "sigma2", "mean_stay"), 4


@pytest.fixture(scope="module")
def posterior_of():
    model = prepare_model(eb.read(eb.simulate("paper-trapezoid", 4, seed=1)), eb.spec("paper-trapezoid"))
    one = model.prior(1, np.random.default_rng(1))

    def posterior(trace):
        draws = {name: trace.points[..., k] for k, name in enumerate(NAMES)}
        return replace(one, draws=draws | {"arrival_rate": np.ones((*trace.points.shape[:2], 1))})

    return posterior


@pytest.fixture
def sampled(posterior_of):
    """Gives the posterior, and the stages after the warm-up with their traces. `spoil` is given each in turn."""

    def sample(spoil, **settings):
        stages = []

        def run(stage):
            stages.append((stage, trace := with_nutpie(lambda point: (-point @ point / 2, -point), stage)))
            spoil(len(stages) - 1 - FIRST_KEPT, trace)
            return trace

        normal = Normal(np.zeros(3), 2 * np.eye(3))
        chains = Chains(run, posterior_of, Sampling(1, **settings), first_draws=250)
        return chains.sampled(Stage(normal, normal.draw(4, 1), 0, 0.8, 1, 0.3)), stages[FIRST_KEPT:]

    return sample


def assert_one_kernel(posterior, stages):
    np.testing.assert_array_equal(posterior.stats["lp"], np.hstack([trace.stats["lp"] for _, trace in stages]))
    for (earlier, trace), (later, _) in zip(stages, stages[1:], strict=False):
        assert later.normal is earlier.normal and (later.step, later.max_depth) == (earlier.step, 10)
        assert later.seed != earlier.seed
        np.testing.assert_array_equal(later.starts, trace.ends)


def stalled(trace, times):
    trace.points[:] = trace.points[:, ::times].repeat(times, axis=1)[:, : trace.points.shape[1]]


def test_chains_that_fall_short_go_on_with_nothing_adapted(sampled):
    posterior, stages = sampled(lambda number, trace: number in (0, 1) and stalled(trace, 3))
    assert posterior.converged and posterior.provenance["attempts"] == 1 and len(stages) > 2
    assert_one_kernel(posterior, stages)


def test_chains_that_hardly_move_are_adapted_and_their_draws_thrown_away(sampled):
    posterior, stages = sampled(lambda number, trace: number in (0, 1) and stalled(trace, 60))
    assert posterior.converged and posterior.provenance["attempts"] == 2
    assert stages[2][0].normal is not stages[1][0].normal
    assert_one_kernel(posterior, stages[2:])


def test_a_divergence_starts_again_at_once_in_smaller_steps(sampled):
    posterior, stages = sampled(lambda number, trace: number == 0 and np.put(trace.stats["diverging"], 5, True))
    assert posterior.converged and posterior.settings["target_accept"] > 0.9
    assert posterior.provenance["discarded_divergences"] == 1 and "after 1 divergence" in eb.Fit(posterior).notes[-1]
    assert stages[1][0].step < stages[0][0].step
    assert_one_kernel(posterior, stages[1:])


def test_divergences_that_never_end_are_kept_and_counted(sampled):
    posterior, stages = sampled(lambda _, trace: np.put(trace.stats["diverging"], 5, True))
    assert not posterior.converged and posterior.convergence["divergences"] == 2
    assert posterior.provenance["attempts"] == 4 and posterior.provenance["discarded_divergences"] == 3


def test_a_set_number_of_draws_is_one_round_whatever_happens(sampled):
    posterior, stages = sampled(lambda _, trace: np.put(trace.stats["diverging"], 5, True), draws=300)
    assert len(stages) == 1 and posterior.size == 1200 and posterior.convergence["divergences"] == 1


@pytest.mark.caveats("short chains")
def test_tails_that_mix_slowly_fail_though_the_bulk_is_sound(default_fit):
    """Independent draws, but for the highest twentieth, which come in one spell in each half of a chain."""
    fitted, rng = default_fit._posterior, np.random.default_rng(1)
    halves = rng.standard_normal((8, fitted.size // 8))
    order, top = np.argsort(halves), halves.shape[1] // 20
    for half, ranks in zip(halves, order, strict=True):
        half[:] = np.insert(rng.permutation(half[ranks[:-top]]), rng.integers(len(half) - top), half[ranks[-top:]])
    sticky = diagnosed(
        replace(fitted, draws={"sigma2": halves.reshape(4, -1), "arrival_rate": 0 * halves[..., None]}), {}
    )
    assert sticky.convergence["ess_bulk"] > 400 > sticky.convergence["ess_tail"] and not sticky.converged
    checks = run_checks(replace(fitted, ess_tail=fitted.ess_tail | sticky.ess_tail))
    (failed,) = [check for check in checks if not check["passed"]]
    assert failed["check"] == "ess_tail" and "of sigma2" in failed["advice"]


def test_the_default_is_nuts_and_says_so(default_fit):
    attributes, stats = default_fit.idata.posterior.attrs, default_fit.idata.sample_stats
    assert (attributes["sampling_algorithm"], attributes["inference_library"]) == ("NUTS", "nutpie")
    assert not stats["reached_max_treedepth"].any() and stats["tree_depth"].mean() > 2.5
    assert "draws by NUTS" in repr(default_fit)


@pytest.mark.caveats("short chains")
def test_the_fast_sampler_says_what_it_is():
    table = eb.simulate("paper-trapezoid", 8, seed=1)
    fit = eb.fit(table, "paper-trapezoid", sampler="edbayes", draws=20, seed=1, progress=False)
    assert fit.idata.posterior.attrs["sampling_algorithm"] == "HMC in strides" and "NUTS" not in repr(fit)
    assert {"step_halvings", "failed_reversals"} <= set(fit.idata.sample_stats)
