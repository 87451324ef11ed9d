"""Resuming, and the folder's files."""

import json
import re

import pandas as pd
import pytest

import edbayes as eb
from edbayes.api import workflow
from edbayes.region import runs
from edbayes.region.folder import Folder, file_name

pytestmark = pytest.mark.caveats("short chains", "too little data")


@pytest.fixture
def fitted(monkeypatch):
    """The censuses that get sampled. Appending an exception makes the fit after the next raise it."""
    seen, real = [], runs._fit

    def counted(census, *rest):
        if len(seen) > 1 and isinstance(seen[0], BaseException):
            raise seen.pop(0)
        seen.append(census)
        return real(census, *rest)

    monkeypatch.setattr(runs, "_fit", counted)
    return seen


def test_an_interrupted_run_resumes_with_the_seed_that_it_drew(fit_region, fitted, draws_of, sites, tmp_path):
    pair = sites[sites["hospital"].isin(["North", "north"])]
    fitted.append(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        fit_region(pair, out=tmp_path, seed=None)
    assert eb.load(tmp_path).status["status"].tolist() == ["not converged", "unfinished"]
    resumed = fit_region(pair, out=tmp_path, seed=None)
    assert len(fitted) == 2
    assert draws_of(resumed) == draws_of(
        fit_region(pair, seed=json.loads((tmp_path / "region.json").read_text())["seed"])
    )


@pytest.mark.caveats("site left out")
def test_an_unexpected_error_costs_one_site_and_is_tried_again(fit_region, fitted, sites, tmp_path):
    three = sites[sites["hospital"] != "north"]
    fitted.append(FloatingPointError("overflow"))
    status = fit_region(three, out=tmp_path).status
    assert status["status"].tolist() == ["not converged", "failed", "not converged", "failed"]
    assert "FloatingPointError: overflow" in status["reason"][1]
    assert len(fit_region(three, out=tmp_path)) == len(fitted) == 3


@pytest.mark.caveats("default setting")
def test_only_what_changed_is_fitted_again(fit_region, fitted, sites, folder):
    fit_region(sites[::-1], out=folder)
    assert not fitted
    changed = sites.drop(index=100)
    fit_region(changed, out=folder)
    assert len(fitted) == 1
    fit_region(changed, out=folder, mean_stay={"north": "4h"})
    assert len(fitted) == 2


@pytest.mark.parametrize("change", [{"seed": 2}, {"draws": 21}, {"until": "2024-01-20"}, {"mean_stay": "5h"}])
def test_outdated_fits_never_answer_and_are_not_lost(fit_region, region, draws_of, folder, monkeypatch, change):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(runs, "_fit", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit_region(out=folder, **change)
    assert not list(folder.glob("*.nc"))
    with pytest.raises(eb.InputError, match="has not reached it"):
        eb.load(folder).risk(80)
    assert draws_of(fit_region(out=folder)) == draws_of(region)


def test_a_site_that_left_the_data_leaves_the_region(fit_region, sites, folder):
    fit_region(sites[sites["hospital"] == "North"], out=folder)
    assert list(eb.load(folder).status["site"]) == ["North"]
    assert [path.name for path in folder.glob("*.nc")] == [file_name("North")]


def test_a_swapped_file_is_refused_and_then_mended(fit_region, fitted, region, draws_of, folder):
    (folder / file_name("North")).write_bytes((folder / file_name("north")).read_bytes())
    with pytest.raises(eb.InputError, match="replaced"):
        eb.load(folder)["North"]
    assert draws_of(fit_region(out=folder)) == draws_of(region)
    assert len(fitted) == 1


def test_two_runs_cannot_share_a_folder(fit_region, folder):
    with Folder(folder).writing(), pytest.raises(eb.InputError, match="Another run"):
        fit_region(out=folder)


@pytest.mark.parametrize(("text", "said"), [('{"edbayes_region_format": 99}', "Upgrade"), ("[1]", "not from edbayes")])
def test_an_index_that_is_not_understood_is_left_alone(fit_region, tmp_path, text, said):
    (tmp_path / "region.json").write_text(text)
    with pytest.raises(eb.InputError, match=said):
        fit_region(out=tmp_path)
    assert (tmp_path / "region.json").read_text() == text


def test_file_names_are_safe_and_distinct():
    sites = [
        "a",
        "A",
        "a.",
        "a/b",
        "a\\b",
        "..",
        "../a",
        "CON",
        "nul.txt",
        "é",
        "e\u0301",
        "病院",
        "医院",
        "-x",
        "\0",
        "",
    ]
    names = [file_name(site) for site in [*sites, "x" * 999, "x" * 1000]]
    assert len({name.lower() for name in names}) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9-]{10,60}\.nc", name) for name in names)


@pytest.mark.slow
def test_a_backtest_resumes_and_redoes_only_what_changed(sites, monkeypatch, tmp_path):
    done, real = [], workflow.trial

    def counted(*given):
        done.append(given)
        if len(done) == 2:
            raise KeyboardInterrupt
        return real(*given)

    def run(**changes):
        options = {"train": 0.9, "hours": 2, "draws": 20, "threshold": 80, "workers": 1, "folder": tmp_path} | changes
        pair = sites[sites["hospital"].isin(["North", "north"])]
        return eb.backtest(pair, "paper-trapezoid", site="hospital", tz="Europe/London", progress=False, **options)

    monkeypatch.setattr(workflow, "trial", counted)
    with pytest.raises(KeyboardInterrupt):
        run()
    resumed = run()
    assert len(done) == 3
    (tmp_path / file_name("North")).with_suffix(".backtest").write_bytes(b"damaged")
    again = run()  # each site is now computed once and read once
    assert len(done) == 4
    pd.testing.assert_frame_equal(resumed, again)
    pd.testing.assert_frame_equal(resumed.forecasts, again.forecasts)
    pd.testing.assert_frame_equal(resumed.sites["North"]._trial.pit(), again.sites["North"]._trial.pit())
    run(threshold={"North": 80, "north": 90})
    assert len(done) == 5
