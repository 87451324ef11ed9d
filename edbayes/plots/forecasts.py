"""Plots of forecasts and of their backtests."""

from collections.abc import Iterable
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from edbayes.plots import style

_FEW_FORECASTS = 30


def fan_chart(bands: pd.DataFrame, history: pd.Series, thresholds: Iterable[float], ax: Axes | None = None) -> Axes:
    """`bands` has a row for each hour from the origin on, and a column for each quantile, in rising order."""
    ax = style.axes(ax, "", "Patients present")
    style.clock_axis(ax, history.index.union(bands.index))
    ahead, levels = style.positions(bands.index), list(bands.columns)
    line = ".-" if history.hasnans else "-"  # a line alone would hide a reading between two gaps
    seen = style.positions(history.index), history.to_numpy()
    ax.plot(*seen, line, color=style.DATA, linewidth=1.3, markersize=4, label="Observed")
    ax.plot(ahead, bands[0.5].to_numpy(), color=style.MODEL, linewidth=1.8, label="Forecast")
    for depth in range(len(levels) // 2):
        low, high = levels[depth], levels[-1 - depth]
        look: dict = {"color": style.MODEL, "alpha": style.BAND_ALPHA * (0.8 + 0.6 * depth), "linewidth": 0}
        ax.fill_between(ahead, bands[low], bands[high], label=f"{100 * (high - low):.3g}%", **look)
    ax.axvline(ahead[0], color=style.MUTED, linewidth=0.8)
    for threshold in sorted(set(thresholds)):
        style.threshold_line(ax, threshold)
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax)
    return ax


def period_ranges(table: pd.DataFrame, label: str, interval: float, ax: Axes | None = None) -> Axes:
    """Each period's median and interval, as wide as the period."""
    ax, rows = style.axes(ax, "", label), table.drop_duplicates("start")
    starts = pd.DatetimeIndex(rows["start"])
    edges = style.clock_axis(ax, starts.append(starts[-1:] + pd.Timedelta(hours=rows["hours"].iloc[-1])))
    look: dict = {"color": style.MODEL, "alpha": style.BAND_ALPHA, "linewidth": 0, "fill": True}
    ax.stairs(rows["upper"], edges, baseline=rows["lower"].to_numpy(), label=f"{100 * interval:.3g}%", **look)
    ax.hlines(rows["median"], edges[:-1], edges[1:], color=style.MODEL, linewidth=1.8, label="Forecast")
    for threshold in sorted(set(table.get("threshold", []))):
        style.threshold_line(ax, threshold, unit="")
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    style.legend(ax)
    return ax


def daily_peaks(days: pd.DataFrame, threshold: float, interval: float, ax: Axes | None = None) -> Axes:
    """Each `day`'s `observed` highest reading, against the range that was expected of it."""
    ax, time = style.axes(ax, "", "Most patients present"), pd.DatetimeIndex(days["day"])
    style.clock_axis(ax, time.append(time[-1:] + pd.Timedelta(days=1)))
    x, outside = style.positions(time), ~days["observed"].between(days["lower"], days["upper"]).to_numpy()
    look: dict = {"color": style.MODEL, "alpha": style.BAND_ALPHA, "linewidth": 0}
    ax.bar(x, days["upper"] - days["lower"], 0.8, days["lower"], label=f"Expected ({interval:.0%})", **look)
    ax.plot(x, days["observed"], "o-", color=style.DATA, linewidth=1, markersize=3.5, label="Each day’s peak")
    if (outside := outside & days["observed"].notna().to_numpy()).any():
        ax.plot(x[outside], days["observed"][outside], "D", color=style.ALERT, markersize=5, label="Outside")
    style.threshold_line(ax, threshold)
    ax.set(xlabel="", xlim=(x[0] - 0.6, x[-1] + 0.6), ylim=(0, 1.08 * max(ax.get_ylim()[1], threshold)))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax)
    return ax


def scores_by_horizon(scores: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Hours ahead", "CRPS (patients), lower is better")
    hourly = scores[scores["horizon"] != "all"].drop_duplicates(["forecaster", "horizon"])
    looks = cycle(zip((style.MODEL, *style.OTHERS[:2]), ("o-", "s--", "^:"), strict=True))
    for (name, rows), (colour, line) in zip(hourly.groupby("forecaster", sort=False), looks, strict=False):
        every = -(-len(rows) // 24)
        ax.plot(rows["horizon"].astype(int), rows["crps"], line, color=colour, ms=3.5, markevery=every, label=name)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 6, 10]))
    style.legend(ax)
    return ax


def pit_histogram(pit: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Percentile of the forecast at which the reading fell", "Frequency ÷ expected", (5, 3.6))
    widths = pit["to"] - pit["from"]
    ax.bar(pit["from"], pit["density"], widths, align="edge", color=style.MODEL, edgecolor="white", label="Readings")
    ax.axhline(1, color=style.DATA, linestyle="--", linewidth=1, label="Calibrated")
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax)
    return ax


def reliability_diagram(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A hollow point rests on few forecasts."""
    ax = style.axes(ax, "Forecast chance of being over", "Share of hours that were over", (4.6, 4.4))
    ax.plot([0, 1], [0, 1], color=style.DATA, linestyle="--", linewidth=1, label="Calibrated")
    for (threshold, rows), (colour, marker) in zip(table.groupby("threshold"), style.series(), strict=False):
        ax.plot(rows["forecast"], rows["observed"], color=colour, marker=marker, label=f"Over {threshold:g} patients")
        few = rows[rows["forecasts"] < _FEW_FORECASTS]
        ax.plot(few["forecast"], few["observed"], marker, color=colour, markerfacecolor="white")
    if (table["forecasts"] < _FEW_FORECASTS).any():
        label = f"Under {_FEW_FORECASTS} forecasts"
        ax.plot(np.nan, np.nan, "o", color=style.MUTED, markerfacecolor="white", label=label)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    style.legend(ax)
    return ax
