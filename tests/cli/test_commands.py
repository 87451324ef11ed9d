import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import edbayes as eb


@pytest.mark.parametrize(
    ("command", "columns"),
    [
        ("summary", "parameter mean lower upper ess_bulk r_hat ess_tail"),
        ("check", "check value passed advice"),
        (
            "risk --threshold 80 --threshold 90 --by shift --effort 0.2",
            "threshold shift mean lower upper mcse hours_per_year observed",
        ),
        (
            "what-if --threshold 80 --arrivals +10% --stay -20min --noise -15% --effort 0.2",
            "mean lower upper baseline scenario",
        ),
        ("elasticity --threshold busy --effort 0.1", "lever mean lower upper"),
        ("plan --threshold 80 --hours-per-year 200 --effort 0.1", "lever change reachable advice"),
        ("rank-shifts --effort 0.1", "shift mean lower upper"),
        ("forecast --hours 6 --threshold 80 --surge 30 --surge-at 03:00", "time horizon mean lower upper probability"),
    ],
)
def test_answers_print_their_columns(run, saved, command, columns):
    name, *options = command.split()
    code, out, _ = run(name, saved, *options, "--format", "csv")
    assert code == 0 and set(columns.split()) <= set(pd.read_csv(io.StringIO(out)))


def test_formats_agree_with_python(run, saved, default_fit):
    _, out, err = run("risk", saved, "--threshold", "80", "--seed", "3", "--format", "json")
    assert json.loads(out)[0]["mean"] == pytest.approx(default_fit.risk(80, seed=3)["mean"][0])
    assert "2024-01-01 to 2024-04-22" in err
    assert run("risk", saved)[1].split()[:2] == ["threshold", "name"]


@pytest.mark.slow
def test_from_simulation_to_backtest(run, tmp_path):
    data, fit, forecasts = (tmp_path / name for name in ("data.csv", "fit.nc", "forecasts.csv"))
    assert run("simulate", "paper-trapezoid", "--weeks", 8, "--seed", 1, "--out", data)[0] == 0
    assert run("census", data, "--format", "csv")[1].splitlines() == data.read_text().splitlines()
    options = ("--model", "paper-trapezoid", "--seed", 1)
    assert run("fit", data, "--out", fit, "--until", "2024-02-15", "--threshold", "severe=120", *options)[0] == 0
    code, out, _ = run("forecast", fit, "--data", data, "--format", "json")
    assert code == 0 and json.loads(out)[0] | {"time": "2024-02-26T00:00:00", "threshold": 120} == json.loads(out)[0]
    assert run("backtest", data, "--out", forecasts, *options)[0] == 0
    assert list(pd.read_csv(forecasts)) == ["origin", "horizon", "quantile", "value"]


def test_bad_input_exits_with_2(run, saved, tmp_path):
    data = tmp_path / "data.csv"
    data.write_text("time,occupancy\n2024-01-01 00:00,3\n")
    for arguments, message in [
        (("risk", data), "not an edbayes fit"),
        (("risk", saved, "--threshold", "lots"), "Cannot read the threshold"),
        (("fit", data, "--out", data), "data.csv"),
        (("fit", data, "--out", tmp_path / "no" / "fit.nc"), "fit.nc"),
        (("report", saved, "--out", saved), "fit.nc"),
        (("simulate", "paper", "--weeks", 10**9), "Cannot simulate"),
        (("simulate", "paper", "--weeks", 1, "--tz", "Londn"), "Europe/London"),
    ]:
        code, out, err = run(*arguments)
        assert (code, out) == (2, "") and message in err and "Traceback" not in err
    assert data.read_text().endswith(",3\n")


def imported_by(*arguments):
    script = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from edbayes.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return set(done.stdout.split())


@pytest.mark.slow
def test_commands_import_only_what_they_need(saved):
    assert not {"pandas", "numpy", "numba"} & imported_by("--help")
    for command in (["risk"], ["what-if", "--stay", "-5%"], ["forecast"]):
        assert not {"pymc", "pytensor", "arviz", "matplotlib"} & imported_by(*command, saved)


@pytest.mark.slow
def test_two_fits_at_once_with_no_writable_cache_and_no_compiler(tmp_path):
    """A file stands where each cache folder would go, which stops even root."""
    package = Path(eb.__file__).parent
    shutil.copytree(package, tmp_path / "site" / "edbayes", ignore=shutil.ignore_patterns("__pycache__"))
    if not (package / "models").is_dir():
        shutil.copytree(package.parent / "models", tmp_path / "site" / "edbayes" / "models")
    for folder in list((tmp_path / "site").rglob("__init__.py")):
        (folder.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    eb.simulate("paper-trapezoid", 4, seed=1).to_csv(tmp_path / "data.csv", index=False)
    environment = {"HOME": str(tmp_path / "home"), "PATH": "", "PYTHONPATH": str(tmp_path / "site")}
    environment |= {name: value for name, value in os.environ.items() if name.startswith(("OPENBLAS", "SYSTEMROOT"))}
    command = [sys.executable, "-m", "edbayes", "fit", "data.csv", "--model", "paper-trapezoid", "--out", "fit.nc"]
    runs = [
        subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True) for _ in range(2)
    ]
    for process in runs:
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
    assert len(eb.load(tmp_path / "fit.nc").census) == 4 * 168


def test_a_terminal_is_told_what_mean_is_and_a_program_is_not(run, saved):
    asked = "risk", saved, "--effort", 0.01
    assert "`mean` is the long-run share of hours" in run(*asked)[2]
    assert "`mean`" not in run(*asked, "--format", "csv")[2]
