"""Let PyMC and its libraries start on a machine that has no writable home folder."""

import atexit
import os
import shlex
import shutil
import sys
import tempfile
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
