"""Where PyMC and its libraries write: they start with no writable home folder, and leave no temporary file behind."""

import atexit
import io
import linecache
import os
import shlex
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from edbayes.files import with_home


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def prepare_caches() -> None:
    """Point any cache that cannot be written at a temporary folder. Call it before PyTensor or ArviZ is imported."""
    home, flags = with_home("~"), os.environ.get("PYTENSOR_FLAGS", "")
    pytensor_stuck = "pytensor" not in sys.modules and "compiledir" not in flags and not _writable(home / ".pytensor")
    cache_stuck = not _writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache"))
    if not (pytensor_stuck or cache_stuck):
        return
    scratch = tempfile.mkdtemp(prefix="edbayes-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    if pytensor_stuck:  # it reads its flags as a POSIX shell would, which drops a bare path's backslashes
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={shlex.quote(scratch)}".lstrip(",")
    if cache_stuck:
        os.environ["XDG_CACHE_HOME"] = scratch


def keep_generated_source_in_memory() -> None:
    """PyTensor writes each function that it generates to a temporary file, dozens for one fit, and removes none.

    Removing them at exit would miss those of a region's workers, which are killed.
    """
    if getattr(import_module("pytensor").config, "generated_src_dir", None):  # the user wants them kept
        return
    for module in ("pytensor.link.utils", "pytensor.link.numba.cache"):
        vars(import_module(module))["NamedTemporaryFile"] = _source_in_memory


@contextmanager
def _source_in_memory(**_: object) -> Iterator[io.BytesIO]:
    """Tracebacks and numba read source through `linecache`, which never drops an entry that has no time."""
    source = io.BytesIO()
    source.name = f"pytensor_{uuid.uuid4().hex}"
    yield source
    text = source.getvalue().decode()
    linecache.cache[source.name] = len(text), None, text.splitlines(keepends=True), source.name
