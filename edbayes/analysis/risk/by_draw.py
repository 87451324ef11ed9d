"""Long-run answers for every posterior draw, labelled as ArviZ expects."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from edbayes.analysis.risk import answers
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.risk.longrun import Estimate
from edbayes.analysis.risk.reach import TOLERATED_OVERLOAD
from edbayes.scenario import Scenario

if TYPE_CHECKING:
    import xarray as xr


def risk(question: Question) -> "xr.Dataset":
    return _dataset(question, question.exposure.labels, risk=answers.risks(_of_every_draw(question)))


def what_if(question: Question, scenario: Scenario) -> "xr.Dataset":
    run, ratio = answers.ratios(_of_every_draw(question), scenario)
    risks = {name: run.estimate(lambda chances, k=k: chances[k]) for k, name in enumerate(("baseline", "scenario"))}  # type: ignore[misc]
    found = _dataset(question, question.exposure.labels, ratio=ratio, **risks)
    if run.means.overloaded[0] > TOLERATED_OVERLOAD:
        found = found.assign(ratio=found["ratio"] * np.nan, scenario=found["scenario"] * np.nan)
    return found.assign_attrs(overloaded=run.means.overloaded[0])


def elasticity(question: Question) -> "xr.Dataset":
    return _dataset(question, question.levers, elasticity=answers.elasticities(_of_every_draw(question)))


def _of_every_draw(question: Question) -> Question:
    return replace(question, draws=question.posterior.size)


def _dataset(question: Question, groups: pd.DataFrame, **estimates: Estimate) -> "xr.Dataset":
    """Each column of `groups` is a dimension, and so is the threshold if there are several."""
    import xarray as xr

    chains, draws = question.posterior.draws["arrival_rate"].shape[:2]
    levels = question.thresholds.columns()["threshold"]
    codes, labels = zip(*(pd.factorize(groups[name]) for name in groups), strict=True) if groups.shape[1] else ((), ())
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "threshold": levels}
    coords |= {str(name): np.array(list(values)) for name, values in zip(groups, labels, strict=True)}
    variables = {}
    for name, estimate in estimates.items():
        values = np.full([len(values) for values in coords.values()], np.nan)
        values[..., *codes] = estimate.denoised.reshape(chains, draws, len(levels), *[-1] * bool(codes))
        variables[name] = list(coords), values, {"noise_share": float(np.nan_to_num(estimate.noise_share).max())}
    found = xr.Dataset(variables, coords, question.backdrop)
    return found.squeeze("threshold") if len(levels) == 1 else found
