"""How data is read, from the command line to a saved fit and back."""

import json

import h5py
import pandas as pd
import pytest

import edbayes as eb

PAPER = ("--model", "paper-trapezoid", "--draws", 20, "--seed", 1)


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    """Simulated readings of two units, where the column that is recognised is the wrong one."""
    ours = eb.simulate("paper-trapezoid", 3, tz="Europe/London", seed=1)[["time", "occupancy"]]
    ours = ours.rename(columns={"occupancy": "Main"}).assign(Census=213, unit="a=1", place="North")
    path = tmp_path_factory.mktemp("reading") / "feed.csv"
    pd.concat([ours, ours.assign(Main=5, unit="b")]).to_csv(path, index=False)
    return path


def options(feed):
    return feed, "--tz", "Europe/London", "--column", "occupancy=Main", "--where", "unit=a=1"


def test_where_and_the_lines_printed_with_every_read(run, feed):
    code, _, err = run("census", *options(feed))
    assert code == 0 and "keeps 504 of 1,008 rows" in err and "Census of 504 hours" in err
    assert err.count("'Main' as occupancy") == 1
    assert "rows that disagree" in run("census", *options(feed), "--where", "unit=b")[2]
    assert "such as Class=ED" in run("census", feed, "--where", "unit")[2]


@pytest.mark.parametrize("many", [(), ("--site", "place", "--workers", 1)], ids=["one", "many"])
@pytest.mark.caveats("short chains")
@pytest.mark.caveats("selection")
@pytest.mark.slow
def test_a_forecast_reads_new_data_as_the_fit_did(run, table, feed, tmp_path, many):
    assert run("fit", *options(feed), *PAPER, *many, "--out", fit := tmp_path / "fit")[0] == 0
    expected = table("forecast", fit, "--hours", 2)["mean"].tolist()
    assert table("forecast", fit, "--hours", 2, "--data", feed)["mean"].tolist() == expected
    assert eb.load(fit).forecast(2, data=feed)["mean"].tolist() == pytest.approx(expected)


def test_a_fit_keeps_its_local_times_where_its_zone_has_other_rules(run, table, feed, tmp_path):
    run("fit", *options(feed), *PAPER, "--out", path := tmp_path / "fit.nc")
    before, risk = eb.load(path).census.time, table("risk", path, "--effort", 0.05, "--by", "shift")
    with h5py.File(path, "r+") as file:
        assert json.loads(file.attrs["details"])["clock"]
        file.attrs["time_zone"] = "Europe/Paris"
    opened = eb.load(path)
    assert opened.census.time.tz_localize(None).equals(before.tz_localize(None))
    assert table("risk", path, "--effort", 0.05, "--by", "shift")["observed"].equals(risk["observed"])
    assert len(table("forecast", path, "--hours", 2, "--data", feed)) == 2
    opened.save(path)
    assert eb.load(path).census.time.tz_localize(None).equals(before.tz_localize(None))
