"""Every check of a fit: did the sampler converge, are the parameters sound, and is the data reproduced?"""

from typing import Any

import numpy as np

from edbayes.analysis.diagnostics.predictive_checks import agreement, predictive_checks, verdict
from edbayes.model.posterior import MAX_R_HAT, MIN_ESS, Posterior

_WIDEST_SWING = 0.75  # a state this large would make its rate negative in one hour of ten
_MORE_SAMPLING = "Do not rely on these results. Fit again with more draws, or with a simpler model or tighter priors."


def run_checks(posterior: Posterior, seed: int = 0) -> list[dict[str, Any]]:
    return (
        _convergence_checks(posterior)
        + _state_checks(posterior)
        + predictive_checks(posterior, seed)
        + _stay_checks(posterior)
    )


def _stay_checks(posterior: Posterior) -> list[dict[str, Any]]:
    inputs = posterior.inputs
    both = ~np.isnan(inputs.occupancy + inputs.arrivals)
    if not inputs.has_arrivals or not inputs.arrivals[both].any():
        return []
    seen, stays = inputs.occupancy[both].sum() / inputs.arrivals[both].sum(), posterior.values()["mean_stay"]
    ratio = stays.mean() / seen
    advice = (
        f"The model's mean stay is {stays.mean():.1f} h, but occupancy over arrivals is {seen:.1f} h. State changes "
        "of stay in percent, not in minutes. If you gave a mean stay, leave it out."
    )
    return [verdict("mean stay", ratio, 1 / 1.1 <= ratio <= 1.1, agreement(ratio, 1.1), advice)]


def _state_checks(posterior: Posterior) -> list[dict[str, Any]]:
    """With very large states, histories are so wild that any data lies among them, and predictive checks pass."""
    if not (states := posterior.inputs.spec.states):
        return []
    values = posterior.values(200)
    sizes = {state: values[f"{state}_size"].mean() for state in states}
    state, size = max(sizes.items(), key=lambda pair: pair[1])
    advice = (
        f"The hidden state '{state}' swings by {size:.0%} of its rate, and the model holds only for modest swings. Do "
        "not rely on these results. The unit may close at times, or its records may be closed in batches."
    )
    return [verdict("hidden states", size, size < _WIDEST_SWING, "Their swings are modest.", advice)]


def _worst(measures: dict[str, np.ndarray], sign: int) -> str:
    return max(measures, key=lambda name: np.nan_to_num(sign * measures[name], nan=np.inf).max())


def _convergence_checks(posterior: Posterior) -> list[dict[str, Any]]:
    r_hat, ess, divergences = posterior.convergence.values()
    fastest = posterior.draws["exit_rate"].mean((0, 1)).max()
    euler = posterior.inputs.spec.steps_by_euler  # the default model's step serves at any speed
    return [
        verdict(
            "r_hat",
            r_hat,
            r_hat <= MAX_R_HAT,
            "The chains agree.",
            f"The chains disagree, most on {_worst(posterior.r_hat, 1)}: R-hat is {r_hat:.3f}, over {MAX_R_HAT}. "
            + _MORE_SAMPLING,
        ),
        verdict(
            "ess_bulk",
            ess,
            ess >= MIN_ESS,
            "There are enough effective draws.",
            f"The effective sample size (ESS) of {_worst(posterior.ess_bulk, -1)} is {ess:.0f}, under {MIN_ESS}. "
            + _MORE_SAMPLING,
        ),
        verdict(
            "divergences",
            divergences,
            divergences == 0,
            "The sampler had no divergences.",
            f"The sampler had {divergences} divergences, so the intervals may be wrong. Fit again with a target_accept "
            "of 0.99, or with a simpler model or tighter priors.",
        ),
        verdict(
            "hourly step",
            fastest,
            fastest < 1 or not euler,
            "The exit rate stays under 1 an hour." if euler else "This model's step suits any exit rate.",
            f"The exit rate reaches {fastest:.2f} an hour: stays are too short for the model's hourly step at some "
            "times. Do not rely on what-ifs about the stay.",
        ),
    ]
