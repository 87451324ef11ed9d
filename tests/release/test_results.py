"""Files written by each release, from simulated data, still give the columns and the answers that they gave.

Each key in the JSON files is the Python expression whose result that release gave, with 10 to 40 times the effort.
Never record them again.
"""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edbayes as eb

FIXTURES = Path(__file__).parents[1] / "fixtures"
FOLDER = FIXTURES / "0.1.0"


def recorded(file):
    return json.loads((FIXTURES / file).read_text(encoding="utf-8"))


ANSWERS = {"0.1.0": recorded("0.1.0/answers.json")} | {
    one: recorded(f"{one}/results.json") for one in ("0.2.0", "0.3.0")
}
COLUMNS = {release: recorded(f"{release}/columns.json") for release in ANSWERS}
BACKTESTS = recorded("0.2.0/backtests.json")
pytestmark = pytest.mark.caveats("failed checks", "earlier model")


def each(questions):
    return pytest.mark.parametrize(("release", "question"), [(one, key) for one in questions for key in questions[one]])


def assert_as_recorded(table, then):
    """A simulated answer's tolerance allows for other random numbers, and for little else."""
    for column, values in then["columns"].items():
        if isinstance(values[0], str | bool):
            assert table[column].astype(type(values[0])).tolist() == values, column
        else:
            rtol, atol = then["tolerance"].get(column, (1e-6, 1e-9))
            np.testing.assert_allclose(table[column].astype(float), np.array(values, float), rtol, atol, err_msg=column)


@each(ANSWERS)
@pytest.mark.caveats(
    "quick fit",
    "no arrivals",
    "no seasons",
    "beyond the data",
    "before and after",
    "usual covariates",
    "too little data",
    "one year",
)
def test_an_answer_is_what_it_was(release, question, answer):
    assert_as_recorded(answer(release, question), ANSWERS[release][question])


@each(COLUMNS)
@pytest.mark.caveats(
    "quick fit",
    "no arrivals",
    "noise in the states",
    "no seasons",
    "beyond the data",
    "before and after",
    "usual covariates",
    "already busy",
    "seen hours",
    "too little data",
    "one year",
    "distant period",
)
def test_a_result_has_the_columns_that_it_had(release, question, answer):
    assert set(COLUMNS[release][question].split()) <= set(answer(release, question))


def test_kept_backtests_are_taken_up_with_their_scores(answer, tmp_path, monkeypatch, capsys):
    """Any other version does them again, so the run is told that its inputs are the kept ones."""
    folder, sites = shutil.copytree(FIXTURES / "0.2.0" / "backtests", tmp_path / "kept"), answer("0.2.0", "sites")
    fingerprints = {}
    for site, file in zip(sites, sorted(folder.glob("*.backtest")), strict=True):
        with zipfile.ZipFile(file) as kept:
            fingerprints[sites[site].census.occupancy.sum()] = kept.read("inputs").decode()
    monkeypatch.setattr("edbayes.region.backtests.fingerprint", lambda census, *_: fingerprints[census.occupancy.sum()])
    data = pd.concat([fit.census.table.assign(hospital=site) for site, fit in sites.items()], ignore_index=True)
    options = {"hours": 3, "every": 24, "draws": 10, "threshold": 60, "workers": 1}
    scores = eb.backtest(data, "paper-trapezoid", site="hospital", tz="Europe/London", folder=folder, **options)
    assert "Already done: 2." in capsys.readouterr().err
    for question, then in BACKTESTS["answers"].items():
        assert_as_recorded(answer("0.2.0", question, scores=scores), then)
    for question, columns in BACKTESTS["columns"].items():
        assert set(columns.split()) <= set(answer("0.2.0", question, scores=scores)), question
    assert scores.plot().has_data()


def test_the_documented_members_remain(answer):
    fit = answer("0.1.0", "fit")
    census = fit.census
    assert (len(census), census.tz, fit.spec.name) == (8 * 168, "Europe/London", "default")
    assert np.isnan(census.occupancy).sum() == 34 and len(census[:24].time) == 24
    assert all(note.text for note in census.notes) and any("GB-ENG" in note for note in fit.notes)
    assert fit.forecast(1).origin == census.time[-1]
    assert {"chain", "draw"} <= set(fit.idata["posterior"]["sigma2"].dims)


@pytest.mark.parametrize("file", ["slope-bend.toml", "slope-bend-extends.toml"])
@pytest.mark.slow
@pytest.mark.caveats("short chains")
def test_a_model_file_with_slope_and_bend_can_be_fitted(file):
    data = eb.simulate(FOLDER / file, 4, seed=1)
    fit = eb.fit(data, FOLDER / file, chains=2, draws=20, tune=40, seed=1, progress=False)
    assert "exit_slope" in set(fit.summary()["parameter"])
    assert 0.2 < fit.risk(data["occupancy"].median(), effort=0.2)["mean"][0] < 0.8


@pytest.mark.caveats("short chains")
def test_a_backtest_has_the_columns_that_it_had():
    data = eb.simulate("paper-trapezoid", 6, seed=1)
    scores = eb.backtest(data, "paper-trapezoid", hours=2, every=24, draws=20, seed=1, progress=False)
    assert {"forecaster", "horizon", "crps", "mae", "coverage", "brier"} <= set(scores)
    assert {"origin", "horizon", "quantile", "value"} <= set(scores.forecasts)
