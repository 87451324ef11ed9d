import json
from dataclasses import replace
from pathlib import Path

import pytest

import edbayes as eb

FIXTURES = Path(__file__).parents[1] / "fixtures"
CHANGED = FIXTURES / "format-2-arrivals.nc"


@pytest.mark.parametrize("passed", [True, False])
def test_strict_and_json_say_whether_a_check_failed(run, default_fit, tmp_path, passed):
    checks = [{"check": "r_hat", "value": 1.0, "passed": passed, "advice": "So."}]
    eb.Fit(replace(default_fit._posterior, checks=checks)).save(path := tmp_path / "fit.nc")
    assert [run("check", path)[0], run("check", path, "--strict")[0]] == [0, 1 - passed]
    for command in ("summary", "forecast"):
        assert {row["checks_passed"] for row in json.loads(run(command, path, "--format", "json")[1])} == {passed}


def test_a_folder_of_sites_says_so_site_by_site(run):
    region = eb.load(folder := FIXTURES / "0.1.0" / "sites")
    rows = json.loads(run("forecast", folder, "--hours", 1, "--format", "json")[1])
    assert {row["site"]: row["checks_passed"] for row in rows} == {
        k: v.check()["passed"].all() for k, v in region.items()
    }
    assert run("check", folder, "--strict")[0] == 1


def test_check_takes_newer_data(run, saved, simulated, tmp_path):
    latest, codes = simulated[16 * 168 :][["time", "occupancy"]], []
    for factor in (1, 2):
        latest.assign(occupancy=latest["occupancy"] * factor).to_csv(path := tmp_path / "new.csv", index=False)
        code, out, _ = run("check", saved, "--data", path, "--strict")
        codes.append(code)
    assert codes == [0, 1] and "new occupancy" in out and "r_hat" not in out


def test_impact_prints_its_table_and_draws(run, table, tmp_path):
    found = table("impact", CHANGED, "--threshold", 70, "--effort", 0.1, "--plot", tmp_path / "change.png")
    assert list(found) == ["change", "quantity", "mean", "lower", "upper", "threshold"] and found["threshold"][3] == 70
    assert (tmp_path / "change.png").read_bytes().startswith(b"\x89PNG")
    code, _, err = run("impact", CHANGED, "--plot", tmp_path / "change.doc")
    assert code == 2 and ".png" in err


def test_fit_passes_on_every_change(run, simulated, tmp_path):
    simulated.to_csv(path := tmp_path / "hours.csv", index=False)
    code, _, err = run("fit", path, "--out", tmp_path / "fit.nc", "--change", "2024-03-01", "--change", "2024-03-03")
    assert code == 2 and "2 days of readings after the change of 2024-03-01" in err
