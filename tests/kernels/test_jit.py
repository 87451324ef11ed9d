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
