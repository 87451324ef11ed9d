from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import edbayes as eb


@pytest.fixture(scope="session")
def visits():
    """Eight simulated weeks of visits, with exponential stays of 4 hours."""
    rng = np.random.default_rng(0)
    arrival = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 56 * 86400, 14_000)), "s")
    stay = pd.to_timedelta(np.ceil(rng.exponential(4 * 3600, len(arrival))), "s")
    return pd.DataFrame({"arrival": arrival, "departure": arrival + stay})


@pytest.fixture(scope="session")
def truth_beside():
    """Makes a fit from a model's stated values and any census, with no sampling."""

    def make(model, census):
        posterior = eb.stated(model, weeks=len(census) // 168)._posterior
        return eb.Fit(posterior.with_inputs(replace(posterior.inputs, census=census)))

    return make
