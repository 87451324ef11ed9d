"""Fits shared by many tests. Each is sampled once, whatever the number of workers."""

import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from caveats import WORDS, allowing
from filelock import FileLock

import edbayes as eb

plt.switch_backend("Agg")
TESTS = Path(__file__).resolve().parent
SHARED = TESTS.parents[1] / "shared"
ANY_STACK = [TESTS / folder for folder in ("analysis/risk", "analysis/forecast", "cli", "paper", "plots", "region")]


def pytest_itemcollected(item):
    for mark in list(item.iter_markers("caveats")):
        item.add_marker(allowing(*mark.args))
    if item.path.resolve().parent in ANY_STACK:
        item.add_marker("any_stack")


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data, ../shared/data, is not here")
    return SHARED / "data"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def _forget_log_likelihoods(monkeypatch):
    """One caveat compares each with all earlier ones in the process, so it would turn on the order of the tests."""
    monkeypatch.setattr("edbayes.analysis.diagnostics.inference._fingerprints", {})


@pytest.fixture
def rough_simulation(monkeypatch):
    """A tenth of the simulation, for tests that take no effort and do not turn on an answer's precision."""
    from edbayes.analysis.risk import longrun

    for bound in ("_LEAST_PATH_HOURS", "_MOST_PATH_HOURS"):
        monkeypatch.setattr(longrun, bound, getattr(longrun, bound) / 10)
    warnings.filterwarnings("ignore", f".*{WORDS['rare events']}", eb.EdbayesWarning)


@pytest.fixture(scope="session")
def awkward_text():
    return "<img src=x> costs $5 or $\\bad{"


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """`made_once(name, make)` is a path that `make(path)` wrote. The first worker to ask makes it, and others wait.

    Runs of the same code on the same stack can share these, by naming a folder in EDBAYES_TEST_FITS.
    """
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    folder = Path(os.environ.get("EDBAYES_TEST_FITS", folder)).absolute()
    folder.mkdir(parents=True, exist_ok=True)

    def made(name, make):
        with FileLock(folder / f"{name}.lock"):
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
    table = eb.simulate("paper-trapezoid", 287, seed=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*{WORDS['future dates']}", eb.EdbayesWarning)
        return shared_fit("trapezoid", table, "paper-trapezoid")


@pytest.fixture(scope="session")
def simulated():
    """20 simulated weeks of the default model's department, across a clock change. Its mean occupancy is about 50."""
    return eb.simulate("default", 20, tz="Europe/London", seed=1)


@pytest.fixture(scope="session")
def default_fit(simulated, shared_fit):
    """The default model on the first 16 of those weeks."""
    return shared_fit("default", simulated[: 16 * 168], thresholds={"busy": 80})


@pytest.fixture(scope="session")
def simulated_log():
    """Six simulated weeks of majors and minors, with boarding."""
    return eb.simulate("patients", 6, seed=1)


@pytest.fixture(scope="session")
def log_roles():
    return {"stream": "stream", "admitted": "admitted", "ready": "ready"}


@pytest.fixture(scope="session")
def log_fit(simulated_log, log_roles, shared_fit):
    """A quick fit of the patient model to that log."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*({WORDS['quick fit']}|{WORDS['short chains']})", eb.EdbayesWarning)
        return shared_fit("log", eb.read(simulated_log, columns=log_roles), "patients", quick=True)
