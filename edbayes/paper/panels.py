"""The panels of the paper's figures. Data is black, and models are coloured, with their credible bands."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from edbayes.data.calendar import DAYS, WEEK
from edbayes.plots.style import ALERT, BAND_ALPHA, DATA, MODEL, OTHERS, axes

Tables = Mapping[str, pd.DataFrame]  # by model, each with `observed`, `mean`, `lower` and `upper`
_LOOKS = tuple(zip((MODEL, ALERT, OTHERS[1], OTHERS[2]), ("-", "--", "-.", ":"), strict=True))


def _legend(ax: Axes) -> Axes:
    """Above the plot, where it hides nothing."""
    count = len(ax.get_legend_handles_labels()[0])
    columns = count if count < 4 else 2
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0)
    return ax


def _week_axes(ax: Axes | None, ylabel: str) -> Axes:
    ax = axes(ax, "Day of the week (from 00:00)", ylabel)
    ax.set_xticks(np.arange(0, WEEK, 24), DAYS, ha="left")
    ax.set_xlim(0, WEEK)
    return ax


def _shift_axes(ax: Axes | None, labels: Sequence[str]) -> Axes:
    ax = axes(ax, "Shift", "Load (patient-hours a shift)")
    ax.set_xticks(range(len(labels)), labels, rotation=60, ha="right", rotation_mode="anchor", fontsize="x-small")
    return ax


def _beside_data(ax: Axes, x: np.ndarray, tables: Tables, interval: float) -> Axes:
    observed = next(iter(tables.values()))["observed"]
    if observed.notna().any():
        ax.plot(x, observed, "o", color=DATA, markersize=2.5 if len(x) > 50 else 4, label="Data", zorder=3)
    for (name, table), (colour, dashes) in zip(tables.items(), cycle(_LOOKS)):
        ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=BAND_ALPHA, linewidth=0)
        ax.plot(x, table["mean"], dashes, color=colour, linewidth=1.3, label=f"{name}, {interval:.0%} credible band")
    return _legend(ax)


def relative_occupancy(relative: pd.Series, ax: Axes | None) -> Axes:
    ax = axes(ax, f"Days from {relative.index[0]:%Y-%m-%d}", "Occupancy (× hourly mean)")
    ax.plot(np.arange(len(relative)) / 24, relative, color=DATA, linewidth=0.9, label="Data")
    ax.axhline(1, color=DATA, linewidth=0.6)
    ax.axhline(1.5, color=ALERT, linestyle="--", linewidth=1, label="50% over the mean")
    ax.set_xticks(np.arange(0, len(relative) / 24 + 1, 7))
    return _legend(ax)


def fluctuations(histories: Mapping[str, np.ndarray], simulated: bool, ax: Axes | None) -> Axes:
    ax = _week_axes(ax, "Occupancy above the hourly mean (%)")
    for (name, relative), (colour, dashes) in zip(histories.items(), cycle(_LOOKS if simulated else [(DATA, "-")])):
        ax.plot(100 * (relative - 1), dashes, color=colour, linewidth=1.1, label=name)
    ax.axhline(0, color=DATA, linewidth=0.6)
    return _legend(ax)


def typical_week(week: pd.Series, weekly: pd.DataFrame, ylabel: str, ax: Axes | None) -> Axes:
    ax = _week_axes(ax, ylabel)
    low, high = (weekly["mean"] - weekly["sd"]).clip(lower=0), weekly["mean"] + weekly["sd"]
    ax.fill_between(range(WEEK), low, high, color=DATA, alpha=0.15, linewidth=0, label="All weeks: mean ± 1 sd")
    ax.plot(week.to_numpy(), color=DATA, linewidth=1, label=f"Week of {week.index[0]:%Y-%m-%d}")
    ax.set_ylim(bottom=0)
    return _legend(ax)


def shift_boxes(weekly: pd.DataFrame, ax: Axes | None) -> Axes:
    ax, x = _shift_axes(ax, list(weekly["when"])), np.arange(len(weekly))
    ax.vlines(x, weekly["5%"], weekly["95%"], color=DATA, linewidth=1, label="5th to 95th percentile")
    height = weekly["75%"] - weekly["25%"]
    ax.bar(x, height, 0.6, weekly["25%"], color="#d9d9d9", edgecolor=DATA, linewidth=0.8, zorder=2, label="Middle half")
    ax.hlines(weekly["50%"], x - 0.3, x + 0.3, color=DATA, linewidth=2, zorder=3, label="Median")
    ax.set_ylim(bottom=0)
    return _legend(ax)


def profile(tables: Tables, ylabel: str | None, interval: float, ax: Axes | None) -> Axes:
    """Over the hours of the week or, with no `ylabel`, the load of its shifts."""
    labels = list(next(iter(tables.values()))["when"])
    ax = _week_axes(ax, ylabel) if ylabel else _shift_axes(ax, labels)
    _beside_data(ax, np.arange(len(labels)), tables, interval).set_ylim(bottom=0)
    return ax


def distribution(tables: Tables, xlabel: str, cumulative: bool, interval: float, ax: Axes | None) -> Axes:
    first = next(iter(tables.values()))
    width = first["stop"].iloc[0]
    ax = axes(ax, xlabel, "Probability of this or more" if cumulative else f"Probability (bins of {width:g})")
    x = (first["start"] if cumulative else first["start"] + width / 2).to_numpy()
    seen = first["observed"].where(first["observed"] > 0)
    floor = np.nanmin([seen.min() / 5, 1e-3])
    _beside_data(ax, x, {name: table.assign(observed=seen) for name, table in tables.items()}, interval)
    shown = x[seen.notna() | (first["mean"] > floor)]
    ax.set(yscale="log", ylim=(floor, 1.5), xlim=(max(shown[0] - width, 0), shown[-1] + width))
    return ax


def survival(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = axes(ax, "Time since arrival (hours)", "Share of patients still present")
    shown = table[table["observed"] >= 1e-3]
    ax.plot(shown["hours"], shown["observed"], color=DATA, label="Data")
    ax.plot(shown["hours"], shown["exponential"], "--", color=MODEL, label="Exponential with the same mean")
    ax.set(yscale="log", ylim=(5e-4, 1.5))
    return _legend(ax)


def stationary_laws(master: pd.DataFrame, fokker_planck: pd.DataFrame, rates: str, ax: Axes | None) -> Axes:
    ax = axes(ax, f"Occupancy (patients), for {rates}", "Probability")
    shown = master[master["probability"] > 1e-7]
    ax.plot(shown["occupancy"], shown["probability"], "o", color=DATA, markersize=3, label="Master equation")
    ax.plot(fokker_planck["occupancy"], fokker_planck["density"], color=MODEL, label="Fokker-Planck")
    ax.set(yscale="log", ylim=(1e-7, 1), xlim=(shown["occupancy"].min() - 1, shown["occupancy"].max() + 1))
    return _legend(ax)
