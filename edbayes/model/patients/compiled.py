"""How this folder's kernels are compiled. Their cache is keyed on their own files, and on no other kernel's."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from edbayes.kernels import jit


@cache
def _digest() -> bytes:
    files = sorted(Path(__file__).parent.glob("*_kernel.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


def kernel(function: Callable) -> Any:
    """For a function in a file named *_kernel.py. It runs without the GIL."""
    return jit.kernel(function, allocates=True, digest=_digest)
