"""Compiled kernels on disk. Numba's own cache watches only a function's file, but a kernel holds copies of others.

This leans on numba's internals. Wherever they fail, kernels are compiled again in each run.
"""

import hashlib
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


@cache
def source_digest() -> bytes:
    folder = Path(__file__).parent
    sources = sorted([*folder.glob("*.py"), *folder.parent.glob("model/*/step.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def cached(compiled: Any, key: Callable[[], object]) -> Any:
    """Keep a numba function on disk, if some folder is writable, for as long as `key` stays the same."""
    with suppress(Exception):
        compiled._cache = _kernel_cache()(compiled.py_func)
        compiled._cache.key = key
    return compiled


@cache
def _kernel_cache() -> type:
    from numba.core import serialize
    from numba.core.caching import CompileResultCacheImpl, FunctionCache

    class CheckedResults(CompileResultCacheImpl):
        """Damaged machine code could crash the process, so it is stored under zlib's checksum."""

        def reduce(self, result: Any) -> bytes:
            return zlib.compress(serialize.dumps(super().reduce(result)), level=0)

        def rebuild(self, context: Any, stored: bytes) -> Any:
            return super().rebuild(context, pickle.loads(zlib.decompress(stored)))

    class KernelCache(FunctionCache):
        """A kernel that cannot be loaded is compiled again, and one that cannot be saved is used all the same."""

        _impl_class = CheckedResults
        key: Callable[[], object]

        def _index_key(self, signature: Any, codegen: Any) -> Any:
            return super()._index_key(signature, codegen), self.key()

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                return super().load_overload(signature, context)
            except Exception:  # a damaged pickle can raise anything
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with suppress(Exception):  # a full disk, or an index that is damaged and cannot be replaced
                super().save_overload(signature, result)

    return KernelCache
