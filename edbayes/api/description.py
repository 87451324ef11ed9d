"""What a fit says about itself: its data, parameters, states and caveats."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from edbayes.analysis import summary
from edbayes.analysis.crowding import curve_table
from edbayes.analysis.intervals import INTERVAL
from edbayes.api.arguments import with_shared_arguments
from edbayes.data import screening
from edbayes.data.census import Census
from edbayes.errors import warn
from edbayes.model import storage
from edbayes.model.compat import InferenceData
from edbayes.model.interface import Posterior, Topic
from edbayes.model.spec import Spec
from edbayes.report.display import fit_html, fit_text
from edbayes.scenario import LEVERS, Scenario, amounts


class Description:
    """The first part of `Fit`."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @property
    def census(self) -> Census:
        """The hourly counts that were fitted."""
        return self._posterior.inputs.census

    @property
    def spec(self) -> Spec:
        """The model that was fitted, with its priors."""
        return self._posterior.inputs.spec

    @property
    def doubted(self) -> pd.DataFrame:
        """The stretches of readings that looked like a faulty feed, and were treated as missing."""
        return screening.doubted_stretches(self.census, self._posterior.inputs.doubted)

    @property
    def notes(self) -> list[str]:
        """What was done to the data, and assumed about it."""
        posterior = self._posterior
        return summary.data_notes(posterior.inputs) + summary.fitting_notes(posterior) + summary.model_notes(posterior)

    @cached_property
    def idata(self) -> InferenceData:
        """The posterior, the prior and their predictions, for ArviZ."""
        from edbayes.analysis.diagnostics.inference import inference_data

        return inference_data(self._posterior)

    def save(self, path: str | os.PathLike) -> None:
        """Write one NetCDF file. An earlier file at that path stays whole until the new one is.

        Parameters
        ----------
        path : str or path
            The file to write, such as "ed.nc".

        Examples
        --------
        >>> fit.save("ed.nc")
        >>> len(eb.load("ed.nc").census)
        2688
        """
        storage.save(self._posterior, path)

    @with_shared_arguments
    def summary(self, *, interval: float = INTERVAL) -> pd.DataFrame:
        """The parameters, with times in hours and rates per hour.

        Parameters
        ----------
        {interval}

        Returns
        -------
        pandas.DataFrame
            ``parameter, mean, lower, upper, ess_bulk, r_hat, ess_tail``.

        Examples
        --------
        >>> fit.summary().set_index("parameter").loc[["mean_stay", "crowding"]][["mean", "lower", "upper"]].round(2)
                   mean  lower  upper
        parameter
        mean_stay  4.84   4.52   5.17
        crowding   0.29   0.20   0.38
        """
        self._repeat_caveats("stay")
        return summary.parameter_table(self._posterior, interval)

    @with_shared_arguments
    def states(self, *, smoothed: bool = True, interval: float = INTERVAL) -> pd.DataFrame:
        """How far arrivals and exits ran above their usual rate in each hour, in total and state by state.

        Parameters
        ----------
        smoothed : bool
            Whether to use later readings too. If not, each hour has only what was known then.
        {interval}

        Returns
        -------
        pandas.DataFrame
            ``time, state, mean, lower, upper``, where 0.1 is 10% above the usual rate.

        Examples
        --------
        >>> fit.states()["state"].unique().tolist()
        ['arrivals', 'exits', 'demand', 'service', 'level', 'pace', 'rhythm']
        """
        self._repeat_caveats("states")
        return summary.state_table(self._posterior, smoothed, interval)

    @with_shared_arguments
    def crowding(self, *, interval: float = INTERVAL) -> pd.DataFrame:
        """Does crowding slow the department? Its exits and its stays at each steady occupancy.

        Parameters
        ----------
        {interval}

        Returns
        -------
        pandas.DataFrame
            For each ``occupancy``: the exits an hour in ``mean, lower, upper``, the mean stay in ``stay, stay_lower,
            stay_upper``, and the exits that were ``observed``.

        Examples
        --------
        >>> fit.crowding().set_index("occupancy").loc[[40, 80], ["mean", "stay"]].round(1)
                   mean  stay
        occupancy
        40          9.2   4.4
        80         15.1   5.3
        """
        self._repeat_caveats("load")
        return curve_table(self._posterior, interval)

    def log_likelihood(self, *, block: str = "1 day") -> InferenceData:
        """``idata`` with the log-likelihood of occupancy in blocks of hours, for ArviZ's ``loo`` and ``compare``.

        Parameters
        ----------
        block : str
            The length of a block. With "1 hour", the predictions are one step ahead, as ``loo_pit`` needs.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            Whichever the installed ArviZ uses.

        Examples
        --------
        >>> fit.log_likelihood(block="1 day").log_likelihood["occupancy"].shape[-1]
        113
        """
        from edbayes.analysis.diagnostics.inference import with_log_likelihood

        for note in summary.standing_caveats(self._posterior):
            warn(note)
        return with_log_likelihood(self._posterior, block)

    def __repr__(self) -> str:
        return fit_text(self._posterior)

    def _repr_html_(self) -> str:
        return fit_html(self._posterior)

    def _repeat_caveats(self, *topics: Topic, scenarios: Sequence[Scenario] = ()) -> None:
        """Those of every answer, and the model's own on these topics and on what the scenarios change."""
        changes = [change for scenario in scenarios for change in amounts(scenario)]
        asked: dict[Topic, bool] = {
            "load": any(LEVERS[lever].moves_load for lever, _ in changes),
            "stay": any(amount.hours for _, amount in changes),
        }
        for caveat in summary.caveats(self._posterior):
            warn(caveat)
        for topic in sorted({*topics, *filter(asked.get, asked)}):
            if text := self._posterior.model.caveat(topic, self._posterior):
                warn(text)
