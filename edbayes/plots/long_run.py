"""Plots of long-run answers, and of a model beside its data."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from edbayes.analysis.intervals import INTERVAL
from edbayes.data.calendar import DAYS, WEEK
from edbayes.plots import style

# It darkens steadily, so it reads the same without colour.
_HEAT = LinearSegmentedColormap.from_list("heat", ["#f7f4ef", "#fbd9a5", "#f0983f", style.ALERT, "#6b1f00"])
_LEVER_LOOKS = {"stay": (style.MODEL, "o"), "arrivals": (style.ALERT, "s"), "noise": (style.OTHERS[1], "^")}
_UNITS = {"%": "%", "min": "minutes"}
_WEEK_HOURS = np.arange(WEEK) + 0.5
_PRIOR_LINES = 40


def sweep_curves(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """One curve for each lever and threshold. Beside levers in percent, minutes of stay go on the top axis."""
    ax = style.axes(ax, "", "Hours over the threshold, ratio to now")
    panels: dict[str, Axes] = {}
    for unit, rows in table.groupby("unit"):
        panel = panels[unit] = ax if not panels else ax.twiny()
        levers = rows["lever"].unique()
        panel.set_xlabel(f"Change in {levers[0] if len(levers) == 1 else 'the lever'} ({_UNITS[str(unit)]})")
        panel.xaxis.set_major_locator(MaxNLocator(max(4, int(1.6 * style.inches_wide(ax))), steps=[1, 2, 5, 10]))
        panel.xaxis.set_major_formatter(lambda value, _: f"{value:+g}".replace("-", "−") if value else "0")
        if table["unit"].nunique() > 1:  # both axes have no change in the middle
            panel.set_xlim(np.array([-1.05, 1.05]) * rows["change"].abs().max())
            panel.spines["right"].set_visible(False)
    dashes = dict(zip(table["threshold"].unique(), cycle(("-", "--", ":", "-.")), strict=False))
    lines = []
    for (lever, threshold, unit), rows in table.groupby(["lever", "threshold", "unit"], sort=False):
        colour, marker = _LEVER_LOOKS.get(lever, (style.OTHERS[2], "D"))
        label = f"{lever.capitalize()}, over {threshold:g}" + (" (top axis)" if panels[unit] is not ax else "")
        look: dict = {"marker": marker, "markersize": 3.5, "linestyle": dashes[threshold], "label": label}
        lines += panels[unit].plot(rows["change"], rows["mean"], color=colour, **look)
        style.band(panels[unit], rows["change"], rows["lower"], rows["upper"], colour)
    ax.axhline(1, color=style.MUTED, linewidth=0.8, zorder=1)
    ax.set_yscale("log")
    shown = table.loc[table["lower"] > 0]
    style.log_labels(ax, shown["upper"].max() / shown["lower"].min(), "×{:g}")
    if len(panels) > 1:
        ax.legend(handles=lines, loc="upper left", frameon=False)
    else:
        style.legend(ax, 3)
    return ax


def exit_curve(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Patients present", "Exits an hour")
    n, seen = table["occupancy"], table.dropna(subset="observed")
    ax.plot(n, table["mean"], color=style.MODEL, linewidth=2, label="Model")
    style.band(ax, n, table["lower"], table["upper"], label="Credible band")
    if len(seen):
        ax.plot(seen["occupancy"], seen["observed"], "o", color=style.DATA, markersize=3.5, label="Data, adjusted")
    ax.plot(
        n, n / table["stay"].iloc[len(table) // 3], "--", color=style.MUTED, linewidth=1, label="If stays were fixed"
    )
    ax.set(xlim=(0, None), ylim=(0, 1.3 * table["upper"].max()))
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax)
    return ax


def risk_map(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Hour of the day (local clock)", "", (7, 3.2))
    grid = table.pivot(index="weekday", columns="hour", values="mean").reindex(index=DAYS, columns=range(24))
    highest = max(table["mean"].max(), 1e-6)
    mesh = ax.pcolormesh(range(25), range(8), grid, cmap=_HEAT, vmin=0, vmax=highest, edgecolors="white", linewidth=0.6)
    roomy = style.inches_wide(ax) > 4
    hours = range(0, 24, 3 if roomy else 6)
    ax.set_xticks(np.array(hours) + 0.5, [f"{hour:02d}:00" for hour in hours])
    ax.set_yticks(np.arange(7) + 0.5, DAYS)
    ax.set_ylim(7, 0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    ax.tick_params(axis="y", length=0)
    bar = ax.figure.colorbar(
        mesh,
        ax=ax,
        location="right" if roomy else "top",
        pad=0.02,
        aspect=22,
        ticks=MaxNLocator(5, steps=[1, 2, 5, 10]),
        format=lambda share, _: f"{100 * share:g}%",
        label=f"Chance of over {table['threshold'].iloc[0]:g} patients",
    )
    bar.outline.set_visible(False)  # type: ignore[operator]
    return ax


def state_history(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "", "Rate, compared with usual (%)")
    style.clock_axis(ax, pd.DatetimeIndex(table["time"].unique()).sort_values())
    words = {"arrivals": "Arrivals (up fills the department)", "exits": "Pace of exits (down fills it)"}
    looks = zip(cycle((style.MODEL, style.ALERT, *style.OTHERS[1:], style.DATA)), cycle(("-", "--", ":")))
    for (state, rows), (colour, dash) in zip(table.groupby("state", sort=False), looks, strict=False):
        time, label = style.positions(pd.DatetimeIndex(rows["time"])), words.get(state, style.plain(state))
        ax.plot(time, rows["mean"], color=colour, linestyle=dash, linewidth=1.3, label=label)
        style.band(ax, time, rows["lower"], rows["upper"], colour)
    ax.axhline(0, color=style.MUTED, linewidth=0.8, zorder=1)
    ax.yaxis.set_major_formatter(
        lambda share, _: f"{100 * share:+.3g}%".replace("-", "−") if abs(share) > 1e-9 else "0"
    )
    style.legend(ax)
    return ax


def weekly_cycle(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Hour of the week (local clock)", "Patients present")
    ax.plot(_WEEK_HOURS, table["mean"], color=style.MODEL, linewidth=2.2, label="Model mean")
    style.band(ax, _WEEK_HOURS, table["lower"], table["upper"], label=f"{INTERVAL:.0%} of weeks")
    ax.plot(_WEEK_HOURS, table["observed_mean"], color=style.DATA, linewidth=0.9, label="Data mean")
    for end, label in (("lower", f"{INTERVAL:.0%} of weeks"), ("upper", None)):
        ax.plot(_WEEK_HOURS, table[f"observed_{end}"], ":", color=style.DATA, linewidth=0.9, label=label)
    ax.set_ylim(bottom=0)
    style.week_axis(ax)
    style.legend(ax)
    return ax


def tail_frequencies(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Threshold (patients)", "Share of hours over it")
    seen = table[table["observed"] > 0]
    ax.plot(table["threshold"], table["mean"], color=style.MODEL, linewidth=2, label="Model")
    style.band(ax, table["threshold"], table["lower"], table["upper"], label=f"{INTERVAL:.0%} range")
    ax.plot(seen["threshold"], seen["observed"], "o", color=style.DATA, markersize=2.4, label="Data")
    rarest = min(0.01, seen["observed"].min() / 2) if len(seen) else 0.01
    ax.set(yscale="log", ylim=(rarest, 1.1))
    ax.margins(x=0)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    style.log_labels(ax, 1 / rarest, "{:g}%", scale=100)
    style.legend(ax)
    return ax


def prior_weeks(observed: np.ndarray, drawn: np.ndarray, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Hour of the week (local clock)", "Mean patients present")
    lines = ax.plot(_WEEK_HOURS, drawn[:_PRIOR_LINES].T, color=style.MODEL, alpha=0.4, linewidth=0.8)
    lines[0].set_label("Departments drawn from the prior")
    ax.plot(_WEEK_HOURS, observed, color=style.DATA, linewidth=2, label="Data")
    ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    style.week_axis(ax)
    style.legend(ax)
    return ax


def daily_record(table: pd.DataFrame, threshold: float, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "", "Patients present")
    days = style.clock_axis(ax, pd.DatetimeIndex(table.index))
    ax.plot(days, table["mean"], color=style.DATA, linewidth=0.9, label="Daily mean")
    style.band(ax, days, table["min"], table["max"], style.MUTED, label="Lowest to highest")
    style.threshold_line(ax, threshold)
    ax.set(xlabel="", ylim=(0, 1.1 * ax.get_ylim()[1]))
    style.legend(ax)
    return ax


def with_and_without(weeks: pd.DataFrame, changes: list[str], interval: float, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "", "Mean patients present, by week")
    time = pd.DatetimeIndex(weeks.index)
    x, without = style.clock_axis(ax, time), f"Without the change{'s' * (len(changes) > 1)}"
    ax.plot(x, weeks["observed"], "o-", color=style.DATA, linewidth=1, markersize=3, label="What happened")
    ax.plot(x, weeks["mean"], "--", color=style.MODEL, linewidth=1.8, label=without)
    style.band(ax, x, weeks["lower"], weeks["upper"], label=f"{interval:.0%} range")
    for change, at in zip(changes, style.positions(pd.DatetimeIndex(changes)), strict=True):
        ax.axvline(at, color=style.ALERT, linewidth=1.1)
        place: dict = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
        ax.annotate(change, (at, 0), (3, 4), color=style.ALERT, rotation=90, **place)
    ax.set(xlabel="", ylim=(0, 1.08 * ax.get_ylim()[1]))
    ax.margins(x=0.02)
    style.legend(ax)
    return ax
