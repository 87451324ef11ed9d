"""A user's PyMC variable in a line of text, with the values of its parameters."""

import inspect

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from edbayes.arrays import Tensor
from edbayes.model.densities import pm

_LONGEST_LISTED = 4


def statement(variable: Tensor, named: list[Tensor]) -> str:
    """Such as `sigma2 ~ Gamma(alpha=4, scale=0.05)`. `named` are the model's variables that it may depend on."""
    family = variable.owner.op._print_name[0]
    values = [_value(one, named) for one in _parameters(variable) if isinstance(one, pt.TensorVariable)]
    # These are the parameters that PyMC holds, which may not be those that were given: hence their names.
    logp = getattr(getattr(pm, family, None), "logp", None)
    if logp and len(names := list(inspect.signature(logp).parameters)[1:]) == len(values):
        values = [f"{name}={value}" for name, value in zip(names, values, strict=True)]
    return f"{variable.name} ~ {family}({', '.join(values)})"


def _parameters(variable: Tensor) -> list[Tensor]:
    node = variable.owner
    try:
        return node.op.dist_params(node)
    except ValueError:  # one that is built from others may not say. A truncated one has its base's, then its bounds.
        return node.inputs[2:] if hasattr(node.op, "base_rv_op") else node.inputs


def _value(parameter: Tensor, named: list[Tensor]) -> str:
    if parameter in named:
        return parameter.name
    if sources := sorted({str(one.name) for one in ancestors([parameter], named) if one in named}):
        return f"f({', '.join(sources)})"
    values = np.ravel(parameter.eval(mode="FAST_COMPILE"))
    if len(np.unique(values)) == 1:
        return f"{values[0]:.4g}"
    return (
        f"[{', '.join(f'{value:.4g}' for value in values[:_LONGEST_LISTED])}{', …' * (len(values) > _LONGEST_LISTED)}]"
    )
