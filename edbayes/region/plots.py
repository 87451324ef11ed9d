"""Plots with one row for each site."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from edbayes.analysis.thresholds import is_relative
from edbayes.plots import style

_LONGEST_LABEL = 48


def risk_by_site(risk: pd.DataFrame, interval: float, ax: Axes | None = None) -> Axes:
    """The riskiest site is at the top. A site with caveats has a hollow mark."""
    table = risk.sort_values("mean", kind="stable").reset_index(drop=True)
    names = table.get("name", table["site"].str[:0])
    levels = [
        name if is_relative(name) else f"{level:g}" for name, level in zip(names, table["threshold"], strict=True)
    ]
    labels = [f"{_label(site)}, over {level}" for site, level in zip(table["site"], levels, strict=True)]
    ax = _rows(ax, labels, "Share of time over the threshold")
    ax.hlines(table.index, table["lower"], table["upper"], color=style.MODEL, label=f"{interval:.0%} interval")
    for doubtful, rows in table.groupby(table["caveats"] != ""):
        face, label = ("white", "Model, with caveats") if doubtful else (style.MODEL, "Model")
        ax.plot(rows["mean"], rows.index, "o", color=style.MODEL, markerfacecolor=face, label=label)
    ax.plot(table["observed"], table.index, "|", color=style.DATA, markersize=10, label="Observed")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return _finished(ax)


def scores_by_site(scores: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """`scores` has one row for each site and forecaster, and its first forecaster is the model."""
    forecasters = list(scores["forecaster"].unique())
    crps = scores.pivot(index="site", columns="forecaster", values="crps").sort_values(forecasters[0])
    ax = _rows(ax, [_label(site) for site in crps.index], "CRPS, in patients (lower is better)")
    for name, colour, marker in zip(forecasters, (style.MODEL, *style.OTHERS), "os^Dv", strict=False):
        ax.plot(crps[name], np.arange(len(crps)), marker, color=colour, label=name, zorder=3 if marker == "o" else 2)
    return _finished(ax)


def _label(site: str) -> str:
    """Long names often differ only at the end, so the middle is cut. A dollar sign would start a formula."""
    half = _LONGEST_LABEL // 2
    return (site if len(site) <= _LONGEST_LABEL else f"{site[:half]}…{site[1 - half :]}").replace("$", r"\$")


def _rows(ax: Axes | None, labels: list[str], xlabel: str) -> Axes:
    ax = style.axes(ax, xlabel, "", size=(8, min(1.4 + 0.22 * len(labels), 200)))
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set_ylim(-0.7, len(labels) - 0.3)
    ax.tick_params(axis="x", labeltop=len(labels) > 30)
    return ax


def _finished(ax: Axes) -> Axes:
    ax.set_xlim(left=0)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize="small", borderaxespad=1.8)
    return ax
