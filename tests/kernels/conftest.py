import numpy as np
import pytest

from edbayes.kernels.arrays import Hours, Rates


@pytest.fixture
def random_model():
    """Arbitrary rates and loadings that use every state."""

    def make(count, seed=0, scale=1.0):
        rng = np.random.default_rng(seed)
        rates = Rates(
            scale * rng.uniform(5, 20, 168),
            rng.uniform(0.15, 0.35, 168),
            rng.uniform(0.6, 1.5, 168),
            rng.uniform(0.8, 1.2, 5),
            rng.uniform(0.8, 1.2, 5),
            rng.uniform(0.6, 0.99, 8),
            rng.uniform(0.02, 0.1, 8),
            np.array([0.9, 0.2, 1.05, 0.85, 0.8, 0.3, 0.7]),
        )
        steps = np.arange(count)
        return rates, Hours(steps % 168, steps // 24 % 5, *rng.uniform(-1, 1, (2, 168, 8)), np.ones(168))

    return make
