"""How kernels are compiled, and how they are spread over threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numba

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)

inline: Any = numba.njit(inline="always", error_model="numpy")


def kernel(function: Callable, nogil: bool = True) -> Any:
    """Compile, to run without the GIL, and cache on disk wherever some folder is writable."""
    try:
        return numba.njit(cache=True, nogil=nogil, error_model="numpy")(function)
    except RuntimeError:
        return numba.njit(nogil=nogil, error_model="numpy")(function)


def brief_kernel(function: Callable) -> Any:
    """For a function that takes less time than handing over the GIL does."""
    return kernel(function, nogil=False)


def thread_count() -> int:
    """All usable cores, unless NUMBA_NUM_THREADS or `limit_threads` says fewer."""
    cores = numba.config.NUMBA_DEFAULT_NUM_THREADS  # type: ignore[attr-defined]
    return _thread_limit.get() or int(os.environ.get("NUMBA_NUM_THREADS") or cores)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


def in_threads(work: Callable[[int], object], count: int) -> None:
    """Call `work(0)` to `work(count - 1)`. Python threads, unlike numba's own, are safe to fork and to interrupt."""
    threads = min(thread_count(), count)
    if threads <= 1:
        for index in range(count):
            work(index)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(work, range(count)))
    finally:
        pool.shutdown(cancel_futures=True)
