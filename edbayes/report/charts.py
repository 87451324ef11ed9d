"""The report's charts, as SVG data addresses. Each is drawn twice, so that a phone gets full-sized lettering."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edbayes.analysis.intervals import INTERVAL
from edbayes.plots import forecasts, long_run, stays, style
from edbayes.report.contents import Ahead, Contents, Pattern, StayContents

_WIDE, _NARROW = 7.6, 3.5  # inches, which show at about 100 pixels each
_LOOK = {
    "font.size": 9.5,
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.edgecolor": "#999999",
    "axes.labelcolor": "#444444",
    "xtick.color": "#555555",
    "ytick.color": "#555555",
    "svg.fonttype": "none",
    "svg.hashsalt": "edbayes",  # the same fit and seed give the same file
}


class Chart(NamedTuple):
    wide: str
    narrow: str


def charts(contents: Contents) -> dict[str, Chart]:
    pattern, ahead, history, threshold = contents.pattern, contents.ahead, contents.history, contents.threshold
    drawn = {}
    if isinstance(pattern, Pattern):
        drawn["map"] = chart(partial(long_run.risk_map, pattern.by_hour), 2.8)
        for lever in pattern.sweep["lever"].unique():
            drawn[lever] = chart(partial(_lever, pattern.sweep, lever), 2.2, width=2.4)
    if contents.stays:
        drawn |= _stay_charts(contents.stays)
    if isinstance(ahead, Ahead):
        drawn["forecast"] = _forecast(ahead, threshold)
    if contents.exits is not None:
        drawn["exits"] = chart(partial(long_run.exit_curve, contents.exits), 2.8)
    if contents.impact:
        changes = contents.posterior.inputs.effects.changes
        drawn["impact"] = chart(partial(long_run.with_and_without, contents.impact.weeks, changes, INTERVAL), 2.8)
    if history:
        drawn["week"] = chart(partial(long_run.weekly_cycle, history.week), 2.9)
        drawn["tail"] = chart(partial(long_run.tail_frequencies, history.tail), 2.6)
        drawn["record"] = chart(partial(long_run.daily_record, history.record, threshold), 2.4)
    return drawn


def _forecast(ahead: Ahead, threshold: float) -> Chart:
    return chart(partial(forecasts.fan_chart, ahead.bands, ahead.latest, [threshold]), 3.0)


def weekly_charts(days: pd.DataFrame, ahead: Ahead | str, threshold: float) -> dict[str, Chart]:
    drawn = {"days": chart(partial(forecasts.daily_peaks, days, threshold, INTERVAL), 2.7)}
    return drawn | {"forecast": _forecast(ahead, threshold)} if isinstance(ahead, Ahead) else drawn


def _stay_charts(found: StayContents) -> dict[str, Chart]:
    tables = found.pictures
    drawn = {
        "lengths": chart(partial(stays.lengths, tables["lengths"], found.over), 2.7),
        "long_by_hour": chart(partial(stays.week, tables["week"], found.over), 2.7),
        "stay_by_crowd": chart(partial(stays.crowding, tables["crowding"]), 3.4),
        "present": chart(partial(stays.present, tables["present"]), 3.2),
        "map": chart(partial(long_run.risk_map, found.by_hour), 2.8),
    }
    if not isinstance(ranking := found.ranking, str):
        drawn["ranking"] = chart(partial(stays.ranking, ranking.table), stays.ranking_height(ranking.table))
    return drawn


def _lever(sweep: pd.DataFrame, lever: str, ax: Axes) -> None:
    """One lever, on a scale that all of them share."""
    long_run.sweep_curves(sweep[sweep["lever"] == lever], ax)
    ax.get_legend().remove()  # type: ignore[union-attr]
    low, high = 0.9 * max(sweep["lower"].min(), sweep["mean"].min() / 10), 1.1 * sweep["upper"].max()
    ax.set(ylabel="Hours over, ratio to now", ylim=(low, high))
    style.log_labels(ax, high / low, "×{:g}")


def chart(draw: Callable[[Axes], object], height: float, width: float = _WIDE) -> Chart:
    return Chart(_svg(draw, (width, height)), _svg(draw, (_NARROW, height)))


def _svg(draw: Callable[[Axes], object], size: tuple[float, float]) -> str:
    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():  # type: ignore[list-item]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # browsers draw it
        figure = Figure(size, layout="constrained")
        draw(figure.subplots())
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
