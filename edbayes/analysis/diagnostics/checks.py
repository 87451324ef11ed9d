"""Every check of a fit: did the sampler converge, are the parameters sound, and is the data reproduced?"""

import numpy as np

from edbayes.analysis.diagnostics.coverage import coverage_check
from edbayes.analysis.diagnostics.lasting import Change, change_check, lasting_changes
from edbayes.analysis.diagnostics.predictive_checks import predictive_checks
from edbayes.analysis.diagnostics.verdicts import Verdict, judged, verdict
from edbayes.analysis.summary import spell_note
from edbayes.data.calendar import WEEK
from edbayes.model.inputs import ModelInputs
from edbayes.model.posterior import MAX_R_HAT, MIN_ESS, Posterior

_WIDEST_SWING = 0.75  # a state this large would make its rate negative in one hour of ten
_QUICK_R_HAT = 1.3  # chance alone takes the largest of a quick fit's R-hats to about 1.15
_MORE_SAMPLING = "Do not rely on these results. Fit again with more draws, or with a simpler model or tighter priors."


def run_checks(posterior: Posterior, seed: int = 0) -> list[Verdict]:
    inputs, changes = posterior.inputs, lasting_changes(posterior)
    remedy, last_part = _remedy(inputs, changes), int(np.clip(len(inputs.census) // 4, WEEK, 8 * WEEK))
    return [
        *(_approximation_checks if posterior.is_quick else _convergence_checks)(posterior),
        *_step_checks(posterior),
        *_state_checks(posterior),
        change_check(changes, inputs.has_arrivals),
        *predictive_checks(posterior, remedy, seed),
        *coverage_check("recent forecasts", posterior, inputs, last_part, remedy, seed),
        *_stay_checks(posterior),
    ]


def _remedy(inputs: ModelInputs, changes: list[Change]) -> str:
    """What to try when the model does not reproduce the data."""
    if not inputs.spec.states or inputs.spec.is_outdated:
        return "Try the default model."
    if np.mean(inputs.occupancy == 0) > 0.1 * np.mean(inputs.occupancy >= 0):
        return "This unit is often empty, which the model describes badly: prefer the observed shares."
    if spell := spell_note(inputs):
        return spell
    if any(change.clear for change in changes):
        return "The lasting change may be the cause, so give its date first."
    return "Look for a change of practice or of recording, and fit only the time since, with --start."


def _stay_checks(posterior: Posterior) -> list[Verdict]:
    inputs = posterior.inputs
    both = ~np.isnan(inputs.occupancy + inputs.arrivals)
    if not inputs.has_arrivals or not inputs.arrivals[both].any():
        return []
    values = posterior.values()
    seen, stay = inputs.occupancy[both].sum() / inputs.arrivals[both].sum(), values["mean_stay"].mean()
    if steps := [inputs.effects.column_of(change) for change in inputs.effects.changes]:  # it is the last regime's
        hours, design = inputs.hours(inputs.census.time)
        factor = np.exp(-design[:, steps] @ values["exit_effect"][:, steps].mean(0))
        stay *= np.average(factor[hours.row][both], weights=inputs.arrivals[both])
    advice = (
        f"The model's mean stay is {stay:.1f} h, but occupancy over arrivals is {seen:.1f} h. Answers in minutes of "
        "stay will be wrong, so state changes in percent. If you gave a mean stay, leave it out."
    )
    return [judged("mean stay", stay / seen, False, 1.1, 1.1, advice)]


def _state_checks(posterior: Posterior) -> list[Verdict]:
    """With very large states, histories are so wild that any data lies among them, and predictive checks pass."""
    if not (states := posterior.inputs.spec.states):
        return []
    values = posterior.values(200)
    sizes = {state: values[f"{state}_size"].mean() for state in states}
    state, size = max(sizes.items(), key=lambda pair: pair[1])
    advice = (
        f"The hidden state '{state}' swings by {size:.0%} of its rate, and the model holds only for modest swings. Do "
        "not rely on these results. The unit may close at times, or its records may be closed in batches: check how "
        "departures are recorded."
    )
    return [verdict("hidden states", size, size < _WIDEST_SWING, "Their swings are modest.", advice)]


def _worst(measures: dict[str, np.ndarray], sign: int) -> str:
    return max(measures, key=lambda name: np.nan_to_num(sign * measures[name], nan=np.inf).max())


def _convergence_checks(posterior: Posterior) -> list[Verdict]:
    r_hat, ess, _ = posterior.convergence.values()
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
    ]


def _approximation_checks(posterior: Posterior) -> list[Verdict]:
    r_hat = posterior.convergence["r_hat"]
    advice = (
        f"The short chains of this quick fit disagree, most on {_worst(posterior.r_hat, 1)}: R-hat is {r_hat:.2f}, "
        f"over {_QUICK_R_HAT}. Do not trust it, even as an approximation. Fit without --quick."
    )
    return [verdict("approximation", r_hat, r_hat <= _QUICK_R_HAT, "The short chains roughly agree.", advice)]


def _step_checks(posterior: Posterior) -> list[Verdict]:
    """The sampler's steps, and the model's."""
    divergences, fastest = posterior.convergence["divergences"], posterior.draws["exit_rate"].mean((0, 1)).max()
    euler = posterior.inputs.spec.steps_by_euler  # the default model's step serves at any speed
    return [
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
            "times. Do not rely on what-ifs about the stay. Try the default model.",
        ),
    ]
