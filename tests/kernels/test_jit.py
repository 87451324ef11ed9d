import os
import subprocess
import sys

import numpy as np
import pytest

from edbayes.kernels import jit

SCRIPT = """
import sys
import numpy as np
from edbayes.kernels import cache

if len(sys.argv) > 1:
    cache.source_digest = lambda: sys.argv[1].encode()
from edbayes.kernels import jit


@jit.allocating_kernel
def doubled(values):
    return values.copy() * 2


print(doubled(np.arange(3.0)).sum(), len(doubled.stats.cache_hits))
"""


def test_a_cached_kernel_is_loaded_until_any_kernel_changes(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)

    def run(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, script, *arguments], env=environment, text=True).split()

    assert run() == ["6.0", "0"]
    assert run() == ["6.0", "1"]
    assert run("edited") == ["6.0", "0"]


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


WITHOUT_VECTORS = """
import sys
import llvmlite.ir

if sys.argv[1] == "no shuffles":
    del llvmlite.ir.IRBuilder.shuffle_vector
elif sys.argv[1] == "wrong sums":
    llvmlite.ir.IRBuilder.fsub = llvmlite.ir.IRBuilder.fadd
from edbayes.kernels import jit

print(jit.HAS_VECTORS)
"""


@pytest.mark.parametrize("fault", ["no shuffles", "wrong sums"])
def test_vectors_that_cannot_be_built_or_are_wrong_give_way_with_a_warning(fault, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITHOUT_VECTORS, fault]
    done = subprocess.run(command, env=environment, text=True, capture_output=True, check=True)
    assert done.stdout.split() == ["False"] and "plain ones stand in" in done.stderr


def test_this_machine_has_the_vectors():
    assert jit.HAS_VECTORS


ANSWERS = """
import numpy as np
import edbayes as eb
from edbayes.kernels import adjoint, kalman, smoother
from edbayes.model.hourly.filtering import Filtering
from edbayes.model.catalogue import prepare_model

table = eb.simulate("default", 3, seed=1)
filtering = Filtering(prepare_model(eb.read(table), eb.spec()).prior(1, np.random.default_rng(1)))
given = filtering.system(filtering.rates(0)), filtering.series
value, gradient = adjoint.log_likelihood_and_gradient(*given, kalman.shape_of(given[0]))
print(table["occupancy"].mean(), value, *map(np.sum, gradient), smoother.sampled_states(*given, np.uint64(1)).std())
print(*eb.stated("default", weeks=4).what_if(70, arrivals="+10%", effort=0.002).iloc[0][["mean", "stay_ratio"]])
"""


@pytest.mark.slow
def test_the_plain_kernels_give_the_same_answers(tmp_path):
    plain = {"EDBAYES_PLAIN_KERNELS": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = [
        subprocess.check_output([sys.executable, "-c", ANSWERS], env=os.environ | more, text=True).split()
        for more in ({}, plain)
    ]
    np.testing.assert_allclose(*np.array(printed, float), rtol=1e-3)
