"""Every check of a fit: did the sampler converge, are the parameters sound, and is the data reproduced?"""

import numpy as np

from edbayes.analysis.diagnostics.coverage import coverage_check
from edbayes.analysis.diagnostics.lasting import LastingChange, change_check, lasting_changes
from edbayes.analysis.diagnostics.predictive_checks import predictive_checks
from edbayes.analysis.spell import spell_in
from edbayes.analysis.summary import second_mode_note
from edbayes.data.calendar import WEEK
from edbayes.model.interface import MAX_R_HAT, MIN_ESS, Posterior
from edbayes.model.verdicts import Miss, Verdict, judged, verdict
from edbayes.units import amount

_QUICK_R_HAT = 1.3  # chance alone takes the largest of a quick fit's R-hats to about 1.15
_MORE_SAMPLING = "Do not rely on these results. Fit again with more draws, or with a simpler model or tighter priors."


def run_checks(posterior: Posterior, seed: int = 0) -> list[Verdict]:
    inputs, changes = posterior.inputs, lasting_changes(posterior, posterior.inputs)
    remedy, last_part = _remedy(posterior, changes), int(np.clip(len(inputs.census) // 4, WEEK, 8 * WEEK))
    return [
        *(_approximation_checks if posterior.is_quick else _convergence_checks)(posterior),
        *posterior.model.checks(posterior),
        change_check(posterior, changes),
        *predictive_checks(posterior, remedy, seed),
        *coverage_check("recent forecasts", posterior, inputs, last_part, remedy, seed),
        *_stay_checks(posterior),
    ]


def _remedy(posterior: Posterior, changes: list[LastingChange]) -> str:
    """What to try when the model does not reproduce the data."""
    inputs = posterior.inputs
    if own := posterior.model.remedy():
        return own
    if np.mean(inputs.occupancy == 0) > 0.1 * np.mean(inputs.occupancy >= 0):
        return "This unit is often empty, which the model describes badly: prefer the observed shares."
    if spell := spell_in(inputs):
        return spell.remedy
    if any(change.clear for change in changes):
        return "The lasting change may be the cause, so give its date first."
    return "Look for a change of practice or of recording, and fit only the time since, with --start."


def _stay_checks(posterior: Posterior) -> list[Verdict]:
    inputs = posterior.inputs
    both = ~np.isnan(inputs.occupancy + inputs.arrivals)
    if "mean_stay" not in posterior.values(1) or not posterior.model.can("flows") or not inputs.arrivals[both].any():
        return []
    values = posterior.values()
    seen, stay = inputs.occupancy[both].sum() / inputs.arrivals[both].sum(), values["mean_stay"].mean()
    if steps := [inputs.effects.column_of(change) for change in inputs.effects.changes]:  # it is the last regime's
        row, design = inputs.effects.design(inputs.census.time, inputs.covariates)
        factor = np.exp(-design[:, steps] @ values["exit_effect"][:, steps].mean(0))
        stay *= np.average(factor[row][both], weights=inputs.arrivals[both])
    size = Miss.of_ratio(stay / seen, 1.1)
    advice = (
        f"The model's mean stay is {stay:.1f} h, but occupancy over arrivals is {seen:.1f} h. Answers in minutes of "
        f"stay will be {size.degree}off, so state changes in percent. If you gave a mean stay, leave it out."
    )
    return [judged("mean stay", stay / seen, size, advice)]


def _worst(measures: dict[str, np.ndarray], sign: int) -> str:
    return max(measures, key=lambda name: np.nan_to_num(sign * measures[name], nan=np.inf).max())


def _convergence_checks(posterior: Posterior) -> list[Verdict]:
    found = posterior.convergence
    r_hat = found["r_hat"]
    finding = f"The chains disagree, most on {_worst(posterior.r_hat, 1)}: R-hat is {r_hat:.3f}, over {MAX_R_HAT}."
    finding = " ".join(filter(None, [finding, second_mode_note(posterior)]))
    return [
        verdict("r_hat", r_hat, r_hat <= MAX_R_HAT, "The chains agree.", finding, _MORE_SAMPLING),
        _size_check("ess_bulk", found["ess_bulk"], posterior.ess_bulk, ""),
        _divergence_check(posterior),
        *(
            [_size_check("ess_tail", found["ess_tail"], posterior.ess_tail, " in the tails")]
            if posterior.ess_tail
            else []
        ),
    ]


def _size_check(check: str, ess: float, sizes: dict[str, np.ndarray], where: str) -> Verdict:
    finding = f"The effective sample size (ESS) of {_worst(sizes, -1)} is {ess:.0f}{where}, under {MIN_ESS}."
    return verdict(check, ess, ess >= MIN_ESS, f"There are enough effective draws{where}.", finding, _MORE_SAMPLING)


def _approximation_checks(posterior: Posterior) -> list[Verdict]:
    r_hat = posterior.convergence["r_hat"]
    advice = (
        f"The short chains of this quick fit disagree, most on {_worst(posterior.r_hat, 1)}: R-hat is {r_hat:.2f}, "
        f"over {_QUICK_R_HAT}. Do not trust it, even as an approximation. Fit without --quick."
    )
    agreed = verdict("approximation", r_hat, r_hat <= _QUICK_R_HAT, "The short chains roughly agree.", advice)
    return [agreed, _divergence_check(posterior)]


def _divergence_check(posterior: Posterior) -> Verdict:
    count = posterior.convergence["divergences"]
    advice = (
        f"The sampler had {amount(count, 'divergence')}, so the intervals may be wrong. Fit again with a "
        "target_accept of 0.99, or with a simpler model or tighter priors."
    )
    return verdict("divergences", count, count == 0, "The sampler had no divergences.", advice)
