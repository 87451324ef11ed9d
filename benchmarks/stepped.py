"""A simulated department that became the default model's own on some date. Before it, its rates were otherwise."""

from dataclasses import replace

import numpy as np
import pandas as pd

import edbayes as eb
from edbayes.analysis.replicates import simulate_census
from edbayes.model.effects import Effects


def department(weeks: int, date: str, arrivals: float = 1, stay: float = 1, model="default") -> eb.Fit:
    """`arrivals` and `stay` are after over before. It starts on 2024-01-01."""
    posterior = eb.stated(model, weeks=weeks)._posterior
    inputs = replace(posterior.inputs, effects=Effects({f"change: {date}": 1}, changes=[date]))
    steps = {"arrival_effect": [np.log(arrivals)], "exit_effect": [-np.log(stay)]}
    return eb.Fit(replace(posterior.with_inputs(inputs), fixed=posterior.fixed | steps))


def history(fit: eb.Fit, seed: int) -> pd.DataFrame:
    return simulate_census(fit._posterior, seed).table
