"""Bayesian risk, forecasts and what-ifs for emergency-department crowding.

The names in `__all__` are the public interface. Every module below this one is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edbayes import paper as paper
    from edbayes.api import plot as plot
    from edbayes.api.demonstration import demo as demo
    from edbayes.api.fits import Fit as Fit
    from edbayes.api.results import Backtest as Backtest, Forecast as Forecast
    from edbayes.api.workflow import (
        build_model as build_model,
        census as census,
        simulate as simulate,
        spec as spec,
        stated as stated,
    )
    from edbayes.data.census import Census as Census
    from edbayes.data.reading import read as read
    from edbayes.entry import backtest as backtest, fit as fit, load as load
    from edbayes.errors import EdbayesWarning as EdbayesWarning, InputError as InputError
    from edbayes.model.spec import Spec as Spec
    from edbayes.paper import theory as theory
    from edbayes.paper.nedocs import nedocs as nedocs
    from edbayes.region.fits import Region as Region
    from edbayes.scenario import Scenario as Scenario

__version__ = "0.3.0"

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
    "scenario": ("Scenario",),
}
_NAMESPACES = {"paper": "paper", "plot": "api.plot", "theory": "paper.theory"}
__all__ = sorted([*_NAMESPACES, *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return import_module(f"edbayes.{_NAMESPACES[name]}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"edbayes.{module}"), name)
    raise AttributeError(f"module 'edbayes' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
