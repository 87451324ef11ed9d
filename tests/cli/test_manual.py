"""The manual's `sh` blocks, run on simulated files with short chains. tests/test_docs.py runs its `console` blocks."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edbayes as eb

ROOT = Path(__file__).parents[2]
BLOCKS = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"(?ms)^```(?:sh|bash|shell)\n(.*?)^```", page.read_text(encoding="utf-8")))
}
NOT_RUN = ("python3 -m venv ", ".venv/bin/pip install ", "bash .ci/run", "python benchmarks/")  # they install, or time
SHORT = {"fit": "--chains 2 --draws 10 --tune 30 --seed 1", "backtest": "--draws 10 --every 48 --seed 1"}
START, END = pd.Timestamp("2026-02-09"), pd.Timestamp("2026-03-23")  # about the date that the examples name


def visit_log(start, end):
    rng, seconds = np.random.default_rng(1), int((end - start).total_seconds())
    arrival = start + pd.to_timedelta(np.sort(rng.integers(0, seconds, seconds // 200)), "s")
    departure = arrival + pd.to_timedelta(np.ceil(rng.gamma(3, 5000, len(arrival))), "s")
    return pd.DataFrame({"arrival": arrival, "departure": departure.where(departure < end)})


def write_files(page):
    visit_log(START, END).to_csv("visits.csv", index=False)
    visit_log(END, END + pd.Timedelta(days=4)).to_csv("latest.csv", index=False)
    weather = pd.DataFrame({"date": pd.date_range(START, periods=50), "temperature": np.arange(50) % 9})
    weather[:43].to_csv("weather.csv", index=False)
    weather[42:].to_csv("weather-ahead.csv", index=False)
    Path("ours.toml").write_text('format = 2\nextends = "default"\n[exits]\nmean_stay = ["3h", "5h"]\n')
    if page == "data.md":
        hours = eb.simulate("default", 10, seed=1)
        hours[["time", "occupancy"]].to_csv("occupancy.csv", index=False)
        hours.resample("D", on="time")["arrivals"].sum().to_csv("days.csv")
    if page == "regions.md":
        sites = pd.concat(eb.simulate("default", 4, seed=n).assign(hospital=f"Site {n}") for n in (1, 2))
        sites.drop(index=range(650, 672)).to_csv("region.csv", index=False)
        sites.to_csv("latest.csv", index=False)


def run_command(line, run):
    """In this process, which has already compiled the model."""
    program, command, *arguments = shlex.split(line, comments=True)
    assert program == "edbayes", line
    arguments += SHORT.get(command, "").split() * ("--quick" not in arguments)
    arguments += ["--workers", "1"] * ("--site" in arguments)
    code, _, said = run(command, *arguments)
    assert code == 0 or (code == 1 and "--strict" in arguments), f"{line}\n{said}"
    for option, name in zip(arguments, arguments[1:], strict=False):
        assert option not in ("--out", "--plot") or Path(name).exists(), line


def run_script(script):
    """It works from the present, and its `mail` only prints. Someone must hear of a feed that stopped days ago."""
    settings = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["sh", "-c", f'mail() {{ echo "$@"; cat; }}\n{script}']
    for days_old in (3, 0):
        end = pd.Timestamp.now("Europe/London").tz_localize(None) - pd.Timedelta(days=days_old)
        visit_log(end.floor("h") - pd.Timedelta(days=4), end).to_csv("latest.csv", index=False)
        done = subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
        assert not re.search("(forecast|page) failed", done.stdout) and not done.stderr, done.stdout + done.stderr
        assert ("feed is dead" in done.stdout) == bool(days_old), done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", BLOCKS)
@pytest.mark.usefixtures("rough_simulation")
def test_a_pages_shell_examples_run(page, run, made_once, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files(page)
    first = "edbayes fit visits.csv --tz Europe/London --out '{}'"  # most pages take its fit for granted
    shutil.copy(made_once("manual.nc", lambda out: run_command(first.format(out), run)), "ed.nc")
    for block in BLOCKS[page]:
        if block.startswith("#!"):
            run_script(block)
            continue
        for line in block.splitlines():
            if not line.startswith(NOT_RUN):
                run_command(line, run)


@pytest.mark.parametrize("line", ["edbayes risk absent.nc", "edbayes paper --no-such-option", "rm ed.nc"])
def test_a_wrong_example_fails(line, run):
    with pytest.raises(AssertionError, match=line):
        run_command(line, run)
