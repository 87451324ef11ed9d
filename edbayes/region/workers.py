"""Run one job a site: here, on local processes or on a Dask cluster. A job that fails does not stop the others."""

from __future__ import annotations

import logging
import math
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from threadpoolctl import threadpool_limits

from edbayes import __version__
from edbayes.errors import Caveat, InputError, gathered_caveats
from edbayes.kernels.jit import limit_threads, thread_count

if TYPE_CHECKING:
    import distributed

Scheduler: TypeAlias = "str | distributed.Client | None"
Job = Callable[[], object]
_DIED = (
    "Its worker process died each time that it was tried, perhaps for lack of memory. Free some, or use fewer workers."
)
_POLL = 0.2  # seconds
_SINGLE_THREADED = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_one_job_a_process = threading.Lock()  # PyTensor's compiler is not thread-safe


@dataclass(frozen=True)
class Outcome:
    """A job's value, or else its failure, and the caveats that it gave."""

    value: Any = None
    failure: str = ""
    caveats: Sequence[Caveat] = ()


Outcomes = Generator[tuple[str, Outcome], None, None]


def attempt(job: Job) -> Outcome:
    with gathered_caveats() as caveats:
        try:
            return Outcome(job(), caveats=caveats)
        except InputError as error:
            return Outcome(failure=str(error))
        except Exception as error:
            return Outcome(failure=f"Unexpected {type(error).__name__}: {error}")


def run_jobs(
    jobs: Mapping[str, Job], workers: int | None, scheduler: Scheduler, patience: float = math.inf
) -> Outcomes:
    """Each job's name and outcome, as it ends. Closing the generator stops the rest.

    A cluster may be without workers for `patience` seconds.
    """
    if not jobs:
        return
    cores = thread_count()
    count = min(workers or cores, len(jobs))
    if scheduler is not None:
        with _connected(scheduler) as client:
            yield from _on_cluster(jobs, client, patience)
    elif workers == 1:
        yield from ((name, _alone(job, cores)) for name, job in jobs.items())
    else:
        yield from _on_processes(jobs, count, max(1, cores // count))


def _alone(job: Job, threads: int, is_wanted: Callable[[], bool] = lambda: True) -> Outcome:
    with _one_job_a_process, limit_threads(threads), threadpool_limits(1):
        return attempt(job) if is_wanted() else Outcome(failure="It was cancelled.")


def _on_processes(jobs: Mapping[str, Job], count: int, threads: int) -> Outcomes:
    """Each worker is a pool of its own, because a death breaks a whole pool and hides which job caused it."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    waiting, retried = deque(jobs), set()
    running: dict[Future, tuple[str, ProcessPoolExecutor]] = {}
    idle: list[ProcessPoolExecutor] = []
    with ExitStack() as pools:
        while waiting or running:
            while waiting and len(running) < count:
                if idle:
                    pool = idle.pop()
                else:
                    pool = ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=_SINGLE_THREADED)
                    pools.callback(pool.shutdown, kill_workers=True)
                try:
                    future = pool.submit(_alone, jobs[waiting[0]], threads)
                except BrokenProcessPool:  # it died between two jobs
                    continue
                running[future] = waiting.popleft(), pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield name, future.result()
                elif name in retried:
                    yield name, Outcome(failure=_DIED)
                else:
                    retried.add(name)
                    waiting.append(name)
        for pool in idle:  # these can be asked to end, which needs no list of the machine's processes
            pool.shutdown()


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive one that is killed."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere a process keeps its dead parent's number
        threading.Thread(target=end_with_parent, daemon=True).start()


def _connected(scheduler: str | distributed.Client) -> AbstractContextManager[distributed.Client]:
    """The user's own client stays open."""
    try:
        from distributed import Client

        return Client(scheduler, set_as_default=False) if isinstance(scheduler, str) else nullcontext(scheduler)
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'edbayes[dask]'") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Check the address, such as tcp://host:8786."
        ) from None


def _on_cluster(jobs: Mapping[str, Job], client: distributed.Client, patience: float) -> Outcomes:
    """Dask blames a death on every job that the worker held, so each of those is then tried alone."""
    blamed = []
    with closing(_submitted(jobs, client, patience)) as outcomes:
        for name, outcome in outcomes:
            if outcome.failure == _DIED:
                blamed.append(name)
            else:
                yield name, outcome
    if len(blamed) == 1:
        yield blamed.pop(), Outcome(failure=_DIED)
    for name in blamed:
        yield from _submitted({name: jobs[name]}, client, patience)


def _submitted(jobs: Mapping[str, Job], client: distributed.Client, patience: float) -> Outcomes:
    from distributed import KilledWorker

    names = {
        client.submit(_on_worker, job, __version__, pure=False, priority=-rank): name
        for rank, (name, job) in enumerate(jobs.items())
    }
    try:
        for future in _as_they_end(set(names), client, patience):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(failure=_DIED)
            except (CancelledError, OSError) as error:
                raise InputError(
                    f"The Dask cluster dropped the work ({error}). Check that its scheduler is up and has this "
                    "version of edbayes, then run again."
                ) from None
            except Exception as error:
                outcome = Outcome(failure=f"The worker could not run it ({error!r}). Install this edbayes there.")
            name = names.pop(future)
            future.release()  # so that the cluster does not hold every result until the end
            yield name, outcome
    finally:
        if names and client.status == "running":
            client.cancel(list(names))


def _as_they_end(
    futures: set[distributed.Future], client: distributed.Client, patience: float
) -> Iterator[distributed.Future]:
    """Dask itself would wait for ever for a worker."""
    alone_since = None
    while futures:
        for future in [one for one in futures if one.done()]:
            futures.remove(future)
            yield future
        time.sleep(_POLL)
        if not futures or _has_workers(client):
            alone_since = None
        elif alone_since is None:
            alone_since = time.monotonic()
            logging.getLogger("edbayes").warning(f"The Dask cluster has no workers. Waiting {patience:g} s for some.")
        elif time.monotonic() - alone_since > patience:
            raise InputError(
                f"The Dask cluster has had no workers for {patience:g} s, so the run stops with {len(futures)} sites "
                "to do. Finished sites are kept in the run's folder, if it has one. Start some workers and run the "
                "same command again to resume. To wait for longer, give --wait."
            )


def _has_workers(client: distributed.Client) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, RuntimeError, AttributeError):  # the scheduler is gone, and Dask is about to cancel the work
        return False


def _on_worker(job: Job, version: str) -> Outcome:
    """A worker's threads serve one site's chains, as they cannot safely serve several sites."""
    from distributed import get_worker

    if version != __version__:
        return Outcome(failure=f"The worker has edbayes {__version__}. Install {version} there.")
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a job that it has begun, though this one may have waited for its turn ever since.
    return _alone(job, min(worker.state.nthreads, thread_count()), lambda: task.state != "cancelled")
