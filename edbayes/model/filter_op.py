"""The Kalman filter as a PyTensor Op that returns its value and its gradient together."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from edbayes.kernels.arrays import Hours, Rates, Readings
from edbayes.kernels.gradient import log_likelihood_and_gradient
from edbayes.kernels.jit import source_digest
from edbayes.model.compat import gradient_method

_RATES = len(Rates._fields)


def _evaluate(*inputs: Any) -> Any:
    whole = np.ascontiguousarray
    i = inputs
    rates = Rates(
        whole(i[0]), whole(i[1]), whole(i[2]), whole(i[3]), whole(i[4]), whole(i[5]), whole(i[6]), whole(i[7])
    )
    hours = Hours(whole(i[8]), whole(i[9]), i[10].copy(), i[11].copy(), i[12].copy())
    value, d = log_likelihood_and_gradient(rates, hours, Readings(whole(i[13]), whole(i[14])))
    return np.asarray(value), d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[7]


class FilterLikelihood(Op):
    """Takes the fields of Rates, Hours and Readings. Gives the log-likelihood, then its gradient by each rate."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        rates = [rate.astype("float64") for rate in tensors[:_RATES]]
        return Apply(self, rates + tensors[_RATES:], [pt.dscalar(), *(rate.type() for rate in rates)])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        for cell, value in zip(output_storage, _evaluate(*inputs), strict=True):
            cell[0] = value


def _pull_back(op: FilterLikelihood, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
    undefined = [grad_undefined(op, k, inputs[k]) for k in range(_RATES, len(inputs))]
    return [cotangents[0] * gradient for gradient in outputs[1:]] + undefined


setattr(FilterLikelihood, gradient_method(), _pull_back)


@register_funcify_and_cache_key(FilterLikelihood)
def _to_numba(op: FilterLikelihood, node: Any = None, **_: Any) -> tuple[Any, str]:
    # PyTensor's disk cache holds a copy of the kernel, so its key must change with the kernel's source.
    return numba_njit(_evaluate), hashlib.sha256(Path(__file__).read_bytes() + source_digest()).hexdigest()
