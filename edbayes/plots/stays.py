"""Plots of stays, and of what would shorten them."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from edbayes.analysis.intervals import INTERVAL
from edbayes.plots import style, wording

_STREAM_COLOURS = (style.MODEL, *style.OTHERS)
_BOARDING = "#6b1f00"
_LONGEST_NAME = 28  # characters
_ROW = 0.42  # inches, for each lever of a ranking


def lengths(table: pd.DataFrame, over: float, ax: Axes | None = None) -> Axes:
    bars, rest = table.iloc[:-1], table.iloc[-1]
    edges, width = np.r_[0, bars["end"]], bars["end"].iloc[0]
    span = f"{60 * width:g} min" if width < 1 else f"{width:g} h"
    beyond = f"Not shown: {rest['observed']:.1%} stayed over {rest['start']:g} h, and {rest['mean']:.1%} in the model"
    ax = style.axes(ax, "", "Share of stays")
    ax.set_xlabel(f"Hours of stay, in steps of {span}\n" + textwrap.fill(beyond, int(14 * style.inches_wide(ax))))
    ax.stairs(bars["observed"], edges, fill=True, color="#d0d3d8", label="Data")
    ax.stairs(bars["mean"], edges, baseline=None, color=style.MODEL, linewidth=1.8, label="Model")
    look: dict = {"fill": True, "color": style.MODEL, "alpha": style.BAND_ALPHA, "linewidth": 0}
    ax.stairs(bars["upper"], edges, baseline=bars["lower"], label=f"{INTERVAL:.0%} range", **look)
    ax.axvline(over, color=style.ALERT, linestyle=(0, (4, 2)), linewidth=1.3)
    place: dict = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points", "va": "top"}
    halo = [withStroke(linewidth=3, foreground="white")]
    ax.annotate(f"Target: {over:g} h", (over, 1), (5, -3), color=style.ALERT, path_effects=halo, **place)
    ax.set(xlim=(0, max(edges[-1], 1.05 * over)), ylim=(0, 1.12 * bars[["observed", "upper"]].max(axis=None)))
    ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 4, 6, 10]))
    _percents(ax)
    style.legend(ax)
    return ax


def week(table: pd.DataFrame, over: float, ax: Axes | None = None) -> Axes:
    hours = table["hours"].iloc[0]
    when = "Hour of arrival" if hours == 1 else f"Time of arrival, {hours} hours together"
    ax, middle = style.axes(ax, when, f"Share of stays over {over:g} h"), table["slot"] + hours / 2
    ax.plot(middle, table["mean"], color=style.MODEL, linewidth=1.8, label="Model")
    style.band(ax, middle, table["lower"], table["upper"], label=f"{INTERVAL:.0%} range")
    if table["observed"].notna().any():
        ax.plot(middle, table["observed"], "o", color=style.DATA, markersize=2.4, label="Data")
    ax.set_ylim(bottom=0)
    style.week_axis(ax)
    _percents(ax)
    style.legend(ax)
    return ax


def crowding(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Patients present on arrival", "Mean stay (hours)")
    colours = dict(zip(table["stream"].unique(), _STREAM_COLOURS, strict=False))
    drawn, key = table.dropna(subset=["stay", "observed_stay"], how="all"), list[tuple[Artist, str]]()
    for (stream, admitted), rows in drawn.groupby(["stream", "admitted"], sort=False):
        ax.plot(rows["present"], rows["stay"], "--" if admitted else "-", color=colours[stream], linewidth=1.8)
        dots: dict = {"color": colours[stream], "markersize": 4, "markerfacecolor": "white" if admitted else None}
        ax.plot(rows["observed_present"], rows["observed_stay"], "o", **dots)
    for stream, colour in colours.items():
        few = " (too few to draw)" * (stream not in set(drawn["stream"]))
        key.append((Line2D([], [], color=colour, linewidth=5), _name(stream) + few))
    grey = {"Model, not admitted": "-", "Model, admitted": "--"} if drawn["admitted"].any() else {"Model": "-"}
    grey |= {"Data": "o"} if drawn["observed_stay"].notna().any() else {}
    for label, look in grey.items():
        key.append((ax.plot([], [], look, color=style.MUTED, markersize=4)[0], label))
    ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax, 5, key)
    return ax


def present(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The data's, or else the model's."""
    source = "observed" if table["observed"].notna().all() else "mean"
    ax = style.axes(ax, "Hour of the day (local clock)", "Mean patients present")
    rows, layers = table.iloc[::24], table[source].to_numpy().reshape(-1, 24)
    colours = [_BOARDING if boards else _STREAM_COLOURS[place] for place, boards in enumerate(rows["boarding"])]
    areas = ax.stackplot(range(25), np.c_[layers, layers[:, 0]], colors=colours, alpha=0.85, edgecolor="white", lw=0.6)
    names = ["Boarding, all streams" if row.boarding else _name(row.stream) for row in rows.itertuples()]
    key: list[tuple[Artist, str]] = list(zip(areas, names, strict=True))
    total = table.groupby("hour")["mean"].sum().to_numpy()
    line = ax.plot(range(25), np.r_[total, total[0]], "--", color=style.DATA, linewidth=1.1)[0]
    hours = range(0, 25, 3 if style.inches_wide(ax) > 4 else 6)
    ax.set_xticks(hours, [f"{hour:02d}:00" for hour in hours])
    ax.set(xlim=(0, 24), ylim=(0, None))
    style.legend(ax, 4, [*key, (line, "Model’s total")])
    return ax


def ranking_height(table: pd.DataFrame) -> float:
    """In inches."""
    return 1.2 + _ROW * len(table)


def ranking(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each measure has its own scale, on which its largest value is as long as the other's."""
    first, places = table.iloc[0], np.arange(len(table))
    ax = style.axes(ax, "", "", (7, ranking_height(table)))
    measures = (
        (ax, ["mean", "lower", "upper"], style.MODEL, -0.19, f"Stays over {first['over']:g} h avoided a year"),
        (ax.twiny(), ["hours", "hours_lower", "hours_upper"], style.ALERT, 0.19, "Crowded hours avoided a year"),
    )
    scales = [max(table[columns].abs().max(axis=None), 1) for _, columns, *_ in measures]
    least = min(0, *(table[one[1]].min(axis=None) / scale for one, scale in zip(measures, scales, strict=True)))
    ax.set_yticks(places, [_name(wording.move(*row), 22, "\n") for row in table[["lever", "patients"]].to_numpy()])
    sides: Sequence = ("top", "bottom")
    for (panel, columns, colour, shift, label), scale, side in zip(measures, scales, sides, strict=True):
        mean, lower, upper = table[columns].to_numpy().T
        hatch = "////" if side == "bottom" else None  # so that they differ in black and white too
        panel.barh(places + shift, mean, 0.36, color=colour, alpha=0.75, hatch=hatch, edgecolor="white", linewidth=0)
        panel.hlines(places + shift, lower, upper, color=style.DATA, linewidth=1.1)
        panel.set(xlim=(1.05 * least * scale, 1.05 * scale), ylim=(len(table) - 0.5, -0.5))
        panel.xaxis.set(ticks_position=side, label_position=side, major_formatter="{x:,g}")
        panel.xaxis.set_major_locator(MaxNLocator(5 if style.inches_wide(ax) > 4 else 3, steps=[1, 2, 5, 10]))
        panel.set_xlabel(label, color=colour, loc="center" if style.inches_wide(ax) > 4 else "right")
        panel.tick_params(axis="x", colors=colour)
        panel.spines[:].set_visible(False)
    ax.axvline(0, color=style.MUTED, linewidth=0.8)
    ax.grid(False)
    ax.tick_params(axis="y", length=0)
    return ax


def _name(text: str, longest: int = _LONGEST_NAME, after_colon: str = " ") -> str:
    """A user's text, short enough for a chart. Its end is kept, since that is where like names differ."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)  # SVG cannot hold the others
    parts = printable.split(": ", 1)
    half = longest // 2
    short = (part if len(part) <= longest else f"{part[:half]}…{part[1 - half :]}" for part in parts)
    return style.plain(f":{after_colon}".join(short))


def _percents(ax: Axes) -> None:
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
