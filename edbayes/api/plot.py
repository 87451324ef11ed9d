"""The everyday plots. Each draws on `ax`, or on new axes, and returns them."""

from collections.abc import Iterable
from typing import Literal

import pandas as pd
from matplotlib.axes import Axes

from edbayes.analysis.diagnostics import comparison
from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.pictures import Pictures
from edbayes.analysis.risk.impact import without_changes
from edbayes.analysis.summary import standing_caveats
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.fits import Fit
from edbayes.data.census import Census
from edbayes.data.formats.sources import Source
from edbayes.data.reading import read, require_fittable
from edbayes.data.times.moments import Moment, moment
from edbayes.errors import InputError, suggest, warn
from edbayes.model.catalogue import prepare_model
from edbayes.model.histories import checked_seed
from edbayes.model.spec import ModelSource, load_spec
from edbayes.plots import long_run, stays as stay_plots
from edbayes.units import Duration

__all__ = [
    "crowding",
    "impact",
    "model_against_data",
    "prior_predictive",
    "rank_levers",
    "risk_map",
    "states",
    "stays",
    "sweep",
]


@with_shared_arguments
def sweep(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """How the risk moves with each lever, with credible bands.

    Parameters
    ----------
    table : DataFrame
        From ``fit.sweep()``.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> ax = eb.plot.sweep(fit.sweep(80, stay=("-20min", "+20min"), points=3))
    """
    _require(table, ("threshold", "lever", "change", "unit"), "fit.sweep()")
    return long_run.sweep_curves(table, ax)


@with_shared_arguments
def crowding(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Exits against occupancy, with the data and the credible band.

    Parameters
    ----------
    table : DataFrame
        From ``fit.crowding()``.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> ax = eb.plot.crowding(fit.crowding())
    """
    _require(table, ("occupancy", "stay", "observed"), "fit.crowding()")
    return long_run.exit_curve(table, ax)


@with_shared_arguments
def risk_map(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The risk in each hour of the week.

    Parameters
    ----------
    table : DataFrame
        From ``fit.risk``, with one threshold, by weekday and hour.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> ax = eb.plot.risk_map(fit.risk(80, by=["weekday", "hour"]))
    """
    source = 'fit.risk(threshold, by=["weekday", "hour"])'
    _require(table, ("threshold", "weekday", "hour", "hours_per_year"), source)
    if table.duplicated(["weekday", "hour"]).any():
        raise InputError(f"A risk map shows one risk for each hour of the week. Give one threshold to {source}.")
    return long_run.risk_map(table, ax)


@with_shared_arguments
def states(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
) -> Axes:
    """Was a bad week high demand or slow exits?

    Parameters
    ----------
    table : DataFrame
        From ``fit.states()``. The plot shows its totals, ``arrivals`` and ``exits``. To see single states, leave those
        two out.
    {ax}
    start : str or Timestamp, optional
        The first hour to show.
    end : str or Timestamp, optional
        The last.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> ax = eb.plot.states(fit.states(), start="2024-02-05", end="2024-02-12")
    """
    _require(table, ("time", "state"), "fit.states()")
    totals, time = table["state"].isin(["arrivals", "exits"]), table["time"]
    first = time.min() if start is None else moment(start, time.dt.tz, "The start")
    last = time.max() if end is None else moment(end, time.dt.tz, "The end")
    chosen = table[time.between(first, last) & (totals | ~totals.any())]
    if chosen["time"].nunique() < 2:
        raise InputError(f"The states run from {time.min()} to {time.max()}. Choose two hours or more within that.")
    return long_run.state_history(chosen, ax)


@with_shared_arguments
def model_against_data(
    fit: Fit, ax: Axes | None = None, *, view: Literal["week", "tail"] = "week", seed: int = 0
) -> Axes:
    """Simulated histories beside the real one.

    Parameters
    ----------
    fit : Fit
        The fit.
    {ax}
    view : str
        "week" for the weekly cycle, or "tail" for how often each high occupancy is passed.
    {seed}

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> ax = eb.plot.model_against_data(fit, view="tail")
    """
    _require_fit(fit)
    if view == "week":
        return long_run.weekly_cycle(comparison.weekly_cycle(fit._posterior, checked_seed(seed)), ax)
    if view == "tail":
        return long_run.tail_frequencies(comparison.tail_frequencies(fit._posterior, checked_seed(seed)), ax)
    raise InputError(f"There is no view '{view}'. {suggest(view, ['week', 'tail'])}")


@with_shared_arguments
def stays(
    fit: Fit,
    ax: Axes | None = None,
    *,
    view: Literal["lengths", "week", "crowding", "present"] = "lengths",
    over: Duration | None = None,
    seed: int = 0,
) -> Axes:
    """The fitted period's stays, in the data and in the model. It needs the patient model.

    Parameters
    ----------
    fit : Fit
        The fit.
    {ax}
    view : str
        "lengths" for their distribution, "week" for the share that are too long by time of arrival, "crowding" for each
        kind's stay against the number present, or "present" for who fills the department through the day.
    {over, seed}

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> ax = eb.plot.stays(patients, view="present")
    """
    _require_fit(fit)
    pictures = Pictures(fit._posterior, fit._length(over), checked_seed(seed))
    if view == "lengths":
        return stay_plots.lengths(pictures.lengths(), pictures.over, ax)
    if view == "week":
        return stay_plots.week(pictures.week(), pictures.over, ax)
    if view not in ("crowding", "present"):
        raise InputError(f"There is no view '{view}'. {suggest(view, ['lengths', 'week', 'crowding', 'present'])}")
    if over is not None:
        raise InputError(f"The view '{view}' shows all stays, so `over` would have no effect. Leave it out.")
    if view == "crowding":
        return stay_plots.crowding(pictures.crowding(), ax)
    return stay_plots.present(pictures.present(), ax)


@with_shared_arguments
def rank_levers(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """What to do first: the long stays and the crowded hours that each lever avoids.

    Parameters
    ----------
    table : DataFrame
        From ``fit.rank_levers()``.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> ax = eb.plot.rank_levers(patients.rank_levers(45, progress=False))
    """
    _require(table, ("lever", "patients", "over", "hours", "hours_lower", "hours_upper"), "fit.rank_levers()")
    return stay_plots.ranking(table, ax)


@with_shared_arguments
def impact(fit: Fit, ax: Axes | None = None, *, interval: float = INTERVAL, seed: int = 0) -> Axes:
    """Each week's mean occupancy, against what it would have been without the fit's ``changes``.

    Parameters
    ----------
    fit : Fit
        One that was given ``changes``.
    {ax, interval, seed}

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> changed = eb.fit(table, "paper", changes="2024-03-04", quick=True, seed=1)
    >>> ax = eb.plot.impact(changed)
    """
    _require_fit(fit)
    weeks = without_changes(fit._posterior, interval, seed)
    return long_run.with_and_without(weeks, fit._posterior.inputs.effects.changes, interval, ax)


@with_shared_arguments
def prior_predictive(
    data: Fit | Census | Source, ax: Axes | None = None, *, model: ModelSource | None = None, seed: int = 0
) -> Axes:
    """The mean weeks of departments drawn from the prior, in patients, beside the data's. Nothing is fitted.

    Parameters
    ----------
    data : Fit, Census, DataFrame or path
        A fit, or anything that ``read`` takes.
    {ax}
    model : str, path or Spec, optional
        Whose prior. By default the fit's, or else that of "default".
    {seed}

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> ax = eb.plot.prior_predictive(table, model=eb.spec(arrivals={"per_hour": [5, 25]}))
    """
    if isinstance(data, Fit) and model is None:
        return long_run.prior_weeks(*comparison.prior_weeks(data._posterior, checked_seed(seed)), ax)
    census = data.census if isinstance(data, Fit) else read(data)
    require_fittable(census)
    chosen = prepare_model(census, load_spec("default" if model is None else model))
    return long_run.prior_weeks(*comparison.prior_weeks(chosen, checked_seed(seed)), ax)


def _require_fit(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"This plot takes a fit, not a {type(fit).__name__}. Get one from `fit` or `load`.")
    for note in standing_caveats(fit._posterior):  # these plots come from no table that would have carried it
        warn(note)


def _require(table: object, labels: Iterable[str], source: str) -> None:
    if not isinstance(table, pd.DataFrame) or table.empty or not {*labels, "mean", "lower", "upper"} <= set(table):
        raise InputError(f"This plot takes the table that {source} returns, with its columns and at least one row.")


def __dir__() -> list[str]:
    return __all__
