"""The patient model as a `pm.Model`: a variable for each parameter, the days' waves, and the log as `visits`."""

from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from edbayes.arrays import Tensor, Values
from edbayes.model.build import Built, parameter_variables
from edbayes.model.compat import gradient_method
from edbayes.model.densities import pm
from edbayes.model.patients import levels
from edbayes.model.patients.layout import Layout
from edbayes.model.patients.likelihood import Likelihood

if TYPE_CHECKING:
    import pymc


class VisitsLikelihood(Op):
    """Takes the arguments of a `Likelihood`. Gives its value, and its gradient by each."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(
            self, [pt.as_tensor_variable(value) for value in inputs], [pt.dscalar(), pt.dvector(), pt.dmatrix()]
        )

    def perform(self, node: Apply, inputs: Tensor, output_storage: Tensor) -> None:
        for cell, value in zip(output_storage, self._likelihood(*inputs), strict=True):
            cell[0] = np.asarray(value)

    def pull_back(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [cotangents[0] * gradient for gradient in outputs[1:]]


setattr(VisitsLikelihood, gradient_method(), VisitsLikelihood.pull_back)


def pymc_model(model: Layout, priors: Values | None) -> "pymc.Model":
    """Inside another `pm.Model`, it adds to that one."""
    likelihood, series = model.likelihood, model.parameters.series
    with pm.Model.get_context(error_if_none=False) or pm.Model() as built:
        values, standard = parameter_variables(built, model, priors)
        every = {name: pt.as_tensor(np.float64(value)) for name, value in model.fixed.items()} | values
        built.add_coords({"series": series, "wave": range(likelihood.days)})
        quick, slow = levels.variances(every, likelihood.days, len(series), pt)
        waves = pm.Normal("day_waves", 0, pt.sqrt(quick + slow), dims=("series", "wave"))
        parts = [pt.log(every[name]) if model.parameters.is_logged(name) else every[name] for name in model.declared]
        logs = pt.concatenate([pt.atleast_1d(part) for part in parts])

        def logp(_: Tensor, logs: Tensor, waves: Tensor) -> Tensor:
            return VisitsLikelihood(likelihood)(logs, waves)[0]  # type: ignore[index]

        count = np.int64(model.records.counted.sum())
        visits = pm.CustomDist(
            "visits", logs, waves, logp=logp, signature="(n),(s,w)->()", dtype="int64", observed=count
        )
        visits.tag.edbayes = Built(model, list(values), standard, (waves, visits), logs)
    return built
