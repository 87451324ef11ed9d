import csv
import errno
import io
import os
import subprocess
import sys

import pandas as pd
import pytest

from edbayes.errors import InputError
from edbayes.files import atomic_write, check_writable, write_csv


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    return path


@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)]
)
def test_an_interrupted_write_leaves_only_the_earlier_file(earlier, fault, raised):
    with pytest.raises(raised), atomic_write(earlier) as temporary:
        temporary.write_text("half")
        raise fault
    assert [path.read_text() for path in earlier.parent.iterdir()] == ["earlier"]


def test_a_killed_write_leaves_the_earlier_file_and_needs_no_pandas(earlier):
    script = (
        "import os, sys; from edbayes.files import atomic_write; import edbayes.units\n"
        "with atomic_write(sys.argv[1]) as t: t.write_text('half'); os._exit(9 + ('pandas' in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script, earlier]).returncode == 9
    assert earlier.read_text() == "earlier"


def test_two_writers_at_once_each_write_a_whole_file(earlier):
    with atomic_write(earlier) as first:
        first.write_text("first")
        with atomic_write(earlier) as second:
            second.write_text("second")
        assert earlier.read_text() == "second"
    assert earlier.read_text() == "first"


def test_links_and_permissions_survive(earlier, tmp_path):
    usual = earlier.stat().st_mode
    earlier.chmod(0o640)
    (link := tmp_path / "link.nc").symlink_to(earlier)
    for path in (link, tmp_path / "new.nc"):
        with atomic_write(path) as temporary:
            temporary.write_text("later")
    assert (link.is_symlink(), earlier.read_text(), earlier.stat().st_mode & 0o777) == (True, "later", 0o640)
    assert (tmp_path / "new.nc").stat().st_mode == usual


def test_an_output_may_not_be_an_input(earlier, tmp_path):
    (tmp_path / "soft").symlink_to(earlier)
    (tmp_path / "hard").hardlink_to(earlier)
    for output in (earlier, tmp_path / "soft", tmp_path / "hard"):
        with pytest.raises(InputError, match="overwrite the input"):
            check_writable(output, [None, pd.DataFrame(), "paper", str(earlier)])
    check_writable(tmp_path / "other.nc", [earlier])
    assert len(list(tmp_path.iterdir())) == 3


def test_unwritable_outputs_are_found_early(tmp_path):
    for path, cause in (
        (tmp_path, "is a folder"),
        (tmp_path / "no" / "f.nc", "not exist"),
        (tmp_path / ("x" * 300), ""),
    ):
        with pytest.raises(InputError, match=f"Cannot write.*{cause}"):
            check_writable(path)


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() == 0, reason="permissions do not bind this user")
def test_a_read_only_folder_is_found_early(tmp_path):
    (folder := tmp_path / "locked").mkdir(0o555)
    with pytest.raises(InputError, match="Permission denied"):
        check_writable(folder / "fit.nc")


def test_text_stays_text_and_quantities_stay_as_they_are(tmp_path):
    risky = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "-A1"]
    plain = ["+10%", "-20min", "-20 min", "-1.5", "a\r=1", 'say "hi"\r\nthen', "Hôtel-Dieu"]
    table = pd.DataFrame({"=name": risky + plain, "change": -0.5}, index=[0] * 14)
    write_csv(table, tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert rows[0] == ["'=name", "change"]
    assert rows[1:] == [[text, "-0.5"] for text in ["'" + text for text in risky] + plain]


def test_times_are_iso_with_their_offset():
    time = pd.date_range("2024-10-27 00:00", periods=2, freq="h", tz="UTC").tz_convert("Europe/London")
    write_csv(pd.DataFrame({"time": time, "n": pd.array([1, None], "Int64")}), stream := io.StringIO())
    assert stream.getvalue() == "time,n\n2024-10-27T01:00:00+01:00,1\n2024-10-27T01:00:00+00:00,\n"
