"""Local processes and a real Dask cluster give the results of one process."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import pytest

import edbayes as eb
from edbayes.errors import Caveat, warn
from edbayes.region.folder import Folder
from edbayes.region.workers import run_jobs

SCRIPT = """
import edbayes as eb
print("started")
eb.fit("data.csv", "paper-trapezoid", site="hospital", tz="Europe/London", out="fits", workers=2,
       draws=20, tune=30, chains=2, seed=1)
"""
pytestmark = pytest.mark.caveats("short chains", "too little data")


@pytest.mark.slow
def test_a_script_with_no_main_guard_gets_the_same_results_on_processes(sites, region, draws_of, tmp_path):
    sites.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "started\n"), done.stderr
    assert draws_of(eb.load(tmp_path / "fits")) == draws_of(region)


@pytest.mark.slow
def test_a_job_that_kills_its_process_fails_alone_and_cores_are_shared(monkeypatch):
    from edbayes.kernels.jit import thread_count

    monkeypatch.setenv("NUMBA_NUM_THREADS", "4")
    jobs = {"fatal": partial(os._exit, 1), "a": thread_count, "b": thread_count}
    outcomes = dict(run_jobs(jobs, 2, None))
    assert "died" in outcomes["fatal"].failure
    assert outcomes["a"].value == outcomes["b"].value == 2
    assert "died" in dict(run_jobs({"fatal": jobs["fatal"]}, None, None))["fatal"].failure  # as on resuming


@pytest.mark.slow
def test_jobs_that_shared_a_worker_with_a_fatal_one_still_finish(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    options |= {"n_workers": 1, "threads_per_worker": 3, "scheduler_kwargs": {"allowed_failures": 0}}

    def fatal():
        time.sleep(0.5)  # while the worker takes up the others
        os._exit(1)

    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        outcomes = dict(
            run_jobs({"fatal": fatal, "a": partial(time.sleep, 0.2), "b": partial(time.sleep, 0.2)}, None, client)
        )
    assert {name for name, outcome in outcomes.items() if outcome.failure} == {"fatal"} and len(outcomes) == 3


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gets_the_local_results(fit_region, region, draws_of, monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        lost, put = [], Folder.put

        def put_and_kill_a_busy_worker(*arguments):
            put(*arguments)
            if not lost:
                busy = max(client.processing().items(), key=lambda pair: len(pair[1]))
                nanny = next(nanny for nanny in cluster.workers.values() if nanny.worker_address == busy[0])
                os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
                cluster.sync(nanny.close)  # or it would start another
                lost.append(busy)

        monkeypatch.setattr(Folder, "put", put_and_kill_a_busy_worker)
        found = fit_region(scheduler=cluster.scheduler_address, workers=None)
        assert lost[0][1], "the worker had unfinished sites"
        assert lost[0][0] not in client.nthreads()
        assert draws_of(found) == draws_of(region)
        assert found.status.drop(columns="file").equals(region.status.drop(columns="file"))

        jobs = {str(n): partial(warn, str(n)) for n in range(6)}
        assert all(outcome.caveats == [Caveat(name)] for name, outcome in run_jobs(jobs, None, client))
        assert client.status == "running"


@pytest.mark.slow
def test_a_cluster_that_loses_its_last_worker_stops_and_resumes(fit_region, region, draws_of, monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        put = Folder.put

        def put_and_lose_the_worker(*arguments):
            put(*arguments)
            for nanny in cluster.workers.values():
                os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
                cluster.sync(nanny.close)
            monkeypatch.undo()

        monkeypatch.setattr(Folder, "put", put_and_lose_the_worker)
        with pytest.raises(eb.InputError, match="no workers for 1 s.*again to resume"):
            fit_region(scheduler=cluster.scheduler_address, workers=None, wait="1s", out=tmp_path / "fits")
    assert 0 < len(eb.load(tmp_path / "fits")) < len(region)
    assert draws_of(fit_region(out=tmp_path / "fits")) == draws_of(region)


@pytest.mark.caveats("given stay", "default setting")
def test_a_process_compiles_once_for_all_its_sites(fit_region, region, sites, monkeypatch):
    from edbayes.sampling import density

    def refuse(_):
        raise AssertionError("compiled again")

    monkeypatch.setattr(density, "_compile", refuse)
    others = sites[sites["hospital"].isin(["North", "north"])][30:]
    assert len(fit_region(others, mean_stay={"North": "4h", "north": "5h"}, thresholds={"North": 70})) == 2


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"scheduler": object(), "workers": None}, {"scheduler": "x"}, {"wait": "0s"}]
)
def test_impossible_workers_are_refused(fit_region, options):
    with pytest.raises(eb.InputError, match="workers|scheduler|wait"):
        fit_region(**options)
