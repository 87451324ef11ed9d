import os
import subprocess
import sys

SCRIPT = """
import sys
import numpy as np
from edbayes.kernels import jit

if len(sys.argv) > 1:
    jit.source_digest = lambda: sys.argv[1]


@jit.allocating_kernel
def doubled(values):
    return values.copy() * 2


print(doubled(np.arange(3.0)).sum(), len(doubled.stats.cache_hits), "numba.np.linalg" in sys.modules)
"""


def test_a_cached_kernel_loads_without_the_compiler_until_any_kernel_changes(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)

    def run(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, script, *arguments], env=environment, text=True).split()

    assert run() == ["6.0", "0", "True"]
    assert run() == ["6.0", "1", "False"]
    assert run("edited") == ["6.0", "0", "True"]


CALLED_WITH_FAST_MATHS = """
import numba
from edbayes.kernels import jit


@jit.inline
def is_nan(value):
    return value != value


@jit.kernel
def is_missing(value):
    return is_nan(value) and not value <= 0 and not value > 0


print(numba.njit(fastmath=True)(lambda value: is_missing(value))(1.0), is_missing(float("nan")))
"""

DAMAGED = """
import os
from pathlib import Path
from edbayes.kernels import jit


def doubled(value):
    return 2 * value


def loaded():
    kernel = jit.kernel(doubled)
    assert kernel(21) == 42
    return len(kernel.stats.cache_hits)


def refuse(*_):
    raise OSError(28, "No space left on device")


def cut(content):
    return content[: len(content) // 2]


def hollowed(content):
    return content[:500] + bytes(400) + content[900:]


print(loaded())
for pattern, damage in (("*.nbi", cut), ("*.nbc", cut), ("*.nbc", hollowed), ("*.nb?", lambda _: b"")):
    for path in Path(os.environ["NUMBA_CACHE_DIR"]).rglob(pattern):
        path.write_bytes(damage(path.read_bytes()))
    print(loaded(), loaded())
for path in Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbi"):
    path.write_bytes(b"")
os.replace = refuse
print(loaded(), loaded())
"""


def printed_by(script, folder):
    (folder / "script.py").write_text(script)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output([sys.executable, folder / "script.py"], env=environment, text=True).splitlines()


def test_a_kernel_takes_no_fast_maths_from_its_first_caller(tmp_path):
    assert printed_by(CALLED_WITH_FAST_MATHS, tmp_path) == ["False True"]


def test_a_damaged_cache_is_mended_and_one_that_cannot_be_written_is_done_without(tmp_path):
    assert printed_by(DAMAGED, tmp_path) == ["0", *["0 1"] * 4, "0 0"]
