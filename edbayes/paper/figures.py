"""The paper's figures, panel by panel."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edbayes.analysis.replicates import replicates
from edbayes.errors import InputError, suggest, warn
from edbayes.files import PICTURE, atomic_write
from edbayes.model.interface import Posterior
from edbayes.paper import crowding_metrics, panels, theory
from edbayes.paper.goodness import compare

_LABELS = {
    "arrivals": "Arrivals (patients an hour)",
    "exits": "Exits (patients an hour)",
    "occupancy": "Occupancy (patients)",
    "sd": "Sd of occupancy (patients)",
    "busy occupancy": "Occupancy in the ten busiest shifts (patients)",
    "busy relative load": "Patient-hours in the ten busiest shifts (multiple of the mean)",
}


class Panels:
    """Draws any panel for some fits of the same data, and simulates each fit only once."""

    def __init__(self, posteriors: Sequence[Posterior], interval: float, seed: int) -> None:
        self._posteriors, self._interval, self._seed = posteriors, interval, seed
        self.comparison = cache(lambda index: compare(posteriors[index], seed))
        self.drawers: dict[str, Callable[[Axes | None], Axes]] = {
            "1": lambda ax: panels.relative_occupancy(self._relative(4), ax),
            "2A": partial(self._typical_week, "arrivals"),
            "2B": partial(self._typical_week, "exits"),
            "2C": partial(self._typical_week, "occupancy"),
            "2D": lambda ax: panels.shift_boxes(self._weekly("patient-hours"), ax),
            "3A": partial(self._profile, "arrivals"),
            "3B": lambda ax: panels.survival(crowding_metrics.stay_survival(self._posteriors[0].inputs.census), ax),
            "4A": partial(self._profile, "exits"),
            "4B": partial(self._profile, "occupancy"),
            "4C": partial(self._profile, "patient-hours"),
            "5A": partial(self._profile, "sd"),
            "5B": partial(self._distribution, "busy occupancy", False),
            "5C": partial(self._distribution, "busy relative load", False),
            "5B inset": partial(self._distribution, "busy occupancy", True),
            "5C inset": partial(self._distribution, "busy relative load", True),
            "S1A": partial(_stationary_laws, 5, 0.5),
            "S1B": partial(_stationary_laws, 25, 0.25),
            "S2A": partial(self._profile, "arrivals"),
            "S2B": partial(self._distribution, "busy occupancy", False),
            "S2C": partial(self._distribution, "busy relative load", False),
            "S3A": self._observed_fluctuations,
            "S3B": self._simulated_fluctuations,
        }

    def draw(self, panel: str, ax: Axes | None) -> Axes:
        names = {name.upper(): name for name in self.drawers}
        if (name := names.get(str(panel).strip().upper())) is None:
            hint = "Use plot.sweep(fit.sweep())." if str(panel).startswith("6") else suggest(panel, self.drawers)
            raise InputError(f"There is no panel '{panel}' here. {hint}")
        if not name.startswith("S1"):
            if not self._posteriors:
                raise InputError(f"Panel {name} shows data. Give a fit.")
            first = crowding_metrics.require_readings(self._posteriors[0].inputs).census
            for other in (posterior.inputs.census for posterior in self._posteriors[1:]):
                if not np.array_equal(first.occupancy, other.occupancy, equal_nan=True):
                    raise InputError("These fits are of different data. Draw them on separate axes.")
        return self.drawers[name](ax)

    def _names(self) -> list[str]:
        names = [posterior.inputs.spec.name for posterior in self._posteriors]
        return [f"{name} ({k + 1})" if names.count(name) > 1 else name for k, name in enumerate(names)]

    def _weekly(self, metric: str) -> pd.DataFrame:
        table = crowding_metrics.metric_table(self._posteriors[0].inputs, weekly=True)
        if not (table := table[table["metric"] == metric])["count"].any():
            raise InputError(f"This data has no {metric}. Give a visit log, or a table with arrivals.")
        return table

    def _relative(self, weeks: int) -> pd.Series:
        inputs = self._posteriors[0].inputs
        relative = pd.Series(crowding_metrics.relative_occupancy(inputs, inputs.occupancy), inputs.census.time)
        return relative.iloc[crowding_metrics.typical_weeks(inputs, weeks)]

    def _typical_week(self, metric: str, ax: Axes | None) -> Axes:
        inputs = self._posteriors[0].inputs
        hourly = pd.Series(crowding_metrics.hourly_metrics(inputs)[metric], inputs.census.time)
        week = hourly.iloc[crowding_metrics.typical_weeks(inputs, 1)]
        return panels.typical_week(week, self._weekly(metric), _LABELS[metric], ax)

    def _profile(self, statistic: str, ax: Axes | None) -> Axes:
        if statistic in crowding_metrics.UNITS:
            self._weekly(statistic)
        tables = {name: self.comparison(k).profile(statistic, self._interval) for k, name in enumerate(self._names())}
        return panels.profile(tables, _LABELS.get(statistic), self._interval, ax)

    def _distribution(self, statistic: str, cumulative: bool, ax: Axes | None) -> Axes:
        if not self.comparison(0).observed[statistic].any():
            raise InputError("This data covers none of the busiest shifts whole. Give readings for every hour.")
        tables = {
            name: self.comparison(k).distribution(statistic, self._interval, cumulative)
            for k, name in enumerate(self._names())
        }
        return panels.distribution(tables, _LABELS[statistic], cumulative, self._interval, ax)

    def _observed_fluctuations(self, ax: Axes | None) -> Axes:
        week = self._relative(1)
        return panels.fluctuations({f"Data, week of {week.index[0]:%Y-%m-%d}": week.to_numpy()}, False, ax)

    def _simulated_fluctuations(self, ax: Axes | None) -> Axes:
        histories = {}
        for name, posterior in zip(self._names(), self._posteriors, strict=True):
            inputs, history = posterior.inputs, replicates(posterior, 1, self._seed)[0].astype(float)
            week = crowding_metrics.typical_weeks(inputs, 1)
            histories[f"{name}, simulated"] = crowding_metrics.relative_occupancy(inputs, history)[week]
        return panels.fluctuations(histories, True, ax)


def _stationary_laws(f: float, beta: float, ax: Axes | None) -> Axes:
    rates = f"f = {f:g} and β = {beta:g} an hour"
    return panels.stationary_laws(theory.master_equation(f, beta), theory.fokker_planck(f, beta), rates, ax)


def write_figure(folder: Path, number: str, drawers: dict[str, Callable[[Axes | None], Axes]]) -> None:
    """One file, with the panels that this data allows."""
    figure, drawn = Figure(layout="constrained"), []
    for name, draw in drawers.items():
        ax = figure.add_subplot()
        try:
            draw(ax)
        except InputError as reason:
            warn(f"Panel {name} is left out. {reason}")
            ax.remove()
        else:
            ax.set_title(name, loc="right", fontweight="bold")
            drawn.append(ax)
    if not drawn:
        return
    columns = 1 if len(drawn) < 4 else 2
    grid = figure.add_gridspec(-(-len(drawn) // columns), columns)
    for index, ax in enumerate(drawn):
        ax.set_subplotspec(grid[index])
    figure.set_size_inches(7.5 * columns, 3.6 * grid.nrows)
    with atomic_write(folder / f"figure-{number}.png", PICTURE) as temporary:
        figure.savefig(temporary, dpi=130)
