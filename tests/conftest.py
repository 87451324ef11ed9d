"""Fits shared by many tests. Each is sampled once."""

import warnings
from pathlib import Path

import matplotlib
import pytest

import edbayes as eb

matplotlib.use("Agg")
SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data, ../shared/data, is not here")
    return SHARED / "data"


@pytest.fixture(scope="session")
def trapezoid_fit():
    """The paper's span, simulated at its published trapezoid values."""
    return eb.fit(eb.simulate("paper-trapezoid", 287, seed=1), "paper-trapezoid", seed=1, progress=False)


@pytest.fixture(scope="session")
def simulated():
    """20 simulated weeks of the default model's department, across a clock change. Its mean occupancy is about 50."""
    return eb.simulate("default", 20, tz="Europe/London", seed=1)


@pytest.fixture(scope="session")
def default_fit(simulated):
    """The default model on the first 16 of those weeks."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eb.EdbayesWarning)
        return eb.fit(simulated[: 16 * 168], thresholds={"busy": 80}, seed=1, progress=False)
