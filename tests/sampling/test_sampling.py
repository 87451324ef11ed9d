"""The sampler's parts, on densities whose answers are known."""

import sys

import numpy as np
import pytest

import edbayes as eb
from edbayes.sampling import sampler
from edbayes.sampling.approximation import Normal, matching
from edbayes.sampling.nuts import Stage, with_nutpie

SIZE = 6
STANDARD = Normal(np.zeros(SIZE), np.eye(SIZE))
MEAN, ROOT = np.arange(SIZE) * 1.0, np.tril(np.random.default_rng(0).normal(size=(SIZE, SIZE)), -1) + np.eye(SIZE)


def correlated(point):
    gradient = -np.linalg.solve(ROOT @ ROOT.T, point - MEAN)
    return 0.5 * (point - MEAN) @ gradient, gradient


def stage(normal, starts, draws, label=""):
    return Stage(normal, starts, tune=60, draws=draws, max_depth=3, target_accept=0.8, seed=1, label=label)


def test_a_normal_is_matched_from_draws_that_have_not_mixed():
    unmixed = Normal(MEAN, np.diag(np.linspace(0.5, 4, SIZE))).draw(600, 1)
    found = matching(correlated, unmixed[None], STANDARD)
    white = np.linalg.solve(ROOT, found.root)
    np.testing.assert_allclose(white @ white.T, np.eye(SIZE), atol=0.05)


def test_a_leg_draws_from_the_density_and_not_from_the_approximation():
    wrong = Normal(MEAN + 0.5, 1.3 * ROOT + 0.1 * np.eye(SIZE))
    trace = with_nutpie(correlated, stage(wrong, wrong.draw(4, 1), 1500))
    white = Normal(MEAN, ROOT).to_white(trace.points.reshape(-1, SIZE))
    np.testing.assert_allclose(white.mean(0), 0, atol=0.08)
    np.testing.assert_allclose(np.cov(white.T), np.eye(SIZE), atol=0.12)
    np.testing.assert_allclose(trace.stats["lp"][2, -5:], [correlated(point)[0] for point in trace.points[2, -5:]])


def test_each_chain_goes_on_from_its_own_start():
    """Otherwise chains that disagree would be shuffled, and R-hat would not see it."""

    def two_wells(point):
        away = point - np.sign(point[0]) * 500 * np.eye(SIZE)[0]
        return -0.5 * away @ away, -away

    sides = np.array([1, -1, -1, 1, -1])
    trace = with_nutpie(two_wells, stage(STANDARD, STANDARD.draw(5, 1) + 500 * np.outer(sides, np.eye(SIZE)[0]), 20))
    assert (np.sign(trace.points[..., 0]) == sides[:, None]).all()


def test_a_start_without_a_density_is_drawn_in():
    def walled(point):
        return (-0.5 * point @ point, -point) if np.abs(point).max() < 20 else (np.nan, np.nan * point)

    trace = with_nutpie(walled, stage(STANDARD, np.full((2, SIZE), 50.0), 200))
    assert trace.points.std() == pytest.approx(1, abs=0.15)


def test_progress_is_shown_on_a_terminal_only(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setenv("TERM", "xterm")
    short = stage(STANDARD, STANDARD.draw(2, 1), 40, "Sampling")
    with_nutpie(correlated, short)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with_nutpie(correlated, short)
    shown = capsys.readouterr().err
    assert "Sampling" in shown and "100%" in shown


@pytest.fixture
def fit_with_a_fault(monkeypatch):
    """Fits with `spoil` applied to the first stage after the pilot. Returns the posterior and every stage."""

    def fit(spoil):
        stages = []

        def run(density, stage):
            stages.append((stage, trace := with_nutpie(density, stage)))
            if len(stages) == 2:
                spoil(trace)
            return trace

        monkeypatch.setattr(sampler, "with_nutpie", run)
        data = eb.simulate("paper-trapezoid", 26, seed=5)
        return eb.fit(data, "paper-trapezoid", seed=1, progress=False)._posterior, stages

    return fit


@pytest.mark.slow
def test_slow_chains_are_continued_and_keep_their_draws(fit_with_a_fault):
    def stall(trace):
        trace.points[:] = trace.points[:, ::10].repeat(10, axis=1)

    posterior, stages = fit_with_a_fault(stall)
    assert posterior.converged and len(stages) > 2
    np.testing.assert_array_equal(stages[2][0].starts, stages[1][1].points[:, -1])
    np.testing.assert_array_equal(posterior.stats["lp"], np.hstack([trace.stats["lp"] for _, trace in stages[1:]]))


@pytest.mark.slow
def test_a_divergence_starts_again_in_smaller_steps(fit_with_a_fault):
    posterior, stages = fit_with_a_fault(lambda trace: np.put(trace.stats["diverging"], 5, True))
    assert posterior.converged and posterior.settings["target_accept"] > 0.9
    assert posterior.provenance["discarded_divergences"] == 1 and "after 1 divergence" in eb.Fit(posterior).notes[-1]
    np.testing.assert_array_equal(posterior.stats["lp"], stages[2][1].stats["lp"])
    assert stages[2][1].stats["step_size"].mean() < stages[1][1].stats["step_size"].mean()
