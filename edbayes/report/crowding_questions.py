"""The report's questions about crowded hours. Each simulates only what the page shows, to the digits that it shows."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from edbayes.analysis.intervals import INTERVAL
from edbayes.analysis.risk import answers
from edbayes.analysis.risk.answers import Question
from edbayes.analysis.thresholds import Threshold
from edbayes.errors import InputError
from edbayes.report import digest
from edbayes.report.contents import PLAN_PROBABILITY, SHIFT_SPEED_UP, Goal, Pattern
from edbayes.scenario import Scenario

_RATIO_DRAWS = 200  # of which a sweep takes half. Scenarios share their noise, so a ratio needs fewer than a risk.


class CrowdingStudy:
    def __init__(self, question: Callable[..., Question], repeat_caveats: Callable[..., None], seed: int) -> None:
        self._ask, self._repeat_caveats, self._seed = question, repeat_caveats, seed

    def risks(self, threshold: Threshold) -> pd.DataFrame:
        """As `Fit.risk`, without the count in the period itself."""
        question = self._question(threshold)
        found = answers.risks(question).summary(INTERVAL)
        hours = question.hours_per_year(found["mean"])
        return question.table(found | {"hours_per_year": hours, "observed": answers.observed_risk(question)})

    def next_year(self, level: float) -> pd.DataFrame:
        """As `Fit.risk` for that period, with only its count."""
        counts = self._question(level, period="next-year").counts(Scenario())
        return pd.DataFrame(answers.hours_columns(counts, INTERVAL))

    def pattern(self, levels: list[float]) -> Pattern | str:
        """At the first of these thresholds that can be studied, or else the reason why none can."""
        reason = "This threshold is passed too rarely to study. Choose a lower one."
        for level in levels:
            question = replace(self._question(level), draws=_RATIO_DRAWS)
            try:
                sweep = answers.sweep(
                    question, digest.lever_ranges(question.posterior), digest.SWEEP_POINTS, Scenario()
                )
                shifts = answers.rank_shifts(question, Scenario(stay=f"-{SHIFT_SPEED_UP}"))
            except InputError as error:
                reason = str(error)
            else:
                self._repeat_caveats("load", "stay")
                by_hour = self._by_hour(level)
                return Pattern(level, by_hour, digest.crowded_window(by_hour), sweep, shifts)
        return reason

    def goal(self, level: float, hours: float, is_default: bool = False) -> Goal:
        from edbayes.analysis.risk.brief_plan import brief_plan  # SciPy would slow the weekly page

        self._repeat_caveats("load", "stay")
        found = brief_plan(self._question(level), hours, PLAN_PROBABILITY)
        return Goal(level, hours, is_default, found)

    def halving(self, pattern: Pattern | str) -> Goal | str | None:
        """The target for a user who names none."""
        if not isinstance(pattern, Pattern):
            return None
        try:
            return self.goal(pattern.threshold, float(f"{pattern.by_hour['hours_per_year'].sum() / 2:.2g}"), True)
        except InputError as error:
            return str(error)

    def _by_hour(self, level: float) -> pd.DataFrame:
        """Only the worst hour's interval is shown, so no more is simulated for the sake of the rare hours'."""
        question = self._question(level, ["weekday", "hour"])
        found = question.simulate(Scenario()).estimate(lambda chances: chances[0]).summary(INTERVAL)
        return question.table(found | {"hours_per_year": question.hours_per_year(found["mean"])})

    def _question(self, threshold: Threshold, by: list[str] | None = None, period: str | None = None) -> Question:
        return self._ask(threshold, period, INTERVAL, self._seed, 1.0, by)
