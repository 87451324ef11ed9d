"""The two recursions in the model, as PyTensor Ops: the Kalman filter and the chain of stages."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op, Type
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.raise_op import Assert

from edbayes.arrays import Tensor
from edbayes.kernels.adjoint import log_likelihood_and_gradient
from edbayes.kernels.jit import cache_key
from edbayes.kernels.kalman import Series, System
from edbayes.kernels.smoother import log_densities
from edbayes.kernels.stages import back_delayed, delayed
from edbayes.model.compat import gradient_method

_COEFFICIENTS = len(System._fields)
_whole = np.ascontiguousarray


@register_jitable
def _unpacked(i: tuple[np.ndarray, ...]) -> tuple[System, Series]:
    by_hour = _whole(i[0]), _whole(i[1]), _whole(i[2]), _whole(i[3]), _whole(i[4]), _whole(i[5]), _whole(i[6])
    series = Series(_whole(i[9]), _whole(i[10]), _whole(i[11]), _whole(i[12]), i[13].copy(), i[14].copy())
    return System(*by_hour, _whole(i[7]), _whole(i[8])), series


class KernelOp(Op):
    """An Op that calls `function()`, from Python or from compiled code."""

    __props__: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "pull_back"):
            setattr(cls, gradient_method(), cls.pull_back)

    def function(self) -> Callable:
        raise NotImplementedError

    def output_types(self, inputs: list[Tensor]) -> list[Type]:
        raise NotImplementedError

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [kind() for kind in self.output_types(tensors)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], output_storage: list[list]) -> None:
        for cell, value in zip(output_storage, self.function()(*inputs), strict=True):
            cell[0] = value


class FilterLikelihood(KernelOp):
    """Takes the fields of System and Series. Gives the log-likelihood, then its gradient by each coefficient."""

    __props__ = ("states",)

    def __init__(self, states: int) -> None:
        self.states = states

    def output_types(self, inputs: list[Tensor]) -> list[Type]:
        return [pt.dscalar, *(value.type for value in inputs[:_COEFFICIENTS])]

    def function(self) -> Callable:
        shape = (0.0,) * self.states

        def evaluate(*i: np.ndarray) -> tuple | np.ndarray:
            system, series = _unpacked(i)
            value, d = log_likelihood_and_gradient(system, series, shape)
            return np.asarray(value), d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[7], d[8]

        return evaluate

    def pull_back(self, inputs: list[Tensor], outputs: Tensor, cotangents: list[Tensor]) -> list[Tensor]:
        undefined = [grad_undefined(self, k, inputs[k]) for k in range(_COEFFICIENTS, len(inputs))]
        return [cotangents[0] * gradient for gradient in outputs[1:]] + undefined


class FilterDensities(FilterLikelihood):
    """The terms of that log-likelihood, as `kernels.smoother.log_densities` gives them."""

    def output_types(self, inputs: list[Tensor]) -> list[Type]:
        return [pt.dvector]

    def function(self) -> Callable:
        shape = (0.0,) * self.states

        def evaluate(*i: np.ndarray) -> tuple | np.ndarray:
            system, series = _unpacked(i)
            return log_densities(system, series, shape)

        return evaluate

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], output_storage: list[list]) -> None:
        output_storage[0][0] = self.function()(*inputs)

    def pull_back(self, inputs: list[Tensor], outputs: Tensor, cotangents: list[Tensor]) -> list[Tensor]:
        weights, whole = cotangents[0], FilterLikelihood(self.states)
        weight = Assert("The census has a gradient only as a whole.")(weights[0], pt.eq(weights, weights[0]).all())
        return whole.pull_back(inputs, whole(*inputs), [weight])


class Delayed(KernelOp):
    """`kernels.stages.delayed`."""

    def output_types(self, inputs: list[Tensor]) -> list[Type]:
        return [pt.dvector, pt.dmatrix]

    def function(self) -> Callable:
        def evaluate(inflow: np.ndarray, rate: np.ndarray, weights: np.ndarray, first: np.ndarray) -> tuple:
            return delayed(_whole(inflow), _whole(rate), _whole(weights), first.item())

        return evaluate

    def pull_back(self, inputs: list[Tensor], outputs: Tensor, cotangents: list[Tensor]) -> list[Tensor]:
        return [
            *_BackDelayed().make_node(*inputs[:3], outputs[1], cotangents[0]).outputs,
            grad_undefined(self, 3, inputs[3]),
        ]


class _BackDelayed(KernelOp):
    def output_types(self, inputs: list[Tensor]) -> list[Type]:
        return [value.type for value in inputs[:3]]

    def function(self) -> Callable:
        def evaluate(*i: np.ndarray) -> tuple | np.ndarray:
            return back_delayed(_whole(i[0]), _whole(i[1]), _whole(i[2]), _whole(i[3]), _whole(i[4]))

        return evaluate


@register_funcify_and_cache_key(KernelOp)
def _to_numba(op: KernelOp, node: Apply | None = None, **_: object) -> tuple[Callable, str]:
    # PyTensor's disk cache holds a copy of the kernel, so its key must change with the kernel's source.
    key = Path(__file__).read_bytes() + cache_key() + f"{op} {numba.__version__}".encode()
    return numba_njit(op.function()), hashlib.sha256(key).hexdigest()
