"""A small simulated region, sampled too briefly to converge, so that every site has caveats."""

import shutil

import pandas as pd
import pytest

import edbayes as eb

WEEKS = {"North": 3, "north": 3, "../007": 3, "=Hôpital, est": 3, "Tiny": 1}


@pytest.fixture(scope="session")
def sites():
    tables = [
        eb.simulate("paper-trapezoid", weeks, tz="Europe/London", seed=seed).assign(hospital=name)
        for seed, (name, weeks) in enumerate(WEEKS.items())
    ]
    return pd.concat(tables, ignore_index=True)


@pytest.fixture(scope="session")
def fit_region(sites):
    def fit(data=sites, **options):
        quick = {"draws": 20, "tune": 30, "chains": 2, "seed": 1, "workers": 1, "progress": False}
        return eb.fit(data, "paper-trapezoid", site="hospital", tz="Europe/London", **quick | options)

    return fit


@pytest.fixture(scope="session")
def _finished(fit_region, made_once):
    return made_once("region", lambda folder: fit_region(out=folder))


@pytest.fixture
def folder(_finished, tmp_path):
    return shutil.copytree(_finished, tmp_path / "fits")


@pytest.fixture(scope="session")
def region(_finished):
    return eb.load(_finished)


@pytest.fixture(scope="session")
def draws_of():
    """Every site's draws as bytes, to compare regions exactly."""
    return lambda region: {
        site: {name: values.tobytes() for name, values in fit._posterior.draws.items()} for site, fit in region.items()
    }
