"""Other machines, as far as mocks and local processes can stand for them."""

import builtins
import os
import subprocess
import sys
import time
from functools import partial
from zoneinfo import ZoneInfo

import pytest

import edbayes as eb
from edbayes.data import calendar
from edbayes.data.times import zones
from edbayes.kernels import jit
from edbayes.model import compat, environment
from edbayes.region.workers import run_jobs

SLIM = """
import os, sys
sys.modules["psutil"] = None
from edbayes.region.workers import run_jobs
print(len({outcome.value for _, outcome in run_jobs({"a": os.getpid, "b": os.getpid}, 2, None)}))
"""


def test_a_run_of_sites_ends_with_neither_psutil_nor_pgrep(tmp_path):
    slim = os.environ | {"PATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SLIM], env=slim, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, "2\n", "")


def test_the_threads_and_workers_keep_to_a_containers_quota(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda _: 3)
    monkeypatch.setattr(jit, "_usable_cores", jit._usable_cores.__wrapped__)
    assert jit.thread_count() == 3


def test_a_cancelled_job_that_waits_for_its_turn_does_not_start(tmp_path):
    distributed = pytest.importorskip("distributed")

    def wait_until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def job(name):
        """The first ends at once, and the second holds the worker until the rest are cancelled."""
        (tmp_path / name).touch()
        wait_until(lambda: len(list(tmp_path.glob("job*"))) == 1 or (tmp_path / "go").exists())

    options = {"n_workers": 1, "threads_per_worker": 4, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        state = cluster.workers[0].state
        outcomes = run_jobs({name: partial(job, name) for name in ("job1", "job2", "job3", "job4")}, None, client)
        next(outcomes)
        wait_until(lambda: len(state.executing) == 3 and len(list(tmp_path.glob("job*"))) == 2)
        outcomes.close()
        wait_until(lambda: all(task.state == "cancelled" for task in list(state.executing)))
        (tmp_path / "go").touch()
        wait_until(lambda: not state.executing)
    assert len(list(tmp_path.glob("job*"))) == 2


def test_an_import_of_arviz_that_lost_a_race_is_tried_again(monkeypatch):
    attempts, real = [], builtins.__import__

    def racing(name, *arguments):
        if name != "arviz":
            return real(name, *arguments)
        attempts.append(name)
        if len(attempts) == 1:
            raise FileNotFoundError("daily_warning.tmp")
        return "ArviZ"

    monkeypatch.setattr(builtins, "__import__", racing)
    assert compat.import_arviz() == "ArviZ"


def test_pytensor_reads_a_windows_path_whole(monkeypatch):
    from pytensor.configparser import parse_config_string

    scratch = r"C:\Users\O'Neil, A #2\Temp\edbayes-1"
    monkeypatch.delitem(sys.modules, "pytensor")
    monkeypatch.setattr(environment, "_writable", lambda folder: folder.name != ".pytensor")
    monkeypatch.setattr("tempfile.mkdtemp", lambda prefix: scratch)
    monkeypatch.setattr("atexit.register", lambda *_, **__: None)
    monkeypatch.setenv("PYTENSOR_FLAGS", "floatX=float64")
    environment.prepare_caches()
    assert parse_config_string(os.environ["PYTENSOR_FLAGS"]) == {"floatX": "float64", "base_compiledir": scratch}


def test_a_zone_gets_its_own_spelling_where_files_have_no_case(monkeypatch):
    monkeypatch.setattr(zones, "ZoneInfo", lambda name: ZoneInfo(name.title()))
    assert calendar.holiday_region_of(zones.zone_name("europe/london")) == "GB-ENG"


@pytest.mark.parametrize(("zone", "country"), [("Iceland", "IS"), ("Africa/Asmera", "ER"), ("Canada/Eastern", "CA")])
def test_an_older_name_of_a_zone_has_its_own_countrys_holidays(zone, country):
    assert calendar.holiday_region_of(zone) == country


@pytest.mark.parametrize("region", ["DE-Augsburg", "de-augsburg"])
def test_a_region_may_have_a_name_for_a_code(region):
    assert "2024-08-08" in calendar.public_holidays(region, range(2024, 2025))  # its Peace Festival


@pytest.mark.parametrize("region", ["CA-", "SAT", "CA-QC-1", "IL,GB"])
def test_what_is_no_region_is_refused(region):
    with pytest.raises(eb.InputError, match="No holidays are known"):
        calendar.public_holidays(region, range(2024, 2025))


@pytest.mark.parametrize(("country", "part"), [("CA", "CA-QC"), ("CH", "CH-ZH")])
def test_a_country_whose_holidays_are_mostly_local_asks_for_the_region(country, part):
    with pytest.warns(eb.EdbayesWarning, match=f"Give yours with --holidays.*{part}"):
        calendar.warn_of_country(country, None)
