"""Does the model reproduce the data?

A predictive check fails when the data falls outside what the model's own simulated histories do, and the
gap is also large enough to matter. Years of data can expose a misfit far too small to change a decision.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edbayes.analysis.replicates import map_replicates
from edbayes.analysis.summary import spell_note
from edbayes.data.calendar import WEEK
from edbayes.model.drift import has_slow_path
from edbayes.model.inputs import ModelInputs
from edbayes.model.posterior import Posterior

_REPLICATES = 200
_LAGS = (1, 2, 3, 6, 12, 24, 48)
_PERCENTILES = {95: 1.3, 99: 1.5}  # each with the factor by which its frequency may be off


@dataclass(frozen=True)
class Traits:
    """What the checks compare, for one history."""

    weekly_mean: np.ndarray
    hourly_sd: np.ndarray
    sd: float
    autocorrelation: np.ndarray
    high: np.ndarray
    empty: float


def traits_of(occupancy: np.ndarray, slot: np.ndarray, known: np.ndarray, levels: np.ndarray) -> Traits:
    """Over the known hours only, so that data and model are measured alike."""
    weeks = np.bincount(slot, known, WEEK)
    values = np.where(known, occupancy, 0.0)
    mean = np.bincount(slot, values, WEEK) / weeks.clip(1)
    excess = (values - mean[slot]) * known
    squares = np.bincount(slot, excess**2, WEEK)
    variance = squares.sum() / known.sum() + 1e-9
    products = [(excess[lag:] * excess[:-lag]).sum() / max(1, (known[lag:] & known[:-lag]).sum()) for lag in _LAGS]
    return Traits(
        mean[weeks > 0],
        np.sqrt(squares.reshape(7, 24).sum(0) / weeks.reshape(7, 24).sum(0).clip(1)),
        np.sqrt(variance),
        np.array(products) / variance,
        np.array([np.count_nonzero(values > level) for level in levels]) / known.sum(),
        np.count_nonzero(known & (values == 0)) / known.sum(),
    )


def verdict(check: str, value: float, passed: Any, fine: str, advice: str) -> dict[str, Any]:
    return {"check": check, "value": float(value), "passed": bool(passed), "advice": fine if passed else advice}


def agreement(ratio: float, factor: float) -> str:
    return (
        "It agrees with the data." if 1 / factor <= ratio <= factor else "The gap is within chance for this much data."
    )


def predictive_checks(posterior: Posterior, seed: int) -> list[dict[str, Any]]:
    inputs = posterior.inputs
    known = ~np.isnan(inputs.occupancy)
    levels = np.nanpercentile(inputs.occupancy, list(_PERCENTILES), method="inverted_cdf")
    data = traits_of(inputs.occupancy, inputs.slot, known, levels)

    def histories(free: bool) -> list[Traits]:
        return map_replicates(
            posterior, lambda paths: traits_of(paths[:, 0], inputs.slot, known, levels), _REPLICATES, seed, free=free
        )

    model, remedy = histories(free=False), _remedy(inputs, data)

    def compare(trait: Any, among: list[Traits] = model) -> tuple[np.ndarray, np.ndarray, bool]:
        """The data's trait, the model's mean, and whether the data lies among the histories."""
        observed, simulated = np.atleast_1d(trait(data)), np.array([np.atleast_1d(trait(one)) for one in among])
        centre = simulated.mean(0)
        if len(observed) == 1:  # a few wild histories would stretch a distance from the mean on the tame side too
            return observed, centre, np.quantile(simulated, 0.005) <= observed[0] <= np.quantile(simulated, 0.995)
        return observed, centre, _rms(observed - centre) <= np.quantile(_rms(simulated - centre), 0.99)

    observed, expected, usual = compare(lambda traits: traits.weekly_mean - traits.weekly_mean.mean())
    gap = _rms(observed - expected)
    checks = [
        verdict(
            "hourly mean",
            gap / data.sd,
            usual or gap < 0.15 * data.sd,
            "The model follows the daily and weekly cycle.",
            f"The model misses the daily cycle: its mean is typically {gap:.1f} patients off in an hour of the week, "
            f"so risks by hour or shift, and forecasts, will be wrong. {remedy}",
        )
    ]
    # Histories that follow the fitted period's slow path are bound to have its mean. Those of other periods are not.
    observed, expected, usual = compare(
        lambda traits: traits.weekly_mean.mean(), histories(free=True) if has_slow_path(posterior) else model
    )
    ratio = expected[0] / observed[0]
    advice = f"The model's mean occupancy is {expected[0]:.1f}, and the data's {observed[0]:.1f}. {remedy}"
    checks.append(verdict("overall mean", ratio, usual or abs(ratio - 1) < 0.03, agreement(ratio, 1.03), advice))
    observed, expected, usual = compare(lambda traits: traits.sd)
    ratio = expected[0] / observed[0]
    advice = f"The model's swings about the weekly mean are {ratio:.2f} times the observed ones. {remedy}"
    checks.append(verdict("overall sd", ratio, usual or abs(ratio - 1) < 0.1, agreement(ratio, 1.1), advice))
    observed, expected, usual = compare(lambda traits: traits.hourly_sd / traits.sd)
    gap = _rms(observed - expected)
    advice = (
        f"The model's sd is typically {gap:.0%} off in an hour of the day, so risks by hour will be wrong. {remedy}"
    )
    checks.append(
        verdict("hourly sd", gap, usual or gap < 0.1, "Its swings follow the clock as the data's do.", advice)
    )
    observed, expected, usual = compare(lambda traits: traits.autocorrelation)
    worst = np.abs(observed - expected).argmax()
    gap = abs(observed - expected)[worst]
    advice = (
        f"Crowding lasts {'longer' if observed[worst] > expected[worst] else 'less long'} than the model thinks: after "
        f"{_LAGS[worst]} h the correlation is {observed[worst]:.2f}, against {expected[worst]:.2f}. {remedy}"
    )
    checks.append(verdict("autocorrelation", gap, usual or gap < 0.1, "Crowding lasts as long as it should.", advice))
    for index, (percentile, factor) in enumerate(_PERCENTILES.items()):
        (seen,), (frequency,), usual = compare(lambda traits, index=index: traits.high[index])
        ratio = frequency / seen if seen else np.inf
        advice = (
            f"The model is over {levels[index]:.0f} patients in {frequency:.2%} of hours, and the data in "
            f"{seen:.2%}. Its risks are off by about as much. {remedy}"
        )
        # Understating the risk is the dangerous fault, so chance excuses only so much of it.
        passed = (usual and ratio > factor**-3) or 1 / factor <= ratio <= factor
        checks.append(
            verdict(
                f"high occupancy, {percentile}th percentile",
                ratio,
                passed,
                agreement(ratio, factor),
                advice,
            )
        )
    observed, expected, usual = compare(lambda traits: traits.empty)
    advice = (
        f"The unit is empty in {observed[0]:.0%} of hours, and the model in {expected[0]:.0%}. Normal noise describes "
        "an almost empty unit badly: do not rely on answers about its quiet hours."
    )
    gap = abs(observed - expected)[0]
    return [*checks, verdict("empty hours", gap, usual or gap < 0.05, "It is as often empty as the data.", advice)]


def _remedy(inputs: ModelInputs, data: Traits) -> str:
    if not inputs.spec.states or inputs.spec.is_outdated:
        return "Try the default model."
    if data.empty > 0.1:
        return "This unit is often empty, which the model describes badly: prefer the observed shares."
    return spell_note(inputs) or "Look for a change of practice, and fit the time since."


def _rms(values: np.ndarray) -> Any:
    return np.sqrt((values**2).mean(-1))
