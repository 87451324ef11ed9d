"""Nothing is lost: no file of another kind, and no part of what is printed."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import edbayes as eb

FIT = Path(__file__).parents[1] / "fixtures" / "0.1.0" / "occupancy-only.nc"
SIMULATE = ("simulate", "paper-trapezoid", "--weeks", 1, "--seed", 1)
LOG = b"arrival,departure\n2024-01-01 08:00,2024-01-01 09:30\n"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (SIMULATE, "jan.csv"),
        (("census", "feb.csv"), "jan.csv"),
        (("fit", "feb.csv"), "jan.csv"),
        (("fit", "feb.csv"), "jan.nc"),
        (("backtest", "feb.csv"), "jan.csv"),
        (("report", FIT), "jan.html"),
        (("report", FIT), "jan"),
    ],
)
@pytest.mark.parametrize("content", [LOG, b"\x89HDF\r\n\x1a\n of another program", b"<!DOCTYPE html><p>Rota"])
def test_a_file_of_another_kind_is_never_replaced(run, tmp_path, command, name, content):
    (tmp_path / name).write_bytes(content)
    code, _, said = run(*command, "--out", tmp_path / name)
    assert code == 2 and "is left as it is" in said and (tmp_path / name).read_bytes() == content


def test_nor_is_it_from_python(tmp_path):
    eb.simulate("paper-trapezoid", 3, seed=1).to_csv(path := tmp_path / "in.csv", index=False)
    content, stated = path.read_bytes(), eb.stated("paper-trapezoid", weeks=1)
    for write in (lambda: eb.fit(eb.read(path), out=path), lambda: stated.save(path), lambda: stated.report(path)):
        with pytest.raises(eb.InputError, match="is left as it is"):
            write()
    assert path.read_bytes() == content


@pytest.mark.parametrize("name", ["hours.csv", "hours.json", "hours.txt"])
def test_an_empty_file_and_an_earlier_output_are_replaced(run, tmp_path, name):
    (path := tmp_path / name).touch()
    assert [run("simulate", "paper-trapezoid", "--weeks", weeks, "--out", path)[0] for weeks in (1, 2)] == [0, 0]
    assert len(pd.read_json(path) if name.endswith("json") else pd.read_csv(path)) == 336


def test_a_releases_fit_is_replaced_by_a_fit(tmp_path):
    (path := tmp_path / "fit").write_bytes(FIT.read_bytes())
    eb.stated("paper-trapezoid", weeks=1).save(path)
    assert len(eb.load(path).census) == 168


@pytest.mark.parametrize("suffix", [".png", ".svg", ".pdf"])
def test_a_picture_replaces_only_a_picture(tmp_path, suffix):
    from edbayes.cli.output import save_picture

    for _ in range(2):
        save_picture(lambda ax: None, path := tmp_path / f"plot{suffix}")
    path.write_bytes(b"%PDF-1.7 a letter")
    with pytest.raises(eb.InputError, match="is left as it is"):
        save_picture(lambda ax: None, path)


@pytest.mark.parametrize(
    "command",
    [
        *((*SIMULATE, "--out", name) for name in ("x.xlsx", "x.csv.gz", "x.TSV", "x.nc", "-")),
        (*SIMULATE, "--format", "json", "--out", "x.csv"),
        (*SIMULATE, "--format", "csv", "--out", "x.json"),
        ("fit", "feb.csv", "--out", "x.csv"),
        ("report", FIT, "--out", "x.pdf"),
    ],
)
def test_an_output_takes_no_other_formats_name(run, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    code, _, said = run(*command)
    assert code == 2 and command[-1] in said and list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_output_that_is_cut_short_is_an_error(tmp_path, unbuffered):
    resource = pytest.importorskip("resource")
    options = "--beds 40 --hospital-beds 400 --boarders 8 --boarding-time 6h --waiting-time 1h --format csv"
    with (tmp_path / "out.csv").open("wb") as out:
        done = subprocess.run(
            [sys.executable, "-m", "edbayes", "nedocs", *options.split()],
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered, "PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50)),
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert done.returncode == 2 and "error: The output was cut short" in done.stderr and "Traceback" not in done.stderr
