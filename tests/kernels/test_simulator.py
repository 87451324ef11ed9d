import numpy as np
import pytest
import references
from scipy.stats import norm, skew

from edbayes.kernels import simulator
from edbayes.kernels.crowded import CrowdedStays
from edbayes.kernels.euler import EulerStays
from edbayes.kernels.exceedance import Tally, exceedance
from edbayes.kernels.rates import Hours, Rates, Week
from edbayes.kernels.stages import delayed
from edbayes.model.cycle import periodic_mean
from edbayes.model.default import equations
from edbayes.model.format1.step import RespondingStays

CURVES = (np.arange(1, 40_000) / 50) ** np.array([[-0.3], [-0.2], [-0.1]])
EULER = RespondingStays(1.1, 0.7, 0.8, 0.3)
FOR_HOUR = np.linspace(1.1, 0.8, 4000), np.random.default_rng(1).uniform(0.2, 0.5, 168)
CROWDED = CrowdedStays(*CURVES, *FOR_HOUR, 1.6, 1.1, 3.0, np.array([0.6, -0.4, 0.2, 0.1]), np.True_)
both_steps = pytest.mark.parametrize("stays", [EULER, CROWDED], ids=["euler", "crowded"])


def random_course(stays, count, n=50.0, scale=1.0, **changes):
    """Arbitrary rates and loadings that use every state."""
    rng, steps = np.random.default_rng(0), np.arange(count)
    weekly = rng.uniform(
        [[5 * scale], [0.15], [0.6], [0.5], [0.01]], [[20 * scale], [0.35], [1.5], [1], [0.05]], (5, 168)
    )
    rates = Rates(*weekly, *rng.uniform(0.8, 1.2, (2, 5)), rng.uniform(0.6, 0.99, 8), rng.uniform(0.02, 0.1, 8), stays)
    hours = Hours(steps % 168, steps // 24 % 5, *rng.uniform(-1, 1, (2, 168, 8)))
    memory = np.r_[0.0, np.full(len(getattr(stays, "weights", ())), n / equations.STAGE_RATE)]
    start = simulator.Start(np.r_[n, np.zeros(8)], np.zeros((9, 9)), memory)
    return simulator.PathInputs(rates._replace(**changes), hours, np.zeros((count, 2), np.float32), start, np.uint64(7))


def week_of(inputs, arrivals=1.0, exits=1.0):
    f, beta = inputs.rates.arrival_rate * arrivals, inputs.rates.exit_rate * exits
    return Week(f, beta, np.ones(168), periodic_mean(f, beta), equations.outflow(f, beta))


def paths(inputs, count):
    return simulator.paths(inputs, week_of(inputs), count)


def tallied(inputs, weeks, blocks, group, threshold):
    tally = Tally(group, np.array([int(threshold) + 0.5]), np.empty(0), group, (29.5, 70.5))
    return exceedance(inputs, Week(*map(np.array, zip(*weeks, strict=True))), range(blocks), tally)


def test_euler_paths_match_a_plain_simulator():
    inputs, count = random_course(EULER, 120), 40_000
    ours = paths(inputs, count)
    plain = references.simulate_euler(inputs.rates, inputs.hours, np.full(count, 50.0), np.random.default_rng(0))
    error = plain.std(1) * np.sqrt(2 / count)
    assert (np.abs(ours.mean(1) - plain.mean(1)) <= 5 * error).all()
    np.testing.assert_allclose(ours.std(1), plain.std(1), rtol=0.03)
    high = np.quantile(plain, 0.999)
    assert (ours > high).mean() == pytest.approx((plain > high).mean(), rel=0.1)
    assert np.corrcoef(ours[100], ours[106])[0, 1] == pytest.approx(np.corrcoef(plain[100], plain[106])[0, 1], abs=0.03)


def test_the_simulators_step_is_the_fitted_equations_given_the_arrivals():
    """The department is so large that rounding its occupancy hardly matters. The states start off centre, and fade."""
    stays = CROWDED._replace(crowding=CROWDED.crowding * 100**0.3)
    inputs = random_course(stays, 300, n=5000.0, scale=100, size=np.full(8, 1e-9), decay=np.full(8, 0.995))
    z = np.linspace(-0.1, 0.15, 8)
    inputs = inputs._replace(start=inputs.start._replace(mean=np.r_[5000.0, z]))
    n, flows = (part[..., 0].T for part in simulator.paths_and_flows(inputs, week_of(inputs), 1))
    fullness = ((n + 1) * stays.fullness_step[inputs.hours.slot]).astype(int).clip(max=len(stays.for_hour) - 2)
    counts = equations.Counts(n * 1.0, n, np.ones(len(n)), flows[:, 0].copy(), fullness)
    system = equations.system(inputs.rates, inputs.hours, counts, delayed)
    on_exits = inputs.hours.exit_loading[inputs.hours.slot] @ z * 0.995 ** np.arange(len(n))
    np.testing.assert_allclose((system.mean + system.scale_b * on_exits)[:-1], n[1:] - flows[:-1, 1], atol=1.5)
    on_arrivals = inputs.hours.arrival_loading[inputs.hours.slot] @ z * 0.995 ** np.arange(len(n))
    surprises = (counts.arrived - system.side_mean * (1 + on_arrivals)) / np.sqrt(system.side_variance)
    assert abs(surprises.mean()) < 0.2 and surprises.std() == pytest.approx(1, abs=0.12)
    np.testing.assert_allclose(np.sqrt(system.variance), flows[:, 2], rtol=0.01)


def test_the_simulators_step_is_the_fitted_equations_without_the_arrivals():
    stays = CROWDED._replace(direct=1.6, weights=np.empty(0), counted=np.False_)
    inputs = random_course(stays, 2)
    size, hours = 2 * inputs.rates.size, inputs.hours
    inputs = inputs._replace(start=inputs.start._replace(root=np.diag(np.r_[0, size])))
    system = equations.system(inputs.rates, hours, equations.Counts(np.full(2, 50.0), np.full(2, 50), 0, 0, 0), None)
    loading = system.scale_a[0] * hours.arrival_loading[0] + system.scale_b[0] * hours.exit_loading[0]
    after = paths(inputs, 200_000)[1]
    assert after.mean() == pytest.approx(system.mean[0], abs=0.1)
    assert after.var() - 1 / 12 == pytest.approx(system.variance[0] + loading**2 @ size**2, rel=0.025)


def test_flows_have_the_skew_of_counts():
    steady = {
        "arrival_variance": np.ones(168),
        "exit_variance": np.full(168, 2.0),
        "systematic_variance": np.zeros(168),
    }
    stays = CrowdedStays(*np.ones((4, 9)), np.ones(168), 1.0, 1.0, 3.0, np.empty(0), np.True_)
    still = {"arrival_rate": np.full(168, 4.0), "exit_rate": np.full(168, 0.01), "size": np.zeros(8)}
    inputs = random_course(stays, 40_000, n=400.0, arrival_factor=np.ones(5), exit_factor=np.ones(5), **steady, **still)
    arrivals, shock, _ = simulator.paths_and_flows(inputs, week_of(inputs), 1)[1][..., 0]
    assert skew(arrivals) == pytest.approx(4**-0.5, abs=0.05)  # Poisson's
    assert skew(-shock) == pytest.approx((2 * 2 - 1) / 8**0.5, abs=0.11)  # the negative binomial's, to first order


def test_a_start_without_its_stages_is_refused():
    inputs = random_course(CROWDED, 5)
    with pytest.raises(ValueError, match="stage of a stay"):
        paths(inputs._replace(start=inputs.start._replace(memory=np.zeros(1))), 1)


@pytest.mark.parametrize("threshold", [30, 50, 60, 60.9, 70])
def test_the_papers_one_step_tail_is_the_normal_tail_above_the_next_whole_number(threshold):
    inputs = random_course(EULER._replace(slope=1.0, bend=0.0), 2)
    totals, rates = tallied(inputs, [week_of(inputs)], 1, np.array([-1, 0]), threshold)[0], inputs.rates
    f, out = rates.arrival_rate[0] * rates.arrival_factor[0], 50 * rates.exit_rate[0] * rates.exit_factor[0]
    variance = rates.arrival_variance[0] * f + rates.exit_variance[0] * out + rates.systematic_variance[0] * out**2
    np.testing.assert_allclose(totals, norm.sf(int(threshold) + 0.5, 50 + f - out, np.sqrt(variance)), atol=2e-6)


@both_steps
@pytest.mark.parametrize(("scale", "threshold"), [(1, 65), (0.1, 3)])
def test_tallies_agree_with_counts_of_the_paths(stays, scale, threshold):
    inputs = random_course(stays, 5000, scale=scale)
    totals, census = tallied(inputs, [week_of(inputs)] * 2, 4, np.zeros(5000, int), threshold)
    n = paths(inputs, 256)[1:]
    assert totals[0].sum() == pytest.approx((n > threshold).sum(), rel=0.015)
    assert census[0, 0, 0].sum() == pytest.approx(n.sum(), rel=0.03 if scale < 1 else 1e-3)
    assert census[0, 0, 1].sum() == pytest.approx(((n < 30) | (n > 70)).sum(), rel=1e-3)


@both_steps
def test_scenarios_side_by_side_are_as_each_alone(stays):
    inputs = random_course(stays, 600)
    weeks = [week_of(inputs), week_of(inputs, arrivals=1.2), week_of(inputs, exits=1.1)]
    group = np.r_[np.full(200, -1), np.arange(400) % 3]  # after their starts are forgotten
    alone = [tallied(inputs, [one], 2, group, 60)[0][0] for one in weeks]
    np.testing.assert_allclose(tallied(inputs, weeks, 2, group, 60)[0], alone, rtol=1e-3)


@pytest.mark.parametrize("stays", [EulerStays(1.0, 1.0), CROWDED._replace(crowding=np.ones(9), admitting=np.ones(9))])
def test_a_known_drift_adds_to_the_states(stays):
    inputs = random_course(stays, 400, size=np.zeros(8))
    raised = inputs._replace(drift=inputs.drift + np.float32([0.4, 0]))
    assert paths(raised, 640)[100:].mean() / paths(inputs, 640)[100:].mean() == pytest.approx(1.4, rel=0.01)


@both_steps
def test_an_almost_empty_department_is_never_negative(stays):
    found = paths(random_course(stays, 500, n=0.0, scale=0.01), 64)
    assert found.min() == 0 < found.max()


@both_steps
def test_states_keep_exits_between_none_and_all(stays):
    quiet = dict.fromkeys(("arrival_variance", "exit_variance", "systematic_variance"), np.zeros(168))
    stays = (
        stays._replace(slope=1.0, bend=0.0) if stays is EULER else stays._replace(direct=1.0, admitting=np.ones(40_000))
    )
    inputs = random_course(
        stays, 20, arrival_rate=np.full(168, 10.0), arrival_factor=np.ones(5), size=np.zeros(8), **quiet
    )
    stopped, rushed = (paths(inputs._replace(drift=inputs.drift + np.float32([0, z])), 1)[:, 0] for z in (-9, 99))
    np.testing.assert_array_equal(stopped, 50 + 10 * np.arange(20))
    assert (rushed[1:] <= 10).all()
