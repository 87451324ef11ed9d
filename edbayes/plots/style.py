"""What all plots share. The colours are Okabe and Ito's, which stay apart for colour-blind readers."""

import datetime
from collections.abc import Iterator, Sequence
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from edbayes.data.calendar import DAYS, WEEK, hours_from

DATA = "#222222"
MODEL = "#0072B2"
ALERT = "#D55E00"
OTHERS = ("#E69F00", "#009E73", "#CC79A7", "#56B4E9")
MUTED = "#767676"
BAND_ALPHA = 0.22


def axes(ax: Axes | None, xlabel: str, ylabel: str, size: tuple[float, float] = (7, 3.6)) -> Axes:
    """The caller's axes, or new ones, labelled and tidied. No global setting is touched."""
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.7)
    return ax


def series() -> Iterator[tuple[str, str]]:
    """A colour and a marker for each line, so that lines differ in black and white too."""
    return cycle(zip((MODEL, *OTHERS), "os^Dv", strict=True))


def band(
    ax: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str = MODEL, label: str | None = None
) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=BAND_ALPHA, linewidth=0, label=label)


def threshold_line(ax: Axes, threshold: float, unit: str = " patients") -> None:
    ax.axhline(threshold, color=ALERT, linestyle=(0, (4, 2)), linewidth=1.1)
    ax.annotate(
        f"{threshold:g}{unit}",
        (0, threshold),
        (4, 3),
        xycoords=ax.get_yaxis_transform(),
        textcoords="offset points",
        color=ALERT,
        path_effects=[withStroke(linewidth=3, foreground="white")],
    )


def plain(text: object) -> str:
    """A user's text for a chart. Between two dollar signs, matplotlib would read it as mathematics."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, columns: int = 4, given: Sequence[tuple[Artist, str]] = ()) -> None:
    """Above the axes, where it can hide no data, in as many columns as fit.

    Labels that hold a user's text must be `given`: matplotlib would leave out one that begins with an underscore.
    """
    handles, labels = zip(*given, strict=True) if given else ax.get_legend_handles_labels()
    entries = len(labels)
    for rows in range(-(-entries // columns), entries + 1):
        key = ax.legend(
            handles,
            [""] * entries,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=-(-entries // rows),
            frameon=False,
            borderaxespad=0.2,
            borderpad=0,
            handlelength=1.4,
            handletextpad=0.5,
            columnspacing=1.1,
        )
        for text, label in zip(key.get_texts(), labels, strict=True):
            text.set_text(label)
        if key.get_window_extent().width <= ax.get_window_extent().width:
            break


def inches_wide(ax: Axes) -> float:
    return ax.get_window_extent().width / ax.figure.dpi


def clock_axis(ax: Axes, time: pd.DatetimeIndex) -> np.ndarray:
    """Label the x axis by the local clock, and return the positions of `time`. Elapsed hours stay evenly spaced."""
    zone, most = time.tz or datetime.UTC, max(3, int(inches_wide(ax) * 1.5))
    ax.xaxis_date(zone)
    hours = (time[-1] - time[0]) / pd.Timedelta(hours=1)
    step = next((step for step in (1, 3, 6, 12, 24, 48, 72, 168) if hours / step <= most), None)
    if step is None:
        locator = dates.AutoDateLocator(zone, minticks=2, maxticks=most)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, zone))
    else:

        def label(position: float, _: float) -> str:
            moment = dates.num2date(position, zone)
            return f"{moment:%a}\n{moment.day} {moment:%b}" if moment.hour == 0 else f"{moment:%H:%M}"

        # Ticks are taken from the hours themselves: a rule would invent the hour that a clock change skips.
        every_hour = hours_from(time[0], int(hours) + 1)
        ax.set_xticks(positions(every_hour[every_hour.hour % step == 0][:: max(1, step // 24)]))
        ax.xaxis.set_major_formatter(label)
    ax.set_xlabel(f"Local time ({plain(time.tz)})" if time.tz else "Local time")
    ax.margins(x=0)
    return positions(time)


def positions(time: pd.DatetimeIndex) -> np.ndarray:
    return dates.date2num((time.tz_convert(None) if time.tz else time).to_numpy())


def week_axis(ax: Axes) -> None:
    """For the hours of the week, from Monday 00:00."""
    ax.set_xticks(range(0, WEEK + 1, 24), labels=[])
    ax.set_xticks(range(12, WEEK, 24), labels=DAYS, minor=True)
    ax.tick_params(axis="x", which="minor", length=0)
    ax.set_xlim(0, WEEK)


def log_labels(ax: Axes, span: float, pattern: str, scale: float = 1) -> None:
    """Plain numbers on a logarithmic y axis whose ends differ by the factor `span`."""
    ax.yaxis.set_major_locator(LogLocator(subs=(1,) if span > 300 else (1, 2, 5)) if span > 5 else MaxNLocator(5))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(lambda value, _: pattern.format(scale * value))
