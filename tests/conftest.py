"""Fits shared by many tests. Each is sampled once, whatever the number of workers."""

import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from filelock import FileLock

import edbayes as eb

plt.switch_backend("Agg")
SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data, ../shared/data, is not here")
    return SHARED / "data"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def awkward_text():
    return "<img src=x> costs $5 or $\\bad{"


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """`made_once(name, make)` is a path that `make(path)` wrote. The first worker to ask makes it, and others wait."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    def made(name, make):
        with FileLock(folder / f"{name}.lock"), warnings.catch_warnings():
            warnings.simplefilter("ignore", eb.EdbayesWarning)
            if not (done := folder / f"{name}.done").exists():
                make(folder / name)
                done.touch()
        return folder / name

    return made


@pytest.fixture(scope="session")
def shared_fit(made_once):
    """`eb.fit` with seed 1, under a name that stands for its arguments."""

    def fit(name, *arguments, **options):
        return eb.load(made_once(name, lambda out: eb.fit(*arguments, out=out, seed=1, progress=False, **options)))

    return fit


@pytest.fixture(scope="session")
def trapezoid_fit(shared_fit):
    """The paper's span, simulated at its published trapezoid values."""
    return shared_fit("trapezoid", eb.simulate("paper-trapezoid", 287, seed=1), "paper-trapezoid")


@pytest.fixture(scope="session")
def simulated():
    """20 simulated weeks of the default model's department, across a clock change. Its mean occupancy is about 50."""
    return eb.simulate("default", 20, tz="Europe/London", seed=1)


@pytest.fixture(scope="session")
def default_fit(simulated, shared_fit):
    """The default model on the first 16 of those weeks."""
    return shared_fit("default", simulated[: 16 * 168], thresholds={"busy": 80})
