"""How kernels are compiled, and how they are spread over threads."""

import hashlib
import os
import pickle
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl, FunctionCache

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)

# Fast maths is always turned off by name. Left unsaid, it passes from a caller such as PyTensor into the cache.
# Counting references to arrays would take half of a loop's time, so code that makes no array does without.
INLINED: Any = {
    "forceinline": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
inline: Any = numba.njit(**INLINED)


@cache
def source_digest() -> bytes:
    folder = Path(__file__).parent
    sources = sorted([*folder.glob("*.py"), *folder.parent.glob("model/*/step.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


class _CheckedResults(CompileResultCacheImpl):
    """Damaged machine code could crash the process, so it is stored under zlib's checksum."""

    def reduce(self, result: Any) -> bytes:
        return zlib.compress(serialize.dumps(super().reduce(result)), level=0)

    def rebuild(self, context: Any, stored: bytes) -> Any:
        return super().rebuild(context, pickle.loads(zlib.decompress(stored)))


class _KernelCache(FunctionCache):
    """A kernel that cannot be loaded is compiled again, and one that cannot be saved is used all the same."""

    _impl_class = _CheckedResults

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba watches only a function's own file, but a kernel holds copies of others."""
        return super()._index_key(signature, codegen), source_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load its whole compiler, which takes longer than an answer. Only the runtime is needed."""
        try:
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # these are numba's internals, so leave anything unforeseen to its own way
            pass
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # a full disk, or an index that is damaged and cannot be replaced
            super().save_overload(signature, result)


def kernel(function: Callable, nogil: bool = True, allocates: bool = False) -> Any:
    """Compile, to run without the GIL, and cache on disk wherever some folder is writable."""
    options: Any = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(nogil=nogil, _nrt=allocates, **options)(function)  # type: ignore[call-overload]
    compiled._compilation_chain_init_hook = lambda: None  # a search for plug-ins, which the compiler repeats if it runs
    with suppress(RuntimeError):
        compiled._cache = _KernelCache(function)
    return compiled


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
