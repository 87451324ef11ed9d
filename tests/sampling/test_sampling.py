"""The sampler's parts, on densities whose answers are known."""

import sys

import numpy as np
import pytest
from scipy import stats

import edbayes as eb
from edbayes.sampling import sampler
from edbayes.sampling.approximation import Normal, gradients_at, matching
from edbayes.sampling.libraries import with_nutpie
from edbayes.sampling.nuts import with_edbayes
from edbayes.sampling.stage import Stage, step_after

SIZE = 6
STANDARD = Normal(np.zeros(SIZE), np.eye(SIZE))
MEAN, ROOT = np.arange(SIZE) * 1.0, np.tril(np.random.default_rng(0).normal(size=(SIZE, SIZE)), -1) + np.eye(SIZE)


def correlated(point):
    gradient = -np.linalg.solve(ROOT @ ROOT.T, point - MEAN)
    return 0.5 * (point - MEAN) @ gradient, gradient


def stage(normal, starts, draws, **more):
    return Stage(normal, starts, draws, target_accept=0.8, seed=1, **more)


each_sampler = pytest.mark.parametrize("run", [with_edbayes, with_nutpie])


def test_a_normal_is_matched_from_draws_that_have_not_mixed():
    unmixed = Normal(MEAN, np.diag(np.linspace(0.5, 4, SIZE))).draw(600, 1)
    found = matching(unmixed, gradients_at(correlated, unmixed), STANDARD)
    white = np.linalg.solve(ROOT, found.root)
    np.testing.assert_allclose(white @ white.T, np.eye(SIZE), atol=0.05)


@each_sampler
def test_draws_are_from_the_density_and_not_from_the_approximation(run):
    wrong = Normal(MEAN + 0.5, 1.3 * ROOT + 0.1 * np.eye(SIZE))
    trace = run(correlated, stage(wrong, wrong.draw(4, 1), 1500))
    white = Normal(MEAN, ROOT).to_white(trace.points.reshape(-1, SIZE))
    np.testing.assert_allclose(white.mean(0), 0, atol=0.08)
    np.testing.assert_allclose(np.cov(white.T), np.eye(SIZE), atol=0.12)
    np.testing.assert_allclose(trace.stats["lp"][2, -5:], [correlated(point)[0] for point in trace.points[2, -5:]])
    np.testing.assert_allclose(trace.gradients[1, -1], correlated(trace.points[1, -1])[1], atol=1e-9)


@pytest.mark.parametrize("depth", [1, 3])
def test_a_stiff_skewed_density_is_drawn_exactly_with_steps_that_are_too_long(depth):
    """The logarithms of gamma variables, with a long tail on one side and a wall on the other."""
    shapes = np.array([1.5, 8])

    def log_gamma(point):
        return shapes @ point - np.exp(point).sum(), shapes - np.exp(point)

    normal = Normal(np.log(shapes), np.eye(2))
    trace = with_edbayes(log_gamma, stage(normal, normal.draw(2, 1), 6000 // depth, step=0.9, max_depth=depth))
    assert np.mean(trace.stats["n_steps"] > 2 * 2**depth) > 0.05 and not trace.stats["diverging"].any()
    ranks = stats.loggamma.cdf(trace.points.reshape(-1, 2), shapes)
    levels = np.array([0.03, 0.25, 0.5, 0.75, 0.97])
    error = (ranks[..., None] < levels).mean(0) - levels
    assert np.abs(error / np.sqrt(levels * (1 - levels) / len(ranks))).max() < 6  # 3 sd, at a quarter's efficiency


def test_a_normal_that_is_matched_rejects_nothing_and_a_cliff_diverges():
    trace = with_edbayes(correlated, stage(Normal(MEAN, ROOT), STANDARD.draw(2, 1), 50, step=2))
    assert trace.stats["acceptance_rate"].min() > 1 - 1e-9 and (trace.stats["n_steps"] == 1).all()

    def cliff(point):
        return -0.5 * point @ point - 1e4 * (point[0] > 0.5), -point

    assert with_edbayes(cliff, stage(STANDARD, np.zeros((2, SIZE)), 50)).stats["diverging"].any()


@each_sampler
def test_each_chain_goes_on_from_its_own_start(run):
    """Otherwise chains that disagree would be shuffled, and R-hat would not see it."""

    def two_wells(point):
        away = point - np.sign(point[0]) * 500 * np.eye(SIZE)[0]
        return -0.5 * away @ away, -away

    sides = np.array([1, -1, -1, 1, -1])
    trace = run(two_wells, stage(STANDARD, STANDARD.draw(5, 1) + 500 * np.outer(sides, np.eye(SIZE)[0]), 20))
    assert (np.sign(trace.points[..., 0]) == sides[:, None]).all()


@each_sampler
def test_a_start_without_a_density_is_drawn_in(run):
    def walled(point):
        return (-0.5 * point @ point, -point) if np.abs(point).max() < 20 else (np.nan, np.nan * point)

    trace = run(walled, stage(STANDARD, np.full((2, SIZE), 50.0), 200))
    assert trace.points.std() == pytest.approx(1, abs=0.15)


def test_a_density_that_is_nowhere_finite_is_refused():
    with pytest.raises(eb.InputError, match="no finite density"):
        with_edbayes(lambda point: (np.nan, point), stage(STANDARD, STANDARD.draw(2, 1), 1))


@pytest.mark.parametrize("target", [0.8, 0.999])
def test_the_step_stays_at_its_target_and_grows_when_nothing_is_rejected(target):
    steps = [
        step_after({"step_size": np.array(0.1), "acceptance_rate": np.array(rate)}, target) for rate in (target, 1)
    ]
    assert steps[0] == pytest.approx(0.1) and steps[1] > 0.2


@each_sampler
def test_progress_is_shown_on_a_terminal_only(run, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setenv("TERM", "xterm")
    short = stage(STANDARD, STANDARD.draw(2, 1), 40, label="Sampling")
    run(correlated, short)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(correlated, short)
    shown = capsys.readouterr().err
    assert "Sampling" in shown and "100%" in shown


@pytest.fixture
def fit_with_a_fault(monkeypatch):
    """Fits with `spoil` applied to the first stage after the warm-up. Returns the posterior and those stages."""

    def fit(spoil):
        stages = []

        def run(density, stage):
            stages.append((stage, trace := with_edbayes(density, stage)))
            if len(stages) == 3:
                spoil(trace)
            return trace

        monkeypatch.setattr(sampler, "with_edbayes", run)
        data = eb.simulate("paper-trapezoid", 26, seed=5)
        return eb.fit(data, "paper-trapezoid", seed=1, progress=False)._posterior, stages[1:]

    return fit


@pytest.mark.slow
@pytest.mark.caveats("failed checks")
def test_slow_chains_are_continued_and_keep_their_draws(fit_with_a_fault):
    def stall(trace):
        trace.points[:] = trace.points[:, ::5].repeat(5, axis=1)

    posterior, stages = fit_with_a_fault(stall)
    assert posterior.converged and len(stages) > 2
    np.testing.assert_array_equal(stages[2][0].starts, stages[1][1].points[:, -1])
    np.testing.assert_array_equal(posterior.stats["lp"], np.hstack([trace.stats["lp"] for _, trace in stages[1:]]))


@pytest.mark.slow
@pytest.mark.caveats("failed checks")
def test_a_divergence_starts_again_in_smaller_steps(fit_with_a_fault):
    posterior, stages = fit_with_a_fault(lambda trace: np.put(trace.stats["diverging"], 5, True))
    assert posterior.converged and posterior.settings["target_accept"] > 0.9
    assert posterior.provenance["discarded_divergences"] == 1 and "after 1 divergence" in eb.Fit(posterior).notes[-1]
    np.testing.assert_array_equal(posterior.stats["lp"], np.hstack([trace.stats["lp"] for _, trace in stages[2:]]))
    assert stages[2][1].stats["step_size"].mean() < stages[1][1].stats["step_size"].mean()
