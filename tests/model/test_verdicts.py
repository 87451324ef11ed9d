"""How a gap is judged at a limit, and how a failure is worded."""

import numpy as np
import pytest

from edbayes.model.verdicts import AT_LIMIT, Miss, judged, upper_quantile


def test_a_quantiles_error_is_its_spread_over_repeated_simulations():
    found = np.array([upper_quantile(one, 0.01) for one in np.random.default_rng(0).normal(3, 2, (500, 1000))])
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=0.15)


def test_data_at_the_limit_of_surprise_does_not_flip_with_the_seed():
    def passes(observed, seed):
        surprise = Miss.among(observed, np.random.default_rng(seed).normal(size=1000))
        return judged("cycle", 0.2, Miss(0.2, 0.15), "It is off.", surprise=surprise)["passed"]

    at_limit, beyond = (np.mean([passes(observed, seed) for seed in range(100)]) for observed in (2.576, -3.5))
    assert at_limit > 0.9 and beyond < 0.02


def test_only_a_miss_within_simulation_error_passes_and_it_says_so():
    near, clear = (judged("cycle", 0.2004, Miss(0.2004, 0.1988, error), "It is off.") for error in (0.002, 0.0005))
    assert (near["passed"], near["advice"]) == (True, AT_LIMIT)
    assert (clear["passed"], clear["degree"]) == (False, "a little ")


def test_words_follow_the_size_of_the_miss_on_either_side():
    degrees = [Miss.of_ratio(ratio, 1.1).degree for ratio in (1.12, 1 / 1.12, 1.2, 1.5, 0.5)]
    assert degrees == ["a little ", "a little ", "", "far ", "far "]
