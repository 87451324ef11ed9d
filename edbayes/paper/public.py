"""The functions of `eb.paper`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.summary import doubt_notes
from edbayes.analysis.thresholds import Threshold
from edbayes.api import workflow
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.fits import Fit
from edbayes.data.census import Census
from edbayes.data.formats.sources import Source
from edbayes.data.reading import read
from edbayes.errors import InputError, gathered_caveats, warn
from edbayes.files import PICTURE, check_writable, make_folder
from edbayes.model.catalogue import prepare_model
from edbayes.model.hourly.model import HourlyModel
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import Posterior
from edbayes.model.spec import ModelSource, load_spec
from edbayes.paper import crowding_metrics
from edbayes.paper.coloured_noise import CORRELATION_TIMES, correlation_table
from edbayes.paper.estimator import posterior_table, two_stage_table
from edbayes.paper.goodness import compare
from edbayes.paper.published_results import published_table
from edbayes.paper.whole_analysis import result_table, write_figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Data: TypeAlias = Fit | Census | Source


@with_shared_arguments
def published(*, seed: int = 0) -> pd.DataFrame:
    """The paper's results beside ours, which come from its published parameters and not from the hospital's data.

    n is occupancy, and x a shift's patient-hours over their mean. ``source`` says whether the paper measured the result
    in its data or got it from its model.

    Parameters
    ----------
    {seed}

    Returns
    -------
    pandas.DataFrame
        A row for each result.

    Examples
    --------
    >>> len(eb.paper.published())
    17
    """
    return published_table(workflow.stated("paper-trapezoid", weeks=20 * 52)._posterior, seed)


@with_shared_arguments
def analyse(
    data: Data,
    model: ModelSource = "paper",
    *,
    tz: str | None = None,
    threshold: Threshold = None,
    out: str | os.PathLike | None = None,
    interval: float = INTERVAL,
    seed: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The paper's whole analysis of one department.

    Parameters
    ----------
    data : Fit, Census, DataFrame or path
        A fit is used as it is. Other data is fitted with ``model``.
    {model, tz}
    threshold : float, str, list or dict, optional
        By default the kept names, or else "99%", about where the paper's "severe" lies.
    out : str or path, optional
        A folder for its figures, as PNG files.
    {interval, fresh seed, progress}

    Returns
    -------
    pandas.DataFrame
        A row for each result.

    Examples
    --------
    >>> results = eb.paper.analyse(region["North"], seed=1)
    """
    seed = workflow.chosen_seed(seed)
    if (folder := None if out is None else make_folder(out)) is not None:
        check_writable(folder / "figure-1.png", kind=PICTURE)
    with gathered_caveats(repeat=True):  # a fit gives its caveats with each of the many answers
        _check_agrees(data, model, tz)
        fit = data if isinstance(data, Fit) else workflow.fitted(data, model, seed, progress, tz)
        _posterior(fit)
        if threshold is None and not fit.spec["thresholds"]:
            threshold = "99%"
        table = result_table(fit, threshold, interval, seed)
        if folder is not None:
            write_figures(fit, folder, threshold, interval, seed, progress)
    return table


@with_shared_arguments
def metrics(data: Data, model: ModelSource = "paper", *, tz: str | None = None, weekly: bool = False) -> pd.DataFrame:
    """The paper's four measures: arrival flux, exit flux, occupancy and patient-hours a shift.

    Parameters
    ----------
    {fit or data, calendar model, tz}
    weekly : bool
        Give them for each hour and shift of the week.

    Returns
    -------
    pandas.DataFrame
        Each one's mean and sd.

    Examples
    --------
    >>> eb.paper.metrics(table).shape
    (4, 12)
    """
    return crowding_metrics.metric_table(_inputs(data, model, tz), weekly)


@with_shared_arguments
def stay_survival(data: Data, *, tz: str | None = None) -> pd.DataFrame:
    """The share of patients still present some hours after arrival, beside the exponential of equal mean.

    Parameters
    ----------
    data : Fit, Census, DataFrame or path
        A visit log, or a census or fit that was made from one.
    {tz}

    Returns
    -------
    pandas.DataFrame
        A row for each number of ``hours``.

    Examples
    --------
    >>> came = pd.date_range("2024-01-01", periods=3000, freq="7min")
    >>> stays = pd.to_timedelta(np.random.default_rng(1).gamma(3, 80, 3000).round(), "min")
    >>> curve = eb.paper.stay_survival(pd.DataFrame({"arrival": came, "departure": came + stays}))
    """
    return crowding_metrics.stay_survival(read(data.census if isinstance(data, Fit) else data, tz=tz))


@with_shared_arguments
def two_stage(
    data: Data,
    model: ModelSource = "paper",
    *,
    tz: str | None = None,
    sigma1: float | None = None,
    interval: float = INTERVAL,
    seed: int = 0,
) -> pd.DataFrame:
    """The paper's estimates of beta, sigma1 and sigma2, and for a fit its posterior too.

    The method "two-stage" has the paper's interval, which takes the week's hours as independent and is too narrow.
    "two-stage, bootstrap" has one from resampling whole weeks.

    Parameters
    ----------
    {fit or data, calendar model, tz}
    sigma1 : float, optional
        Fix it at this value.
    {interval, seed}

    Returns
    -------
    pandas.DataFrame
        ``parameter, method, mean, lower, upper``.

    Examples
    --------
    >>> eb.paper.two_stage(region["North"])["method"].unique().tolist()
    ['two-stage', 'two-stage, bootstrap', 'posterior']
    """
    tables = [two_stage_table(_inputs(data, model, tz), sigma1, interval, seed)]
    if isinstance(data, Fit):
        tables.append(posterior_table(data._posterior, interval))
    table = pd.concat(tables)
    return table.iloc[pd.factorize(table["parameter"])[0].argsort(kind="stable")].reset_index(drop=True)


@with_shared_arguments
def goodness_of_fit(fit: Fit, *, seed: int = 0) -> pd.DataFrame:
    """R² over the hours of the week, and the KL divergence of the data from the model in the ten busiest shifts.

    Parameters
    ----------
    fit : Fit
        A fit to data.
    {seed}

    Returns
    -------
    pandas.DataFrame
        A row for each score. Short records score worse by chance alone, so ``if_true`` gives the median score of the
        model's own histories.

    Examples
    --------
    >>> scores = eb.paper.goodness_of_fit(region["North"])
    """
    return compare(_posterior(fit), seed).goodness_of_fit()


@with_shared_arguments
def correlation_times(fit: Fit, *, hours: Sequence[float] = CORRELATION_TIMES, seed: int = 0) -> pd.DataFrame:
    """The paper's table S1 for this fit's data: does noise that lasts for some hours fit better?

    Parameters
    ----------
    fit : Fit
        A fit to data.
    hours : sequence of float
        The correlation times to try, for each of the two noises.
    {seed}

    Returns
    -------
    pandas.DataFrame
        The two-stage sigmas and the ``kl`` divergence, for each pair of times.

    Examples
    --------
    >>> len(eb.paper.correlation_times(region["North"], hours=[1, 3]))
    4
    """
    return correlation_table(_posterior(fit), hours, seed)


@with_shared_arguments
def plot(
    panel: str,
    fit: Fit | Sequence[Fit] = (),
    *,
    ax: Axes | None = None,
    interval: float = INTERVAL,
    seed: int = 0,
) -> Axes:
    """One panel of the paper's figures.

    Parameters
    ----------
    panel : str
        Its name, such as "1", "5B", "5B inset" or "S1A".
    fit : Fit or list of Fit
        Several fits of one census overlay. The panels of theory need none.
    {ax, interval, seed}

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> ax = eb.paper.plot("5B", region["North"])
    """
    from edbayes.paper.figures import Panels

    fits = fit if isinstance(fit, list | tuple) else [fit]
    return Panels([_posterior(one) for one in fits], interval, seed).draw(panel, ax)


def _posterior(fit: object) -> Posterior:
    if not isinstance(fit, Fit):
        raise InputError(f"This needs a fit, not a {type(fit).__name__}. Make one with fit(data, 'paper').")
    if not isinstance(fit._posterior.model, HourlyModel):
        raise InputError("The paper's measures are for models that count heads. Make one with fit(data, 'paper').")
    return fit._posterior


def _check_agrees(data: Data, model: ModelSource, tz: str | None) -> None:
    """A fit is used as it is, so another model or zone would have no effect."""
    if isinstance(data, Fit):
        read(data.census, tz=tz)
        if model != "paper" and load_spec(model).name != data.spec.name:
            raise InputError(f"This fit is of the model '{data.spec.name}'. Leave out model=, or give its census.")


def _inputs(data: Data, model: ModelSource, tz: str | None) -> ModelInputs:
    _check_agrees(data, model, tz)
    if isinstance(data, Fit):
        return crowding_metrics.require_readings(data._posterior.inputs)
    inputs = prepare_model(read(data, tz=tz), load_spec(model)).inputs
    for note in doubt_notes(inputs):
        warn(note)
    return inputs
