"""Names for the kinds of array and of plain data that pass between the layers."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import numpy as np

# The equations are written once for NumPy and PyTensor, whose arrays share no declared type. `xp` is either module.
Tensor: TypeAlias = Any
Values: TypeAlias = dict[str, Tensor]  # by parameter
Draws: TypeAlias = dict[str, "np.ndarray"]  # by parameter, with leading axes of draws
Json: TypeAlias = Any  # as `json` and `tomllib` give it
