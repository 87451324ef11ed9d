"""The functions of `eb.paper`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.summary import doubt_notes
from edbayes.analysis.thresholds import Threshold
from edbayes.api import workflow
from edbayes.api.fits import Fit
from edbayes.data.reading import read
from edbayes.errors import InputError, gathered_caveats, warn
from edbayes.files import check_writable, make_folder
from edbayes.model.inputs import ModelInputs, prepare_inputs
from edbayes.model.posterior import Posterior
from edbayes.model.spec import Model, load_spec
from edbayes.paper import crowding_metrics
from edbayes.paper.coloured_noise import CORRELATION_TIMES, correlation_table
from edbayes.paper.estimator import posterior_table, two_stage_table
from edbayes.paper.goodness import compare
from edbayes.paper.published_results import published_table
from edbayes.paper.whole_analysis import result_table, write_figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def published(*, seed: int = 0) -> pd.DataFrame:
    """The paper's results beside ours, which come from its published parameters and not from the hospital's data.

    n is occupancy, and x a shift's patient-hours over their mean. `source` says whether the paper measured the
    result in its data or got it from its model.
    """
    return published_table(workflow.stated("paper-trapezoid", weeks=20 * 52)._posterior, seed)


def analyse(
    data: Any,
    model: Model = "paper",
    *,
    tz: str | None = None,
    threshold: Threshold = None,
    out: str | os.PathLike | None = None,
    interval: float = INTERVAL,
    seed: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The paper's whole analysis as one table, and with `out`, its figures as PNG files in that folder.

    A fit is used as it is, and other data is fitted with `model`. The threshold is by default the named ones, or
    else the 99th percentile, about where the paper's "severe" lies.
    """
    seed = workflow.chosen_seed(seed)
    if (folder := None if out is None else make_folder(out)) is not None:
        check_writable(folder / "figure-1.png")
    with gathered_caveats(repeat=True):  # a fit gives its caveats with each of the many answers
        fit = data if isinstance(data, Fit) else workflow.fitted(data, model, seed, progress, tz)
        if threshold is None and not fit.spec["thresholds"]:
            threshold = "99%"
        table = result_table(fit, threshold, interval, seed)
        if folder is not None:
            write_figures(fit, folder, threshold, interval, seed, progress)
    return table


def metrics(data: Any, model: Model = "paper", *, tz: str | None = None, weekly: bool = False) -> pd.DataFrame:
    """Arrival flux, exit flux, occupancy and patient-hours a shift: overall, or by hour and shift of the week."""
    return crowding_metrics.metric_table(_inputs(data, model, tz), weekly)


def stay_survival(data: Any, *, tz: str | None = None) -> pd.DataFrame:
    """From a visit log, the share still present some `hours` after arrival, beside the exponential of equal mean."""
    return crowding_metrics.stay_survival(data.census if isinstance(data, Fit) else read(data, tz=tz))


def two_stage(
    data: Any,
    model: Model = "paper",
    *,
    tz: str | None = None,
    sigma1: float | None = None,
    interval: float = INTERVAL,
    seed: int = 0,
) -> pd.DataFrame:
    """The paper's estimates of beta, sigma1 and sigma2, and for a fit its posterior too. `sigma1=1` fixes that.

    The method "two-stage" has the paper's interval, which takes the week's hours as independent and is too narrow.
    "two-stage, bootstrap" has one from resampling whole weeks.
    """
    tables = [two_stage_table(_inputs(data, model, tz), sigma1, interval, seed)]
    if isinstance(data, Fit):
        tables.append(posterior_table(data._posterior, interval))
    table = pd.concat(tables)
    return table.iloc[pd.factorize(table["parameter"])[0].argsort(kind="stable")].reset_index(drop=True)


def goodness_of_fit(fit: Fit, *, seed: int = 0) -> pd.DataFrame:
    """R² over the hours of the week, and the KL divergence of the data from the model in the ten busiest shifts.

    Short records score worse by chance alone. `if_true` is the median score of the model's own histories.
    """
    return compare(_posterior(fit), seed).goodness_of_fit()


def correlation_times(fit: Fit, *, hours: Sequence[float] = CORRELATION_TIMES, seed: int = 0) -> pd.DataFrame:
    """Table S1 for this fit's data: the two-stage sigmas, and the `kl` divergence, for each pair of noise times."""
    return correlation_table(_posterior(fit), hours, seed)


def plot(
    panel: str,
    fit: Fit | Sequence[Fit] = (),
    *,
    ax: Axes | None = None,
    interval: float = INTERVAL,
    seed: int = 0,
) -> Axes:
    """A panel of the paper's figures, such as "1", "5B", "5B inset" or "S1A". Several fits of one census overlay."""
    from edbayes.paper.figures import Panels

    fits = fit if isinstance(fit, list | tuple) else [fit]
    return Panels([_posterior(one) for one in fits], interval, seed).draw(panel, ax)


def _posterior(fit: object) -> Posterior:
    if not isinstance(fit, Fit):
        raise InputError(f"This needs a fit, not a {type(fit).__name__}. Make one with fit(data, 'paper').")
    return fit._posterior


def _inputs(data: Any, model: Model, tz: str | None) -> ModelInputs:
    if isinstance(data, Fit):
        return crowding_metrics.require_readings(data._posterior.inputs)
    inputs = prepare_inputs(read(data, tz=tz), load_spec(model))
    for note in doubt_notes(inputs):
        warn(*note)
    return inputs
