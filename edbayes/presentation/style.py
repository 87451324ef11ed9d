"""What all plots share. The colours are Okabe and Ito's, which stay apart for colour-blind readers."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

DATA = "#222222"
MODEL = "#0072B2"
ALERT = "#D55E00"
OTHERS = ("#E69F00", "#009E73", "#CC79A7", "#56B4E9")
BAND_ALPHA = 0.22


def axes(ax: Axes | None, xlabel: str, ylabel: str, size: tuple[float, float] = (7, 3.6)) -> Axes:
    """The caller's axes, or new ones, labelled and tidied. No global setting is touched."""
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.7)
    return ax
