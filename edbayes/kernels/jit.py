"""How kernels are compiled, and how they are spread over threads."""

import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any

import numba
import numpy as np

from edbayes.kernels.cache import cached, source_digest

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)

# Once it has freed one block this large, glibc keeps smaller ones. It would otherwise hand the filter's memory back
# to the system after every pass, and faulting it in again takes as long as the work.
np.empty(30 << 20, np.uint8)


def _vector_options() -> tuple[dict[str, bool], dict[str, bool]]:
    """Numba's options for a kernel that makes no array, and for one that is inlined. Without vectors there are none."""
    if os.environ.get("EDBAYES_PLAIN_KERNELS"):
        return {}, {}
    try:
        from edbayes.kernels import vectors

        vectors.require_working()
    except Exception as error:  # numba's internals can raise anything
        logging.getLogger("edbayes").warning(
            f"The fast kernels cannot be built with numba {numba.__version__} here ({type(error).__name__}), so "
            "plain ones stand in. They give the same answers, many times more slowly. Try another version of numba."
        )
        return {}, {}
    return vectors.UNCOUNTED, vectors.INLINED


_UNCOUNTED, _INLINED = _vector_options()
HAS_VECTORS = bool(_INLINED)
# Fast maths is always turned off by name. Left unsaid, it passes from a caller such as PyTensor into the cache.
_EXACT: Any = {"error_model": "numpy", "fastmath": False}
INLINED: Any = _EXACT | _INLINED
inline: Any = numba.njit(**INLINED)


def cache_key(digest: Callable[[], bytes] = source_digest) -> bytes:
    return digest() + bytes([HAS_VECTORS])


def kernel(
    function: Callable, nogil: bool = True, allocates: bool = False, digest: Callable[[], bytes] = source_digest
) -> Any:
    """Compile, to run without the GIL, and keep on disk while `digest` stays the same."""
    options = _EXACT | {"no_cfunc_wrapper": True} | ({"_nrt": True} if allocates and HAS_VECTORS else _UNCOUNTED)
    return cached(numba.njit(nogil=nogil, **options)(function), lambda: cache_key(digest))


def allocating_kernel(function: Callable) -> Any:
    return kernel(function, allocates=True)


def brief_kernel(function: Callable) -> Any:
    """For a function that takes less time than handing over the GIL does."""
    return kernel(function, nogil=False, allocates=True)


def thread_count() -> int:
    """All usable cores, unless NUMBA_NUM_THREADS or `limit_threads` says fewer."""
    return _thread_limit.get() or int(os.environ.get("NUMBA_NUM_THREADS") or _usable_cores())


@cache
def _usable_cores() -> int:
    """Numba counts the machine's. A container's CPU quota may allow fewer."""
    from loky import cpu_count

    return cpu_count()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


def in_threads(work: Callable[[int], object], count: int, on_exit: Callable[[], None] = lambda: None) -> None:
    """Call `work(0)` to `work(count - 1)`. Python threads, unlike numba's own, are safe to fork and to interrupt.

    After an error or Ctrl-C, calls that have begun are waited for. `on_exit` can tell long ones to stop.
    """
    threads = min(thread_count(), count)
    if threads <= 1:
        for index in range(count):
            work(index)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        # Each call has the caller's context, so that its caveats are gathered with the rest.
        for call in [pool.submit(copy_context().run, work, index) for index in range(count)]:
            call.result()
    finally:
        on_exit()
        pool.shutdown(cancel_futures=True)
