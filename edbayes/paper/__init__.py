"""The analyses of Parnass, Levtzion-Korach, Peres and Assaf (2023), on any department's data.

`data` is a fit, or anything that `read` takes. Where it is not a fit, `model` gives the shifts and groups of days.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edbayes.paper.public import *  # noqa: F403

# ruff: noqa: F405
__all__ = [
    "analyse",
    "correlation_times",
    "goodness_of_fit",
    "metrics",
    "plot",
    "published",
    "stay_survival",
    "two_stage",
]


def __getattr__(name: str) -> Any:
    """On first use, so that `nedocs` and `theory` do not wait for the simulator."""
    if name not in __all__:
        raise AttributeError(f"module 'edbayes.paper' has no attribute '{name}'")
    return getattr(import_module("edbayes.paper.public"), name)


def __dir__() -> list[str]:
    return __all__
