"""Did the sampler converge, and does the model reproduce the data?

A predictive check fails when the data falls outside what the model's own simulated histories do, and the
gap is also large enough to matter. Years of data can expose a misfit far too small to change a decision.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edbayes.analysis.replicates import map_replicates
from edbayes.data.calendar import WEEK
from edbayes.model.posterior import MAX_R_HAT, MIN_ESS, Posterior

_REPLICATES = 200
_LAGS = (1, 2, 3, 6, 12, 24, 48)
_PERCENTILES = {95: 1.3, 99: 1.5}  # each with the factor by which its frequency may be off
_MORE_SAMPLING = "Do not rely on these results. Fit again with more draws, or with a simpler model or tighter priors."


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


def run_checks(posterior: Posterior, seed: int = 0) -> list[dict[str, Any]]:
    return _convergence_checks(posterior) + _predictive_checks(posterior, seed) + _stay_checks(posterior)


def _verdict(check: str, value: float, passed: Any, fine: str, advice: str) -> dict[str, Any]:
    return {"check": check, "value": float(value), "passed": bool(passed), "advice": fine if passed else advice}


def _agreement(ratio: float, factor: float) -> str:
    return (
        "It agrees with the data." if 1 / factor <= ratio <= factor else "The gap is within chance for this much data."
    )


def _stay_checks(posterior: Posterior) -> list[dict[str, Any]]:
    evidence = posterior.evidence
    both = ~np.isnan(evidence.occupancy + evidence.arrivals)
    if not evidence.has_arrivals or not evidence.arrivals[both].any():
        return []
    seen, stays = evidence.occupancy[both].sum() / evidence.arrivals[both].sum(), posterior.values()["mean_stay"]
    ratio = stays.mean() / seen
    advice = (
        f"The model's mean stay is {stays.mean():.1f} h, but occupancy over arrivals is {seen:.1f} h. State changes "
        "of stay in percent, not in minutes. If you gave a mean stay, leave it out."
    )
    return [_verdict("mean stay", ratio, 1 / 1.1 <= ratio <= 1.1, _agreement(ratio, 1.1), advice)]


def _convergence_checks(posterior: Posterior) -> list[dict[str, Any]]:
    r_hat, ess, divergences = posterior.convergence.values()
    fastest = posterior.draws["exit_rate"].mean((0, 1)).max()
    return [
        _verdict(
            "r_hat",
            r_hat,
            r_hat <= MAX_R_HAT,
            "The chains agree.",
            f"The chains disagree: R-hat is {r_hat:.3f}, over {MAX_R_HAT}. {_MORE_SAMPLING}",
        ),
        _verdict(
            "ess_bulk",
            ess,
            ess >= MIN_ESS,
            "There are enough effective draws.",
            f"The effective sample size (ESS) is {ess:.0f}, under {MIN_ESS}. {_MORE_SAMPLING}",
        ),
        _verdict(
            "divergences",
            divergences,
            divergences == 0,
            "The sampler had no divergences.",
            f"The sampler had {divergences} divergences, so the intervals may be wrong. Fit again with a target_accept "
            "of 0.99, or with a simpler model or tighter priors.",
        ),
        _verdict(
            "hourly step",
            fastest,
            fastest < 1,
            "The exit rate stays under 1 an hour.",
            f"The exit rate reaches {fastest:.2f} an hour: stays are too short for the model's hourly step at some "
            "times. Do not rely on what-ifs about the stay.",
        ),
    ]


def _predictive_checks(posterior: Posterior, seed: int) -> list[dict[str, Any]]:
    evidence = posterior.evidence
    known = ~np.isnan(evidence.occupancy)
    levels = np.nanpercentile(evidence.occupancy, list(_PERCENTILES), method="inverted_cdf")
    data = traits_of(evidence.occupancy, evidence.slot, known, levels)
    model = map_replicates(
        posterior, lambda paths: traits_of(paths[:, 0], evidence.slot, known, levels), _REPLICATES, seed
    )
    remedy = "Look for a change of practice, and fit the time since."
    if not evidence.spec.states:
        remedy = "Try the default model."
    elif data.empty > 0.1:
        remedy = "This unit is often empty, which the model describes badly: prefer the observed shares."

    def compare(trait: Any) -> tuple[np.ndarray, np.ndarray, bool]:
        """The data's trait, the model's mean, and whether the data is no further from it than the histories are."""
        observed, simulated = np.atleast_1d(trait(data)), np.array([np.atleast_1d(trait(one)) for one in model])
        centre = simulated.mean(0)
        return observed, centre, _rms(observed - centre) <= np.quantile(_rms(simulated - centre), 0.99)

    observed, expected, usual = compare(lambda traits: traits.weekly_mean - traits.weekly_mean.mean())
    gap = _rms(observed - expected)
    checks = [
        _verdict(
            "hourly mean",
            gap / data.sd,
            usual or gap < 0.15 * data.sd,
            "The model follows the daily and weekly cycle.",
            f"The model misses the daily cycle: its mean is typically {gap:.1f} patients off in an hour of the week, "
            f"so risks by hour or shift, and forecasts, will be wrong. {remedy}",
        )
    ]
    observed, expected, usual = compare(lambda traits: traits.weekly_mean.mean())
    ratio = expected[0] / observed[0]
    advice = f"The model's mean occupancy is {expected[0]:.1f}, and the data's {observed[0]:.1f}. {remedy}"
    checks.append(_verdict("overall mean", ratio, usual or abs(ratio - 1) < 0.03, _agreement(ratio, 1.03), advice))
    observed, expected, usual = compare(lambda traits: traits.sd)
    ratio = expected[0] / observed[0]
    advice = f"The model's swings about the weekly mean are {ratio:.2f} times the observed ones. {remedy}"
    checks.append(_verdict("overall sd", ratio, usual or abs(ratio - 1) < 0.1, _agreement(ratio, 1.1), advice))
    observed, expected, usual = compare(lambda traits: traits.hourly_sd / traits.sd)
    gap = _rms(observed - expected)
    advice = (
        f"The model's sd is typically {gap:.0%} off in an hour of the day, so risks by hour will be wrong. {remedy}"
    )
    checks.append(
        _verdict("hourly sd", gap, usual or gap < 0.1, "Its swings follow the clock as the data's do.", advice)
    )
    observed, expected, usual = compare(lambda traits: traits.autocorrelation)
    worst = np.abs(observed - expected).argmax()
    gap = abs(observed - expected)[worst]
    advice = (
        f"Crowding lasts {'longer' if observed[worst] > expected[worst] else 'less long'} than the model thinks: after "
        f"{_LAGS[worst]} h the correlation is {observed[worst]:.2f}, against {expected[worst]:.2f}. {remedy}"
    )
    checks.append(_verdict("autocorrelation", gap, usual or gap < 0.1, "Crowding lasts as long as it should.", advice))
    for index, (percentile, factor) in enumerate(_PERCENTILES.items()):
        frequencies, seen = np.array([one.high[index] for one in model]), data.high[index]
        ratio = frequencies.mean() / seen if seen else np.inf
        usual = np.quantile(frequencies, 0.005) <= seen <= np.quantile(frequencies, 0.995)
        advice = (
            f"The model is over {levels[index]:.0f} patients in {frequencies.mean():.2%} of hours, and the data in "
            f"{seen:.2%}. Its risks are off by about as much. {remedy}"
        )
        passed = usual or 1 / factor <= ratio <= factor
        checks.append(
            _verdict(
                f"high occupancy, {percentile}th percentile",
                ratio,
                passed,
                _agreement(ratio, factor),
                advice,
            )
        )
    observed, expected, usual = compare(lambda traits: traits.empty)
    advice = (
        f"The unit is empty in {observed[0]:.0%} of hours, and the model in {expected[0]:.0%}. Normal noise describes "
        "an almost empty unit badly: do not rely on answers about its quiet hours."
    )
    gap = abs(observed - expected)[0]
    return [*checks, _verdict("empty hours", gap, usual or gap < 0.05, "It is as often empty as the data.", advice)]


def _rms(values: np.ndarray) -> Any:
    return np.sqrt((values**2).mean(-1))
