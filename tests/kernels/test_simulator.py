import numpy as np
import pytest
import references
from scipy.stats import norm

from edbayes.kernels import simulator
from edbayes.kernels.exceedance import Scenarios, Tally, exceedance

KEY = np.uint64(7)


def fixed_start(n):
    return simulator.Start(np.r_[n, np.zeros(8)], np.zeros((9, 9)), np.zeros(8))


def summed_tails(scenarios, hours, blocks, group, threshold):
    weekly = Scenarios(
        *map(np.array, zip(*[(r.arrival_rate, r.exit_rate, hours.systematic) for r in scenarios], strict=True))
    )
    tally = Tally.of_hours(group, np.array([threshold], float))
    return exceedance(scenarios[0], hours, weekly, fixed_start(50), KEY, range(blocks), tally)


def test_paths_match_a_plain_simulator(random_model):
    rates, hours = random_model(120)
    rates = rates._replace(size=2 * rates.size)
    count = 40_000
    ours = simulator.paths(rates, hours, fixed_start(50), KEY, count)
    plain = references.simulate(rates, hours, np.full(count, 50.0), np.zeros((count, 8)), np.random.default_rng(0))
    error = plain.std(1) * np.sqrt(2 / count)
    assert (np.abs(ours.mean(1) - plain.mean(1)) <= 5 * error).all()
    np.testing.assert_allclose(ours.std(1), plain.std(1), rtol=0.03)
    high = np.quantile(plain, 0.999)
    assert (ours > high).mean() == pytest.approx((plain > high).mean(), rel=0.1)
    assert np.corrcoef(ours[100], ours[106])[0, 1] == pytest.approx(np.corrcoef(plain[100], plain[106])[0, 1], abs=0.03)


@pytest.mark.parametrize("threshold", [30, 50, 60, 60.9, 70])
def test_one_step_tail_is_the_normal_tail_above_the_next_whole_number(random_model, threshold):
    rates, hours = random_model(2)
    rates = rates._replace(noise=np.array([1.1, 0.3, 1, 1, 1, 0, 1]), noise_shape=np.ones(168))
    totals = summed_tails([rates], hours, 1, np.array([-1, 0]), threshold)
    f, out = rates.arrival_rate[0] * rates.arrival_factor[0], 50 * rates.exit_rate[0] * rates.exit_factor[0]
    expected = norm.sf(int(threshold) + 0.5, 50 + f - out, np.sqrt(1.1**2 * (f + out) + 0.3**2 * out**2))
    np.testing.assert_allclose(totals, expected, atol=2e-6)


def test_summed_tails_agree_with_counted_hits(random_model):
    rates, hours = random_model(5000)
    totals = summed_tails([rates], hours, 4, np.zeros(5000, int), 65)
    assert totals.sum() == pytest.approx(
        (simulator.paths(rates, hours, fixed_start(50), KEY, 256) > 65).sum(), rel=0.01
    )


def test_scenarios_side_by_side_are_as_each_alone(random_model):
    rates, hours = random_model(600)
    scenarios = [
        rates,
        rates._replace(arrival_rate=1.2 * rates.arrival_rate),
        rates._replace(exit_rate=1.1 * rates.exit_rate),
    ]
    group = np.r_[np.full(200, -1), np.arange(400) % 3]  # after their starts are forgotten
    alone = [summed_tails([one], hours, 2, group, 60)[0] for one in scenarios]
    np.testing.assert_allclose(summed_tails(scenarios, hours, 2, group, 60), alone, rtol=1e-4)


def test_states_revert_to_their_centre(random_model):
    rates, hours = random_model(400)
    rates = rates._replace(decay=np.full(8, 0.5), noise=np.array([1.0, 0.1, 1, 1, 1, 0, 1]))
    hours = hours._replace(arrival_loading=np.ones((168, 8)), exit_loading=np.zeros((168, 8)))
    plain = simulator.paths(rates, hours, fixed_start(50), KEY, 640)[100:].mean()
    raised = simulator.paths(rates, hours, fixed_start(50)._replace(centre=np.full(8, 0.05)), KEY, 640)[100:].mean()
    assert raised / plain == pytest.approx(1.4, rel=0.01)


def test_an_almost_empty_department_is_never_negative(random_model):
    rates, hours = random_model(500, scale=0.01)
    paths = simulator.paths(rates, hours, fixed_start(0), KEY, 64)
    assert paths.min() == 0 < paths.max()


@pytest.mark.parametrize(("swing", "expected"), [(-3.0, 50 + 10 * np.arange(20)), (9.0, np.r_[50, np.full(19, 10)])])
def test_states_keep_exits_between_none_and_all(random_model, swing, expected):
    rates, hours = random_model(20)
    steady = {"arrival_rate": np.full(168, 10.0), "arrival_factor": np.ones(5), "decay": np.ones(8)}
    rates = rates._replace(noise=np.array([0, 0, 1, 1, 1.0, 0, 1]), **steady)
    hours = hours._replace(arrival_loading=np.zeros((168, 8)), exit_loading=np.ones((168, 8)))
    start = fixed_start(50)._replace(mean=np.r_[50, swing, np.zeros(7)])
    np.testing.assert_array_equal(simulator.paths(rates, hours, start, KEY, 1)[:, 0], expected)
