"""One table across sites, in Python and on the command line."""

import io
import warnings

import pandas as pd
import pytest

import edbayes as eb
from edbayes.cli import main
from edbayes.errors import Caveat
from edbayes.region.sites import warn_by_kind

FITTED = ["../007", "=Hôpital, est", "North", "north"]
pytestmark = pytest.mark.caveats("short chains", "too little data")


def rows_of(table, site):
    return table[table["site"] == site].drop(columns=["site", "caveats"]).reset_index(drop=True)


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()


def test_a_small_site_is_reported_and_the_others_say_why_they_did_not_converge(region):
    status = region.status.set_index("site")
    assert list(region) == FITTED
    assert status.loc["Tiny", "status"] == "failed"
    assert "Too little data" in status.loc["Tiny", "reason"]
    assert (status.loc[FITTED, "status"] == "not converged").all()
    assert status.loc[FITTED, "reason"].str.contains("effective sample size").all()
    with pytest.raises(KeyError, match="Too little data"):
        region["Tiny"]


def test_risk_is_each_sites_own_at_its_own_threshold(region, folder):
    with pytest.warns(eb.EdbayesWarning, match="Site Tiny: Too little data"):
        table = region.risk({"North": [70, 80], "*": 90}, effort=0.1)
    assert table["threshold"].tolist() == [90, 90, 70, 80, 90]
    assert table["caveats"].str.contains("ess_bulk").all()
    alone = eb.load(folder / region.status.set_index("site").loc["North", "file"])
    pd.testing.assert_frame_equal(rows_of(table, "North"), alone.risk([70, 80], effort=0.1))


def test_a_misspelt_site_and_a_bad_question_are_refused(region):
    with pytest.raises(eb.InputError, match="Did you mean 'North'"):
        region.risk({"Nortth": 80})
    with pytest.raises(eb.InputError, match="Cannot read the threshold"):
        region.risk("many")
    with pytest.raises(eb.InputError, match="one kind"):
        region.risk({"North": "1.4x", "*": 80})


@pytest.mark.parametrize("thresholds", [{"NORTH": 80}, {"Nortth": 80}, {"*": {"North": 80}}])
def test_a_sites_threshold_is_not_taken_for_a_name_at_every_site(fit_region, thresholds):
    with pytest.raises(eb.InputError, match="looks like the site"):
        fit_region(thresholds=thresholds)


@pytest.mark.caveats("text for a number", "site left out")
def test_one_sites_faulty_latest_data_is_its_own_caveat_and_moves_no_other(region, sites):
    latest = sites[sites["hospital"].isin(["North", "north"])][["time", "hospital", "occupancy"]]
    latest, end = latest.astype({"occupancy": object}), latest["time"].max()
    latest.loc[latest.index[-300:-100], "occupancy"] = "n/k"
    latest.loc[latest.index[-1], "time"] += pd.Timedelta(days=3)
    table = region.forecast(1, {"North": {"beds": 80}, "*": 90}, data=latest).set_index("site")
    assert table.loc["North", ["time", "name"]].tolist() == [end + pd.Timedelta(hours=1), "beds"]
    assert table["caveats"].str.contains("had text for occupancy").tolist() == [False, True]


@pytest.mark.caveats("old reading", "differing data")
def test_forecasts_share_an_origin_and_never_start_from_old_data_unasked(region, sites):
    later = sites.assign(time=sites["time"] + pd.Timedelta(weeks=1))
    late = (later["hospital"] == "north") & (later["time"] > later["time"].max() - pd.Timedelta(hours=5))
    with pytest.warns(eb.EdbayesWarning, match="007: The latest data has no row"):
        table = region.forecast(2, 80, data=later[~late & (later["hospital"] != "../007")])
    assert list(table["site"].unique()) == FITTED[1:]
    assert (table[table["horizon"] == 1]["time"] == later["time"].max() + pd.Timedelta(hours=1)).all()
    assert set(table[table["caveats"].str.contains("5 h before")]["site"]) == {"north"}
    alone = region["North"].forecast(2, 80, data=later[later["hospital"] == "North"].drop(columns="hospital"))
    pd.testing.assert_frame_equal(rows_of(table, "North"), pd.DataFrame(alone))


def test_a_caveat_shared_by_many_sites_is_given_once():
    messages = {f"site {n}": [Caveat(f"{n:,} hours look frozen.", "frozen")] for n in range(990, 1090)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_by_kind(messages | {"odd": [Caveat("Another matter.")]})
    assert [str(warning.message)[:9] for warning in caught] == ["100 sites", "Site odd:"]


def test_the_plot_ranks_the_sites(region):
    ax = region.plot({"North": 40, "north": 100, "*": 70})
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert (labels[0], labels[-1]) == ("north, over 100", "North, over 40")


@pytest.mark.slow
def test_backtests_are_each_sites_own(sites):
    from edbayes.region.runs import site_seed

    data = {name: table.drop(columns="hospital") for name, table in sites.groupby("hospital") if name[0] in "NT"}
    options = {"train": 0.9, "hours": 2, "draws": 20, "progress": False}
    with pytest.warns(eb.EdbayesWarning, match="Site Tiny"):
        scores = eb.backtest(data, "paper-trapezoid", threshold={"North": 75, "Tiny": 5}, seed=1, **options)
    alone = eb.backtest(data["North"], "paper-trapezoid", threshold=75, seed=site_seed(1, "North"), **options)
    pd.testing.assert_frame_equal(rows_of(scores, "North"), pd.DataFrame(alone))
    pd.testing.assert_frame_equal(scores.forecasts.drop(columns="site"), alone.forecasts)
    assert [label.get_text() for label in scores.plot().get_yticklabels()] == ["North"]


def test_the_command_line_keeps_settings_by_site_and_names_as_text(sites, tmp_path, capsys):
    data, settings, out = tmp_path / "data.csv", tmp_path / "sites.csv", tmp_path / "out"
    sites[sites["hospital"].str[0].isin(["=", "N"])].to_csv(data, index=False)
    settings.write_text('site,mean_stay,beds\nNorth,4h,80\n"=Hôpital, est",,95\n', encoding="utf-8")
    quick = ["--model", "paper-trapezoid", "--draws", 20, "--tune", 30, "--chains", 2, "--workers", 1]
    code, printed, _ = run(capsys, "fit", data, "--site", "hospital", "--site-settings", settings, "--out", out, *quick)
    assert code == 0
    assert "not converged" in printed
    assert eb.load(out)["North"].spec["exits"]["mean_stay"] == pytest.approx((4 / 1.05, 4 * 1.05))

    printed = run(capsys, "risk", out, "--site", "hospital", "--effort", 0.1, "--format", "csv")[1]
    table = pd.read_csv(io.StringIO(printed))
    assert table[["site", "threshold"]].to_numpy().tolist() == [["'=Hôpital, est", 95], ["North", 80]]

    thresholds = ["--threshold", "=Hôpital, est=60", "--threshold", 70]
    printed = run(capsys, "forecast", out, "--data", data, "--hours", 1, *thresholds, "--format", "json")[1]
    assert pd.read_json(io.StringIO(printed))["threshold"].tolist() == [60, 70]

    code, _, said = run(capsys, "what-if", out, "--arrivals", "+10%")
    assert code == 2
    assert "holds many sites" in said


@pytest.mark.caveats("doubted readings")
def test_check_lists_a_sites_doubted_readings(fit_region, sites, tmp_path, capsys):
    frozen = sites[sites["hospital"] == "North"][["time", "hospital", "occupancy"]]
    frozen.loc[200:229, "occupancy"] = 55
    file = tmp_path / fit_region(frozen, out=tmp_path).status["file"][0]
    table = pd.read_csv(io.StringIO(run(capsys, "check", file, "--doubted", "--format", "csv")[1]))
    assert len(table) == 1
    assert 29 <= table["hours"][0] <= 30


@pytest.mark.caveats("old reading", "short chains")
def test_each_site_has_its_own_feed(region):
    latest = {name: region[name].census.table for name in region}
    first, end = next(iter(latest)), max(table["time"].iloc[-1] for table in latest.values())
    latest = {name: table.assign(time=table["time"] + pd.Timedelta(weeks=1)) for name, table in latest.items()}
    latest[first] = latest[first][:-9]
    with pytest.warns(eb.EdbayesWarning) as said:
        table = region.forecast(1, data=latest, origin=end + pd.Timedelta(weeks=1), max_age="6h").set_index("site")
    assert any("is stale" in str(one.message) for one in said)
    assert table["feed"][first] == "stale" and set(table["feed"].drop(first)) == {"ok"}
