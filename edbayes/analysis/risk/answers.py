"""Long-run risk, what-ifs, elasticities and sweeps, as tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import INTERVAL, summarise, tails, whole_quantiles
from edbayes.analysis.risk.counts import crowded_hours
from edbayes.analysis.risk.exposure import Exposure
from edbayes.analysis.risk.longrun import DRAWS, NEGLIGIBLE, Estimate, LongRun, usual_shift_loads
from edbayes.analysis.risk.reach import TOLERATED_OVERLOAD, Means, warn_of_reach
from edbayes.analysis.shifts import observed_load
from edbayes.analysis.thresholds import Thresholds
from edbayes.data import calendar
from edbayes.errors import InputError, warn
from edbayes.model.interface import Posterior
from edbayes.scenario import LEVERS, Amount, Change, Scenario, amount_of, amounts, levers_of, moved
from edbayes.units import amount


@dataclass(frozen=True, eq=False)
class Question:
    """What every long-run answer needs to know."""

    posterior: Posterior
    thresholds: Thresholds
    exposure: Exposure
    interval: float = INTERVAL
    seed: int = 0
    effort: float = 1.0
    draws: int = DRAWS
    growth: float = 0.0  # in arrivals, as a share. Every scenario has it, and so has the baseline.

    def __post_init__(self) -> None:
        tails(self.interval)

    def grown(self, scenario: Scenario) -> Scenario:
        return replace(scenario, _growth=self.growth)

    def simulate(self, *scenarios: Scenario, draws: int | None = None) -> LongRun:
        size, grown = (self.effort, draws or self.draws), list(map(self.grown, scenarios))
        return LongRun(self.posterior, self.exposure, self.thresholds, grown, self.seed, *size)

    def against_today(self, scenario: Scenario, draws: int) -> Means:
        """What the growth and a scenario do together."""
        pair = Scenario(), self.grown(scenario)
        return LongRun(self.posterior, self.exposure, self.thresholds, pair, self.seed, self.effort, draws).means

    def counts(self, scenario: Scenario) -> np.ndarray:
        """The period's own crowded hours, as histories x rows."""
        grown = self.grown(scenario)
        return crowded_hours(self.posterior, self.exposure, self.thresholds, self.seed, grown, self.effort)

    @property
    def backdrop(self) -> dict[str, str]:
        """The last columns of every answer."""
        growth = {"growth": f"{100 * self.growth:+g}%"} if self.growth else {}
        return growth | {"period": self.exposure.description}

    def table(self, columns: Mapping[str, np.ndarray], last: pd.DataFrame | None = None) -> pd.DataFrame:
        """Rows run over thresholds, then over the rows of `last`: by default, the exposure's groups."""
        last = self.exposure.labels if last is None else last
        labels = {name: np.tile(last[name], len(self.thresholds.values)) for name in last}
        return pd.DataFrame(self.thresholds.columns(len(last)) | labels | dict(columns) | self.backdrop)

    @property
    def levers(self) -> pd.DataFrame:
        return pd.DataFrame({"lever": self.posterior.model.levers})

    def hours_per_year(self, chance: np.ndarray) -> np.ndarray:
        return chance * np.resize(self.exposure.hours_per_year, len(chance))


def risks(question: Question) -> Estimate:
    estimate = question.simulate(Scenario()).refine(lambda chances: chances[0])
    if (unresolved := estimate.draws.mean(0).reshape(len(question.thresholds.values), -1).max(1) < NEGLIGIBLE).any():
        warn(
            f"Being over {question.thresholds.values[unresolved].min():g} is rarer than simulation resolves. Read it "
            "as under one hour in a century by this model, which cannot foresee a disaster, and not as zero.",
            "too rare",
        )
    return estimate


def risk(question: Question) -> pd.DataFrame:
    found = risks(question).summary(question.interval)
    found |= {"hours_per_year": question.hours_per_year(found["mean"]), "observed": observed_risk(question)}
    return question.table(found).assign(**hours_columns(question.counts(Scenario()), question.interval))


def hours_columns(counts: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """From histories x rows."""
    lower, upper = whole_quantiles(np.sort(counts.T), tails(interval)).T
    return {"hours": counts.mean(0), "hours_lower": lower, "hours_upper": upper}


def readings_in(question: Question) -> np.ndarray:
    """The trusted occupancy in each hour of the question's period, or NaN."""
    inputs = question.posterior.inputs
    position = inputs.census.time.get_indexer(question.exposure.time)
    return np.where(position >= 0, inputs.occupancy[position], np.nan)


def observed_risk(question: Question) -> np.ndarray:
    """How often the data passed each threshold, in the hours that it shares with the question's period."""
    posterior, exposure, levels = question.posterior, question.exposure, question.thresholds.values
    if question.thresholds.relative:
        position = posterior.inputs.census.time.get_indexer(exposure.time)
        load = np.where(position >= 0, observed_load(posterior.inputs)[position], np.nan)
        worked = usual_shift_loads(posterior, exposure.time)
        values = np.add.reduceat(load, worked["first"]) / worked["usual"].where(worked["whole"]).to_numpy()
        group = exposure.group[worked["first"]]
    else:
        values, group = readings_in(question), exposure.group
    known = ~np.isnan(values) & (group >= 0)
    counts = np.bincount(group[known], minlength=len(exposure.labels))
    over = [np.bincount(group[known], values[known] > level, len(counts)) for level in levels]
    return (np.array(over) / np.where(counts > 0, counts, np.nan)).ravel()


def risk_ratios(chances: np.ndarray) -> np.ndarray:
    """Draws x thresholds x (scenarios, groups): each later scenario over the first."""
    return np.moveaxis(chances[1:] / chances[0], 0, 2)


def require_baseline(run: LongRun, question: Question) -> np.ndarray:
    """Which thresholds x groups are too rare for a ratio, which would be noise. A threshold rare in all is refused."""
    baseline = run.chances[0]
    unseen = (baseline.min(0) == 0) | (np.median(baseline, 0) < 1e-8)
    if unseen.all(1).any():
        raise InputError(
            f"Being over {question.thresholds.values[unseen.all(1)][0]:g} is too rare here to compare scenarios: "
            "simulation barely meets it. Choose a lower threshold, such as 99%, or wider groups of hours."
        )
    return unseen


def ratios(question: Question, scenario: Scenario) -> tuple[LongRun, Estimate]:
    if not amounts(scenario):
        raise InputError(
            "The what-if changes nothing. Give a change in arrivals (+10%), stay (-20min) or noise (-15%)."
        )
    run = question.simulate(Scenario(), scenario)
    estimate = run.refine(risk_ratios)
    unseen = require_baseline(run, question).ravel()
    if unseen.any():
        rows = amount(unseen.sum(), "row")
        warn(f"In {rows} the threshold is too rarely passed for a ratio, which is left blank.", "no ratio")
    warn_of_reach(question.posterior, run.means)
    return run, replace(estimate, draws=np.where(unseen, np.nan, estimate.draws))


def what_if(question: Question, scenario: Scenario, with_counts: bool = False) -> pd.DataFrame:
    """`with_counts` adds the crowded hours of the period itself."""
    run, estimate = ratios(question, scenario)
    columns = estimate.summary(question.interval)
    for index, name in enumerate(("baseline", "scenario")):
        found = run.estimate(lambda chances, index=index: chances[index]).summary(question.interval)  # type: ignore[misc]
        columns |= {name: found["mean"], f"{name}_lower": found["lower"], f"{name}_upper": found["upper"]}
        columns[f"{name}_hours_per_year"] = question.hours_per_year(found["mean"])
    means, rows = run.means, estimate.draws.shape[1]
    for name, draws in (("occupancy_ratio", means.occupancy_ratio[0]), ("stay_ratio", means.stay_ratio[0])):
        found = {end: np.resize(values, rows) for end, values in summarise(draws, question.interval).items()}
        columns |= {name: found["mean"], f"{name}_lower": found["lower"], f"{name}_upper": found["upper"]}
    if with_counts:
        columns |= hours_columns(question.counts(scenario), question.interval)
        columns["baseline_hours"] = question.counts(Scenario()).mean(0)
    return question.table(_unless_overloaded(columns, np.resize(means.overloaded, rows)))


def _unless_overloaded(columns: dict[str, np.ndarray], overloaded: np.ndarray) -> dict[str, np.ndarray]:
    """A runaway has no long-run figures: they would only say where the simulation stopped."""
    blank = overloaded > TOLERATED_OVERLOAD
    kept = {name: np.where(blank & ("baseline" not in name), np.nan, values) for name, values in columns.items()}
    return kept | {"overloaded": overloaded}


def elasticities(question: Question) -> Estimate:
    """d log P / d log lever, by central differences on shared random numbers."""
    steps = {lever: LEVERS[lever].step for lever in question.posterior.model.levers}
    changes = ((lever, Amount(step**sign - 1)) for sign in (-1, 1) for lever, step in steps.items())
    run = question.simulate(*(moved(Scenario(), *change) for change in changes))

    def slopes(chances: np.ndarray) -> np.ndarray:
        lower, higher = np.split(chances[..., 0], 2)
        return np.moveaxis(np.log(higher / lower), 0, -1) / (2 * np.log(list(steps.values())))

    estimate = run.refine(slopes)
    require_baseline(run, question)
    return estimate


def elasticity(question: Question) -> pd.DataFrame:
    return question.table(elasticities(question).summary(question.interval), question.levers)


def sweep(
    question: Question, ranges: Mapping[str, tuple[Change, Change]], points: int, backdrop: Scenario
) -> pd.DataFrame:
    """The ratio of risks along each lever's range: the paper's figure 6."""
    if not (isinstance(points, int | np.integer) and 2 <= points <= 101):
        raise InputError(f"A sweep has {points!r} points. Give a whole number from 2 to 101.")
    rows, scenarios = [], []
    for lever, ends in ranges.items():
        if isinstance(ends, str) or len(ends) != 2:
            raise InputError(f"Give the range of {lever} as its two ends, such as {LEVERS[lever].sweep}.")
        if lever in levers_of(backdrop):
            raise InputError(f"The scenario sets {lever}, which is also swept. Leave it out of one of them.")
        shares, hours, (whose, other) = zip(*(amount_of(lever, end) for end in ends), strict=True)
        if whose != other:
            raise InputError(f"Give both ends of the range of {lever} for the same patients.")
        if any(shares) and any(hours):
            raise InputError(f"Give both ends of the {lever}'s range in one unit: minutes, or percent.")
        (low, high), unit, scale = (hours, "min", 60) if any(hours) else (shares, "%", 100)
        for value in np.linspace(low, high, points):
            rows.append({"lever": lever, "change": round(value * scale, 9), "unit": unit})
            scenarios.append(moved(backdrop, lever, Amount(0, value, whose) if any(hours) else Amount(value, 0, whose)))
    run = question.simulate(Scenario(), *scenarios, draws=question.draws // 2)
    require_baseline(run, question)
    columns = run.checked(risk_ratios).summary(question.interval)
    columns["hours_per_year"] = question.hours_per_year(run.chances[1:, :, :, 0].mean(1).T.ravel())
    warn_of_reach(question.posterior, run.means, "the largest of these changes")
    overloaded = np.tile(run.means.overloaded, len(question.thresholds.values))
    return question.table(_unless_overloaded(columns, overloaded), pd.DataFrame(rows))


def rank_shifts(question: Question, scenario: Scenario) -> pd.DataFrame:
    """The hours over threshold a year that one change removes when it is made in a single shift of the week."""
    if scenario.during is not None:
        raise InputError("A ranking tries the change in each shift in turn. Leave `during` out of its scenario.")
    shift, labels = calendar.weekly_shifts(question.posterior.inputs.spec["calendar"]["shifts"])
    scenarios = [replace(scenario, during=tuple(shift == index)) for index in range(len(labels))]
    run = question.simulate(Scenario(), *scenarios, draws=question.draws // 2)
    require_baseline(run, question)
    scale = question.exposure.hours_per_year[0]
    columns = run.checked(lambda chances: np.moveaxis(chances[0] - chances[1:], 0, 2) * scale).summary(
        question.interval
    )
    columns["share_removed"] = (1 - risk_ratios(run.chances)).mean(0).ravel()
    table = question.table(columns, pd.DataFrame({"shift": labels}))
    return table.sort_values(["threshold", "mean"], ascending=[True, False], ignore_index=True)
