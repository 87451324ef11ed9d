"""Every difference between the two stacks: PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import warnings
from importlib.metadata import version
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

InferenceData: TypeAlias = Any  # ArviZ 0.23's class of that name, or else xarray's DataTree


def _arviz_is_old() -> bool:
    return version("arviz").startswith("0.")


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            import arviz
        except (FileNotFoundError, PermissionError):  # two processes wrote its daily stamp at once, and it is now there
            import arviz
    return arviz


def import_pymc() -> ModuleType:
    if _arviz_is_old():
        import_arviz()
    import pymc

    return pymc


def gradient_method() -> str:
    """The name of the method through which an Op gives its reverse-mode gradient."""
    return "L_op" if version("pytensor").startswith("2.") else "pullback"


def inference_data(groups: dict) -> InferenceData:
    if _arviz_is_old():
        return import_arviz().InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(groups)


def convergence(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Bulk and tail ESS, and rank-normalised R-hat for an array of chains x draws x quantities."""
    if _arviz_is_old():
        arviz = import_arviz()
        data = arviz.convert_to_dataset(draws)
        sizes = {f"ess_{part}": arviz.ess(data, method=part).x.values for part in ("bulk", "tail")}
        return sizes | {"r_hat": arviz.rhat(data).x.values}
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    return {
        "ess_bulk": array_stats.ess(draws, method="bulk", **axes),
        "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
        "r_hat": array_stats.rhat(draws, **axes),
    }
