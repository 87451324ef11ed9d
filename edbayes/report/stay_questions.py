"""The report's questions about stays. Simulating patients is slow, so three sets of histories answer them all."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from edbayes.analysis.decisions.moves import by_column, column_names, moves_of, stream_columns
from edbayes.analysis.decisions.ranking import distinct_moves, rank_levers
from edbayes.analysis.decisions.target import Target, reach_target
from edbayes.analysis.intervals import INTERVAL, summarise
from edbayes.analysis.pictures import Pictures
from edbayes.analysis.risk.answers import Question, observed_risk
from edbayes.analysis.risk.exposure import Grouping, Period, exposure_of
from edbayes.analysis.risk.reach import TOLERATED_OVERLOAD
from edbayes.analysis.stays import VERY_LONG, StayQuestion
from edbayes.analysis.thresholds import Threshold, Thresholds, resolve_thresholds
from edbayes.analysis.trials import Trials, ratio
from edbayes.data.calendar import WEEK
from edbayes.errors import InputError, gathered_caveats
from edbayes.model.histories import OVER, TOTAL_STAY, VISITS
from edbayes.model.interface import Posterior
from edbayes.report import digest
from edbayes.report.contents import PLAN_PROBABILITY, Answer, StayContents


class StayStudy:
    """Today's figures, the plan and the ranking share one set. The pictures have another, and so has the year ahead."""

    def __init__(self, posterior: Posterior, over: float, threshold: Threshold, fallback: float, seed: int) -> None:
        self._posterior, self._seed, self._asked = posterior, seed, resolve_thresholds(posterior.inputs, threshold)
        self._levels = Thresholds(np.append(self._asked.values, fallback), [*self._asked.names, ""])
        self._limits = [over, VERY_LONG] if over < VERY_LONG else [over]
        trials = Trials.for_decisions(self._question(), self._limits, stream_columns(posterior.model))
        self._trials = replace(trials, by_outcome=posterior.model.can("admissions"))
        self._pictures = Pictures(posterior, over, seed)

    @property
    def paths(self) -> list[np.ndarray]:
        """Of occupancy, over the fitted hours."""
        return [one.occupancy for one in self._pictures.stays]

    def risks(self) -> pd.DataFrame:
        question = replace(self._trials.question, thresholds=self._asked)
        shares = self._trials.today.crowded[..., :-1] / len(question.exposure.time)
        found = summarise(self._trials.samples(shares, lambda share: share), INTERVAL)
        hours = question.hours_per_year(found["mean"])
        return question.table(found | {"hours_per_year": hours, "observed": observed_risk(question)})

    def contents(self, share: float | None, threshold: float) -> StayContents:
        """With no `share`, the target is half of today's."""
        trials, pictures, shares = self._trials, self._pictures, self._shares()
        goal, level = (
            share or float(f"{max(shares['mean'][0] / 2, 1e-4):.2g}"),
            list(self._levels.values).index(threshold),
        )
        tables = {
            view.__name__: view() for view in (pictures.lengths, pictures.week, pictures.crowding, pictures.present)
        }
        coming, met = digest.year_ahead(lambda: self._year_ahead(goal)) or (None, None)
        with gathered_caveats() as pooling:
            moves = moves_of(self._posterior.model)
        notes = [caveat.text for caveat in pooling]
        plan = _answer(lambda: reach_target(trials, moves, Target(goal, PLAN_PROBABILITY), lambda: None), notes)
        ranking: Answer | str
        try:
            ranking = _answer(lambda: rank_levers(trials, distinct_moves(moves), lambda: None, level), notes)
        except InputError as error:
            ranking = str(error)
        by_hour = self._risk_by_hour(threshold)
        return StayContents(trials.over[0], goal, share is None, shares, coming, met, tables, by_hour, plan, ranking)

    def _question(self, period: Period = None, by: Grouping = None) -> Question:
        exposure = exposure_of(self._posterior, period, by)
        posterior = self._posterior.with_inputs(self._posterior.inputs.ready_for(exposure.time, fall_back=True))
        return Question(posterior, self._levels, exposure, seed=self._seed)

    def _shares(self) -> pd.DataFrame:
        """Of everyone, of each stream if there are several, and of each outcome if they are known."""
        trials, model = self._trials, self._posterior.model
        if trials.today.ran_away.all():
            raise InputError("The department cannot keep up in any of this fit's histories. Fit a longer log.")

        def observed(*kinds: str) -> np.ndarray:
            return StayQuestion(trials.question, trials.over[:1], kinds).observed().T

        streams, counted = column_names(model, trials.column), trials.today.counted
        by_kind = counted.reshape(*counted.shape[:-1], len(streams), -1)
        parts = [([""], counted.sum(-1, keepdims=True), observed())]
        if len(streams) > 1:
            parts.append((streams, by_kind.sum(-1), by_column(observed("stream"), trials.column)))
        if trials.by_outcome:
            parts.append((["All who are not admitted", "All who are admitted"], by_kind.sum(-2), observed("admitted")))
        names, simulated, in_data = zip(*parts, strict=True)
        counted, seen = np.concatenate(simulated, axis=-1), np.vstack(in_data)
        found = trials.samples(counted, lambda one: ratio(one[..., OVER, 0, :], one[..., VISITS, 0, :]))
        mean, weeks = np.nanmean(counted, (0, 1)), len(trials.question.exposure.time) / WEEK
        return pd.DataFrame({"patients": sum(names, []), **summarise(found, INTERVAL)}).assign(
            observed=pd.Series(ratio(seen[:, OVER], seen[:, VISITS])),
            visits_per_week=mean[VISITS, 0] / weeks,
            mean_stay=ratio(mean[TOTAL_STAY, 0], mean[VISITS, 0]),
            per_week=mean[OVER, 0] / weeks,
            very_long_per_week=mean[OVER, 1] / weeks if len(trials.over) > 1 else np.nan,
        )

    def _year_ahead(self, share: float) -> tuple[pd.DataFrame, float]:
        trials = Trials.for_decisions(self._question("next-year", "month"), self._limits)
        if (lost := (found := trials.today).ran_away).mean() > TOLERATED_OVERLOAD:
            raise InputError(f"In {lost.mean():.0%} of its simulated histories, the department cannot keep up.")
        counted = found.counted[~lost]
        months = ratio(counted[:, OVER, 0], counted[:, VISITS, 0]).ravel()
        counts = dict(zip(("long", "very_long"), counted[:, OVER].sum(-1).T, strict=False))
        samples = counts | {"crowded": found.crowded[~lost, 0], "month": months[~np.isnan(months)]}
        table = pd.DataFrame({name: summarise(values, INTERVAL) for name, values in samples.items()}).T
        return table, float((samples["month"] <= share).mean() * (1 - lost.mean()))

    def _risk_by_hour(self, threshold: float) -> pd.DataFrame:
        exposure = exposure_of(self._posterior, None, ["weekday", "hour"])
        hours = self._posterior.inputs.census.time.get_indexer(exposure.time)
        over = np.mean([path[hours] > threshold for path in self.paths], axis=0)
        return exposure.labels.assign(threshold=threshold, mean=np.bincount(exposure.group, over) / exposure.hours)


def _answer(ask: Callable[[], pd.DataFrame], notes: list[str]) -> Answer:
    with gathered_caveats() as caveats:
        table = ask()
    return Answer(table, [*notes, *(caveat.text for caveat in caveats)])
