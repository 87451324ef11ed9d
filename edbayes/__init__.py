"""Bayesian risk, forecasts and what-ifs for emergency-department crowding.

The names in `__all__` are the public interface. Every module below this one is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edbayes import paper
    from edbayes.api import plot
    from edbayes.api.demonstration import demo
    from edbayes.api.fits import Fit
    from edbayes.api.results import Backtest, Forecast
    from edbayes.api.workflow import build_model, census, simulate, spec, stated
    from edbayes.data.census import Census
    from edbayes.data.reading import read
    from edbayes.entry import backtest, fit, load
    from edbayes.errors import EdbayesWarning, InputError
    from edbayes.model.spec import Spec
    from edbayes.paper import theory
    from edbayes.paper.nedocs import nedocs
    from edbayes.region.fits import Region

__version__ = "0.1.0"
__all__ = [
    "Backtest",
    "Census",
    "EdbayesWarning",
    "Fit",
    "Forecast",
    "InputError",
    "Region",
    "Spec",
    "backtest",
    "build_model",
    "census",
    "demo",
    "fit",
    "load",
    "nedocs",
    "paper",
    "plot",
    "read",
    "simulate",
    "spec",
    "stated",
    "theory",
]

# Names are imported on first use, so that `edbayes --help` does not wait for pandas, nor `risk` for PyMC.
_HOMES = {
    "api.demonstration": ("demo",),
    "api.fits": ("Fit",),
    "entry": ("backtest", "fit", "load"),
    "paper.nedocs": ("nedocs",),
    "region.fits": ("Region",),
    "api.results": ("Backtest", "Forecast"),
    "api.workflow": ("build_model", "census", "simulate", "spec", "stated"),
    "data.census": ("Census",),
    "data.reading": ("read",),
    "errors": ("EdbayesWarning", "InputError"),
    "model.spec": ("Spec",),
}
_NAMESPACES = {"paper": "paper", "plot": "api.plot", "theory": "paper.theory"}


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return import_module(f"edbayes.{_NAMESPACES[name]}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"edbayes.{module}"), name)
    raise AttributeError(f"module 'edbayes' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
