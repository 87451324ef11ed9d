"""The sampler's parts, on densities whose answers are known."""

import sys

import numpy as np
import pytest
from scipy import stats

import edbayes as eb
from edbayes.kernels.jit import limit_threads
from edbayes.sampling.approximation import Normal, Scaled, gradients_at, matching
from edbayes.sampling.libraries import with_nutpie
from edbayes.sampling.stage import Stage, step_after
from edbayes.sampling.strides import in_strides

SIZE = 6
STANDARD = Normal(np.zeros(SIZE), np.eye(SIZE))
MEAN, ROOT = np.arange(SIZE) * 1.0, np.tril(np.random.default_rng(0).normal(size=(SIZE, SIZE)), -1) + np.eye(SIZE)


def correlated(point):
    gradient = -np.linalg.solve(ROOT @ ROOT.T, point - MEAN)
    return 0.5 * (point - MEAN) @ gradient, gradient


def stage(normal, starts, draws, step=0.45, max_depth=3, **more):
    return Stage(normal, starts, draws, target_accept=0.8, seed=1, step=step, max_depth=max_depth, **more)


each_sampler = pytest.mark.parametrize("run", [in_strides, with_nutpie])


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
    trace = in_strides(log_gamma, stage(normal, normal.draw(2, 1), 6000 // depth, step=0.9, max_depth=depth))
    assert np.mean(trace.stats["n_steps"] > 2 * 2**depth) > 0.05 and not trace.stats["diverging"].any()
    assert 0 < trace.stats["failed_reversals"].sum() < trace.stats["step_halvings"].sum()
    ranks = stats.loggamma.cdf(trace.points.reshape(-1, 2), shapes)
    levels = np.array([0.03, 0.25, 0.5, 0.75, 0.97])
    error = (ranks[..., None] < levels).mean(0) - levels
    assert np.abs(error / np.sqrt(levels * (1 - levels) / len(ranks))).max() < 6  # 3 sd, at a quarter's efficiency


def test_a_normal_that_is_matched_rejects_nothing_and_a_cliff_diverges():
    trace = in_strides(correlated, stage(Normal(MEAN, ROOT), STANDARD.draw(2, 1), 50, step=2, max_depth=1))
    assert trace.stats["acceptance_rate"].min() > 1 - 1e-9 and (trace.stats["n_steps"] == 1).all()
    assert not trace.stats["step_halvings"].any() and not trace.stats["failed_reversals"].any()

    def cliff(point):
        return -0.5 * point @ point - 1e4 * (point[0] > 0.5), -point

    assert in_strides(cliff, stage(STANDARD, np.zeros((2, SIZE)), 50)).stats["diverging"].any()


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

    trace = run(walled, stage(STANDARD, np.full((2, SIZE), 50.0), 220))
    assert trace.points[:, 20:].std() == pytest.approx(1, abs=0.15)


@each_sampler
def test_a_density_that_is_nowhere_finite_is_refused(run):
    with pytest.raises(eb.InputError, match="no finite density"):
        run(lambda point: (np.nan, point), stage(STANDARD, STANDARD.draw(2, 1), 1))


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


@pytest.mark.parametrize("start", [0.01, 1, 4])
def test_nuts_keeps_the_stages_mass_matrix_and_step_from_any_start(start):
    """On a standard normal, a path turns back after half an orbit. Any other metric would change its steps' number."""
    scales = np.geomspace(0.01, 100, 100)
    normal = Scaled(np.zeros(100), scales)
    starts = start * normal.draw(2, 1)

    def density(point):
        return -0.5 * np.sum((point / scales) ** 2), -point / scales**2

    for step, steps in ((0.27, 15), (0.067, 63)):
        found = with_nutpie(density, stage(normal, starts, 30, step=step, max_depth=10), keep=lambda point: point[:3])
        assert (found.stats["n_steps"][:, 10:] == steps).all() and not found.stats["reached_max_treedepth"].any()
        assert found.stats["step_size"].mean() == pytest.approx(step, rel=0.03)
        np.testing.assert_array_equal(found.points[:, -1], found.ends[:, :3])


def test_nuts_diverges_in_the_neck_of_a_funnel():
    def funnel(point):
        width, rest = point[0], point[1:] * np.exp(-point[0])
        by_width = -width / 9 - len(rest) + rest @ rest
        return -(width**2) / 18 - len(rest) * width - rest @ rest / 2, np.r_[by_width, -rest * np.exp(-width)]

    neck = np.c_[[-4, -4], np.full((2, SIZE - 1), 0.02)]
    assert with_nutpie(funnel, stage(STANDARD, neck, 20)).stats["diverging"].mean() > 0.5


def test_an_error_in_one_chain_stops_the_others():
    def failing(point):
        if point[0] > 400:
            raise ZeroDivisionError
        return -0.5 * point @ point, -point

    with limit_threads(2), pytest.raises(ZeroDivisionError):
        with_nutpie(failing, stage(STANDARD, np.outer([500, 1], np.ones(SIZE)), 10_000_000))
