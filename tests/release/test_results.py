"""Files written by release 0.1.0, from simulated data, still give the columns and the answers that they gave.

Each key in the JSON files is the Python expression whose result was recorded, with 40 times the effort.
Never record them again.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edbayes as eb

FOLDER = Path(__file__).parents[1] / "fixtures" / "0.1.0"
ANSWERS, COLUMNS = (
    json.loads((FOLDER / name).read_text(encoding="utf-8")) for name in ("answers.json", "columns.json")
)
pytestmark = pytest.mark.filterwarnings("ignore::edbayes.EdbayesWarning")


@pytest.fixture(scope="module")
def names():
    return {
        "eb": eb,
        "fit": eb.load(FOLDER / "occupancy-only.nc"),  # the default model, with gaps, holidays and a covariate
        "sites": eb.load(FOLDER / "sites"),  # one with arrivals, one without, and one too short to fit
        "model": FOLDER / "slope-bend.toml",
        "moments": moments,
    }


def moments(table):
    n = table["occupancy"]
    return pd.DataFrame([{"mean": n.mean(), "sd": n.std(), "step_sd": n.diff().std(), "q99": n.quantile(0.99)}])


@pytest.mark.parametrize("question", ANSWERS)
def test_an_answer_is_what_it_was(question, names):
    """A simulated answer's tolerance allows for other random numbers, and for little else."""
    recorded, table = ANSWERS[question], eval(question, names)
    for column, values in recorded["columns"].items():
        if isinstance(values[0], str | bool):
            assert table[column].astype(type(values[0])).tolist() == values, column
        else:
            rtol, atol = recorded["tolerance"].get(column, (1e-6, 1e-9))
            np.testing.assert_allclose(table[column].astype(float), np.array(values, float), rtol, atol, err_msg=column)


@pytest.mark.parametrize("question", COLUMNS)
def test_a_result_has_the_columns_that_it_had(question, names):
    assert set(COLUMNS[question].split()) <= set(eval(question, names))


def test_the_documented_members_remain(names):
    fit = names["fit"]
    census = fit.census
    assert (len(census), census.tz, fit.spec.name) == (8 * 168, "Europe/London", "default")
    assert np.isnan(census.occupancy).sum() == 34 and len(census[:24].time) == 24
    assert all(note.text for note in census.notes) and any("GB-ENG" in note for note in fit.notes)
    assert fit.forecast(1).origin == census.time[-1]
    assert {"chain", "draw"} <= set(fit.idata["posterior"]["sigma2"].dims)


@pytest.mark.parametrize("file", ["slope-bend.toml", "slope-bend-extends.toml"])
@pytest.mark.slow
def test_a_model_file_with_slope_and_bend_can_be_fitted(file):
    data = eb.simulate(FOLDER / file, 4, seed=1)
    fit = eb.fit(data, FOLDER / file, chains=2, draws=20, tune=40, seed=1, progress=False)
    assert "exit_slope" in set(fit.summary()["parameter"])
    assert 0.2 < fit.risk(data["occupancy"].median(), effort=0.2)["mean"][0] < 0.8


def test_a_backtest_has_the_columns_that_it_had():
    data = eb.simulate("paper-trapezoid", 6, seed=1)
    scores = eb.backtest(data, "paper-trapezoid", hours=2, every=24, draws=20, seed=1, progress=False)
    assert {"forecaster", "horizon", "crps", "mae", "coverage", "brier"} <= set(scores)
    assert {"origin", "horizon", "quantile", "value"} <= set(scores.forecasts)
