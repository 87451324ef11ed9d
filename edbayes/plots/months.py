"""A period's crowded hours, month by month."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from edbayes.plots import style

_DATA_BAR, _MODEL_BAR = "#c4c4c4", "#9cc8e3"
_INCHES_A_LABEL = 0.42


def crowded_months(table: pd.DataFrame, threshold: float, interval: float, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "", f"Hours over {threshold:g} patients")
    x, has_data = np.arange(len(table)), table["observed"].notna().any()
    width, shift = (0.34, 0.18) if has_data else (0.5, 0)
    keys: list = []
    if has_data:
        keys.append((ax.bar(x - shift, table["observed"], width, color=_DATA_BAR), "Same dates in the data"))
    keys.append((ax.bar(x + shift, table["hours"], width, color=_MODEL_BAR), "Expected"))
    ends = table["hours_lower"], table["hours_upper"]
    middle, reach = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2
    ranges = ax.errorbar(x + shift, middle, reach, fmt="none", color=style.MODEL, capsize=3, linewidth=1.4)
    keys.append((ranges, f"{interval:.0%} range"))
    if (table["without_growth"] != table["hours"]).any():
        marks = ax.plot(x + shift, table["without_growth"], "D", color=style.DATA, markersize=4, zorder=3)
        keys.append((marks[0], "Without the growth"))
    step = int(np.ceil(len(table) * _INCHES_A_LABEL / style.inches_wide(ax)))
    months, year = table["first"][::step], table["first"][::step].dt.year
    labels = [f"{one:%b}" + f"\n{one:%Y}" * new for one, new in zip(months, year != year.shift(), strict=True)]
    ax.set_xticks(x[::step], labels)
    ax.set(xlim=(-0.6, len(table) - 0.4), ylim=(0, max(1, ax.get_ylim()[1])))
    ax.xaxis.grid(visible=False)
    style.legend(ax, given=keys)
    return ax
