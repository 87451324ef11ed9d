"""Open what `fit` saved."""

import os
from pathlib import Path
from typing import Any

from edbayes.api.fits import Fit
from edbayes.model import storage


def load(path: str | os.PathLike) -> Any:
    """Open a saved `Fit`, or the folder of a `Region`."""
    if Path(path).expanduser().is_dir():
        from edbayes.region.fits import load_region

        return load_region(path)
    return Fit(storage.load(path))
