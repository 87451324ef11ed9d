import numpy as np
import pytest

from edbayes.kernels.stages import back_delayed, delayed


@pytest.mark.parametrize("rate", [0.05, 0.9, 3.0])
@pytest.mark.parametrize("stage", range(4))
def test_all_of_a_pulse_leaves_each_stage_after_the_mean_time_of_an_erlang_law(rate, stage):
    pulse = np.r_[1.0, np.zeros(1500)]
    outflow = delayed(pulse, np.full(len(pulse), rate), np.eye(4)[stage], 0.0)[0]
    assert outflow.sum() == pytest.approx(1)
    assert outflow @ np.arange(len(pulse)) == pytest.approx((stage + 1) / rate)


def test_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    given, d_total = [rng.uniform(0, 9, 30), rng.uniform(0.2, 2, 30), rng.normal(size=4)], rng.normal(size=30)
    for k, gradient in enumerate(back_delayed(*given, delayed(*given, 5.0)[1], d_total)):
        for step, found in zip(1e-6 * np.eye(len(gradient)), gradient, strict=True):
            up, down = (delayed(*given[:k], given[k] + sign * step, *given[k + 1 :], 5.0)[0] for sign in (1, -1))
            assert found == pytest.approx((up - down) @ d_total / 2e-6, abs=1e-6)
