"""The tables behind the pictures of stays: the model's histories of the fitted period, beside the data's totals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from edbayes.analysis.decisions.moves import column_names, observed_totals, stream_columns
from edbayes.analysis.intervals import INTERVAL, summarise
from edbayes.analysis.trials import ratio, single_column, warn_of_runaways
from edbayes.data.calendar import WEEK
from edbayes.errors import InputError, warn
from edbayes.kernels.jit import in_threads
from edbayes.model.histories import OVER, TOTAL_STAY, VISITS, Histories, Stays
from edbayes.model.interface import Posterior
from edbayes.model.portrait import STREAMS_PICTURED, Portrait, Visits, portrait_of

_HISTORIES, _WITH_VISITS = 400, 16  # the first as an hourly model would be asked
_BARS = ((0.25, 8), (0.5, 12), (1, 48), (12, 168))  # their width and their furthest reach, in hours
_SHOWN = 0.95  # the share of stays that the bars should hold
_FEWEST = 20  # visits in a history, for a point to be drawn
_POOLED_HOURS = (1, 2, 3, 4, 6)  # of arrival, for a share by time of the week
_ENOUGH = 150  # visits in that many hours, on average


@dataclass(frozen=True, eq=False)
class Pictures:
    """All come from one set of histories. Each interval is for a single history, so it should hold the data."""

    posterior: Posterior
    over: float  # hours
    seed: int

    def lengths(self) -> pd.DataFrame:
        """The share of stays from `start` to `end` hours. The last row has no end."""
        seen = np.array([observed_totals(self.posterior.model, limit=edge)[0] for edge in self._edges])
        simulated = np.array([one.over.sum((0, 1, 2))[1:] / one.visits.sum() for one in self.stays])
        bars = summarise(-np.diff(simulated, prepend=1, append=0), INTERVAL)
        observed = -np.diff(seen[:, OVER] / seen[:, VISITS], prepend=1, append=0)
        return pd.DataFrame({"start": [0, *self._edges], "end": [*self._edges, np.inf], **bars, "observed": observed})

    def week(self) -> pd.DataFrame:
        """The share over the limit, for those who came in the `hours` from each `slot`. A short log pools more."""
        model, slot = self.posterior.model, self.posterior.inputs.slot
        if np.isnan((seen := model.observed_stays(slot, WEEK, self.over, ()))[:, OVER]).any():
            warn(f"A fit keeps totals, and no visits. It has none for {self.over:g} h, so only the model is drawn.")
        hours = next((one for one in _POOLED_HOURS if one * seen[:, VISITS].mean() >= _ENOUGH), _POOLED_HOURS[-1])

        def share(over: np.ndarray, visits: np.ndarray) -> np.ndarray:
            over, visits = (
                np.pad(one.ravel(), (0, WEEK - one.size)).reshape(-1, hours).sum(1) for one in (over, visits)
            )
            return ratio(over, visits)

        shares = np.array([share(one.over[..., 0].sum((1, 2)), one.visits.sum((1, 2))) for one in self.stays])
        usual = pd.DataFrame(shares).mean().to_numpy()  # hours in which nobody ever comes have none
        found = summarise(np.where(np.isnan(shares), usual, shares), INTERVAL)
        observed = share(seen[:, OVER], seen[:, VISITS])
        return pd.DataFrame({"slot": range(0, WEEK, hours), "hours": hours, **found, "observed": observed})

    def crowding(self) -> pd.DataFrame:
        """Each kind's mean stay against the number `present` on arrival, in the model and `observed_`."""
        simulated, seen = self._portraits
        kinds = pd.MultiIndex.from_product([self._names, (False, True), range(len(simulated.edges) + 1)])
        table = kinds.to_frame(False, ["stream", "admitted", "band"])
        for prefix, portrait in (("", simulated), ("observed_", seen)):
            totals = (portrait.by_crowd if portrait else 0 * simulated.by_crowd).reshape(-1, 3)
            visits = np.where(totals[:, VISITS] >= _FEWEST, totals[:, VISITS], np.nan)
            table[[f"{prefix}stay", f"{prefix}present"]] = totals[:, TOTAL_STAY:] / visits[:, None]
        return table

    def present(self) -> pd.DataFrame:
        """By `hour` of the day, the mean number of each stream in care, and of all who are `boarding`."""
        simulated, seen = self._portraits
        rows = pd.DataFrame({"stream": [*self._names, ""], "boarding": [False] * len(self._names) + [True]})
        table = rows.merge(pd.DataFrame({"hour": range(24)}), "cross")
        table = table.assign(mean=simulated.by_clock.ravel(), observed=seen.by_clock.ravel() if seen else np.nan)
        return table[~table["boarding"] | ("boarding" in self.posterior.model.levers)]

    @property
    def stays(self) -> list[Stays]:
        return list(self._kept.values())

    @cached_property
    def _histories(self) -> Histories:
        posterior = self.posterior
        return posterior.histories(posterior.inputs.census.time, posterior.affordable(_HISTORIES), self.seed)

    @cached_property
    def _watched(self) -> np.ndarray:
        return ~np.isnan(self.posterior.inputs.occupancy + self.posterior.inputs.arrivals)

    @cached_property
    def _edges(self) -> np.ndarray:
        """The narrowest bars that reach past the limit, and past nearly all stays."""

        def is_enough(edge: float) -> bool:
            visits, _, over = observed_totals(self.posterior.model, limit=edge)[0]
            return edge > self.over and over <= (1 - _SHOWN) * visits

        width, reach = next((bars for bars in _BARS if is_enough(bars[1])), _BARS[-1])
        edges = width * np.arange(1, round(reach / width) + 1)
        return edges[: next((n for n in range(24, len(edges), 4) if is_enough(edges[n - 1])), None)]

    @cached_property
    def _kept(self) -> dict[int, Stays]:
        """By draw, of the histories that did not run away."""
        histories, limits, found = self._histories, [self.over, *self._edges], dict[int, Stays]()
        cell, column = np.where(self._watched, self.posterior.inputs.slot, -1), single_column(self.posterior.model)
        in_threads(
            lambda draw: found.update({draw: histories.stays(draw, limits, cell, column=column)}), len(histories)
        )
        kept = {draw: found[draw] for draw in range(len(histories)) if not found[draw].ran_away}
        if not kept:
            raise InputError("The department cannot keep up in any of this fit's histories. Fit a longer log.")
        warn_of_runaways(1 - len(kept) / len(found))
        return kept

    @cached_property
    def _portraits(self) -> tuple[Portrait, Portrait | None]:
        """The mean of some histories, and the data's."""
        model, found = self.posterior.model, []
        if (seen := model.observed_portrait()) is None:
            warn(
                "This fit was saved without the log's totals by the number present and by time of day. In their "
                "pictures only the model is drawn. Fit the log again to see the data there."
            )
        column, edges = (seen.column, seen.edges) if seen else (stream_columns(model, STREAMS_PICTURED), None)
        for draw in list(self._kept)[:: -(-len(self._kept) // _WITH_VISITS)]:
            table = self._histories.visits(draw)
            stream = pd.Index(model.names_for("arrivals")).get_indexer(table["stream"]).clip(0)
            times = table["arrival"], table["ready"].fillna(table["departure"]), table["departure"]
            visits = Visits(*map(np.asarray, (*times, stream, table["admitted"] * 1)))
            found.append(portrait_of(visits, self.posterior.inputs.slot, self._watched, column, edges))
            edges = found[0].edges
        by_crowd, by_clock = np.mean([one.by_crowd for one in found], 0), np.mean([one.by_clock for one in found], 0)
        return found[0]._replace(by_crowd=by_crowd, by_clock=by_clock), seen

    @property
    def _names(self) -> list[str]:
        return column_names(self.posterior.model, self._portraits[0].column)
